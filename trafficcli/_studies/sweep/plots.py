"""The pictures and table of a sweep. Everything in them is from the validation period."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, Style, Table
from trafficcli.reporting.plots.leaderboard import column_label
from trafficcli.reporting.text.tables import format_score

SHOWN = ("mae", "rmse", "interval_score", "raw_picp", "raw_ece", "min_fde", "log_likelihood")
COVERAGES = ("picp", "raw_picp")
# Of these, less is not better.
NOT_LOSSES = (*COVERAGES, "r2", "exact_share", "log_likelihood", "region_coverage")
# What one chart has room for.
MOST_PANELS, MOST_LINES = 4, 8


def trials_table(
    trials: pd.DataFrame,
    keys: Sequence[str],
    metric: str,
    most: int | None = None,
    show: Sequence[str] | None = None,
    ranked: bool = True,
) -> Table:
    """show: the scores, in place of the usual ones. The `metric` is always among them.

    ranked: whether the trials' scores compare. If not, all are listed in their own order.
    """
    listed = trials.sort_values(metric, kind="stable")[:most] if ranked else trials
    scores = _present(trials, [*show, metric] if show else [metric, *SHOWN])
    rows = [
        [
            str(row["trial"]),
            *(parameter_text(row[key]) for key in keys),
            row["status"],
            *(format_score(name, row[name]) for name in scores),
        ]
        for row in listed.to_dict("records")
    ]
    by_status = trials["status"].value_counts()
    counts = ", ".join(f"{count} {status}" for status, count in by_status.items())
    header = ["Trial", *keys, "Status", *map(column_label, scores)]
    if not ranked:
        return Table("trials", "Validation scores", f"Not ranked; {counts}.", header, rows)
    caption = f"By {metric}, on the points that all trials share; {counts}."
    return Table("trials", "Validation scores, best first", caption, header, rows)


def sweep_plots(
    trials: pd.DataFrame,
    keys: Sequence[str],
    metric: str,
    unit: str,
    level: float,
    show: Sequence[str] | None = None,
    ranked: bool = True,
) -> Iterator[Exhibit]:
    """show: the scores to draw against each parameter; the first also against the last."""
    done = trials[trials["status"] == "finished"]
    varied = [key for key in keys if done[key].nunique() > 1 and (key != "seed" or len(keys) == 1)]
    is_grid = len(varied) == 2 and done[varied].nunique().prod() <= 2 * len(done)
    # In a grid of two parameters, each gives the lines in the other's chart.
    partner = dict(zip(varied, reversed(varied), strict=True)) if is_grid else {}
    partner = {key: other for key, other in partner.items() if done[other].nunique() <= MOST_LINES}
    if is_grid and ranked:
        yield _heat_map(done, varied, metric, unit)

    chosen = _present(done, show or ())
    scores = chosen or _present(done, [metric, "mae", "raw_picp"])
    charts = np.array_split(scores, -(-len(scores) // MOST_PANELS))
    for number, key in enumerate(varied, 1):
        for part, shown in enumerate(charts, 1):
            name = f"parameter_{number}" + (f"_{part}" if part > 1 else "")
            axes = [_profile(done, key, partner.get(key), str(s), unit, level) for s in shown]
            caption = "On the validation period; raw is before calibration."
            yield Chart(name, f"Effect of {key}", caption, axes)

    traded = chosen or _present(done, ["mae", "raw_ece" if "raw_ece" in done else "raw_picp"])
    if len(traded) > 1 and ranked:
        colour_by = partner.get(varied[0]) if varied else None
        yield _trade_off(done, traded[0], traded[-1], colour_by, metric, unit)


def is_geometric(values: Array) -> bool:
    """Whether these values of a parameter are spread more evenly on a log axis."""
    grid = np.unique(values)
    if len(grid) < 3 or grid[0] <= 0 or grid[-1] < 4 * grid[0]:
        return False

    def unevenness(positions: Array) -> float:
        gaps = np.diff(positions)
        return float(gaps.std() / gaps.mean())

    # A near tie goes to the plain axis, which is easier to read.
    return unevenness(np.log(grid)) < 0.8 * unevenness(grid)


def _present(trials: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name in trials]


def _heat_map(done: pd.DataFrame, keys: Sequence[str], metric: str, unit: str) -> Heatmaps:
    grid = done.pivot_table(metric, keys[0], keys[1], dropna=False)
    rows, columns = (list(map(parameter_text, axis)) for axis in (grid.index, grid.columns))
    matrices, value = {"Lower is better": grid.to_numpy()}, column_label(metric, unit)
    caption = "Grey: no finished trial."
    title = f"{column_label(metric)} on validation"
    return Heatmaps("heat_map", title, caption, matrices, rows, columns, keys[0], keys[1], value)


def _profile(
    done: pd.DataFrame, key: str, lines_by: str | None, score: str, unit: str, level: float
) -> Axes:
    """A score against a parameter, with a line for each value of `lines_by` or one for all."""
    numeric = done[key].dtype.kind in "if"
    x = done[key] if numeric else done[key].map(parameter_text)
    series = []
    for label, rows in _split(done, lines_by, "mean of trials"):
        means = rows[score].groupby(x).mean()
        series.append(Series(label, means.index.to_numpy(), means.to_numpy(), "marked"))
    if sum(len(line.x) for line in series) < len(done) and not lines_by:
        series.append(Series("trials", x.to_numpy(), done[score].to_numpy(), "points"))
    if score in COVERAGES:
        values = np.unique(x)
        series.append(Series("nominal", values, np.full(len(values), level), "reference"))
    log_x = numeric and is_geometric(x.to_numpy())
    return Axes(key, column_label(score, unit), series, log_x=log_x)


def _trade_off(
    done: pd.DataFrame, x: str, y: str, colour_by: str | None, metric: str, unit: str
) -> Chart:
    def marks(label: str, rows: pd.DataFrame, style: Style) -> Series:
        return Series(label, rows[x].to_numpy(), rows[y].to_numpy(), style)

    series = [marks(label, rows, "points") for label, rows in _split(done, colour_by, "trials")]
    caption = "Each dot is a trial."
    if x not in NOT_LOSSES and y not in NOT_LOSSES:
        ordered = done.sort_values([x, y])
        front = ordered[ordered[y] <= ordered[y].cummin()]
        series.append(marks("unbeaten on both", front, "reference"))
        caption += " Further left and lower is better."
    best = done.loc[[done[metric].idxmin()]]
    series.append(marks(f"chosen: trial {best['trial'].iloc[0]}", best, "observed"))
    axes = Axes(column_label(x, unit), column_label(y, unit), series)
    return Chart("trade_off", f"{column_label(y)} against {column_label(x)}", caption, [axes])


def _split(done: pd.DataFrame, key: str | None, whole: str) -> list[tuple[str, pd.DataFrame]]:
    """The trials for each value of `key`, with a label; or all, labelled `whole`."""
    if key is None:
        return [(whole, done)]
    # The whole key would not leave room for the legend.
    name = key.rpartition(".")[2]
    return [(f"{name}={parameter_text(value)}", rows) for value, rows in done.groupby(key)]


def parameter_text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
