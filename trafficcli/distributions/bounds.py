"""A forecast that is an interval and no more."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trafficcli.arrays import Array
from trafficcli.distributions.base import Distribution
from trafficcli.distributions.forecast import Forecast


@dataclass(frozen=True, eq=False)
class Bounds(Distribution):
    """The quantiles at `tail` and 1 − `tail`, and a centre. It has no density to score."""

    shared = ("tail",)

    tail: float
    lower: Array
    centre: Array
    upper: Array

    def quantile(self, probability: float) -> Array:
        known = {self.tail: self.lower, 0.5: self.centre, round(1 - self.tail, 12): self.upper}
        if probability not in known:
            raise ValueError(f"Bounds have no quantile at {probability}")
        return known[probability]

    def cdf(self, value: Array) -> Array:
        raise ValueError("Bounds have no distribution")

    log_density = crps = cdf

    @staticmethod
    def average(forecasts: Sequence[Forecast]) -> Forecast:
        parts = [vars(forecast.distribution) for forecast in forecasts]
        means = (np.mean([part[k] for part in parts], axis=0) for k in ("lower", "centre", "upper"))
        mean = np.mean([forecast.mean for forecast in forecasts], axis=0)
        return Forecast(mean, Bounds(parts[0]["tail"], *means))
