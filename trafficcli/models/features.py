"""What the learning models see of a panel: scaled windows of readings, neighbours and the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trafficcli.arrays import Array, carry_forward, fill, observed_mean
from trafficcli.data.network.graph import best_correlated
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.expectation import DatedProfile
from trafficcli.data.seasonal.profile import Profile, clock_features
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.models.base import Weights
from trafficcli.models.usual import fit_usual, usual_values

# Channels of the past that every model has, before those of other variables and neighbours.
LEVEL, CHANGE, MISSING, UNUSUAL = range(4)
# Heads with a bounded range reach this far above the highest training value.
HEADROOM = {"speed": 1.05}
# A scale under this share of the mean over sensors tells nothing of what a sensor can read.
DORMANT = 0.02
SHIFTS = (0.7, 1.15)
# Hops along the road at which a sensor sees others. Jams come from downstream.
DOWNSTREAM, UPSTREAM = (1, 2, 3, 5, 8, 13), (1, 2, 4, 8)


def road_neighbours(data: FitData) -> Array:
    """[sensor, k], the nearest downstream first. Where the road ends, a sensor is named again.

    For a sensor on no road, and in a graph without direction, the best correlated stand in.
    """
    graph, count = data.panel.graph, len(data.panel.sensors)
    labels, most = data.training_panel.labels(data.task.target), len(DOWNSTREAM + UPSTREAM)
    if graph is None or not graph.is_directed:
        return best_correlated(labels, most)
    walks = np.hstack([graph.walk(count, DOWNSTREAM), graph.reversed().walk(count, UPSTREAM)])
    if len(alone := np.setdiff1d(np.arange(count), [graph.source, graph.target])):
        walks[alone, : count - 1] = best_correlated(labels, most, alone)
    return walks


def fit_scales(data: FitData, extras: Sequence[str]) -> Weights:
    """The usual values, and for each sensor the centre and scale of the target and `extras`."""
    panel, target = data.training_panel, data.task.target
    labels = panel.labels(target)
    moments = [_moments(values) for values in (labels, *map(panel.series, extras))]
    centre, variance = np.stack(moments, axis=-1)
    highest = np.fmax(np.fmax.reduce(labels, axis=0), centre[:, 0])
    if data.task.variable.levels_off:
        highest[:] = highest.max()
        # A speed means the same everywhere, where flows and journey times depend on the road.
        centre[:, 0], variance[:, 0] = (
            centre[:, 0].mean(),
            observed_mean((labels - centre[:, 0].mean()) ** 2),
        )
    scale = np.sqrt(np.maximum(variance, 0.01 * centre**2))
    # A sensor that stood at zero in training, as in a closed lane, may come to life later.
    typical = scale.mean(axis=0)
    scale = np.where(scale < DORMANT * typical, typical, scale)
    return {
        "centre": centre,
        "scale": np.where(scale > 0, scale, 1),
        "ceiling": np.maximum(highest * HEADROOM.get(target, 1.5), 1e-3),
        **fit_usual(data),
    }


def _moments(series: Array) -> Array:
    """The mean and the variance [2, sensor] of [time, sensor]."""
    centre = observed_mean(series, axis=0, empty=observed_mean(series, empty=0.0))
    return np.stack([centre, observed_mean((series - centre) ** 2, axis=0, empty=0.0)])


def held_out_profile(data: FitData) -> Profile:
    return data.profile(held_out=True)


def lasting_shifts(ids: Array, sensors: int, share: float) -> Array:
    """Factors [example, sensor] for the target in training, of which `share` differ from 1.

    Roadworks or a new detector move a sensor's level for months. A network that never saw this
    forecasts a return to the old level all that time. The examples' `ids` seed the draw.
    """
    rng, shape = np.random.default_rng(ids), (len(ids), sensors)
    return np.where(rng.random(shape) < share, rng.uniform(*SHIFTS, shape), 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Windows:
    """Cuts batches from a panel on demand, so that no window is ever stored.

    series: [time, sensor, 1 + extra], scaled readings. neighbours: [sensor, k].
    """

    panel: Panel
    task: Task
    series: Array
    profile: Profile
    centre: Array
    scale: Array
    ceiling: Array
    neighbours: Array

    @classmethod
    def of(
        cls,
        panel: Panel,
        task: Task,
        extras: Sequence[str],
        weights: Weights,
        profile: Profile | None = None,
    ) -> Self:
        scaled = np.empty((len(panel), len(panel.sensors), 1 + len(extras)), np.float32)
        for k, name in enumerate((task.target, *extras)):
            scaled[..., k] = (panel.series(name) - weights["centre"][:, k]) / weights["scale"][:, k]
        centre, scale = weights["centre"][:, 0], weights["scale"][:, 0]
        profile = profile or usual_values(panel, task, weights)
        usual = (profile.table - centre) / scale
        neighbours = weights.get("neighbours", np.zeros((len(centre), 0), int))
        return cls(
            panel,
            task,
            scaled,
            replace(profile, table=usual.astype(np.float32)),
            centre,
            scale,
            weights["ceiling"],
            neighbours,
        )

    def shifted(self, values: Array, factors: Array, sensors: Array | slice = slice(None)) -> Array:
        """Scaled `values` [batch, time, n], had they been `factors` [batch, n] times as large."""
        zero = np.broadcast_to((-self.centre / self.scale)[sensors], factors.shape)[:, None]
        return values + (factors[:, None] - 1) * (values - zero.astype(np.float32))

    def cut(self, origins: Array, sensors: Array, factors: Array | None = None) -> dict[str, Array]:
        """Inputs for `origins` [batch] at `sensors` [batch or 1, n], with gaps filled.

        past: [batch, history, n, channel]. usual: [batch, step, n], the change to the usual value.
        clock: [batch, feature]. Each [batch, n]: anchor, the last value; floor, ceiling; sensor.
        factors: [batch, n], as from `lasting_shifts`.
        """
        task, panel = self.task, self.panel
        sensors = np.broadcast_to(sensors, (len(origins), sensors.shape[1]))
        rows = (origins[:, None] + task.lags).clip(0)[:, :, None]
        outside = ~panel.connected(origins, task.lags)
        usual = self.profile.at(
            panel.clock(origins, np.r_[task.lags, task.steps])[:, :, None], sensors[:, None]
        )

        own_past = self.series[rows, sensors[:, None]]
        near = self.series[rows[..., None], self.neighbours[sensors][:, None], 0]
        own_past[outside] = near[outside] = np.nan
        if factors is not None:
            own_past[..., 0] = self.shifted(own_past[..., 0], factors, sensors)
        missing = np.isnan(own_past[..., 0])
        if np.isnan(own_past).any():
            own_past = carry_forward(own_past, axis=1)
        level = fill(own_past[..., 0], usual[:, : task.history])
        anchor = level[:, -1]
        main = [level, level - anchor[:, None], missing, level - usual[:, : task.history]]
        past = [
            np.stack(main, axis=-1),
            np.nan_to_num(own_past[..., 1:]),
            np.nan_to_num(near - level[..., None]),
        ]
        return {
            "past": np.concatenate(past, axis=-1, dtype=np.float32),
            "usual": usual[:, task.history :] - anchor[:, None],
            "clock": clock_features(panel.times.to_numpy()[origins]),
            "anchor": anchor,
            "floor": (-self.centre / self.scale)[sensors],
            "ceiling": ((self.ceiling - self.centre) / self.scale)[sensors],
            "sensor": sensors,
        }

    def ahead(self, origins: Array, sensors: Array) -> Array:
        """What the long memory knows of each step: [batch, step, n, feature]."""
        assert isinstance(self.profile, DatedProfile)
        times = self.panel.clock(origins, self.task.steps)
        return self.profile.features(times[:, :, None], sensors[:, None])

    def truth(
        self, origins: Array, sensors: Array, period: range, factors: Array | None = None
    ) -> Array:
        """Scaled labels [batch, step, n, k]; NaN outside `period`."""
        rows = origins[:, None] + self.task.steps
        counts = (
            self.panel.connected(origins, self.task.steps)
            & (rows >= period.start)
            & (rows < period.stop)
        )
        within = rows.clip(max=len(self.panel) - 1)[:, :, None]
        labels = self.panel.all_labels(self.task.target)[within, sensors[:, None]]
        if factors is not None:
            labels = labels * factors[:, None, :, None]
        centre, scale = (x[sensors][:, None, :, None] for x in (self.centre, self.scale))
        return np.where(counts[:, :, None, None], (labels - centre) / scale, np.nan)
