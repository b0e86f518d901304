"""Exponential smoothing for each sensor."""

from typing import Any, Literal

import numpy as np

from trafficcli.arrays import Array
from trafficcli.models.baselines.univariate import VAGUE, Univariate
from trafficcli.models.kalman.recursion import StateEstimate


class ExponentialSmoothing(Univariate):
    """Additive errors, with no trend or a damped one."""

    name: str = "ets"
    season: Literal["none", "profile", "day", "week"] = "profile"
    """The seasonal level: none, profile (the usual value), day or week."""
    trend: bool = True
    """Whether the level has a damped trend."""
    start: Literal["usual", "first"] = "usual"
    """The level starts from the usual one, or as in Holt-Winters from the first reading."""

    def library_model(self, series: Array) -> Any:
        from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing as Library

        level = series[~np.isnan(series)][0] if self.start == "first" else 0.0
        start = {"initial_level": level, **({"initial_trend": 0.0} if self.trend else {})}
        options = {"trend": self.trend, "damped_trend": self.trend, "concentrate_scale": False}
        return Library(series, initialization_method="known", **options, **start)

    def _start(self, F: Array, Q: Array) -> StateEstimate:
        if self.start == "usual":
            return super()._start(F, Q)
        # The state is an error, the level and the trend: the first reading goes to the level alone.
        return StateEstimate(np.zeros(len(F)), VAGUE * np.diag(np.arange(len(F)) == 1))
