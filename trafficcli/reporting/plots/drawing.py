"""Drawing exhibits with matplotlib, in one style."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import axes as mpl_axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Scene, Scenes, Series
from trafficcli.files import atomic
from trafficcli.reporting.plots.fonts import every_glyph

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31"]
# Once the colours run out, they come round again with another line.
DASHES = ("-", ":", "-.")
INK, MISSING = "#333333", "#DDDDDD"
COLOUR_MAPS = {
    "signed": "RdBu_r",
    "magnitude": "viridis",
    "high_is_good": "RdYlGn",
    "low_is_good": "RdYlGn_r",
}
STYLE = {
    # Sensor names are text, even with a $ in them.
    "text.parse_math": False,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E8E8E8",
    "axes.axisbelow": True,
    "legend.frameon": False,
}
WIDTH = 10.0


def draw(exhibit: Exhibit, path: Path, source: str, maker: str | None = None) -> None:
    """`source` names the data in the title, since a picture may travel without its page.

    maker: the software that a PNG file names in its metadata.
    """
    metadata = {"Software": maker} if maker and path.suffix.lower() == ".png" else None
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(layout="constrained")
        if isinstance(exhibit, Chart):
            _chart(figure, exhibit)
        elif isinstance(exhibit, Heatmaps):
            _heatmaps(figure, exhibit)
        elif isinstance(exhibit, Scenes):
            _scenes(figure, exhibit.scenes)
        figure.suptitle(f"{exhibit.title}: {source}", fontweight="bold")
        with atomic(path) as partial, every_glyph(figure):
            figure.savefig(partial, dpi=110, metadata=metadata)


def _chart(figure: Figure, chart: Chart) -> None:
    count = len(chart.axes)
    if chart.stacked:
        figure.set_size_inches(WIDTH, 1.2 + 2.1 * count)
        grid = figure.subplots(count, 1, sharex=True, squeeze=False)
    else:
        figure.set_size_inches(WIDTH if count > 1 else 0.7 * WIDTH, 4.3)
        grid = figure.subplots(1, count, squeeze=False)

    # A label has one colour and one legend entry throughout the chart.
    ranks: dict[str, int] = {}
    legend = {}
    for plot, axes in zip(grid.flat, chart.axes, strict=True):
        for series in axes.series:
            if series.style in ("reference", "observed"):
                colour, lap = INK, 0
            else:
                lap, index = divmod(ranks.setdefault(series.label, len(ranks)), len(COLOURS))
                colour = COLOURS[index]
            legend[series.label] = _series(plot, series, colour, DASHES[lap % len(DASHES)])
        _decorate(plot, axes)
        if chart.stacked:
            plot.label_outer()
    if len(legend) > 1:
        columns = min(len(legend), 4)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns)


def _series(plot: mpl_axes.Axes, series: Series, colour: str, dashes: str) -> Any:
    x, y = series.x, series.y
    match series.style:
        case "band" if series.upper is not None:
            return plot.fill_between(x, y, series.upper, color=colour, alpha=0.25, linewidth=0)
        case "bars":
            width = 0.9 * np.diff(x).min() if len(x) > 1 else 0.9
            return plot.bar(x, y, width=width, color=colour, alpha=0.6)
        case "points" if series.shade is not None:
            colours = COLOUR_MAPS["low_is_good"]
            dots = plot.scatter(x, y, 9, series.shade, cmap=colours, vmin=0, vmax=1)
            plot.figure.colorbar(dots, label=series.label)
            return dots
        case "points" | "observed":
            return plot.plot(x, y, ".", color=colour, markersize=3 if len(x) > 100 else 8)[0]
        case "reference":
            return plot.plot(x, y, "--", color=colour, linewidth=1)[0]
    marker = "o" if series.style == "marked" else ""
    return plot.plot(x, y, dashes, marker=marker, markersize=4, color=colour, linewidth=1.4)[0]


def _decorate(plot: mpl_axes.Axes, axes: Axes) -> None:
    plot.set(xlabel=axes.x_label, ylabel=axes.y_label, title=axes.title)
    plot.grid(visible=True)
    kind = axes.series[0].x.dtype.kind
    if axes.log_x:
        plot.set_xscale("log")
        plot.xaxis.set_major_formatter("{x:g}")
        # Within a decade the minor ticks get labels, by default in maths that `STYLE` turns off.
        plot.xaxis.set_minor_formatter(LogFormatter())
    elif kind == "M":
        locator = AutoDateLocator()
        plot.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    elif kind == "i":
        plot.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def is_wide(maps: Heatmaps) -> bool:
    """Whether the matrices go above each other, not side by side."""
    return len(maps.columns) > 2 * len(maps.rows) + 8


def colour_range(maps: Heatmaps) -> tuple[float, float]:
    known = np.ma.masked_invalid(list(maps.matrices.values())).compressed()
    low, high = maps.limits or ((known.min(), known.max()) if known.size else (0, 1))
    return (-max(-low, high), max(-low, high)) if maps.colours == "signed" else (low, high)


def _heatmaps(figure: Figure, maps: Heatmaps) -> None:
    count = len(maps.matrices)
    if is_wide(maps):
        figure.set_size_inches(WIDTH, 1.6 + count * np.clip(0.25 * len(maps.rows), 1.0, 3.6))
        grid = figure.subplots(count, 1, sharex=True, squeeze=False)
    else:
        figure.set_size_inches(WIDTH if count > 1 else 0.7 * WIDTH, 4.8)
        grid = figure.subplots(1, count, sharey=True, squeeze=False)

    low, high = colour_range(maps)
    colours = mpl.colormaps[COLOUR_MAPS[maps.colours]].with_extremes(bad=MISSING)
    for plot, (title, matrix) in zip(grid.flat, maps.matrices.items(), strict=True):
        image = plot.imshow(
            matrix, colours, vmin=low, vmax=high, aspect="auto", interpolation="none"
        )
        plot.set(title=title, xlabel=maps.column_label, ylabel=maps.row_label)
        _name_ticks(plot.xaxis, maps.columns, most=8)
        _name_ticks(plot.yaxis, maps.rows, most=14)
        plot.label_outer()
        if matrix.size <= 64:
            for (row, column), value in np.ndenumerate(matrix):
                dark = sum(image.to_rgba(value)[:3]) < 1.5
                text = f"{value:.2f}" if abs(value) < 100 else f"{value:.0f}"
                style = {"color": "white" if dark else INK, "fontsize": 8}
                plot.text(column, row, text.replace("nan", ""), style, ha="center", va="center")
    figure.colorbar(image, ax=grid, label=maps.value_label)


def _scenes(figure: Figure, scenes: Sequence[Scene]) -> None:
    rows = -(-len(scenes) // 2)
    figure.set_size_inches(WIDTH, 1.0 + 2.9 * rows)
    for number, scene in enumerate(scenes, 1):
        plot = figure.add_subplot(rows, min(len(scenes), 2), number)
        if scene.density is not None:
            # The root keeps lesser modes visible.
            shade = np.sqrt(scene.density.T)
            plot.imshow(shade, "Oranges", extent=scene.extent, origin="lower", vmin=0)
        for line in scene.lanes:
            plot.plot(*line.T, color="#BBBBBB", linewidth=0.8, label="lane centres")
        for rank, past in enumerate(scene.agents):
            colour, label = (COLOURS[5], "others, last second") if rank else (COLOURS[0], "target")
            plot.plot(*past.T, "-s", color=colour, markevery=[-1], label=label)
        plot.plot(*scene.paths[:, -1].T, "*", color=COLOURS[6], markersize=6, label="end points")
        if not np.isnan(scene.truth).all():
            plot.plot(*scene.truth.T, "--x", color=INK, markevery=[-1], linewidth=1, label="truth")
        ahead, aside = np.nanmax(np.abs([*scene.paths[:, -1], scene.truth[-1]]), axis=0)
        far = max(ahead + 10, 4 * aside, 36)
        side = 0.27 * (far + 14)
        plot.set(title=scene.title, aspect="equal", xlim=(-14, far), ylim=(-side, side))
        plot.set(xlabel="ahead (m)", ylabel="left (m)")
    legend = {str(line.get_label()): line for plot in figure.axes for line in plot.lines}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5)


def _name_ticks(axis: Axis, names: Sequence[str], most: int) -> None:
    ticks = range(0, len(names), -(-len(names) // most))
    labels = [names[tick] if len(names[tick]) <= 20 else f"…{names[tick][-19:]}" for tick in ticks]
    axis.set_ticks(ticks, labels)
    if axis.axis_name == "x" and sum(map(len, labels)) > 40:  # type: ignore[attr-defined]
        axis.set_tick_params(rotation=30, labelrotation_mode="xtick")
