"""Which sensors are neighbours on the road."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array, batches, observed_mean, ratio
from trafficcli.data.network.links import shortest_links

NEIGHBOURS = 3
SENSORS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Graph:
    """Weighted edges between sensor positions, directed with the traffic where that is known.

    source, target, weight: [edge]. basis: what the edges were made from, for the user.
    length: [edge] in km, where it is known and the sensors have no positions to tell it.
    """

    source: Array
    target: Array
    weight: Array
    basis: str = "the road's layout"
    length: Array | None = None

    @classmethod
    def from_edges(cls, edges: Sequence[tuple[int, int]], basis: str = basis) -> Self:
        source, target = np.array(edges, dtype=np.int64).reshape(-1, 2).T
        return cls(source, target, np.ones(len(source)), basis)

    @classmethod
    def chain(cls, count: int) -> Self:
        """One road, on which each sensor feeds the next."""
        return cls.from_edges([(index, index + 1) for index in range(count - 1)])

    @classmethod
    def nearest(cls, points: Array) -> Self:
        """Join each of `points` [sensor, 2] with its nearest few, both ways. NaN is nowhere."""
        from scipy.spatial import KDTree

        known = np.flatnonzero(~np.isnan(points).any(axis=1))
        ranks = range(1, min(NEIGHBOURS + 1, len(known)) + 1)
        _, nearest = KDTree(points[known]).query(points[known], list(ranks))
        source, target = _both_ways(known.repeat(len(ranks)), known[nearest].ravel())
        distances = np.linalg.norm(points[source] - points[target], axis=1)
        return cls(source, target, closeness(distances), "coordinates")

    @classmethod
    def correlated(cls, values: Array) -> Self:
        """Join each sensor of `values` [time, sensor] with the few that move most like it."""
        best = best_correlated(values, NEIGHBOURS)
        source, target = _both_ways(np.arange(len(best)).repeat(best.shape[1]), best.ravel())
        unit = _unit_columns(values).T.copy()
        strength = np.array([unit[a] @ unit[b] for a, b in zip(source, target, strict=True)])
        kept = strength > 0
        return cls(source[kept], target[kept], strength[kept], "training correlations")

    @property
    def is_directed(self) -> bool:
        """Whether some edge runs one way only."""
        forward = set(zip(self.source.tolist(), self.target.tolist(), strict=True))
        return any((target, source) not in forward for source, target in forward)

    def reversed(self) -> Self:
        return type(self)(self.target, self.source, self.weight, self.basis, self.length)

    def walk(self, count: int, hops: Sequence[int]) -> Array:
        """Where the heaviest edges to new sensors lead from each of `count`: [sensor, hop].

        A walk that can go no further stays where it is.
        """
        onward: list[list[int]] = [[] for _ in range(count)]
        for edge in np.argsort(-self.weight, kind="stable"):
            onward[self.source[edge]].append(int(self.target[edge]))
        paths = [[start] for start in range(count)]
        for path in paths:
            for _ in range(max(hops)):
                path.append(next((node for node in onward[path[-1]] if node not in path), path[-1]))
        return np.array(paths)[:, list(hops)]

    def among(self, kept: Sequence[int]) -> Self:
        """The graph on the `kept` sensors, renumbered.

        A road through dropped sensors stays joined, unless it is a detour, such as the long way
        round a ring. Where it is longer than the median edge, it weighs less in proportion.
        """
        number = {old: new for new, old in enumerate(kept)}
        km = np.full(len(self.source), np.nan) if self.length is None else self.length
        routes = shortest_links(self.source, self.target, km, kept)
        source = np.array([number[self.source[route[0]]] for route in routes], dtype=int)
        target = np.array([number[self.target[route[-1]]] for route in routes], dtype=int)
        weight = np.array([self.weight[route].prod() for route in routes])
        length = np.array([km[route].sum() for route in routes])

        hops = np.array([len(route) for route in routes])
        if (bridged := hops > 1).any():
            span = length if (length > 0).all() else hops
            weight[bridged] *= np.minimum(1, np.median(span) / span[bridged])
        return type(self)(source, target, weight, self.basis, length)


def closeness(distances: Array) -> Array:
    """Weights from 1 at no distance to 1/2 at the median one."""
    return 1 / (1 + distances / (np.median(distances) or 1)) if len(distances) else distances


def correlations(values: Array, rows: Array | slice = slice(None)) -> Array:
    """[row, sensor] from [time, sensor]; a missing value counts as the sensor's mean."""
    unit = _unit_columns(values)
    return unit[:, rows].T @ unit


def best_correlated(values: Array, count: int, rows: Array | slice = slice(None)) -> Array:
    """For the sensors `rows` of `values` [time, sensor], the others most alike: [row, ≤ count]."""
    unit, sensors = _unit_columns(values), np.arange(values.shape[1])
    best = np.empty((len(sensors[rows]), min(count, len(sensors) - 1)), np.int64)
    for block in batches(len(best), SENSORS_AT_ONCE):
        centres = sensors[rows][block]
        strength = unit[:, centres].T @ unit
        strength[centres[:, None] == sensors] = -np.inf
        best[block] = np.argsort(-strength, kind="stable")[:, : best.shape[1]]
    return best


def _unit_columns(values: Array) -> Array:
    centred = np.nan_to_num(values - observed_mean(values, axis=0), copy=False)
    centred *= ratio(1, np.linalg.norm(centred, axis=0), empty=0.0)
    return centred


def _both_ways(source: Array, target: Array) -> tuple[Array, Array]:
    edges = np.unique(np.column_stack([np.r_[source, target], np.r_[target, source]]), axis=0)
    edges = edges[edges[:, 0] != edges[:, 1]]
    return edges[:, 0], edges[:, 1]
