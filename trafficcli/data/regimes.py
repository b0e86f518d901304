"""Whether a sensor is congested, as far as is known at a forecast's origin; and the peaks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, ratio
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import weekday
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.data.variables import variable_named

REGIMES = ("free", "transitional", "congested", "unknown")
FREE, TRANSITIONAL, CONGESTED, UNKNOWN = range(4)
# As shares of the free-flow speed.
CONGESTED_BELOW, FREE_FROM = 0.6, 0.85
# A congested window reaches this far before and after a jam.
JAM_REACH = pd.Timedelta(minutes=20)
PERIODS = ("morning_peak", "evening_peak", "off_peak")
PEAK_HOURS = ((7, 10), (16, 19))


def period_of(times: Array) -> Array:
    """Indices into `PERIODS`. Only working days have peaks."""
    hour, working = times.astype("datetime64[h]").astype(np.int64) % 24, weekday(times) < 5
    peaks = [working & (hour >= start) & (hour < end) for start, end in PEAK_HOURS]
    return np.select(peaks, range(len(peaks)), len(peaks))


@dataclass(frozen=True, eq=False)
class Regimes:
    """free_flow: [sensor], the 85th percentile of the training speeds; NaN without any."""

    free_flow: Array

    @classmethod
    def fit(cls, data: FitData) -> Self:
        panel = data.training_panel
        variable = _gauge(panel, data.task)
        if variable is None:
            return cls(np.full(len(panel.sensors), np.nan))
        speeds = _as_speed(variable, panel.readings(variable))
        return cls(pd.DataFrame(speeds).quantile(0.85).to_numpy())

    def relative_speed(self, panel: Panel, task: Task, origins: Array) -> Array:
        """The last speed as a share of the free-flow speed, or NaN: [origin, sensor]."""
        variable = _gauge(panel, task)
        if variable is None:
            return np.full((len(origins), len(panel.sensors)), np.nan)
        speeds = _as_speed(variable, task.last_values(panel, origins, variable))
        return ratio(speeds, self.free_flow)

    def at(self, panel: Panel, task: Task, origins: Array) -> Array:
        """Indices into `REGIMES`: [origin, sensor]."""
        relative = self.relative_speed(panel, task, origins)
        bands = [relative < CONGESTED_BELOW, relative < FREE_FROM, relative >= FREE_FROM]
        return np.select(bands, [CONGESTED, TRANSITIONAL, FREE], UNKNOWN)


def _gauge(panel: Panel, task: Task) -> str | None:
    """The variable that tells congestion, if the data has one."""
    candidates = (task.target, "speed", "journey_time")
    usable = {name for name in panel.variables if variable_named(name).in_jams}
    return next((name for name in candidates if name in usable), None)


def _as_speed(variable: str, values: Array) -> Array:
    return values if variable_named(variable).high_is_good else ratio(1, values)
