"""Which chosen nodes of a road graph follow each other, once the others are left out."""

from collections.abc import Sequence

import numpy as np

from trafficcli.arrays import Array

# Sums of the same lengths in another order differ by rounding.
ROUNDING = 1 + 1e-9


def shortest_links(source: Array, target: Array, km: Array, kept: Sequence[int]) -> list[list[int]]:
    """The routes from one `kept` node to the next, each as the numbers of its edges.

    An edge between two kept nodes is a route. So is a way through dropped nodes, if no way
    between its ends is shorter in either direction. Without every length in `km`, hops count.
    """
    cost = km if (km > 0).all() else np.ones(len(km))
    edge_between: dict[tuple[int, int], int] = {}
    leaving: dict[int, list[int]] = {}
    for edge, (start, end) in enumerate(zip(source.tolist(), target.tolist(), strict=True)):
        if start != end and edge_between.setdefault((start, end), edge) == edge:
            leaving.setdefault(start, []).append(edge)

    chosen, routes = set(kept), []
    for start in kept:
        direct = [[edge] for edge in leaving.get(start, []) if target[edge] in chosen]
        routes += direct
        if len(direct) < len(leaving.get(start, [])):
            routes += _bridges(start, edge_between, source, target, cost, kept)
    return routes


def _bridges(
    start: int,
    edge_between: dict[tuple[int, int], int],
    source: Array,
    target: Array,
    cost: Array,
    kept: Sequence[int],
) -> list[list[int]]:
    """The routes from `start` that pass through dropped nodes."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    count = max(source.max(), target.max()) + 1

    def matrix(edges: Array) -> csr_matrix:
        return csr_matrix((cost[edges], (source[edges], target[edges])), (count, count))

    edges = np.fromiter(edge_between.values(), int)
    whole = matrix(edges)
    shortest = np.minimum(dijkstra(whole, indices=start), dijkstra(whole.T, indices=start))
    passable = edges[(source[edges] == start) | ~np.isin(source[edges], kept)]
    through, before = dijkstra(matrix(passable), indices=start, return_predecessors=True)

    routes = []
    no_detour = np.flatnonzero((before >= 0) & (through <= ROUNDING * shortest))
    for end in np.intersect1d(no_detour, kept).tolist():
        if (start, end) not in edge_between:
            route, node = [], end
            while node != start:
                route.append(edge_between[before[node], node])
                node = before[node]
            routes.append(route[::-1])
    return routes
