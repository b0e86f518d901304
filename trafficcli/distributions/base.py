"""The interface of a predictive distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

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

    def __getitem__(self, index: slice | Array) -> Self:
        names = (field.name for field in fields(self) if field.name not in self.shared)
        return replace(self, **{name: getattr(self, name)[index] for name in names})
