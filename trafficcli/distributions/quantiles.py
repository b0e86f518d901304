"""A distribution known by its quantiles, and how to get them from a sample of errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from trafficcli.arrays import Array
from trafficcli.distributions.base import Distribution

LOWER_LEVELS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
# Keeps the density finite where quantiles coincide, as for a sensor that never changes.
NARROWEST = 1e-6


def quantile_levels(tail: float) -> Array:
    """A symmetric grid of probabilities that contains `tail`, 0.5 and 1 − `tail`."""
    lower = np.unique([*LOWER_LEVELS, tail])
    return np.round([*lower, 0.5, *(1 - lower[::-1])], 12)


def error_quantiles(errors: Array, levels: Array) -> Array:
    """Quantiles [level] of the next error, given a sample of them, with the median held at 0.

    The k-th smallest of n stands at probability k / (n + 1), which makes the coverage exact on
    average. Ties share their mean rank, so rounded readings still give a density. Beyond the
    sample the tails are exponential. Holding the median leaves a model's point forecast alone;
    only the levels next to it give way.
    """
    sample = errors[~np.isnan(errors)]
    values, counts = np.unique(sample if len(sample) else [0.0], return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2) / (counts.sum() + 1)

    at_zero = np.interp(0, values, ranks)
    margin = min(0.25, at_zero / 2, (1 - at_zero) / 2)
    wanted = np.interp(levels, [0, margin, 0.5, 1 - margin, 1], [0, margin, at_zero, 1 - margin, 1])

    spread = np.average(np.abs(values), weights=counts)
    beyond = np.log(np.minimum(wanted / ranks[0], 1))
    beyond -= np.log(np.minimum((1 - wanted) / (1 - ranks[-1]), 1))
    quantiles = np.interp(wanted, ranks, values) + spread * beyond
    return np.sign(levels - 0.5) * np.maximum(np.sign(levels - 0.5) * quantiles, 0)


@dataclass(frozen=True, eq=False)
class Quantiles(Distribution):
    """Uniform between the given quantiles, with exponential tails beyond the outermost.

    levels: [level], increasing. location: [...]. offsets: [..., level], each quantile less
    the location, not decreasing; it may be a broadcast view.
    """

    shared = ("levels",)

    levels: Array
    location: Array
    offsets: Array

    def quantile(self, probability: float) -> Array:
        p, q = self.levels, self.offsets
        if probability < p[0]:
            return self.location + q[..., 0] + self._tails[0] * np.log(probability / p[0])
        if probability > p[-1]:
            excess = np.log((1 - p[-1]) / (1 - probability))
            return self.location + q[..., -1] + self._tails[1] * excess
        k = min(int(np.searchsorted(p, probability, side="right")), len(p) - 1)
        share = (probability - p[k - 1]) / (p[k] - p[k - 1])
        return self.location + (1 - share) * q[..., k - 1] + share * q[..., k]

    def cdf(self, value: Array) -> Array:
        return self._locate(value - self.location)[1]

    def log_density(self, value: Array) -> Array:
        return self._locate(value - self.location)[2]

    def crps(self, value: Array) -> Array:
        return self.judged_at(value)[0]

    def judged_at(self, value: Array) -> tuple[Array, Array, Array]:
        y = value - self.location
        piece, cdf, log_density = self._locate(y)
        return self._crps(y, piece, cdf), log_density, cdf

    def _crps(self, y: Array, piece: Array, cdf: Array) -> Array:
        """y (2 F − 1) + 2 ∫_F^1 Q(p) dp − 2 ∫_0^1 p Q(p) dp, with F = F(y); exact on each piece."""
        p, q = self.levels, self.offsets
        (low, high), gaps, rest = self._tails, np.diff(p), 1 - p[-1]

        # Row k integrates Q from level k to the last level.
        trapezoids = np.triu(np.ones((len(p), len(gaps)))) @ _per_piece(gaps / 2, gaps / 2)
        onward = np.einsum("...k,...k->...", q, trapezoids[np.where(y < q[..., 0], 0, piece + 1)])
        onward += rest * (q[..., -1] + high)
        end = np.take_along_axis(q, piece[..., None] + 1, -1)[..., 0]
        upper_mean = np.select(
            [y < q[..., 0], y > q[..., -1]],
            [onward + p[0] * (q[..., 0] - low) - cdf * (y - low), (1 - cdf) * (y + high)],
            onward + (p[piece + 1] - cdf) * (y + end) / 2,
        )

        weights = _per_piece(gaps * (2 * p[:-1] + p[1:]) / 6, gaps * (p[:-1] + 2 * p[1:]) / 6)
        weighted_mean = q @ weights.sum(axis=0) + p[0] ** 2 / 2 * (q[..., 0] - low / 2)
        weighted_mean += rest * (q[..., -1] + high) - rest**2 / 2 * (q[..., -1] + high / 2)
        return y * (2 * cdf - 1) + 2 * upper_mean - 2 * weighted_mean

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """The scales of the exponential tails that pass through the two outer quantiles."""
        p, q = self.levels, self.offsets
        low = (q[..., 1] - q[..., 0]) / np.log(p[1] / p[0])
        high = (q[..., -1] - q[..., -2]) / np.log((1 - p[-2]) / (1 - p[-1]))
        return np.maximum(low, NARROWEST), np.maximum(high, NARROWEST)

    def _locate(self, y: Array) -> tuple[Array, Array, Array]:
        """The piece that holds each offset `y`, and the cdf and log density there."""
        p, q, (low, high) = self.levels, self.offsets, self._tails
        piece = np.sum(q[..., 1:-1] <= y[..., None], axis=-1)
        start, end = (np.take_along_axis(q, piece[..., None] + k, -1)[..., 0] for k in (0, 1))
        density = np.diff(p)[piece] / np.maximum(end - start, NARROWEST)
        log_below = np.log(p[0]) + np.minimum(y - q[..., 0], 0) / low
        log_above = np.log1p(-p[-1]) - np.maximum(y - q[..., -1], 0) / high

        tails = [y < q[..., 0], y > q[..., -1]]
        inside = p[piece] + density * (y - start)
        cdf = np.select(tails, [np.exp(log_below), -np.expm1(log_above)], inside)
        in_tails = [log_below - np.log(low), log_above - np.log(high)]
        return piece, cdf, np.select(tails, in_tails, np.log(density))


def two_piece_normal(quantiles: Array, tail: float) -> Quantiles:
    """Normal on each side of the median, through `quantiles` [3, ...] at tail, 0.5 and 1 − tail."""
    lower, median, upper = quantiles
    levels = np.unique([tail, min(tail / 5, 0.005), 0.16, 0.33])
    levels = np.array([*levels, 0.5, *(1 - levels[::-1])])
    sides = np.where(levels < 0.5, (median - lower)[..., None], (upper - median)[..., None])
    return Quantiles(levels, median, sides * (ndtri(levels) / -ndtri(tail)).astype(sides.dtype))


def _per_piece(at_start: Array, at_end: Array) -> Array:
    """The matrix [piece, level] that weighs the two quantiles at the ends of each piece."""
    shape = len(at_start), len(at_start) + 1
    return at_start[:, None] * np.eye(*shape) + at_end[:, None] * np.eye(*shape, k=1)
