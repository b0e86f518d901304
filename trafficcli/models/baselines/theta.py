"""The Theta method (Assimakopoulos and Nikolopoulos, 2000), for short series such as months."""

import numpy as np

from trafficcli.arrays import Array, carry_forward, fill, observed_mean, ratio
from trafficcli.data.calendar.months import months_in
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, StudentT
from trafficcli.models.base import Forecaster, Weights
from trafficcli.training.settings import FitOptions

ROWS_READ = 96
SMOOTHINGS = np.linspace(0.1, 1, 10)


class Theta(Forecaster):
    """Exponential smoothing with half the trend, fitted anew at each origin.

    With calendar steps and two years of data, the seasons are divided out first.
    """

    name: str = "theta"

    uses_seed = False

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        """Only what stands in for a sensor without readings."""
        values = data.training_panel.readings(data.task.target)
        mean = observed_mean(values, axis=0, empty=observed_mean(values, empty=0.0))
        return {"mean": mean, "variance": observed_mean((values - mean) ** 2, axis=0, empty=1.0)}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        lags, steps = np.arange(1 - ROWS_READ, 1), self.task.steps
        past = panel.window(panel.readings(self.task.target), origins, lags)
        months = months_in(panel.interval)
        seasons = seasonal_indices(past, 12 // months if months in (1, 3, 6) else 1)
        of_past, ahead = (seasons[:, (k - lags[0]) % seasons.shape[1]] for k in (lags, steps))
        mean, variance, count = theta(past / of_past, steps)
        mean = fill(mean * ahead, self.weights["mean"])
        spread = np.sqrt(fill(variance * ahead**2, self.weights["variance"])) + 1e-6
        freedom = np.broadcast_to((count - 3).clip(3), mean.shape)
        return Forecast(mean, StudentT(mean, spread, freedom))


def seasonal_indices(past: Array, length: int) -> Array:
    """[origin, season, sensor] from [origin, row, sensor]: each season over a centred mean."""
    origins, _, sensors = past.shape
    if length == 1:
        return np.ones((origins, 1, sensors))
    windows = np.lib.stride_tricks.sliding_window_view(past, length + 1, axis=1)
    centred = windows @ np.r_[0.5, np.ones(length - 1), 0.5] / length
    trend = np.pad(centred, [(0, 0), (length // 2,) * 2, (0, 0)], constant_values=np.nan)
    indices = observed_mean(ratio(past, trend).reshape(origins, -1, length, sensors), axis=1)
    is_whole = (indices > 0).all(axis=1, keepdims=True)
    return np.where(is_whole, ratio(indices, indices.mean(axis=1, keepdims=True)), 1)


def theta(past: Array, steps: Array) -> tuple[Array, Array, Array]:
    """The mean and the variance [origin, step, sensor], and the readings [origin, 1, sensor].

    Hyndman and Billah (2003) show that it is smoothing with a drift of half the fitted slope.
    """
    known = ~np.isnan(past)
    time = np.where(known, np.arange(past.shape[1])[:, None], np.nan)
    time, centred = (x - observed_mean(x, axis=1)[:, None] for x in (time, past))
    drift = np.nan_to_num(ratio(np.nansum(time * centred, 1), np.nansum(time**2, 1))) / 2

    first = carry_forward(past[:, ::-1], axis=1)[:, -1]
    alpha = SMOOTHINGS[:, None, None]
    level = np.broadcast_to(first, (len(alpha), *first.shape))
    squares, has_begun = np.zeros(level.shape), np.zeros(first.shape, bool)
    for row in past.swapaxes(0, 1):
        level = level + drift * has_begun
        error = np.nan_to_num(row - level)
        level, squares = level + alpha * error, squares + error**2
        has_begun |= ~np.isnan(row)
    best = squares.argmin(axis=0)[None]
    level, squares = (np.take_along_axis(x, best, 0).swapaxes(0, 1) for x in (level, squares))
    count, smoothing = known.sum(axis=1, keepdims=True), SMOOTHINGS[best].swapaxes(0, 1)
    growth = 1 + (steps[:, None] - 1) * smoothing**2
    # The other half of the trend may come true as well.
    variance = ratio(squares, (count - 2).clip(0)) * growth + (drift[:, None] * steps[:, None]) ** 2
    return level + drift[:, None] * steps[:, None], variance, count
