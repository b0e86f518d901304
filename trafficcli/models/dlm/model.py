"""Dynamic linear models, fitted by maximum likelihood (Ma and Pigné, 2019)."""

from typing import Literal

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from trafficcli.arrays import Array, fill, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, Gaussian
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Forecaster, Weights
from trafficcli.models.dlm.plots import Incident, smoother_chart
from trafficcli.models.dlm.polynomial import run_trend, trend_errors
from trafficcli.training.settings import FitOptions

LOG_RATIO_BOUNDS = (-25.0, 14.0)
LEAST_VARIANCE = 1e-12


def log_likelihood(series: Array, restarts: Array, ratios: Array) -> tuple[float, float]:
    """Eq. 16 with its constant, at the best V for these ratios W / V; and that V."""
    count, log_q, scaled, _ = trend_errors(series, restarts, ratios)
    noise = max(scaled / max(count, 1), LEAST_VARIANCE)
    return -(count * np.log(2 * np.pi * noise) + log_q + scaled / noise) / 2, noise


def maximum_likelihood(series: Array, restarts: Array, order: int) -> tuple[Array, float]:
    """Eq. 17: the ratios W / V [order], and V."""

    def cost(logs: Array) -> float:
        return -log_likelihood(series, restarts, np.exp(np.atleast_1d(logs)))[0]

    # The likelihood is flat at both ends, so the search starts from the best of a few points.
    gaps = (2, 8)[:order]
    starts = [level - gap * np.arange(order) for level in (-6, -3, 0, 3, 7) for gap in gaps]
    start = min(starts, key=cost)
    if order == 1:
        low, high = LOG_RATIO_BOUNDS
        bounds = low if start[0] == -6 else start[0] - 4, high if start[0] == 7 else start[0] + 4
        best = minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-3}).x
    else:
        simplex, box = start + np.eye(order + 1, order), [LOG_RATIO_BOUNDS] * order
        options = {"xatol": 0.05, "fatol": 1e-3, "initial_simplex": simplex}
        best = minimize(cost, start, method="Nelder-Mead", bounds=box, options=options).x
    ratios = np.exp(np.atleast_1d(best))
    return ratios, log_likelihood(series, restarts, ratios)[1]


class DynamicLinearModel(Forecaster):
    """A polynomial trend for each sensor: eqs. 7–9, 10–12 or 13–15, by its order."""

    uses_seed = False
    name: str = "dlm"
    order: Literal[1, 2, 3] = 1
    """1: a level; 2: and a trend (the cubic spline); 3: and its trend (second-order)."""

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        series, restarts = by_sensor(data.training_panel, data.task.target)
        fits = [maximum_likelihood(readings, restarts, self.order) for readings in series]
        ratios, noise = map(np.array, zip(*fits, strict=True))
        return {"ratios": ratios, "noise": noise, **climate(series)}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        series, restarts = by_sensor(panel, self.task.target)
        G = np.eye(self.order) + np.eye(self.order, k=1)
        means, covariances = np.empty((len(panel), self.order)), np.empty((len(panel), *G.shape))
        mean, variance = np.empty((2, len(origins), self.task.horizon, len(series)))
        for sensor, ratios in enumerate(self.weights["ratios"]):
            run_trend(series[sensor], restarts, ratios, means, covariances)
            m, C = means[origins], covariances[origins]
            for step in range(self.task.horizon):
                m, C = m @ G.T, G @ C @ G.T + np.diag(ratios)
                mean[:, step, sensor], variance[:, step, sensor] = m[:, 0], C[:, 0, 0] + 1
        # A trend that one reading has not placed yet would give an absurd width.
        variance = np.minimum(variance * self.weights["noise"], 100 * self.weights["variance"])
        return gaussian_forecast(mean, variance, self.weights)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        incident = Incident.among(origins, panel, self.layout)
        ratios, noise = (self.weights[name][incident.sensor] for name in ("ratios", "noise"))
        model = np.tile(ratios, (len(incident.rows), 1)), noise
        return [smoother_chart(incident, {"W and V by maximum likelihood": model})]


def by_sensor(panel: Panel, target: str) -> tuple[Array, Array]:
    """Readings [sensor, time], and which rows follow a skip."""
    return np.ascontiguousarray(panel.readings(target).T), np.diff(panel.segments, prepend=-1) > 0


def climate(series: Array) -> dict[str, Array]:
    """Each sensor's mean and variance, which are its forecast until it has reported."""
    mean = observed_mean(series, axis=1, empty=observed_mean(series))
    variance = observed_mean((series - mean[:, None]) ** 2, axis=1, empty=np.nanvar(series))
    return {"mean": mean, "variance": np.maximum(variance, LEAST_VARIANCE)}


def gaussian_forecast(mean: Array, variance: Array, weights: Weights) -> Forecast:
    variance = np.where(np.isnan(mean), weights["variance"], np.maximum(variance, LEAST_VARIANCE))
    mean = fill(mean, weights["mean"])
    return Forecast(mean, Gaussian(mean, np.sqrt(variance)))
