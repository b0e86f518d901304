"""Bouyahia et al. (2023): the fuzzy switching model."""

import itertools
from pathlib import Path

import pandas as pd

from papers.declarations import Claim, Column, Paper, Scores, Study
from papers.results import Measured
from papers.wording import listed

LEVELS = (0, 5, 10, 20)
SITES = 6
RIVALS = ("LSTM", "seasonal ARIMA", "seasonal mean")
CRISP, TEN, TWENTY = (f"F={levels} from speed" for levels in (0, 10, 20))


def by_site(folder: Path) -> dict[str, Scores]:
    """Each site's own RMSE, averaged; and the p-value of each row's RMSE against F = 20."""
    board = pd.read_csv(folder / "leaderboard.csv").set_index("model")
    slices = pd.read_csv(folder / "slices.csv").query("slice == 'all'").set_index("model")
    for step in range(1, 5):
        board[f"step_{step}"] = slices[f"rmse_by_sensor_step_{step}"]
    board["site_seconds"] = board["fit_seconds"] / SITES
    for test in pd.read_csv(folder / "tests.csv").query("score == 'rmse'").itertuples():
        if TWENTY in (test.model, test.other):
            board.loc[test.other if test.model == TWENTY else test.model, "p_value"] = test.p_value
    return {model: board.loc[model].dropna().to_dict() for model in slices.index}


TABLE = Study(
    name="bouyahia_table",
    title="Figures 3, 4 and 9, and table 2",
    data="england_sites",
    command="compare",
    shared="",
    runs={"all models": "experiment=bouyahia"},
    measure=by_site,
    columns=[
        *(Column(f"RMSE, step {step}", f"step_{step}", ".1f") for step in range(1, 5)),
        Column("MAPE, %", "mape", ".1f"),
        Column("Missed", "missed_share", ".1%"),
        Column("Exact", "exact_share", ".1%"),
        Column("Fit, s a site", "site_seconds"),
    ],
    kept=["p_value"],
    note="""
The RMSE is in vehicles per 15 minutes, for flows of 50 or more, averaged over the sites. *Missed* and *exact* are the shares of errors over
10% and under 1%. The rows "from speed" are the published method; all others also see past flow. The seasonal mean is the paper's "random
walk", and its seasonal ARIMA is (1, 0, 1)(1, 1, 0) by week. A fit is on at most 1,632 steps, where the paper's is on about 2,750; its time
includes the forecasts that calibrate it, and the first also loads the compiled code.
""",
)


def by_levels(table: Measured, score: str) -> list[float]:
    return [table[f"F={levels} from speed", score] for levels in LEVELS]


def fuzzy_beats_crisp(table: Measured) -> tuple[str, bool]:
    crisp, *fuzzy = by_levels(table, "step_1")
    return f"RMSE at step 1: {crisp:.0f}, then {listed(fuzzy, '.0f')}", max(fuzzy) < crisp


def twenty_beats_ten(table: Measured) -> tuple[str, bool | str]:
    twenty, ten, p = table[TWENTY, "step_4"], table[TEN, "step_4"], table[TEN, "p_value"]
    ours = f"{twenty:.1f} against {ten:.1f} at step 4; over all steps p = {p:.2f}"
    return ours, twenty < ten if p < 0.05 else "no clear difference"


def beats_rivals(table: Measured) -> tuple[str, bool]:
    ours, theirs = table[TWENTY, "step_1"], [table[rival, "step_1"] for rival in RIVALS]
    return f"{ours:.0f} against {listed(theirs, '.0f')} at step 1", ours < min(theirs)


def fewer_missed(table: Measured) -> tuple[str, bool | str]:
    missed = by_levels(table, "missed_share")
    falls = [later < earlier for earlier, later in itertools.pairwise(missed)]
    ours = f"{listed(missed, '.1%')} for F = {listed(LEVELS, 'd')}"
    return ours, all(falls) or (falls[0] and f"only up to F = {LEVELS[falls.index(False)]}")


def dear_to_fit(table: Measured) -> tuple[str, bool | str]:
    seconds = table[TWENTY, "site_seconds"]
    return f"{seconds:.1f} s a site", seconds > 60 or "not with our code"


CONFIG = "cgomfsm_paper"
PAPER = Paper(
    name="bouyahia",
    title="Bouyahia et al.: fuzzy switching",
    introduction="""
Four of our six sites are among the paper's. Of its three weeks of training, the last four days calibrate the intervals here. In the paper's
equations, F fuzzy levels are [in effect F + 2 crisp regimes](models/cgomfsm.md#how-fuzzy-it-is), so the first claim says that more regimes help.
""",
    studies=[TABLE],
    claims=[
        Claim("Fuzzy levels beat the crisp model", "figure 4", CONFIG, [TABLE], fuzzy_beats_crisp),
        Claim(
            "F = 20 beats F = 10 at 45–60 minutes", "figure 4", CONFIG, [TABLE], twenty_beats_ten
        ),
        Claim(
            "F = 20 beats the LSTM, seasonal ARIMA and the seasonal mean",
            "figure 4",
            CONFIG,
            [TABLE],
            beats_rivals,
        ),
        Claim("More levels give fewer missed forecasts", "figure 9", CONFIG, [TABLE], fewer_missed),
        Claim("F = 20 is dear to fit", "2,552 s", CONFIG, [TABLE], dear_to_fit),
    ],
)
