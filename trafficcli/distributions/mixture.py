"""The forecast of an ensemble: an equal mixture, and its uncertainty split (Li, section 4.3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numba import njit
from scipy.special import logsumexp

from trafficcli.arrays import Array, batches
from trafficcli.distributions.base import Distribution
from trafficcli.distributions.forecast import SPLIT_COLUMNS, Forecast
from trafficcli.distributions.quantiles import Quantiles

CELLS = 48
POINTS_PER_BATCH = 4096


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """The cdf and density are exact. Quantiles and CRPS come from `table`, found numerically."""

    members: tuple[Distribution, ...]
    table: Quantiles

    def quantile(self, probability: float) -> Array:
        return self.table.quantile(probability)

    def cdf(self, value: Array) -> Array:
        return np.mean([member.cdf(value) for member in self.members], axis=0)

    def log_density(self, value: Array) -> Array:
        logs = [member.log_density(value) for member in self.members]
        return logsumexp(logs, axis=0) - np.log(len(logs))

    def crps(self, value: Array) -> Array:
        return self.table.crps(value)

    def moments(self) -> tuple[Array, Array]:
        means, variances = np.swapaxes([member.moments() for member in self.members], 0, 1)
        return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    def __getitem__(self, index: slice | Array | tuple[Array, ...]) -> Self:
        members = tuple(member[index] for member in self.members)
        return replace(self, members=members, table=self.table[index])


def mix(forecasts: Sequence[Forecast], levels: Array) -> Forecast:
    """The mixture of `forecasts`, with its quantiles tabulated at `levels`."""
    shape = forecasts[0].mean.shape
    quantiles = np.empty((*shape, len(levels)), np.float32)
    columns = {name: np.empty(shape, np.float32) for name in SPLIT_COLUMNS}
    for batch in batches(shape[0], POINTS_PER_BATCH // forecasts[0].mean[0].size):
        members = [forecast.distribution[batch] for forecast in forecasts]
        means, variances = np.swapaxes([member.moments() for member in members], 0, 1)
        of_variance = variances.mean(axis=0), means.var(axis=0)  # Eq. 4.1.
        edges = _grid(members, means.mean(axis=0), np.sqrt(variances.min(axis=0)))
        masses = np.stack([member.masses(edges) for member in members]) + np.float32(1e-12)
        masses /= masses.sum(axis=1, keepdims=True)
        of_entropy = entropy_split(masses, np.diff(edges, axis=0))
        for name, values in zip(SPLIT_COLUMNS, (*of_variance, *of_entropy), strict=True):
            columns[name][batch] = values
        found = histogram_quantiles(
            edges.reshape(CELLS + 1, -1).T, masses.mean(axis=0).reshape(CELLS, -1).T, levels
        )
        quantiles[batch] = found.reshape(quantiles[batch].shape)

    for name in sorted(forecasts[0].columns.keys() - columns):
        columns[name] = np.mean([forecast.columns[name] for forecast in forecasts], axis=0)
    table = Quantiles(levels, np.broadcast_to(np.float32(0), shape), quantiles)
    mixture = Mixture(tuple(forecast.distribution for forecast in forecasts), table)
    return Forecast(np.mean([f.mean for f in forecasts], axis=0), mixture, columns=columns)


def entropy_split(masses: Array, sizes: Array | float) -> tuple[Array, Array]:
    """Eq. 4.4 in nats: the members' mean differential entropy, and their mean KL from the mixture.

    masses: [member, cell, ...], each member's adding up to 1. sizes: [cell, ...], or one for all.
    """
    pooled, tiny = masses.mean(axis=0), np.finfo(np.float32).tiny
    within_members = -(masses * np.log(masses + tiny)).sum(axis=1).mean(axis=0)
    total = -(pooled * np.log(pooled + tiny)).sum(axis=0)
    aleatoric = within_members + (pooled * np.log(sizes + tiny)).sum(axis=0)
    return aleatoric, np.maximum(total - within_members, 0)


@njit(cache=True, error_model="numpy")
def histogram_quantiles(edges: Array, masses: Array, levels: Array) -> Array:
    """[point, level], from edges [point, cell + 1] and masses [point, cell] that add up to 1."""
    quantiles = np.empty((len(masses), len(levels)), np.float32)
    for point in range(len(masses)):
        cell, below = 0, 0.0
        for index, level in enumerate(levels):
            while cell < masses.shape[1] - 1 and below + masses[point, cell] < level:
                below += masses[point, cell]
                cell += 1
            share = min((level - below) / masses[point, cell], 1.0)
            width = edges[point, cell + 1] - edges[point, cell]
            quantiles[point, index] = edges[point, cell] + share * width
    return quantiles


def _grid(members: Sequence[Distribution], centre: Array, spread: Array) -> Array:
    """Cell edges [CELLS + 1, ...] over all members: fine at the centre, coarse in the tails."""
    lows, highs = np.swapaxes([member.extent() for member in members], 0, 1)
    unit = 1.5 * spread + 1e-4 * np.abs(centre) + 1e-6
    first, last = (
        np.arcsinh((end - centre) / unit)
        for end in (lows.min(axis=0) - unit / 100, highs.max(axis=0) + unit / 100)
    )
    steps = np.sinh(np.linspace(first, last, CELLS + 1, dtype=np.float32))
    return (centre + unit * steps).astype(np.float32)
