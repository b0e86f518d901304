"""A linear fit in which an incident or a fault has little say."""

import numpy as np

from trafficcli.arrays import Array

MOST_POINTS = 200_000
# Each weight is drawn to zero as by this many points on which its term was of no use.
RIDGE = 20
ROUNDS = 5


def known_points(values: Array) -> tuple[Array, Array]:
    """The rows and columns of an even selection of the `values` [time, sensor] that are not NaN."""
    points = np.argwhere(~np.isnan(values))
    time, sensor = points[:: -(-len(points) // MOST_POINTS)].T
    return time, sensor


def huber_ridge(terms: Array, target: Array) -> Array:
    """Huber's loss, by reweighted least squares. terms: [point, term]."""
    in_use = terms != 0
    typical_square = np.square(terms).sum(axis=0) / in_use.sum(axis=0).clip(1)
    ridge = np.diag(RIDGE * typical_square + 1e-9)
    trust = np.ones(len(target))
    for _ in range(ROUNDS):
        trusted = terms.T * trust
        weights = np.linalg.solve(trusted @ terms + ridge, trusted @ target)
        errors = np.abs(target - terms @ weights)
        limit = 2 * errors.mean() + 1e-12
        trust = limit / np.maximum(errors, limit)
    return weights
