"""The dynamic linear model that adapts its ratio of variances (Ma and Pigné, 2019)."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Forecaster, Weights, idle_if
from trafficcli.models.dlm import model, plots, polynomial
from trafficcli.models.dlm.model import by_sensor, climate, gaussian_forecast
from trafficcli.models.dlm.polynomial import RATIO_GRID, squared_errors_by_ratio, trend_errors
from trafficcli.training.settings import FitOptions


class AdaptiveDlm(Forecaster):
    """A first-order model whose signal-to-noise ratio is fitted anew after a large error."""

    uses_seed = False
    name: str = "adaptive_dlm"
    threshold: PositiveFloat = 1.0
    """τ, in standard deviations of the training readings."""
    window: int | None = Field(24, ge=3)
    """Steps to which the ratio is refitted; null is all since the last skip in time."""
    variance: Literal["recent", "fixed"] = "recent"
    """Whether V is scaled to recent errors, or fixed as in the paper."""
    max_ratio: float | None = Field(2.0, ge=0.01, le=100)
    """With a fixed variance, the highest s, in the fit of V too; null lets V fall to zero."""

    @model_validator(mode="after")
    def _recent_needs_a_window(self) -> Self:
        if self.window is None and self.variance == "recent":
            raise ValueError("window=null needs variance=fixed, as recent errors need a window")
        return self

    def idle_settings(self) -> dict[str, str]:
        return idle_if(self.variance == "recent", "max_ratio", "the variance follows recent errors")

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        series, restarts = by_sensor(data.training_panel, data.task.target)
        counts = np.array([trend_errors(readings, restarts, np.ones(1))[0] for readings in series])
        curves = np.array([squared_errors_by_ratio(readings, restarts) for readings in series])
        noise = np.array([self._fit_noise(readings, restarts) for readings in series])
        errors = curves / np.maximum(counts, 1)[:, None]
        return {"errors": errors, "noise": noise, **climate(series)}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        level, spread, ratio, recent = self._filter(panel, origins)[:, :, None]
        variance = spread + self.task.steps[:, None] * ratio**2 + 1
        noise = self._noise(ratio, recent, self.weights["noise"])
        mean = np.broadcast_to(level, variance.shape)
        return gaussian_forecast(mean, variance * noise, self.weights)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        incident = plots.Incident.among(origins, panel, self.layout)
        series, restarts = by_sensor(panel, self.task.target)
        sensor, rows = incident.sensor, incident.rows
        smoothed, levels, ratios = {}, {}, {}
        for label, threshold in (("starting ratio", np.inf), ("adapted ratio", self.threshold)):
            level, _, ratio, recent = self._run(series, restarts, sensor, threshold)[rows].T
            noise = self._noise(ratio, recent, self.weights["noise"][sensor])
            levels[label], ratios[label] = level, ratio
            smoothed[f"with the {label}"] = ratio[:, None] ** 2, noise
        return [
            plots.ratio_error_chart(incident, self.weights["errors"]),
            plots.ratio_over_time_chart(incident, levels, ratios["adapted ratio"]),
            plots.smoother_chart(incident, smoothed),
        ]

    @property
    def _bound(self) -> float | None:
        """A V that follows recent errors makes up for any s, so it needs no bound."""
        return self.max_ratio if self.variance == "fixed" else None

    @property
    def _grid(self) -> Array:
        """The ratios s that the filter may take: the first of `RATIO_GRID`."""
        return RATIO_GRID if self._bound is None else RATIO_GRID[1.001 * self._bound > RATIO_GRID]

    def _noise(self, ratio: Array, recent: Array, fitted: Array) -> Array:
        """V: the `fitted` one, or that at which the settled Q of eq. 5 is the `recent` error."""
        settled = (ratio**2 + np.sqrt(ratio**4 + 4 * ratio**2)) / 2 + 1
        return recent / settled if self.variance == "recent" else fitted

    def _fit_noise(self, series: Array, restarts: Array) -> float:
        """V of eq. 17, among the models whose ratio the filter can take.

        Smooth readings are likeliest with V near zero and s without bound. Since W is s² V
        (eq. 19), any s that the filter then takes would leave it with no variance at all.
        """
        ratios, noise = model.maximum_likelihood(series, restarts, 1)
        if self._bound is None:
            return noise
        ratios = np.minimum(ratios, self._grid[-1] ** 2)
        return model.log_likelihood(series, restarts, ratios)[1]

    def _filter(self, panel: Panel, rows: Array) -> Array:
        """The four outputs of `run_adaptive`, each [row, sensor]."""
        series, restarts = by_sensor(panel, self.task.target)
        outputs = [self._run(series, restarts, k, self.threshold)[rows] for k in range(len(series))]
        return np.transpose(outputs, (2, 1, 0))

    def _run(self, series: Array, restarts: Array, sensor: int, threshold: float) -> Array:
        """`run_adaptive` for one sensor, from the ratio of eq. 18."""
        grid = self._grid
        errors = self.weights["errors"][sensor, : len(grid)]
        first, tau = grid[errors.argmin()], threshold * np.sqrt(self.weights["variance"][sensor])
        window = self.window or len(restarts)
        return polynomial.run_adaptive(
            series[sensor], restarts, first, tau, window, errors.min(), len(grid)
        )
