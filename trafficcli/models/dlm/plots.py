"""The pictures of the dynamic linear models, after Ma and Pigné's figures 4–6 and 8."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from trafficcli.arrays import Array
from trafficcli.data.highlights import liveliest
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.exhibits import Axes, Chart, Series, with_unit
from trafficcli.models.dlm.polynomial import RATIO_GRID
from trafficcli.models.dlm.smoother import smooth_level

RATIO_LABEL = "signal-to-noise ratio s"


@dataclass(frozen=True, eq=False)
class Incident:
    """The unbroken `rows` in which the target moves most. sensors: ranked; the first is drawn."""

    panel: Panel
    layout: Layout
    rows: Array
    sensors: Array

    @classmethod
    def among(cls, origins: Array, panel: Panel, layout: Layout) -> Self:
        rows, sensors = liveliest(panel, layout.task.target, origins, length=96)
        return cls(panel, layout, np.arange(rows[0], rows[-1] + 1), sensors)

    @property
    def sensor(self) -> int:
        return int(self.sensors[0])

    @property
    def times(self) -> Array:
        return self.panel.times.to_numpy()[self.rows]

    @property
    def readings(self) -> Array:
        return self.panel.readings(self.layout.task.target)[self.rows, self.sensor]

    def axes(self, series: list[Series], title: str = "") -> Axes:
        """`series` with the readings on top."""
        label = with_unit(self.layout.task.target, self.layout.unit)
        readings = Series("readings", self.times, self.readings, "observed")
        title = f"Sensor {self.panel.sensors[self.sensor]}{title and ', '}{title}"
        return Axes("local time", label, [*series, readings], title)


def smoother_chart(incident: Incident, models: Mapping[str, tuple[Array, Array]]) -> Chart:
    """Figure 5. models: by title, the diagonal of W / V [row, order], and V, one or [row]."""
    task, times, axes = incident.layout.task, incident.times, []
    for title, (ratios, noise) in models.items():
        level, variance = smooth_level(incident.readings, ratios)
        margin = ndtri(task.tails[1]) * np.sqrt(variance * noise)
        band = Series(f"{task.level:.0%} band", times, level - margin, "band", level + margin)
        axes.append(incident.axes([Series("smoothed level", times, level), band], title))
    caption = (
        "The level given all the readings shown, later ones too, so it is no forecast. The band "
        "is for the level, without the readings' noise."
    )
    return Chart("smoother", "The level in hindsight", caption, axes, stacked=True)


def ratio_error_chart(incident: Incident, errors: Array) -> Chart:
    """Figure 4. errors: [sensor, ratio], the mean squared errors over `RATIO_GRID`."""
    curves = [
        Series(f"sensor {incident.panel.sensors[k]}", RATIO_GRID, np.sqrt(errors[k]))
        for k in incident.sensors[:4]
    ]
    axes = Axes(RATIO_LABEL, with_unit("training RMSE", incident.layout.unit), curves, log_x=True)
    caption = "Each sensor starts at its lowest point, or with a fixed V at most at max_ratio."
    return Chart("ratio_error", "Error against the ratio", caption, [axes])


def ratio_over_time_chart(incident: Incident, levels: Mapping[str, Array], ratio: Array) -> Chart:
    """Figures 6 and 8. levels: by label, the filtered level [row]. ratio: s, [row]."""
    times, readings = incident.times, incident.readings
    forecasts = [Series(label, times[1:], level[:-1]) for label, level in levels.items()]
    errors = [Series(line.label, line.x, np.abs(readings[1:] - line.y)) for line in forecasts]
    axes = [
        incident.axes(forecasts, "one step ahead"),
        Axes("local time", with_unit("absolute error", incident.layout.unit), errors),
        Axes("local time", "ratio s (no unit)", [Series(RATIO_LABEL, times, ratio, "marked")]),
    ]
    caption = "A high ratio follows the latest reading."
    return Chart("ratio_over_time", "The ratio around an incident", caption, axes, stacked=True)
