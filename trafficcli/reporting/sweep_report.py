"""The pictures and table of a sweep. Everything in them is from the validation period."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, Style, Table
from trafficcli.reporting.tables import LABELS, format_score, score_label

SHOWN = ("mae", "rmse", "interval_score", "raw_picp", "raw_ece", "min_fde", "log_likelihood")


def trials_table(
    trials: pd.DataFrame, keys: Sequence[str], metric: str, most: int | None = None
) -> Table:
    scores = [name for name in dict.fromkeys([metric, *SHOWN]) if name in trials]
    rows = [
        [
            str(row["trial"]),
            *(_text(row[key]) for key in keys),
            row["status"],
            *(format_score(name, row[name]) for name in scores),
        ]
        for row in trials.sort_values(metric, kind="stable")[:most].to_dict("records")
    ]
    counts = ", ".join(
        f"{count} {status}" for status, count in trials["status"].value_counts().items()
    )
    header = ["Trial", *keys, "Status", *map(score_label, scores)]
    return Table("trials", "Validation scores, best first", f"{counts}.", header, rows)


def sweep_plots(
    trials: pd.DataFrame, keys: Sequence[str], metric: str, unit: str, level: float
) -> Iterator[Exhibit]:
    done = trials[trials["status"] == "finished"]
    varied = [key for key in keys if done[key].nunique() > 1 and (key != "seed" or len(keys) == 1)]
    if len(varied) == 2 and done[varied].nunique().prod() <= 2 * len(done):
        yield _heat_map(done, varied, metric, unit)
    for number, key in enumerate(varied, 1):
        yield _profile(done, key, f"parameter_{number}", metric, unit, level)
    if "raw_picp" in done:
        yield _trade_off(done, metric, unit)


def _heat_map(done: pd.DataFrame, keys: Sequence[str], metric: str, unit: str) -> Heatmaps:
    grid = done.pivot_table(metric, keys[0], keys[1], dropna=False)
    names = [list(map(_text, axis)) for axis in (grid.index, grid.columns)]
    matrices, value = {"Lower is better": grid.to_numpy()}, score_label(metric, unit)
    caption = "Grey: no finished trial."
    title = f"Validation {LABELS[metric].lower()}"
    return Heatmaps(
        "heat_map", title, caption, matrices, names[0], names[1], keys[0], keys[1], value
    )


def _profile(
    done: pd.DataFrame, key: str, name: str, metric: str, unit: str, level: float
) -> Chart:
    numeric = done[key].dtype.kind in "if"
    x = done[key] if numeric else done[key].map(_text)
    wide_range = numeric and x.min() > 0 and x.max() / x.min() >= 50
    axes = []
    for score in dict.fromkeys(name for name in (metric, "mae", "raw_picp") if name in done):
        means = done[score].groupby(x).mean()
        series = [Series("mean of trials", means.index.to_numpy(), means.to_numpy(), "marked")]
        if len(means) < len(done):
            series.append(Series("trials", x.to_numpy(), done[score].to_numpy(), "points"))
        if score == "raw_picp":
            series.append(
                Series("nominal", means.index.to_numpy(), np.full(len(means), level), "reference")
            )
        axes.append(Axes(key, score_label(score, unit), series, log_x=wide_range))
    return Chart(
        name, f"Effect of {key}", "On the validation period; raw is before calibration.", axes
    )


def _trade_off(done: pd.DataFrame, metric: str, unit: str) -> Chart:
    gap = "raw_ece" if "raw_ece" in done else "raw_picp"
    ordered = done.sort_values(["mae", gap])
    front = ordered[ordered[gap] <= ordered[gap].cummin()]
    best = done.loc[[done[metric].idxmin()]]

    def marks(label: str, rows: pd.DataFrame, style: Style) -> Series:
        return Series(label, rows["mae"].to_numpy(), rows[gap].to_numpy(), style)

    series = [marks("trials", done, "points")]
    if gap == "raw_ece":
        series.append(marks("not beaten on both", front, "line"))
    series.append(marks(f"chosen: trial {best['trial'].iloc[0]}", best, "observed"))
    caption = (
        "Each dot is a trial. Further left is more accurate; a lower ECE is better calibrated."
    )
    axes = Axes(score_label("mae", unit), score_label(gap, unit), series)
    return Chart("trade_off", "Accuracy against calibration", caption, [axes])


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
