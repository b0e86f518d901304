"""ARIMA and seasonal ARIMA for each sensor."""

from typing import Any

import numpy as np
from pydantic import NonNegativeInt, field_validator

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.models.base import idle_if
from trafficcli.models.baselines import univariate
from trafficcli.models.baselines.univariate import SEASONS, Univariate

# Φ is estimated only from this many rows with readings both one and two seasons before.
LEAST_SEASONAL_ROWS = 30


class Arima(Univariate):
    name: str = "arima"
    order: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] = (2, 0, 1)
    """(p, d, q): the autoregressive terms, the differences, and the moving-average terms."""
    seasonal_order: tuple[int, int, int] = (0, 1, 1)
    """(P, D, Q) where the season is day or week: [0,1,1], or [1,1,0] as in Bouyahia et al."""
    constant: bool = True
    """With season none, whether forecasts revert to the training mean rather than to zero."""

    def idle_settings(self) -> dict[str, str]:
        season = f"the season is {self.season}"
        seasonal = idle_if(self.season in ("none", "profile"), "seasonal_order", season)
        return seasonal | idle_if(self.season != "none", "constant", season)

    @field_validator("seasonal_order")
    @classmethod
    def _known_part(cls, order: tuple[int, int, int]) -> tuple[int, int, int]:
        if order not in ((0, 1, 1), (1, 1, 0)):
            raise ValueError("the seasonal part must be [0,1,1] or [1,1,0]")
        return order

    def library_model(self, series: Array) -> Any:
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        return SARIMAX(series, order=self.order)

    @property
    def _seasonal_autoregression(self) -> bool:
        return self.season in SEASONS and self.seasonal_order == (1, 1, 0)

    def _centre(self, readings: Array) -> Array:
        mean = super()._centre(readings)
        if self.constant:
            return mean
        # A sensor that is taken for noise about its level would be forecast as zero.
        size = np.sqrt(observed_mean(readings**2, axis=0, empty=1.0)).clip(1e-3)
        return np.where(list(map(univariate.is_informative, (readings / size).T)), 0.0, mean)

    def _level(self, panel: Panel, times: Array, profile: Profile, memory: Array) -> Array:
        if not self._seasonal_autoregression:
            return super()._level(panel, times, profile, memory)
        return self._seasons(panel, profile).autoregression(times, memory)

    def _fit_level(self, panel: Panel, profile: Profile) -> tuple[Array, Array]:
        """For the part (1, 1, 0), Φ [sensor]. The fit is conditional on the first two seasons."""
        if not self._seasonal_autoregression:
            return super()._fit_level(panel, profile)
        now, before = self._seasons(panel, profile).differences()
        pairs = self._fitted_rows(np.stack([now, before], axis=-1), panel)
        phi = np.array([self._fit_phi(of_sensor) for of_sensor in pairs.swapaxes(0, 1)])
        level = self._level(panel, panel.times.to_numpy(), profile, np.nan_to_num(phi))
        # Without an estimate, Φ is 0, and the usual values stand in for the absent seasons.
        stand_in = panel.readings(self.task.target) - level
        return np.nan_to_num(phi), np.where(np.isnan(phi), stand_in, now - phi * before)

    def _fit_phi(self, pairs: Array) -> float:
        """Regress seasonal differences on those a season before, with ARIMA errors; or NaN.

        pairs: [time, 2]. Least squares alone would weigh one odd day as if its rows were unrelated.
        """
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        complete = ~np.isnan(pairs).any(axis=1)
        if complete.sum() < LEAST_SEASONAL_ROWS or not pairs[complete].std(axis=0).all():
            return np.nan
        now, before = (pairs / pairs[complete].std())[complete.argmax() :].T
        model = SARIMAX(np.where(np.isnan(before), np.nan, now), np.nan_to_num(before), self.order)
        return float(np.clip(univariate.likeliest_parameters(model)[0], -1, 1))
