"""Split-conformal calibration by step and regime, for any model.

An error is measured in units of the model's own half-interval on the side where it fell. The
calibrated forecast keeps the model's median and half-intervals, and takes its shape from those
relative errors on the validation period. A model that knows *when* it is unsure keeps that skill.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from trafficcli.arrays import Array
from trafficcli.data.regimes import CONGESTED, REGIMES
from trafficcli.data.task import Task
from trafficcli.distributions import Bounds, Distribution, Forecast, Quantiles
from trafficcli.distributions.quantiles import NARROWEST, error_quantiles, quantile_levels
from trafficcli.settings import Settings

# A regime with this many validation points has as much say in its shape as all regimes together.
EQUAL_SAY = 50
# Caution in jams widens by at most this factor, since some models' own intervals mean little.
MOST_CAUTION = 1.25


class Calibration(Settings):
    """The `calibration` section of the config."""

    enabled: bool = True
    by_regime: bool = True
    """Calibrate free, transitional and congested traffic apart."""
    by_level: bool = True
    """Calibrate counts by their expected level and the sensor's size, and round their bounds."""
    window: NonNegativeInt = 500
    """Intervals adapt to the errors of this many latest forecasts; 0 is never."""
    prior: NonNegativeFloat = 0.3
    """What validation weighs beside those errors, in windows."""
    jam_days: NonNegativeFloat = 10
    """Against narrowing in jams, the model weighs as this many validation days."""


@dataclass(frozen=True, eq=False)
class Conformal:
    """shapes: [step, regime, level], quantiles of the relative error at `levels` [level].

    least_side: a floor for half-intervals, so that one of zero width can still be widened.
    """

    levels: Array
    shapes: Array
    least_side: Array

    @classmethod
    def fit(
        cls, forecast: Forecast, truth: Array, regime: Array | None, task: Task, floor: float = 0.01
    ) -> Self:
        """truth: [origin, step, sensor, k], NaN at the points that do not count.

        regime: [origin, sensor]; None gives all regimes one shape.
        floor: the least half-interval, as a share of the mean one.
        """
        below, above = _sides(forecast, task, 0.0)
        least_side = max(floor * float(np.mean(below + above)) / 2, NARROWEST)
        error = truth - forecast.median[..., None]
        side = np.where(error < 0, below[..., None], above[..., None])
        relative = error / np.maximum(side, least_side)

        levels = quantile_levels(task.tails[0])
        shapes = np.empty((task.horizon, len(REGIMES), len(levels)))
        for errors, shape in zip(relative.swapaxes(0, 1), shapes, strict=True):
            # A step that validation never reaches borrows the errors of all steps.
            shape[:] = error_quantiles(relative if np.isnan(errors).all() else errors, levels)
            for index in range(len(REGIMES)) if regime is not None else ():
                in_regime = errors[regime == index]
                count = np.sum(~np.isnan(in_regime))
                say = count / (count + EQUAL_SAY)
                shape[index] += say * (error_quantiles(in_regime, levels) - shape[index])
        return cls(levels, shapes, np.array(least_side))

    def cautious_in_jams(self, days: Array, prior_days: float, task: Task) -> Self:
        """Narrow the model's own intervals in congestion only as far as the evidence goes.

        The errors of one jam go together, so it is days that count, not points. The model's
        intervals weigh as much as `prior_days`. days: [point], the day of each congested forecast.
        """
        if not prior_days:
            return self
        counts = np.unique(days, return_counts=True)[1]
        evidence = counts.sum() ** 2 / max(np.square(counts, dtype=float).sum(), 1)
        tails = np.abs(self.shapes[:, CONGESTED][:, np.searchsorted(self.levels, task.tails)])
        factors = tails.clip(NARROWEST) ** (-prior_days / (evidence + prior_days))
        shapes = self.shapes.copy()
        shapes[:, CONGESTED] *= factors.clip(1, MOST_CAUTION)[:, (self.levels > 0.5).astype(int)]
        return replace(self, shapes=shapes)

    def ratios(self, forecast: Forecast, truth: Array, regime: Array, task: Task) -> Array:
        """Each error [origin, step, sensor, k] over the calibrated half-interval on its side."""
        below, above = _sides(forecast, task, float(self.least_side))
        tails = np.abs(self.shapes[..., np.searchsorted(self.levels, task.tails)])
        lower, upper = np.moveaxis(tails[task.steps[:, None] - 1, regime[:, None]], -1, 0)
        error = truth - forecast.median[..., None]
        side = np.where(error < 0, (lower * below)[..., None], (upper * above)[..., None])
        return np.abs(error) / side.clip(NARROWEST)

    def apply(
        self,
        forecast: Forecast,
        regime: Array,
        stretch: Array,
        task: Task,
        sized: Forecast | None = None,
    ) -> Forecast:
        """regime: [origin, sensor]. stretch: [origin, step, regime], a factor on the spread.

        sized: the forecast whose half-intervals to use in place of its own.
        """
        origin, step = np.arange(len(regime))[:, None, None], task.steps[:, None] - 1
        shapes = (stretch[..., None] * self.shapes)[origin, step, regime[:, None]]
        below, above = _sides(sized or forecast, task, float(self.least_side))
        sides = np.where(self.levels < 0.5, below[..., None], above[..., None])
        distribution: Distribution = Quantiles(self.levels, forecast.median, shapes * sides)
        if isinstance(forecast.distribution, Bounds):
            lower, upper = map(distribution.quantile, task.tails)
            distribution = Bounds(task.tails[0], lower, forecast.median, upper)
        return replace(forecast, distribution=distribution)


def _sides(forecast: Forecast, task: Task, least: float) -> tuple[Array, Array]:
    lower, upper = map(forecast.distribution.quantile, task.tails)
    median = forecast.median
    return np.maximum(median - lower, least), np.maximum(upper - median, least)
