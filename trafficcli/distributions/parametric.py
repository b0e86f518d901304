"""The Beta distribution on a bounded range, the inverse gamma, and Student's t."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from trafficcli.arrays import Array
from trafficcli.distributions.base import Distribution, Smooth

# Values on or beyond the ends of a Beta's range would have no likelihood.
EDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Beta(Smooth):
    """On 0 to `limit` (Li, eqs. 4.6–4.8)."""

    alpha: Array
    beta: Array
    limit: Array

    def quantile(self, probability: float) -> Array:
        return self.limit * special.betaincinv(self.alpha, self.beta, probability)

    def cdf(self, value: Array) -> Array:
        return special.betainc(self.alpha, self.beta, np.clip(value / self.limit, 0, 1))

    def log_density(self, value: Array) -> Array:
        x = np.clip(value / self.limit, EDGE, 1 - EDGE)
        normaliser = special.betaln(self.alpha, self.beta) + np.log(self.limit)
        return (self.alpha - 1) * np.log(x) + (self.beta - 1) * np.log1p(-x) - normaliser

    def crps(self, value: Array) -> Array:
        a, b, x = self.alpha.astype(float), self.beta.astype(float), value / self.limit
        mean, inside = a / (a + b), np.clip(x, 0, 1)
        half_gap = 2 * np.exp(special.betaln(2 * a, 2 * b) - 2 * special.betaln(a, b)) / (a + b)
        distance = x * (2 * special.betainc(a, b, inside) - 1)
        distance += mean * (1 - 2 * special.betainc(a + 1, b, inside))
        return self.limit * (distance - half_gap)

    def moments(self) -> tuple[Array, Array]:
        total = self.alpha + self.beta
        mean = self.alpha / total
        return self.limit * mean, self.limit**2 * mean * (1 - mean) / (total + 1)

    def extent(self) -> tuple[Array, Array]:
        low, high = Distribution.extent(self)
        return np.maximum(low, 0), np.minimum(high, self.limit)


@dataclass(frozen=True, eq=False)
class InverseGamma(Smooth):
    """Of β / G, with G gamma of shape α. α must be over 2, so that there is a variance."""

    alpha: Array
    beta: Array

    def quantile(self, probability: float) -> Array:
        return self.beta / special.gammainccinv(self.alpha, probability)

    def cdf(self, value: Array) -> Array:
        return special.gammaincc(self.alpha, self.beta / np.maximum(value, 1e-30))

    def log_density(self, value: Array) -> Array:
        x = np.maximum(value, EDGE * self.beta / self.alpha)
        return (
            self.alpha * np.log(self.beta / x)
            - self.beta / x
            - np.log(x)
            - special.gammaln(self.alpha)
        )

    def crps(self, value: Array) -> Array:
        mean, _ = self.moments()
        share_of_mean_below = InverseGamma(self.alpha - 1, self.beta).cdf(value)
        distance = value * (2 * self.cdf(value) - 1) + mean * (1 - 2 * share_of_mean_below)
        return distance - mean * special.beta(self.alpha - 0.5, 0.5) / np.pi

    def moments(self) -> tuple[Array, Array]:
        mean = self.beta / (self.alpha - 1)
        return mean, mean**2 / (self.alpha - 2)

    def extent(self) -> tuple[Array, Array]:
        low, high = Distribution.extent(self)
        return np.maximum(low, 0), high


@dataclass(frozen=True, eq=False)
class StudentT(Smooth):
    """`freedom` must be over 2, so that there is a variance."""

    location: Array
    scale: Array
    freedom: Array

    def quantile(self, probability: float) -> Array:
        return self.location + self.scale * special.stdtrit(self.freedom, probability)

    def cdf(self, value: Array) -> Array:
        return special.stdtr(self.freedom, (value - self.location) / self.scale)

    def log_density(self, value: Array) -> Array:
        v, z = self.freedom, (value - self.location) / self.scale
        normaliser = special.betaln(0.5, v / 2) + np.log(self.scale * np.sqrt(v))
        return -(v + 1) / 2 * np.log1p(z**2 / v) - normaliser

    def crps(self, value: Array) -> Array:
        v, z = self.freedom.astype(float), (value - self.location) / self.scale
        density = self.scale * np.exp(self.log_density(value))
        betas = np.exp(special.betaln(0.5, v - 0.5) - 2 * special.betaln(0.5, v / 2))
        half_gap = 2 * np.sqrt(v) / (v - 1) * betas
        distance = z * (2 * self.cdf(value) - 1) + 2 * density * (v + z**2) / (v - 1)
        return self.scale * (distance - half_gap)

    def moments(self) -> tuple[Array, Array]:
        return self.location, self.scale**2 * self.freedom / (self.freedom - 2)
