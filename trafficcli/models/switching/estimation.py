"""EM for the switching model (Bouyahia et al., section 4). K regimes; X is flow and Y is speed.

A step from n to n + 1 is one row of regressors and responses, in the order of `Column`. All
sufficient statistics are sums of products of two columns, so each half of an EM iteration is one
matrix product over all K² pairs of regimes.

As in the paper, each pair has free coefficients (eqs. 16–19), and the interpolated Gaussians of
section 3.2 enter only at a chain's first row (eq. 14). After it, the K = F + 2 regimes are crisp.
"""

import warnings
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.cluster.vq import kmeans2

from trafficcli.arrays import Array, ratio

# Below this, in standardised units, a variance is rounding error.
LEAST_VARIANCE = 1e-6


class Column(IntEnum):
    ONE, USUAL_X, USUAL_Y, NEXT_USUAL_X, NEXT_USUAL_Y, X, Y, NEXT_Y, NEXT_X = range(9)


# Eq. 8. Speed does not depend on flow (eq. 5), which is what makes filtering exact.
REGRESSORS = {
    Column.NEXT_Y: [Column.ONE, Column.USUAL_Y, Column.NEXT_USUAL_Y, Column.Y],
    Column.NEXT_X: [
        Column.ONE,
        Column.USUAL_X,
        Column.NEXT_USUAL_X,
        Column.X,
        Column.Y,
        Column.NEXT_Y,
    ],
}
UPPER = np.triu_indices(len(Column))


class Dynamics(NamedTuple):
    """switching: p(l | k). coefficients [2, K, K, column], variances [2, K, K]: for Y, then X."""

    switching: Array
    coefficients: Array
    variances: Array


class Margins(NamedTuple):
    """Each regime's share [K], level from 0 to 1 [K], and Gaussian of (X, Y): [K, 2], [K, 2, 2]."""

    shares: Array
    levels: Array
    means: Array
    covariances: Array


@dataclass(frozen=True)
class Estimator:
    """shrinkage: each pair of regimes gets this many made-up steps that follow the pooled fit.

    tolerance: EM stops once the log-likelihood gains less than this for each step.
    refit_starts: the Gaussians that begin a chain are estimated in each iteration (section 4.2).
    That is no M-step for the first rows alone, so the likelihood may then fall a little.
    """

    regimes: int
    shrinkage: float
    iterations: int
    tolerance: float
    even_levels: bool
    refit_starts: bool = False

    def fit(
        self, steps: Array, restarts: Array, seed: int
    ) -> tuple[Dynamics, Margins, list[float]]:
        """steps: [step, column]. restarts: [step], true where a step does not follow the last.

        Also returns the log-likelihood before each M-step.
        """
        products = steps[:, UPPER[0]] * steps[:, UPPER[1]]
        pairs = self._k_means(steps, seed)
        points = steps[:, [Column.X, Column.Y]]

        history: list[float] = []
        dynamics = self._maximise(pairs, products)
        for iteration in range(self.iterations):
            if self.refit_starts or iteration == 0:
                starts = regime_given(points[restarts], self._margins(points, pairs.sum(axis=2)))
            history.append(expect(dynamics, products, restarts, starts, pairs))
            dynamics = self._maximise(pairs, products)
            if len(history) > 1 and abs(history[-1] - history[-2]) < self.tolerance * len(steps):
                break

        memberships = pairs.sum(axis=2)
        speeds = ratio(points[:, 1] @ memberships, memberships.sum(axis=0), 0.0)
        order = np.argsort(-speeds, kind="stable")
        by_pair = (part[:, order][:, :, order] for part in dynamics[1:])
        ordered = Dynamics(dynamics.switching[order][:, order], *by_pair)
        return ordered, self._margins(points, memberships[:, order]), history

    def _k_means(self, steps: Array, seed: int) -> Array:
        """Certain pairs of regimes [step, K, K], numbered from the fastest to the slowest."""
        before, after = steps[:, [Column.X, Column.Y]], steps[:, [Column.NEXT_X, Column.NEXT_Y]]
        rng = np.random.default_rng(seed)
        # The jitter lets K-means start even on a sensor with fewer distinct values than regimes.
        jittered = np.resize(before, (max(len(before), self.regimes), 2))
        jittered += 1e-6 * rng.normal(size=jittered.shape)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            centres, _ = kmeans2(jittered, self.regimes, minit="++", seed=rng)
        centres = centres[np.argsort(-centres[:, 1])]
        k, j = (np.square(z[:, None] - centres).sum(axis=2).argmin(axis=1) for z in (before, after))
        pairs = np.zeros((len(steps), self.regimes, self.regimes))
        pairs[np.arange(len(steps)), k, j] = 1
        return pairs

    def _maximise(self, pairs: Array, products: Array) -> Dynamics:
        """Eqs. 11 and 16–19."""
        count = self.regimes
        sums = np.zeros((count**2, len(Column), len(Column)))
        upper = pairs.reshape(len(pairs), -1).T @ products
        sums[:, UPPER[0], UPPER[1]] = sums[:, UPPER[1], UPPER[0]] = upper
        seen = sums[:, Column.ONE, Column.ONE].reshape(count, count)
        visits = seen + self.shrinkage / count**2 + 1e-12
        # Even unshrunk, a trace of the pooled fit settles the pairs that never occur.
        sums += max(self.shrinkage, 1e-9) * sums.sum(axis=0) / len(pairs)

        coefficients, variances = np.zeros((2, count**2, len(Column))), np.empty((2, count**2))
        for index, (response, given) in enumerate(REGRESSORS.items()):
            gram, cross = sums[:, given][:, :, given], sums[:, given, response]
            ridge = 1e-10 * gram[:, :1, :1] * np.eye(len(given))
            fitted = np.linalg.solve(gram + ridge, cross[..., None])[..., 0]
            left = sums[:, response, response] - (fitted * cross).sum(axis=1)
            coefficients[index][:, given], variances[index] = fitted, left / gram[:, 0, 0]
        return Dynamics(
            visits / visits.sum(axis=1, keepdims=True),
            coefficients.reshape(2, count, count, -1),
            np.maximum(variances, LEAST_VARIANCE).reshape(2, count, count),
        )

    def _margins(self, points: Array, memberships: Array) -> Margins:
        """Section 4.2: Gaussians for the two hard regimes, and the fuzzy ones in between."""
        weights = memberships + 1e-9
        means = weights.T @ points / weights.sum(axis=0)[:, None]
        ends = [
            np.cov(points.T, aweights=weights[:, k], bias=True) + 1e-3 * np.eye(2) for k in (0, -1)
        ]
        levels = np.linspace(0, 1, self.regimes)
        if not self.even_levels:
            levels = ratio(means[0, 1] - means[:, 1], means[0, 1] - means[-1, 1], levels).clip(0, 1)
        mix = np.column_stack([1 - levels, levels])
        shares = weights.sum(axis=0) / weights.sum()
        return Margins(shares, levels, mix @ means[[0, -1]], np.tensordot(mix, ends, 1))


def regime_given(points: Array, margins: Margins) -> Array:
    """p(r | z) for `points` [point, 2]: [point, K]."""
    offsets = points[:, None] - margins.means
    distances = np.einsum("pki,kij,pkj->pk", offsets, np.linalg.inv(margins.covariances), offsets)
    logs = np.log(margins.shares) - (distances + np.linalg.slogdet(margins.covariances)[1]) / 2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-12
    return weights / weights.sum(axis=1, keepdims=True)


def expect(
    dynamics: Dynamics, products: Array, restarts: Array, starts: Array, pairs: Array
) -> float:
    """Write ψ of eq. 13 into `pairs` [step, K, K], and return the log-likelihood."""
    residual = -dynamics.coefficients
    for index, response in enumerate(REGRESSORS):
        residual[index, ..., response] = 1
    quadratic = np.einsum("ekli,eklj,ekl->klij", residual, residual, -0.5 / dynamics.variances)
    normaliser = np.log(dynamics.switching) - np.log(2 * np.pi * dynamics.variances).sum(axis=0) / 2
    quadratic[..., Column.ONE, Column.ONE] += normaliser
    weights = quadratic[..., UPPER[0], UPPER[1]] * np.where(UPPER[0] == UPPER[1], 1, 2)

    logs = pairs.reshape(len(pairs), -1)
    np.matmul(products, weights.reshape(-1, products.shape[1]).T, out=logs)
    peaks = logs.max(axis=1, keepdims=True)
    logs -= peaks
    # The floor keeps every path possible, and the arithmetic clear of slow subnormal numbers.
    np.exp(np.maximum(logs, -100, out=logs), out=logs)
    return float(peaks.sum() + _forward_backward(pairs, restarts, starts))


@njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _forward_backward(pairs: Array, restarts: Array, starts: Array) -> float:
    """Eqs. 13–15, rescaled at each step. Turns the densities in `pairs` into ψ, in place."""
    steps, count, _ = pairs.shape
    alphas, totals = np.empty((steps, count)), np.empty(steps)
    alpha, chain = np.empty(count), 0
    for n in range(steps):
        for k in range(count):
            alphas[n, k] = starts[chain, k] if restarts[n] else alpha[k] / totals[n - 1]
        chain += restarts[n]
        alpha[:] = 0.0
        for k in range(count):
            for j in range(count):
                alpha[j] += alphas[n, k] * pairs[n, k, j]
        totals[n] = alpha.sum()

    beta, earlier = np.ones(count), np.empty(count)
    for n in range(steps - 1, -1, -1):
        for k in range(count):
            total, weight = 0.0, alphas[n, k] / totals[n]
            for j in range(count):
                onward = pairs[n, k, j] * beta[j]
                total += onward
                pairs[n, k, j] = weight * onward
            earlier[k] = total / totals[n]
        for k in range(count):
            beta[k] = 1.0 if restarts[n] else earlier[k]
    return np.log(totals).sum()
