"""Pictures and tables as plain data, so that a model can explain itself without drawing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from trafficcli.arrays import Array

Style = Literal["line", "marked", "points", "observed", "bars", "band", "reference"]


@dataclass(frozen=True, eq=False)
class Exhibit:
    """name: the file's stem. caption: what the reader should look for."""

    name: str
    title: str
    caption: str


@dataclass(frozen=True, eq=False)
class Series:
    """One line or set of marks. A `band` runs from `y` up to `upper`.

    `observed` points and `reference` lines are black, so that they stand apart from forecasts.
    shade: colours each point, from green at 0 to red at 1.
    """

    label: str
    x: Array
    y: Array
    style: Style = "line"
    upper: Array | None = None
    shade: Array | None = None


@dataclass(frozen=True, eq=False)
class Axes:
    x_label: str
    y_label: str
    series: Sequence[Series]
    title: str = ""
    log_x: bool = False


@dataclass(frozen=True, eq=False)
class Chart(Exhibit):
    """Axes side by side, or `stacked` over one x axis."""

    axes: Sequence[Axes]
    stacked: bool = False


@dataclass(frozen=True, eq=False)
class Heatmaps(Exhibit):
    """Matrices [row, column] by title, on one colour scale."""

    matrices: Mapping[str, Array]
    rows: Sequence[str]
    columns: Sequence[str]
    row_label: str
    column_label: str
    value_label: str
    colours: Literal["signed", "magnitude", "high_is_good", "low_is_good"] = "magnitude"
    limits: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """A view from above, in metres; lines are [line, point, 2], and the first agent is the target.

    density: [x, y], over the `extent` left, right, bottom, top.
    """

    title: str
    lanes: Array
    agents: Array
    paths: Array
    truth: Array
    density: Array | None = None
    extent: tuple[float, float, float, float] = (0, 1, 0, 1)


@dataclass(frozen=True, eq=False)
class Scenes(Exhibit):
    scenes: Sequence[Scene]


@dataclass(frozen=True, eq=False)
class Table(Exhibit):
    """Cells are text, ready to print. The first column names the row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def with_unit(label: str, unit: str) -> str:
    label = label.replace("_", " ")
    return f"{label} ({unit})" if unit else label


def time_labels(times: pd.DatetimeIndex) -> list[str]:
    one_day = times[0].date() == times[-1].date()
    return list(times.strftime("%H:%M" if one_day else "%Y-%m-%d %H:%M"))
