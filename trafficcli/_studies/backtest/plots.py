"""A backtest's folds as a table, and its scores over time as a picture."""

from pathlib import Path

import numpy as np
import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.evaluation.scores import interval_score
from trafficcli.evaluation.tally import Scores
from trafficcli.exhibits import Axes, Chart, Series, Table
from trafficcli.reporting.text.tables import BRIEF, score_label, score_table

# The longest of these that still gives the picture so many points is used.
SPANS, LEAST_SPANS = {"7D": "week", "1D": "day", "1h": "hour"}, 5


def fold_table(folds: pd.DataFrame, overall: Scores, unit: str, level: float) -> Table:
    rows = {
        f"{row['fold']}: {row['first'][:16]} to {row['last'][:16]}": row
        for row in folds.to_dict("records")
    }
    caption = f"In {unit or 'the units of the data'}; coverage should be near {100 * level:g}%."
    return score_table("folds", "Test scores by fold", caption, rows | {"all": overall}, BRIEF)


def scores_over_time(forecasts: Path, layout: Layout) -> Chart:
    table = pd.read_parquet(forecasts, columns=["time", "fold", "truth", "lower", "upper"])
    truth, lower, upper = (table[name].to_numpy() for name in ("truth", "lower", "upper"))
    table["score"] = interval_score(truth, lower, upper, layout.task.level)
    table["coverage"] = 100 * ((lower <= truth) & (truth <= upper))
    length = table["time"].max() - table["time"].min()
    span = next((s for s in SPANS if length >= LEAST_SPANS * pd.Timedelta(s)), "1h")
    by_span = table.groupby(["fold", table["time"].dt.floor(span)])
    means = by_span[["score", "coverage"]].mean().assign(at=by_span["time"].mean())

    def by_fold(name: str) -> list[Series]:
        return [
            Series(f"fold {fold}", of_fold["at"].to_numpy(), of_fold[name].to_numpy(), "marked")
            for fold, of_fold in means.groupby("fold")
        ]

    ends = table["time"].agg(["min", "max"]).to_numpy()
    aim = Series("aim", ends, np.full(2, 100 * layout.task.level), "reference")
    axes = [
        Axes("local time", score_label("interval_score", layout.unit), by_fold("score")),
        Axes("local time", "Coverage (%)", [*by_fold("coverage"), aim]),
    ]
    caption = (
        f"A point for each {SPANS[span]}. The model is trained anew for each fold, so scores that "
        "worsen within the folds call for training more often."
    )
    return Chart("backtest", "Scores over time", caption, axes, stacked=True)
