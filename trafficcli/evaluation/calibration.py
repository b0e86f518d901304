"""Split-conformal calibration, for any model.

An error is measured in units of the model's own half-interval on the side where it fell. The
calibrated forecast keeps the model's median and half-intervals, and takes its shape from those
relative errors on the validation period. A model that knows *when* it is unsure keeps that skill.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.task import Task
from trafficcli.distributions import Bounds, Distribution, Forecast, Quantiles
from trafficcli.distributions.quantiles import NARROWEST, error_quantiles, quantile_levels
from trafficcli.settings import Settings


class Calibration(Settings):
    """The `calibration` section of the config."""

    enabled: bool = True


@dataclass(frozen=True, eq=False)
class Conformal:
    """shapes: [step, level], quantiles of the relative error at `levels` [level].

    least_side: a floor for half-intervals, so that one of zero width can still be widened.
    """

    levels: Array
    shapes: Array
    least_side: Array

    @classmethod
    def fit(cls, forecast: Forecast, truth: Array, task: Task) -> Self:
        """truth: [origin, step, sensor, k], NaN at the points that do not count."""
        below, above = _sides(forecast, task, 0.0)
        least_side = max(0.01 * float(np.mean(below + above)) / 2, NARROWEST)
        error = truth - forecast.median[..., None]
        relative = error / np.maximum(
            np.where(error < 0, below[..., None], above[..., None]), least_side
        )

        levels = quantile_levels(task.tails[0])
        # A step that validation never reaches borrows the errors of all steps.
        samples = (relative if np.isnan(step).all() else step for step in relative.swapaxes(0, 1))
        shapes = np.stack([error_quantiles(sample, levels) for sample in samples])
        return cls(levels, shapes, np.array(least_side))

    def apply(self, forecast: Forecast, task: Task) -> Forecast:
        below, above = _sides(forecast, task, float(self.least_side))
        sides = np.where(self.levels < 0.5, below[..., None], above[..., None])
        distribution: Distribution = Quantiles(
            self.levels, forecast.median, self.shapes[:, None] * sides
        )
        if isinstance(forecast.distribution, Bounds):
            lower, upper = map(distribution.quantile, task.tails)
            distribution = Bounds(task.tails[0], lower, forecast.median, upper)
        return replace(forecast, distribution=distribution)


def _sides(forecast: Forecast, task: Task, least: float) -> tuple[Array, Array]:
    lower, upper = map(forecast.distribution.quantile, task.tails)
    median = forecast.median
    return np.maximum(median - lower, least), np.maximum(upper - median, least)
