"""Pictures of a network's forecasts, and of the uncertainty split (Li, chapters 2 and 4)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from trafficcli.arrays import Array
from trafficcli.data.highlights import liveliest
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.units import duration
from trafficcli.distributions.forecast import (
    ALEATORIC,
    ALEATORIC_ENTROPY,
    EPISTEMIC,
    EPISTEMIC_ENTROPY,
)
from trafficcli.exhibits import (
    Axes,
    Chart,
    Exhibit,
    Heatmaps,
    Series,
    Table,
    time_labels,
    with_unit,
)

VARIANCES = {"aleatoric": ALEATORIC, "epistemic": EPISTEMIC}
ENTROPIES = {"aleatoric": ALEATORIC_ENTROPY, "epistemic": EPISTEMIC_ENTROPY}
RAREST, MOST_ROWS = 10, 8_000_000


def time_space_forecast(layout: Layout, panel: Panel, origins: Array, forecasts: Path) -> Heatmaps:
    task = layout.task
    step, (rows, _) = (task.horizon + 1) // 2, liveliest(panel, task.target, origins + 1)
    times = panel.times[rows]
    wanted = [("step", "==", step), ("time", ">=", times[0]), ("time", "<=", times[-1])]
    table = pd.read_parquet(forecasts, columns=["time", "sensor", "median"], filters=wanted)
    forecast = (
        table.drop_duplicates()
        .pivot(index="sensor", columns="time", values="median")
        .reindex(index=panel.sensors, columns=times)
    )
    matrices = {
        f"Truth, {times[len(times) // 2]:%Y-%m-%d}": panel.labels(task.target)[rows].T,
        f"Median forecast, {duration(step * layout.interval)} ahead": forecast.to_numpy(
            dtype=float
        ),
    }
    caption = (
        "The most eventful stretch of the test period. Grey: no reading, or no full history yet."
    )
    axes = (
        panel.sensors,
        time_labels(times),
        "sensor",
        "local time",
        with_unit(task.target, layout.unit),
    )
    colours = "high_is_good" if task.variable.high_is_good else "magnitude"
    return Heatmaps("time_space", "Time and space", caption, matrices, *axes, colours)  # type: ignore[arg-type]


def uncertainty_plots(layout: Layout, forecasts: Path) -> Iterator[Exhibit]:
    """Nothing, unless the forecast table has the split."""
    names = pq.read_schema(forecasts).names
    if EPISTEMIC not in names:
        return
    split = [name for name in (*VARIANCES.values(), *ENTROPIES.values()) if name in names]
    with pq.ParquetFile(forecasts) as file:
        # A row group holds the forecasts from a few successive origins.
        stride = -(-file.metadata.num_rows // MOST_ROWS)
        groups = range(0, file.num_row_groups, stride)
        table = file.read_row_groups(groups, ["time", "step", "truth", "mean", *split]).to_pandas()
    steps = np.unique(np.linspace(1, table["step"].max(), 3).astype(int))
    exhibits: list[Chart | Table] = [
        _by_step(table, layout),
        _recall(table, steps, layout),
        _by_value(table[table["step"] == steps[len(steps) // 2]], layout),
    ]
    if EPISTEMIC_ENTROPY in names:
        exhibits.append(_rarest(table, layout))
    sampled = f" From one in {stride} of the forecasts." * (stride > 1)
    yield from (replace(exhibit, caption=exhibit.caption + sampled) for exhibit in exhibits)


def recall_curve(label: str, uncertainty: Array, losses: Array) -> Series:
    """The mean loss of the most certain share of the points, against that share."""
    means = np.cumsum(losses[np.argsort(uncertainty)]) / np.arange(1, len(losses) + 1)
    shares = np.linspace(0.05, 1, 40)
    return Series(
        label, shares, means[np.ceil(shares * len(losses)).astype(int).clip(1, len(losses)) - 1]
    )


def _by_step(table: pd.DataFrame, layout: Layout) -> Chart:
    means, x_label = (
        table.drop(columns="time").groupby("step").mean(),
        f"steps of {duration(layout.interval)} ahead",
    )
    steps = means.index.to_numpy()
    spreads = [
        Series(kind, steps, np.sqrt(means[name].to_numpy()), "marked")
        for kind, name in VARIANCES.items()
    ]
    axes = [Axes(x_label, with_unit("standard deviation", layout.unit), spreads, "By variance")]
    if EPISTEMIC_ENTROPY in means:
        entropies = [
            Series(kind, steps, means[name].to_numpy(), "marked")
            for kind, name in ENTROPIES.items()
        ]
        axes.append(Axes(x_label, "entropy (nats)", entropies, "By entropy"))
    caption = "Aleatoric is the traffic's own randomness; epistemic is what more data could remove."
    return Chart("uncertainty_by_step", "Uncertainty by step", caption, axes)


def _recall(table: pd.DataFrame, steps: Array, layout: Layout) -> Chart:
    axes = []
    for step in steps:
        rows = table[table["step"] == step]
        squared = np.square(rows["truth"] - rows["mean"]).to_numpy()
        curves = (
            recall_curve(kind, rows[name].to_numpy(), squared) for kind, name in VARIANCES.items()
        )
        series = [Series(curve.label, curve.x, np.sqrt(curve.y)) for curve in curves]
        axes.append(
            Axes(
                "share kept, most certain first",
                with_unit("RMSE", layout.unit),
                series,
                f"Step {step}",
            )
        )
    caption = "A rising curve means that the model knows which of its forecasts are poor."
    return Chart("rmse_recall", "RMSE against recall", caption, axes)


def _by_value(rows: pd.DataFrame, layout: Layout) -> Chart:
    means = (
        rows[["mean", *VARIANCES.values()]].groupby(pd.cut(rows["mean"], 25), observed=True).mean()
    )
    series = [
        Series(kind, means["mean"].to_numpy(), np.sqrt(means[name].to_numpy()), "marked")
        for kind, name in VARIANCES.items()
    ]
    target = layout.task.target.replace("_", " ")
    labels = (
        with_unit(f"forecast {target}", layout.unit),
        with_unit("standard deviation", layout.unit),
    )
    caption = "For speed, the least certain forecasts lie between free flow and a jam."
    return Chart(
        "uncertainty_by_value",
        f"Uncertainty against {target}",
        caption,
        [Axes(*labels, series, f"Step {rows['step'].iloc[0]}")],
    )


def _rarest(table: pd.DataFrame, layout: Layout) -> Table:
    origin = table["time"] - table["step"] * layout.interval
    errors = (table["truth"] - table["mean"]).abs()
    moments = table[[EPISTEMIC_ENTROPY]].assign(error=errors).groupby(origin).mean()
    # One for each day, or a single event would fill the table.
    rarest = moments.loc[moments.groupby(moments.index.date)[EPISTEMIC_ENTROPY].idxmax()]
    rows = [
        [f"{time:%a %Y-%m-%d %H:%M}", f"{entropy:.3f}", f"{error:.2f}"]
        for time, entropy, error in rarest.nlargest(RAREST, EPISTEMIC_ENTROPY).itertuples()
    ]
    typical = moments[EPISTEMIC_ENTROPY].median()
    caption = f"Where the members disagree most, one a day. The median is {typical:.3f} nats."
    header = ["Origin", "Epistemic entropy (nats)", with_unit("Error of the mean", layout.unit)]
    return Table("rarest", "The rarest moments", caption, header, rows)
