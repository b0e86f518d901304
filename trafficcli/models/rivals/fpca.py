"""Functional principal component analysis, a rival in Zhuang et al. (2024), section 3.5."""

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt
from scipy.ndimage import gaussian_filter1d

from trafficcli.arrays import Array, batches, observed_mean, ratio
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import DAY, Profile, day_number
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, Gaussian
from trafficcli.models.base import Forecaster, Weights
from trafficcli.training.settings import FitOptions

# A day's two curves. They differ where there is a ground truth, as for journeys by departure.
READINGS, LABELS = range(2)
# The noise at a point is averaged over this many steps around it, and is never under the least.
NOISE_STEPS, LEAST_NOISE = 5, 1e-6
# A bound on the numbers in one array while forecasting.
BATCH_NUMBERS = 2_000_000


class Fpca(Forecaster):
    """A day's curve is the usual one, plus a few components with random scores, plus noise.

    The history tells of today's scores, and they tell of the steps ahead. A curve reaches into the
    days before and after, so that it holds the history and the horizon of each of its origins.
    """

    uses_seed = False
    preferred_target = "journey_time"
    name: str = "fpca"
    components: PositiveInt = 40
    """The most components to keep."""
    smoothing: NonNegativeFloat = 1.0
    """The bandwidth, in steps, with which the training curves are smoothed; 0 is none."""
    shifts: NonNegativeInt = 3
    """Each training day also counts as up to this many steps earlier and later."""

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        panel, target = data.training_panel, data.task.target
        times, series = panel.times.to_numpy(), (panel.readings(target), panel.labels(target))
        week = panel.interval, panel.holidays.weekend
        usual = [Profile.held_out(times, values, *week).at(times) for values in series]
        departures = np.subtract(series, usual)
        rows, present = self._rows_by_day(panel)
        fits = [
            decompose(np.where(present, by_day[:, rows], np.nan), self.components, self.smoothing)
            for by_day in np.moveaxis(departures, -1, 0)
        ]
        loadings, noise = (np.stack(part) for part in zip(*fits, strict=True))
        profiles = np.stack([Profile.fit(times, values, *week).table for values in series])
        return {"profiles": profiles, "loadings": loadings.astype(np.float32), "noise": noise}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        task, weights = self.task, self.weights
        usual_readings = Profile(weights["profiles"][READINGS]).at(panel.times.to_numpy())
        unusual = panel.readings(task.target) - usual_readings
        mean = Profile(weights["profiles"][LABELS]).at(panel.clock(origins, task.steps))
        variance = np.empty_like(mean)
        now = self._point(panel, origins)[:, None]
        span = task.history + task.horizon
        for batch in batches(len(origins), BATCH_NUMBERS // (span * (span + self.components))):
            past, ahead = (READINGS, now[batch] + task.lags), (LABELS, now[batch] + task.steps)
            for sensor, noise in enumerate(weights["noise"]):
                loadings = weights["loadings"][sensor].astype(float)
                departures = panel.window(unusual[:, sensor], origins[batch], task.lags)
                shift, doubt = condition(departures, loadings[past], noise[past], loadings[ahead])
                mean[batch, :, sensor] += shift
                variance[batch, :, sensor] = doubt + noise[ahead]
        return Forecast(mean, Gaussian(mean, np.sqrt(variance)))

    def _point(self, panel: Panel, rows: Array) -> Array:
        """Where each of `rows` lies on the curve of its day."""
        times = panel.times[rows]
        return ((times - times.normalize()) // panel.interval).to_numpy() + self.task.history - 1

    def _rows_by_day(self, panel: Panel) -> tuple[Array, Array]:
        """The row at each point of each day's curve, and whether there is one: [day, point].

        The shifted copies of a day smooth the covariance along its diagonal.
        """
        times = panel.times.to_numpy()
        _, first = np.unique(day_number(times), return_index=True)
        steps_per_day = -(-DAY // panel.interval.to_timedelta64())
        points = np.arange(self.task.history - 1 + steps_per_day + self.task.horizon)
        offsets = points - self._point(panel, first)[:, None]
        shifts = range(-self.shifts, self.shifts + 1)
        wanted = np.vstack([panel.clock(first, offsets + shift) for shift in shifts])
        rows = np.searchsorted(times, wanted).clip(max=len(times) - 1)
        return rows, times[rows] == wanted


def decompose(curves: Array, components: int, smoothing: float) -> tuple[Array, Array]:
    """From departures [curve, day, point] with gaps, components that a day's curves share.

    Gives the loadings [curve, point, component], which are the eigenfunctions times the roots of
    their eigenvalues, and the variance that they leave [curve, point].
    """
    smooth = _smoothed(curves, smoothing)
    # Each point's variance is over the days that have it, so that gaps do not shrink it.
    root_days = np.sqrt(np.sum(~np.isnan(smooth), axis=1, keepdims=True).clip(1))
    by_day = np.hstack(np.nan_to_num(smooth) / root_days)
    scores, roots, functions = np.linalg.svd(by_day, full_matrices=False)
    loadings = (functions.T * roots)[:, :components].reshape(len(curves), curves.shape[2], -1)

    fitted = root_days * (scores[:, :components] @ loadings.mT)
    left = observed_mean((curves - fitted) ** 2, axis=1)
    noise = _smoothed(left, NOISE_STEPS)
    # No component reaches a time that training never saw, so all variance there is noise.
    noise = np.where(np.isnan(noise), observed_mean(curves**2, empty=1.0), noise)
    return loadings, noise + LEAST_NOISE


def condition(departures: Array, past: Array, noise: Array, ahead: Array) -> tuple[Array, Array]:
    """The mean and variance [origin, step] of the curves ahead, for standard normal scores.

    departures, noise: [origin, lag]. past, ahead: loadings, [origin, lag or step, component].
    """
    past = np.where(np.isnan(departures)[..., None], 0, past)
    among_past = past @ past.mT + noise[..., None] * np.eye(noise.shape[1])
    with_ahead = past @ ahead.mT
    gain = np.linalg.solve(among_past, with_ahead)
    mean = np.einsum("ol,ols->os", np.nan_to_num(departures), gain)
    variance = np.sum(ahead**2, axis=2) - np.sum(gain * with_ahead, axis=1)
    return mean, variance.clip(0)


def _smoothed(values: Array, bandwidth: float) -> Array:
    """A Gaussian mean of what is not missing, along the last axis; NaN where nothing is near."""
    if not bandwidth:
        return values
    parts = np.stack([np.nan_to_num(values), ~np.isnan(values)])
    totals, weights = gaussian_filter1d(parts, bandwidth, mode="constant")
    return ratio(totals, weights)
