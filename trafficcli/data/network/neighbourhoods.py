"""Receptive fields: the sensors within a few hops of each sensor, as one list of edges."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.network.graph import Graph


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Each [edge]. The first edges are the self-loops, in the sensors' order.

    hops: from `centre` to `member`; positive downstream, negative upstream, and 0 for the sensor
    itself or where the direction is not known.
    """

    centre: Array
    member: Array
    hops: Array

    @classmethod
    def of(cls, graph: Graph, count: int, reach: int, most: int | None = None) -> Self:
        """The k-hop mask of the symmetric adjacency; at most the `most` nearest for each sensor."""
        forward = set(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
        adjacent: list[dict[int, int]] = [{} for _ in range(count)]
        for edge in np.argsort(-graph.weight, kind="stable"):
            a, b = int(graph.source[edge]), int(graph.target[edge])
            one_way = (b, a) not in forward
            adjacent[a][b], adjacent[b][a] = int(one_way), -int(one_way)

        edges = [(sensor, sensor, 0) for sensor in range(count)]
        for centre in range(count):
            hops, frontier = {centre: 0}, [centre]
            for _ in range(reach):
                reached = []
                for node in frontier:
                    for member, direction in adjacent[node].items():
                        if member not in hops and len(hops) < (most or count):
                            hops[member] = hops[node] + direction
                            reached.append(member)
                frontier = reached
            edges += [(centre, member, hop) for member, hop in hops.items() if member != centre]
        return cls(*np.array(edges).T)
