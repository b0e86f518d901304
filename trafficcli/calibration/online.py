"""Online calibration: intervals widen or narrow with the errors that have been observed of late.

An error's *ratio* is its size over the calibrated half-interval on its side, so that it is covered
if that is at most 1. The latest ratios of each step and regime are pooled with those of the
validation period, and intervals are stretched until they would have covered the pool.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array, ratio
from trafficcli.data.panel import Panel
from trafficcli.data.regimes import REGIMES
from trafficcli.data.task import Task

LOG_RATIOS = np.linspace(np.log(1 / 3), np.log(3), 32)
# Where a regime is rare, validation still weighs this many points, or a few misses would rule.
LEAST_PRIOR = 100
STRAY_RATIO = 2


@dataclass(frozen=True, eq=False)
class Adaptation:
    """window: how many of the latest origins count. prior: [step, regime, bin], of validation.

    since: in seconds; the errors of earlier origins were trained on, and would flatter.
    delay: how many rows after its own a truth is known, as that of a journey is on arrival.
    """

    window: Array
    since: Array
    delay: Array
    prior: Array

    @classmethod
    def fit(
        cls, counts: Array, window: int, since: np.datetime64, delay: int = 0, weight: float = 1
    ) -> Self:
        """counts: of the validation period, as from `count_ratios`. It weighs `weight` windows."""
        total = counts.sum(axis=0)
        pooled = total.sum(axis=(0, 1))
        prior = total * weight * min(window / len(counts), 1) + LEAST_PRIOR * pooled / pooled.sum()
        seconds = np.array(since, "datetime64[s]").astype(np.int64)
        return cls(np.array(window), seconds, np.array(delay), prior)

    def recent_origins(self, panel: Panel, task: Task, origins: Array) -> Array:
        """The origins whose errors may bear on forecasts from `origins`."""
        rows = np.arange(origins[-1])
        unseen = panel.times.to_numpy()[rows] >= np.datetime64(int(self.since), "s")
        rows = rows[unseen & panel.connected(rows, task.lags[:1])[:, 0]]
        return rows[max(np.searchsorted(rows, origins[0]) - int(self.window), 0) :]

    def stretches(self, recent: Array, counts: Array, origins: Array, task: Task) -> Array:
        """[origin, step, regime], from the `counts` of the `recent` origins.

        The error of step h is known h + `delay` rows after its origin, and counts from then on.
        """
        totals = np.concatenate([np.zeros_like(self.prior)[None], counts]).cumsum(axis=0)
        first = (np.searchsorted(recent, origins) - self.window).clip(0)[:, None]
        known = origins[:, None] - task.steps - self.delay
        last = np.searchsorted(recent, known, side="right").clip(first)
        latest = totals[last, task.steps - 1] - totals[first, task.steps - 1]
        wanted = _log_quantile(self.prior + latest, task.level)
        return np.exp(wanted - _log_quantile(self.prior, task.level))


def count_ratios(ratios: Array, regime: Array) -> Array:
    """Histograms [origin, step, regime, bin] of ratios [origin, step, sensor, k], less NaN.

    A ratio is shared between its two nearest bins, so that the result has no jumps.
    """
    point = np.nonzero(~np.isnan(ratios))
    origin, step, sensor = point[:3]
    bins = len(LOG_RATIOS)
    place = np.interp(np.log(ratios[point] + 1e-12), LOG_RATIOS, np.arange(bins))
    lower = np.minimum(place.astype(int), bins - 2)
    shape = (*ratios.shape[:2], len(REGIMES), bins)
    cell = np.ravel_multi_index((origin, step, regime[origin, sensor], lower), shape)
    share, size = place - lower, int(np.prod(shape))
    return (np.bincount(cell, 1 - share, size) + np.bincount(cell + 1, share, size)).reshape(shape)


def without_strays(ratios: Array) -> Array:
    """Ratios [origin, step, sensor, k], less those far outside where the other sensors are not.

    Such a miss is one detector's trouble, and no reason to widen the intervals of the rest.
    """
    is_stray = ratios > STRAY_RATIO
    judged = np.sum(~np.isnan(ratios), axis=2, keepdims=True)
    is_local = 2 * is_stray.sum(axis=2, keepdims=True) < judged
    return np.where(is_stray & is_local, np.nan, ratios)


def _log_quantile(counts: Array, level: float) -> Array:
    """Of histograms [..., bin], with each bin's count spread evenly over it."""
    missing = level * counts.sum(axis=-1, keepdims=True) - (counts.cumsum(axis=-1) - counts)
    filled = ratio(missing, counts, empty=missing > 0).clip(0, 1).sum(axis=-1)
    return LOG_RATIOS[0] + (filled - 0.5) * (LOG_RATIOS[1] - LOG_RATIOS[0])
