"""Fitting a model's intervals to the size of a count, before they are calibrated.

A count's error grows with the count, so one factor for all would let quiet nights pay for the
peaks, and small sensors for large ones. Each way of grouping the forecasts gets factors of its own,
and a forecast's half-intervals are multiplied by those of all its groups.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, typical_size
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.distributions import Bounds, Forecast
from trafficcli.distributions.quantiles import NARROWEST

# The edges of the classes: of the median over the sensor's mean, and of the median itself.
LEVELS = (0.15, 0.4, 0.8, 1.2, 1.6, 2.2)
COUNTS = 0.5 * 4.0 ** np.arange(8)
STEP_BANDS = 4
# A group with so many distinct truths has half the say in its own factor.
EQUAL_SAY, CAUTION = 60, 1.0
MOST_FACTOR, ROUNDS, MOST_POINTS = 6.0, 2, 500_000
# Small groups tell this quantile of their errors far better than a more extreme one.
JUDGED_AT = 0.9
# How much wider a holiday's intervals are where validation had none; less with each that it had.
HOLIDAY_CAUTION = 0.6


@dataclass(frozen=True, eq=False)
class CountScaling:
    """size, least_side: [sensor]. factors: [grouping, group].

    resolution: what all counts are a multiple of; 0 where they are not whole numbers.
    """

    size: Array
    least_side: Array
    factors: Array
    resolution: Array

    @classmethod
    def fit(cls, data: FitData, forecast: Forecast, truth: Array, holiday: Array) -> Self:
        """truth: [origin, step, sensor], of validation. holiday: [origin, step]."""
        task, labels = data.task, data.training_panel.labels(data.task.target)
        size = typical_size(labels)
        width = np.subtract(*map(forecast.distribution.quantile, task.tails[::-1]))
        least_side = np.maximum(0.02 * width.mean(axis=(0, 1)), 0.002 * size).clip(NARROWEST)
        sizing = cls(size, least_side, np.ones(0), _resolution(labels))

        points = np.flatnonzero(~np.isnan(truth))
        points = points[:: -(-len(points) // MOST_POINTS)]
        below, above = sizing._sides(forecast, task)
        error = truth - forecast.median
        errors = (np.abs(error) / np.where(error < 0, below, above)).flat[points]
        groups = np.array([labels.flat[points] for labels in sizing._groups(forecast, holiday)])
        # Each truth is forecast at every step.
        repeats = max(task.horizon * len(points) / np.sum(~np.isnan(truth)), 1)
        most_groups = max(len(size), STEP_BANDS, len(COUNTS)) * (len(LEVELS) + 1)
        factors = _backfit(errors, groups, most_groups, repeats)
        # No two holidays are alike, so their evidence is counted in days.
        factors[-1, 1] *= 1 + HOLIDAY_CAUTION / np.sqrt(_holidays_in_validation(data) + 1)
        return replace(sizing, factors=factors)

    def apply(self, forecast: Forecast, holiday: Array, task: Task) -> Forecast:
        """The same median, between the resized bounds."""
        factor = np.ones(forecast.mean.shape, np.float32)
        for factors, group in zip(self.factors, self._groups(forecast, holiday), strict=True):
            factor *= factors[group]
        median, (below, above) = forecast.median, self._sides(forecast, task)
        bounds = Bounds(task.tails[0], median - factor * below, median, median + factor * above)
        return replace(forecast, distribution=bounds)

    def widened(self, readings: Array) -> Self:
        """With further sensors, of `readings` [time, sensor], that have no factors of their own."""
        size = typical_size(readings)
        room = ((0, 0), (0, len(size) * (len(LEVELS) + 1)))
        return replace(
            self,
            size=np.append(self.size, size),
            least_side=np.append(self.least_side, size * np.median(self.least_side / self.size)),
            factors=np.pad(self.factors, room, constant_values=1),
        )

    def rounded(self, values: Array) -> Array:
        """To the nearest count that can occur."""
        return np.round(values / self.resolution) * self.resolution if self.resolution else values

    def _sides(self, forecast: Forecast, task: Task) -> tuple[Array, Array]:
        lower, upper = map(forecast.distribution.quantile, task.tails)
        below, above = forecast.median - lower, upper - forecast.median
        return below.clip(self.least_side), above.clip(self.least_side)

    def _groups(self, forecast: Forecast, holiday: Array) -> tuple[Array, ...]:
        """For each grouping, the group of every point: [origin, step, sensor]. Holidays last."""
        median, levels = forecast.median, len(LEVELS) + 1
        _, horizon, sensors = median.shape
        level, sensor = np.digitize(median / self.size, LEVELS), np.arange(sensors)
        band = (np.arange(horizon) * STEP_BANDS // horizon)[:, None]
        count, on_holiday = np.digitize(median, COUNTS), holiday[..., None].astype(int)
        groupings = level, sensor, count, band * levels + level, sensor * levels + level, on_holiday
        return tuple(np.broadcast_arrays(*groupings))


def _backfit(errors: Array, groups: Array, most_groups: int, repeats: float) -> Array:
    """Factors [grouping, group] that leave the `errors` [point] alike in all `groups`."""
    factors = np.ones((len(groups), most_groups))
    for _ in range(ROUNDS):
        for group_factors, group in zip(factors, groups, strict=True):
            errors = errors * group_factors[group]
            by_group = pd.Series(errors).groupby(group)
            typical, evidence = by_group.quantile(JUDGED_AT), by_group.size() / repeats
            relative = typical / max(np.quantile(errors, JUDGED_AT), NARROWEST)
            say = evidence / (evidence + EQUAL_SAY)
            # The factor of a rare group, such as a peak, is unsure, and errs on the wide side.
            caution = 1 + CAUTION / np.sqrt(evidence + EQUAL_SAY)
            bounded = relative.clip(1 / MOST_FACTOR, MOST_FACTOR)
            group_factors[typical.index] = caution * bounded**say
            errors = errors / group_factors[group]
    return factors


def _holidays_in_validation(data: FitData) -> int:
    days = np.unique(data.panel.times[data.validation].to_numpy().astype("datetime64[D]"))
    return int(data.panel.holidays.on(days).sum())


def _resolution(labels: Array) -> Array:
    values = np.unique(labels[~np.isnan(labels)])
    if (values != np.round(values)).any():
        return np.array(0.0)
    # A few values may share a divisor by chance.
    return np.array(float(np.gcd.reduce(values.astype(np.int64))) if len(values) > 10 else 1.0)
