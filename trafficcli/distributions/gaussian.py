"""The normal distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from trafficcli.arrays import Array
from trafficcli.distributions.base import Distribution


@dataclass(frozen=True, eq=False)
class Gaussian(Distribution):
    location: Array
    scale: Array

    def quantile(self, probability: float) -> Array:
        return self.location + self.scale * float(ndtri(probability))

    def moments(self) -> tuple[Array, Array]:
        return self.location, self.scale**2

    def cdf(self, value: Array) -> Array:
        return ndtr((value - self.location) / self.scale)

    def log_density(self, value: Array) -> Array:
        z = (value - self.location) / self.scale
        return -0.5 * z**2 - np.log(self.scale * np.sqrt(2 * np.pi))

    def crps(self, value: Array) -> Array:
        z = (value - self.location) / self.scale
        density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
        return self.scale * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))
