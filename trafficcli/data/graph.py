"""Which sensors are neighbours on the road."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array


@dataclass(frozen=True, eq=False)
class Graph:
    """Weighted edges between sensor positions, directed with the traffic where that is known.

    source, target, weight: [edge].
    """

    source: Array
    target: Array
    weight: Array

    @classmethod
    def from_edges(cls, edges: Sequence[tuple[int, int]]) -> Self:
        source, target = np.array(edges, dtype=np.int64).reshape(-1, 2).T
        return cls(source, target, np.ones(len(source)))

    @classmethod
    def chain(cls, count: int) -> Self:
        """One road, on which each sensor feeds the next."""
        return cls.from_edges([(index, index + 1) for index in range(count - 1)])

    def among(self, kept: Sequence[int]) -> Self:
        """The graph on the `kept` sensors, renumbered; a road through dropped ones stays joined."""
        number = {old: new for new, old in enumerate(kept)}
        onward: dict[int, list[tuple[int, float]]] = {}
        for source, target, weight in zip(self.source, self.target, self.weight, strict=True):
            onward.setdefault(int(source), []).append((int(target), float(weight)))

        edges, weights = [], []
        for start in kept:
            seen, frontier = {start}, list(onward.get(start, []))
            for node, weight in frontier:
                if node in seen:
                    continue
                seen.add(node)
                if node in number:
                    edges.append((number[start], number[node]))
                    weights.append(weight)
                else:
                    frontier.extend((far, weight * more) for far, more in onward.get(node, []))
        graph = self.from_edges(edges)
        return type(self)(graph.source, graph.target, np.array(weights))
