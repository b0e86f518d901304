"""The answers that only a comparison, a sweep, a backtest or a run on vehicle tracks can give."""

from collections.abc import Sequence

import pandas as pd

from trafficcli.errors import abridge
from trafficcli.evaluation.comparison import LAST_VALUE
from trafficcli.evaluation.tally import Scores
from trafficcli.reporting.page.verdict import Finding, amount
from trafficcli.reporting.text.cautions import UNDER_COVERED_BY, WORSE_BY
from trafficcli.reporting.text.tables import stronger_baseline

SIGNIFICANT = 0.05


def best_model(board: pd.DataFrame, level: float, unit: str, on_own_points: bool) -> Finding:
    """board: the leaderboard, best first. on_own_points: it has left out no point of any run."""
    models = board[board["model"] != LAST_VALUE]
    best, rivals = models.iloc[0], models.iloc[1:]
    question, name = "Which model is best?", best["model"]
    if rivals.empty:
        return Finding(question, f"{name} is the only one", "neutral", [])

    second = rivals.iloc[0]
    reasons = [
        "Its interval score, which judges the width of the intervals and their misses together, "
        f"is {amount(best['interval_score'], unit)}, against "
        f"{amount(second['interval_score'], unit)} for {second['model']}."
    ]
    # A test that could not be made shows no lead either.
    if tied := list(rivals["model"][~(rivals["interval_score_p_value"] < SIGNIFICANT)]):
        reasons.append(f"Its lead over {abridge(tied)} could be chance.")
    if unsure := bool(models["one_seed"].iloc[:2].any()):
        reasons.append("This rests on one seed, and another seed could change the order.")
    if (closest := models.loc[models["mae"].idxmin()])["mae"] < best["mae"]:
        reasons.append(f"The lowest MAE is that of {closest['model']}.")
    if narrow := list(rivals["model"][rivals["picp"] < level - UNDER_COVERED_BY]):
        reasons.append(f"The intervals of {abridge(narrow)} are too narrow.")
    if not on_own_points:
        reasons.append(
            "The ranking leaves out some points; the answers below and the table of sensors do not."
        )
    if tied or unsure:
        return Finding(question, f"{name}, but not clearly", "mixed", reasons)
    return Finding(question, name, "good", reasons)


def steadiness(folds: Sequence[Scores], level: float, unit: str) -> Finding:
    errors = [fold["mae"] for fold in folds]
    spread = f"The MAE of a fold is from {amount(min(errors), '')} to {amount(max(errors), unit)}."
    beaten = [fold["mae"] > (1 + WORSE_BY) * stronger_baseline(fold)[1]["mae"] for fold in folds]
    narrow = [fold["picp"] < level - UNDER_COVERED_BY for fold in folds]
    faults = [
        f"{fault} in fold {abridge(k for k, has_it in enumerate(found, 1) if has_it)}."
        for fault, found in (
            ("A simple rule has a lower MAE", beaten),
            ("The intervals are too narrow", narrow),
        )
        if any(found)
    ]
    question = "Does every fold match the simple rules and hold its intervals?"
    if faults:
        return Finding(question, "No", "mixed", [*faults, spread])
    return Finding(question, "Yes", "good", [spread])


def against_coasting(subject: str, scores: Scores) -> Finding:
    """Of a run on vehicle tracks. One guess against one, since the best of six would flatter."""
    ours, theirs = scores["min_fde_1"], scores["constant_velocity"]["min_fde_1"]
    question = f"Is {subject} better than the simple alternative?"
    reasons = [
        f"Its likeliest path ends {amount(ours, 'm')} from the true one on average, against "
        f"{amount(theirs, 'm')} for keeping the same speed and heading."
    ]
    if ours > (1 + WORSE_BY) * theirs:
        return Finding(question, "No", "bad", reasons)
    if ours >= (1 - WORSE_BY) * theirs:
        return Finding(question, "No, about the same", "mixed", reasons)
    return Finding(question, "Yes", "good", reasons)
