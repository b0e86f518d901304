"""A lane map as short centre lines, and how they are connected."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from trafficcli.arrays import Array
from trafficcli.errors import UserError

POINTS = 6
LONGEST_PIECE = 20.0
HOPS = 4
# How one piece stands to another. AHEAD and BEHIND each begin a run of `HOPS` codes.
UNRELATED, SAME, LEFT, RIGHT, AHEAD = range(5)
BEHIND = AHEAD + HOPS
RELATIONS = BEHIND + HOPS


@dataclass(frozen=True, eq=False)
class Lanelet:
    """left, right: the bounds [point, 2] in metres, in the driving direction."""

    name: str
    left: Array
    right: Array
    successors: Sequence[str] = ()
    left_neighbour: str | None = None
    right_neighbour: str | None = None

    @property
    def outline(self) -> Array:
        return np.concatenate([self.left, self.right[::-1]])

    def pieces(self) -> tuple[Array, Array]:
        """Centre lines [piece, POINTS, 2] and their half widths [piece]."""
        left, right = (resample(bound, 100) for bound in (self.left, self.right))
        centre = (left + right) / 2
        count = max(int(np.ceil(distances_along(centre)[-1] / LONGEST_PIECE - 1e-6)), 1)
        points = resample(centre, count * (POINTS - 1) + 1)
        rows = (POINTS - 1) * np.arange(count)[:, None] + np.arange(POINTS)
        return points[rows], np.full(count, np.median(np.linalg.norm(left - right, axis=1)) / 2)


@dataclass(frozen=True, eq=False)
class LaneMap:
    """centres: [piece, POINTS, 2]. relations: [piece, piece], how the column stands to the row.

    traits: [piece, 2], the half width, and whether the piece crosses a lane unconnected to it.
    """

    lanelets: Sequence[Lanelet]
    centres: Array
    traits: Array
    relations: Array

    @classmethod
    def of(cls, lanelets: Sequence[Lanelet], source: str = "the map") -> Self:
        if not lanelets:
            return cls((), np.zeros((0, POINTS, 2)), np.zeros((0, 2)), np.zeros((0, 0), np.int8))
        _check(lanelets, source)
        lines, widths = zip(*(lanelet.pieces() for lanelet in lanelets), strict=True)
        centres, stops = np.concatenate(lines), np.cumsum([len(line) for line in lines])
        pieces = {
            lanelet.name: np.arange(stop - len(line), stop)
            for lanelet, line, stop in zip(lanelets, lines, stops, strict=True)
        }
        relations = _relations(lanelets, pieces, centres.mean(axis=1))
        traits = np.column_stack([np.concatenate(widths), _crossing(centres, relations)])
        return cls(lanelets, centres, traits, relations)


def distances_along(line: Array) -> Array:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]


def point_at(line: Array, distances: Array) -> Array:
    """The points [..., 2] that lie these distances along a line [point, 2]."""
    along = distances_along(line)
    return np.stack([np.interp(distances, along, axis) for axis in line.T], axis=-1)


def resample(line: Array, count: int) -> Array:
    return point_at(line, np.linspace(0, distances_along(line)[-1], count))


def midpoints(lines: Array) -> Array:
    return (lines[..., 1:, :] + lines[..., :-1, :]) / 2


def _check(lanelets: Sequence[Lanelet], source: str) -> None:
    names = [lanelet.name for lanelet in lanelets]
    for lanelet in lanelets:
        linked = {*lanelet.successors, lanelet.left_neighbour, lanelet.right_neighbour} - {None}
        if names.count(lanelet.name) > 1:
            fault = "is defined twice"
        elif min(len(lanelet.left), len(lanelet.right)) < 2:
            fault = "has a bound of fewer than two points"
        elif absent := linked.difference(names):
            fault = f"refers to lanelet {absent.pop()}, which is absent"
        else:
            continue
        raise UserError(f"In {source}, lanelet {lanelet.name} {fault}. Mend the map.")


def _relations(lanelets: Sequence[Lanelet], pieces: dict[str, Array], middles: Array) -> Array:
    follows = np.zeros((len(middles), len(middles)))
    relations = np.full(follows.shape, UNRELATED, np.int8)
    for lanelet in lanelets:
        indices = pieces[lanelet.name]
        follows[indices[:-1], indices[1:]] = 1
        follows[indices[-1], [pieces[name][0] for name in lanelet.successors]] = 1
        for side, name in ((LEFT, lanelet.left_neighbour), (RIGHT, lanelet.right_neighbour)):
            if name is not None:
                beside = KDTree(middles[pieces[name]]).query(middles[indices])[1]
                relations[indices, pieces[name][beside]] = side
    hops = shortest_path(follows, unweighted=True)
    for first, distance in ((BEHIND, hops.T), (AHEAD, hops)):
        near = distance <= HOPS
        relations[near] = first + distance[near] - 1
    np.fill_diagonal(relations, SAME)
    return relations


def _crossing(centres: Array, relations: Array) -> Array:
    close = KDTree(midpoints(centres).reshape(-1, 2)).query_pairs(1.5, output_type="ndarray")
    pairs = close // (POINTS - 1)
    return np.isin(np.arange(len(centres)), pairs[relations[tuple(pairs.T)] == UNRELATED])
