"""The interface of a predictive distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from trafficcli.arrays import Array


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """One univariate distribution for each point of an array, usually [origin, step, sensor]."""

    # The fields that all points share; every other one starts with the points' axes.
    shared: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def quantile(self, probability: float) -> Array: ...

    @abstractmethod
    def cdf(self, value: Array) -> Array: ...

    @abstractmethod
    def log_density(self, value: Array) -> Array: ...

    @abstractmethod
    def crps(self, value: Array) -> Array:
        """The continuous ranked probability score, ∫ (F(x) − 1{x ≥ value})² dx."""

    def judged_at(self, value: Array) -> tuple[Array, Array, Array]:
        """`crps`, `log_density` and `cdf`, which a family may find at less cost together."""
        return self.crps(value), self.log_density(value), self.cdf(value)

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance; by default from Gauss–Hermite quadrature of the quantiles."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        # Sums about the median, one node at a time, so that a large forecast needs little room.
        median, first, second = self.quantile(0.5), 0.0, 0.0
        for probability, weight in zip(ndtr(nodes), weights / weights.sum(), strict=True):
            offset = self.quantile(float(probability)) - median
            first, second = first + weight * offset, second + weight * offset**2
        return median + first, np.maximum(second - np.square(first), 0)

    def extent(self) -> tuple[Array, Array]:
        """A range that holds all but a negligible part of the distribution."""
        mean, variance = self.moments()
        return mean - 8 * np.sqrt(variance), mean + 8 * np.sqrt(variance)

    def masses(self, edges: Array) -> Array:
        """The probability of each cell between `edges` [cell + 1, ...]."""
        return np.diff([self.cdf(edge) for edge in edges], axis=0).clip(0)

    def __getitem__(self, index: slice | Array | tuple[Array, ...]) -> Self:
        names = (field.name for field in fields(self) if field.name not in self.shared)
        return replace(self, **{name: getattr(self, name)[index] for name in names})


class Smooth(Distribution):
    """A distribution whose density is smooth, and far cheaper than its cdf."""

    def masses(self, edges: Array) -> Array:
        logs = self.log_density((edges[1:] + edges[:-1]) / 2)
        return np.diff(edges, axis=0) * np.exp(np.maximum(logs - logs.max(axis=0), -30))
