"""The kpN estimator of differential entropy (Lombardi and Pant, 2016; Li, algorithm 3.1)."""

import math

import numpy as np
from numba import njit
from scipy.spatial.distance import cdist
from scipy.special import digamma

from trafficcli.arrays import Array, batches


def kpn_entropy(samples: Array, k: int = 4, p: int | None = None) -> float:
    """The entropy in nats of `samples` [sample, dimension], which must not tie.

    Around each sample, the density up to the k-th neighbour is taken to follow a Gaussian that is
    fitted to the p nearest. Samples are whitened first, which shifts the entropy by a constant.
    """
    count, size = samples.shape
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(samples.T)))
    white = np.ascontiguousarray(np.linalg.solve(factor, (samples - samples.mean(axis=0)).T).T)
    # A small p makes the local Gaussians too narrow, and the estimate too low in many dimensions.
    p = int(np.clip(p or count // 7, k + size, count - 1))
    products = (white[:, :, None] * white[:, None]).reshape(count, -1)
    volumes = np.empty(count)
    for batch in batches(count, 2**18 // count):
        distances = cdist(white[batch], white, "chebyshev")
        nearest = np.partition(distances, p, axis=1)[:, : p + 1]
        weights = (distances <= nearest[:, p:]) / (p + 1)
        means = weights @ white
        covariances = (weights @ products).reshape(-1, size, size) - means[:, :, None] * means[
            :, None
        ]
        radii = np.partition(nearest, k, axis=1)[:, k].copy()
        volumes[batch] = _log_volumes(
            means - white[batch], covariances + 1e-12 * np.eye(size), radii
        )
    return float(digamma(count) - digamma(k) + volumes.mean() + np.log(np.diag(factor)).sum())


def dither(values: Array, rng: np.random.Generator) -> Array:
    """Spread rounded values [time, sensor] over their resolution, so that neighbours do not tie."""
    steps = np.diff(np.unique(np.round(values[~np.isnan(values)][:200_000], 6)))
    resolution = np.median(steps) if len(steps) else 1e-3
    return values + resolution * rng.uniform(-0.5, 0.5, values.shape)


@njit(cache=True, error_model="numpy")
def _log_volumes(means: Array, covariances: Array, radii: Array) -> Array:
    """ln G − ln g (eqs. 3.19 and 3.20), for Gaussians given relative to their points."""
    volumes = np.empty(len(means))
    for i in range(len(means)):
        box = log_box_probability(means[i], covariances[i], radii[i])
        volumes[i] = box - log_box_probability(means[i], covariances[i], 0.0)
    return volumes


@njit(cache=True, error_model="numpy")
def log_box_probability(mean: Array, covariance: Array, radius: float) -> float:
    """ln P(|xₐ| < radius for all a) for a Gaussian; with radius 0, its log density at the origin.

    Each axis in turn is cut to the box and its moments matched: one sweep of expectation
    propagation (Cunningham et al., 2011), which is exact for the density.
    """
    m, P, total = mean.copy(), covariance.copy(), 0.0
    for a in range(len(m)):
        spread = math.sqrt(P[a, a])
        # Mirrored so that the box is in the upper tail, where erfc keeps its precision.
        sign, z, half = -np.sign(m[a]), abs(m[a]) / spread, radius / spread
        mass = (math.erfc((z - half) / math.sqrt(2)) - math.erfc((z + half) / math.sqrt(2))) / 2
        if half < 1e-4 or mass < 1e-200:
            total += -(z**2 + math.log(2 * math.pi)) / 2 + math.log(
                2 * half if radius else 1 / spread
            )
            shift, kept = z, 0.0
        else:
            low, high = math.exp(-((z - half) ** 2) / 2), math.exp(-((z + half) ** 2) / 2)
            scale = math.sqrt(2 * math.pi) * mass
            total += math.log(mass)
            shift = (low - high) / scale
            kept = max(1 + ((z - half) * low - (z + half) * high) / scale - shift**2, 0.0)
        for b in range(a + 1, len(m)):
            m[b] += P[b, a] / spread * sign * shift
            for c in range(a + 1, len(m)):
                P[b, c] -= P[b, a] * P[c, a] / P[a, a] * (1 - kept)
    return total
