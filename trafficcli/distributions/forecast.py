"""The one thing that every model returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from trafficcli.arrays import Array
from trafficcli.distributions.base import Distribution

ALEATORIC, EPISTEMIC = "aleatoric_variance", "epistemic_variance"
ALEATORIC_ENTROPY, EPISTEMIC_ENTROPY = "aleatoric_entropy", "epistemic_entropy"
SPLIT_COLUMNS = ALEATORIC, EPISTEMIC, ALEATORIC_ENTROPY, EPISTEMIC_ENTROPY


@dataclass(frozen=True, eq=False)
class Covariance:
    """Covariance across sensors as W Wᵀ + diag(d), which suits both full and low rank.

    factor: W, [origin, sensor, rank]. diagonal: d, [origin, sensor].
    """

    factor: Array
    diagonal: Array

    def __getitem__(self, origins: slice | Array) -> "Covariance":
        return Covariance(self.factor[origins], self.diagonal[origins])

    def dense(self) -> Array:
        """[origin, sensor, sensor]."""
        factor = self.factor.astype(np.float64)
        return factor @ factor.mT + self.diagonal[..., None] * np.eye(factor.shape[1])

    def total_correlation(self) -> Array:
        """The sum of the origins' correlation matrices, [sensor, sensor], without making each."""
        factor = self.factor.astype(np.float64)
        unit = factor / np.sqrt(np.square(factor).sum(axis=-1) + self.diagonal)[..., None]
        total = np.tensordot(unit, unit, axes=([0, 2], [0, 2]))
        np.fill_diagonal(total, len(factor))
        return total


@dataclass(frozen=True, eq=False)
class Forecast:
    """A predictive distribution for each [origin, step, sensor], in the data's units.

    covariance: of step 1 across sensors, from the models that have one.
    columns: further outputs that go to the forecast table, such as the split of the variance
        into `ALEATORIC` and `EPISTEMIC`; each [origin, step, sensor].
    """

    mean: Array
    distribution: Distribution
    covariance: Covariance | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, origins: slice | Array) -> "Forecast":
        return Forecast(
            self.mean[origins],
            self.distribution[origins],
            None if self.covariance is None else self.covariance[origins],
            {name: column[origins] for name, column in self.columns.items()},
        )

    @property
    def median(self) -> Array:
        return self.distribution.quantile(0.5)
