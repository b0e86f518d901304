"""Graph convolutions, graph attention, and a GRU made of either.

Tensors have the sensor axis first, [sensor, ..., feature], as in `graph/layers.py`.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from trafficcli.arrays import Array, ratio
from trafficcli.data.network.graph import Graph
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.models.graph.layers import Edges
from trafficcli.models.memory_limit import require_memory

# Makes a graph layer from its numbers of input and output features.
MakeLayer = Callable[[int, int], nn.Module]

# So many arrays of sensors × sensors are alive while the layers are built.
DENSE_COPIES = 20


def kipf_terms(graph: Graph, count: int) -> Array:
    """The GCN's one term, D^-½ (A + I) D^-½ with D the degrees of A + I: [1, sensor, sensor]."""
    return _normalised(_undirected(graph, count) + np.eye(count))[None]


def chebyshev_terms(graph: Graph, count: int, order: int) -> Array:
    """T₀ to T_order of the normalised Laplacian, scaled to [−1, 1]: [term, sensor, sensor]."""
    identity = np.eye(count)
    laplacian = identity - _normalised(_undirected(graph, count))
    scaled = 2 * laplacian / np.linalg.eigvalsh(laplacian)[-1] - identity
    terms = [identity, scaled]
    while len(terms) <= order:
        terms.append(2 * scaled @ terms[-1] - terms[-2])
    return np.stack(terms)


def diffusion_terms(graph: Graph, count: int, order: int) -> Array:
    """Random walks of 0 to `order` steps with the traffic, then against: [term, sensor, sensor]."""
    terms, adjacency = [np.eye(count)], _directed(graph, count)
    for weights in (adjacency, adjacency.T):
        walk = ratio(weights, weights.sum(axis=1, keepdims=True), empty=0.0)
        terms += [np.linalg.matrix_power(walk, steps) for steps in range(1, order + 1)]
    return np.stack(terms)


class GraphFilter(nn.Module):
    """Σₖ Sₖ X Wₖ + b, for fixed `terms` S [term, sensor, sensor].

    The terms are dense: one product serves them all, where edge lists take several for each hop.
    """

    terms: Tensor

    def __init__(self, terms: Array, inputs: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("terms", torch.tensor(terms, dtype=torch.float32), persistent=False)
        self.dense = nn.Linear(len(terms) * inputs, outputs)

    def forward(self, values: Tensor) -> Tensor:
        """[sensor, ..., inputs] to [sensor, ..., outputs]."""
        by_term = torch.tensordot(self.terms, values, 1)
        return self.dense(by_term.movedim(0, -2).flatten(-2))


class GraphAttention(nn.Module):
    """Li, eq. 2.8: yᵢ = o(wᵢᵢ a(xᵢ) + Σⱼ wᵢⱼ b(xⱼ)), with w the softmax of ⟨a(xᵢ), b(xⱼ)⟩."""

    def __init__(self, fields: Neighbourhoods, width: int, inputs: int, outputs: int) -> None:
        super().__init__()
        count = int(fields.centre.max()) + 1
        self.edges = Edges(fields.centre, fields.member, count)
        self.as_centre = nn.Linear(inputs, width)
        # Without neighbours all weight is the sensor's own, and b could learn nothing.
        self.as_member = nn.Linear(inputs, width) if len(fields.centre) > count else None
        self.dense = nn.Linear(width, outputs)

    def forward(self, values: Tensor) -> Tensor:
        """[sensor, batch, inputs] to [sensor, batch, outputs]."""
        edges, centres = self.edges, self.as_centre(values)
        if self.as_member is None:
            return self.dense(centres)
        others = self.as_member(values)
        members = others.index_select(0, edges.member)
        scores = (centres.index_select(0, edges.centre) * members).sum(-1, keepdim=True)
        weights = self._softmax(scores)
        # The first edges are the self-loops, which carry a(x) in place of b(x).
        mean = edges.total(weights * members) + weights[: edges.count] * (centres - others)
        return self.dense(mean)

    def _softmax(self, scores: Tensor) -> Tensor:
        """Within each receptive field. scores: [edge, batch, 1]."""
        centre, fixed = self.edges.centre, scores.detach()
        index = centre[:, None, None].expand_as(fixed)
        highest = fixed[: self.edges.count].scatter_reduce(0, index, fixed, "amax")
        weights = (scores - highest.index_select(0, centre)).exp()
        return weights / self.edges.total(weights).index_select(0, centre)


class GraphGru(nn.Module):
    """A GRU cell whose dense layers are graph layers."""

    def __init__(self, layer: MakeLayer, inputs: int, hidden: int) -> None:
        super().__init__()
        self.gates = layer(inputs + hidden, 2 * hidden)
        self.candidate = layer(inputs + hidden, hidden)

    def forward(self, x: Tensor, h: Tensor) -> Tensor:
        """The next state from x [sensor, batch, inputs] and h [sensor, batch, hidden]."""
        reset, update = self.gates(torch.cat([x, h], dim=-1)).sigmoid().chunk(2, dim=-1)
        candidate = self.candidate(torch.cat([x, reset * h], dim=-1)).tanh()
        return torch.lerp(h, candidate, update)


def _directed(graph: Graph, count: int) -> Array:
    require_memory("This model's matrices of all pairs", DENSE_COPIES * 8 * count**2, count)
    weights = np.zeros((count, count))
    weights[graph.source, graph.target] = graph.weight
    np.fill_diagonal(weights, 0)
    return weights


def _undirected(graph: Graph, count: int) -> Array:
    weights = _directed(graph, count)
    return np.maximum(weights, weights.T)


def _normalised(weights: Array) -> Array:
    degrees = weights.sum(axis=1)
    return ratio(weights, np.sqrt(np.outer(degrees, degrees)), empty=0.0)
