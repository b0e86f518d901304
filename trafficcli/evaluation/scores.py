"""Scores of single points. `tally` averages them."""

import numpy as np
from scipy.special import chdtr

from trafficcli.arrays import Array, batches
from trafficcli.distributions import Covariance


def covered(truth: Array, lower: Array, upper: Array) -> Array:
    """Wu et al., eq. 26."""
    return (lower <= truth) & (truth <= upper)


def interval_score(truth: Array, lower: Array, upper: Array, level: float) -> Array:
    """The width, plus 2 / (1 − level) times the distance of a miss (Gneiting and Raftery, 2007).

    >>> round(float(interval_score(np.array(12.0), np.array(6.0), np.array(10.0), 0.95)))
    84
    """
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


def percentage_error(truth: Array, forecast: Array, least: float) -> Array:
    """100 |error| / |truth|; NaN where the truth is within `least` of zero."""
    return 100 * np.abs(forecast - truth) / np.where(np.abs(truth) > least, np.abs(truth), np.nan)


def mahalanobis(errors: Array, covariance: Covariance) -> tuple[Array, Array]:
    """Squared distances and their degrees of freedom, over the sensors that have a truth.

    errors: [origin, sensor], NaN where missing. Origins without any truth are left out.
    """
    seen, sensors = ~np.isnan(errors), errors.shape[1]
    distances, rank = np.empty(len(errors)), covariance.factor.shape[-1]
    for batch in batches(len(errors), 2**22 // (sensors * max(rank, 1))):
        error, part = np.nan_to_num(errors[batch])[..., None], covariance[batch]
        if (part.diagonal > 0).all():
            # Woodbury's identity, which needs no matrix larger than the rank.
            whiten = (seen[batch] / np.sqrt(part.diagonal, dtype=float))[..., None]
            error, W = whiten * error, whiten * part.factor
            solved = error - W @ np.linalg.solve(np.eye(rank) + W.mT @ W, W.mT @ error)
        else:
            both_seen = seen[batch, :, None] & seen[batch, None, :]
            solved = np.linalg.solve(np.where(both_seen, part.dense(), np.eye(sensors)), error)
        distances[batch] = (error * solved).sum(axis=(1, 2))
    return distances[seen.any(axis=1)], seen.sum(axis=1)[seen.any(axis=1)]


def against_chi_square(distances: Array, freedom: Array) -> dict[str, float]:
    """The mean distance per degree of freedom, ideally 1, and the largest gap to the χ² cdf."""
    uniform, count = np.sort(chdtr(freedom, distances)), len(distances)
    gaps = np.abs(uniform - (np.arange(count) + 0.5) / count) + 0.5 / count
    mean = float(distances.sum() / freedom.sum())
    return {"mahalanobis": mean, "mahalanobis_ks": float(gaps.max())}


def reliability_indices(journeys: Array, free_flow: float) -> tuple[float, float]:
    """The planning-time index, P95 / free-flow time, and the buffer index, (P95 − mean) / mean."""
    slow = float(np.quantile(journeys, 0.95))
    return slow / free_flow, slow / float(journeys.mean()) - 1
