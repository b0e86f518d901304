"""What trees see with the long memory: departures from the usual, alike at sensors of any size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.expectation import DatedProfile
from trafficcli.data.seasonal.profile import day_fraction
from trafficcli.data.task import Task

LAGS = 3
# As a share of a sensor's size; it keeps the unit of an empty road above zero.
QUIET = 0.1


@dataclass(frozen=True, eq=False)
class Departures:
    """present: [time, sensor, feature], how unusual the road is at each origin."""

    panel: Panel
    usual: DatedProfile
    present: Array

    @classmethod
    def of(
        cls, panel: Panel, task: Task, usual: DatedProfile, neighbours: Array, others: Sequence[str]
    ) -> Self:
        expected, rows = usual.at(panel.times.to_numpy()), np.arange(len(panel))
        unit = _unit(expected, usual.expectation.size)
        departures = ((panel.readings(task.target) - expected) / unit).astype(np.float32)
        total, count = np.zeros((2, *departures.shape), np.float32)
        latest = []
        for lag in range(task.history):
            earlier = panel.window(departures, rows, np.array([-lag]))[:, 0]
            total, count = total + np.nan_to_num(earlier), count + ~np.isnan(earlier)
            latest += [earlier] * (lag < LAGS)
        recent = total / count.clip(1)
        road_means = (observed_mean(x, axis=1)[:, None] for x in (departures, recent))
        road = [np.broadcast_to(mean, departures.shape) for mean in road_means]
        near = observed_mean(departures[:, neighbours], axis=2)
        columns = [*latest, recent, *road, near, *map(panel.series, others)]
        return cls(panel, usual, np.stack(columns, axis=-1, dtype=np.float32))

    def latest(self, origins: Array, sensors: Array) -> Array:
        """The departure at each origin, [point]; 0 where it is missing."""
        return np.nan_to_num(self.present[origins, sensors, 0])

    def at(self, origins: Array, steps: Array, sensors: Array) -> tuple[Array, Array, Array]:
        """For points, each [point]: features [point, feature], the usual value, and the unit."""
        times = self.panel.clock(origins, steps[:, None])[:, 0]
        usual, size = self.usual.at(times, sensors), self.usual.expectation.size[sensors]
        known = self.usual.features(times, sensors)
        columns = [self.present[origins, sensors], known, usual / size, day_fraction(times), steps]
        return np.column_stack([*columns, sensors]).astype(np.float32), usual, _unit(usual, size)


def _unit(usual: Array, size: Array) -> Array:
    """The errors of a count grow about as its root."""
    return np.sqrt((np.abs(usual) + QUIET * size) * size)
