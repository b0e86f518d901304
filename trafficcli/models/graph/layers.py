"""Graph layers on edge lists, so that their cost is linear in the number of sensors.

Tensors have the sensor axis first, [sensor, ..., feature]: an edge then copies one whole row.
"""

import torch
from torch import Tensor, nn

from trafficcli.arrays import Array
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.models.graph.edge_sums import edge_products, weighted_sums

# Scores this far from a sensor's own are cut off, which keeps their exponentials finite.
SCORE_RANGE = 40


class Edges(nn.Module):
    """Moves rows from each edge's `member` to its `centre`."""

    centre: Tensor
    member: Tensor

    def __init__(self, centre: Array, member: Array, count: int) -> None:
        super().__init__()
        self.count = count
        self.register_buffer("centre", torch.as_tensor(centre.copy()), persistent=False)
        self.register_buffer("member", torch.as_tensor(member.copy()), persistent=False)

    def total(self, by_edge: Tensor) -> Tensor:
        """[edge, ...] summed to [sensor, ...]."""
        return by_edge.new_zeros(self.count, *by_edge.shape[1:]).index_add_(0, self.centre, by_edge)

    def forward(self, weights: Tensor, values: Tensor) -> Tensor:
        """Σⱼ wᵢⱼ xⱼ. weights: [edge, ...], with the leading axes of `values` that it varies on."""
        cases = weights.shape[1:].numel()
        by_case = values.reshape(self.count, cases, -1)
        sums = weighted_sums(self.centre, self.member, weights.reshape(-1, cases), by_case)
        return sums.view(values.shape)

    def products(self, at_centre: Tensor, at_member: Tensor) -> Tensor:
        """The inner product across each edge: [edge, case], from two [sensor, case, feature]."""
        return edge_products(self.centre, self.member, at_centre, at_member)

    def mean_weights(self) -> Tensor:
        return 1 / torch.bincount(self.centre, minlength=self.count)[self.centre]


class DynamicGraphConvolution(nn.Module):
    """Li, eqs. 2.4, 2.5 and 2.10, without the final dense layer.

    S = (Aₖ ⊙ B) X′ Γ + b;  W = softmax of S within each receptive field;  H = W X.
    """

    def __init__(self, fields: Neighbourhoods, count: int, features: int) -> None:
        super().__init__()
        self.edges = Edges(fields.centre, fields.member, count)
        jitter = 1 + 0.5 * torch.randn(len(fields.centre))
        self.beta = nn.Parameter(self.edges.mean_weights() * jitter)
        self.gamma = nn.Parameter(0.1 * torch.randn(count, features))
        self.bias = nn.Parameter(torch.zeros(count))

    def scores(self, features: Tensor) -> Tensor:
        """[edge, batch] from `features` [sensor, batch, feature]."""
        edges = self.edges
        summary = edges(self.beta, features)
        products = edges.products(summary, self.gamma[:, None].expand_as(summary))
        return products + self.bias.index_select(0, edges.member)[:, None]

    def kernel(self, features: Tensor) -> Tensor:
        """W: [edge, batch]."""
        edges, scores = self.edges, self.scores(features)
        self_scores = scores[: edges.count].detach().index_select(0, edges.centre)
        weights = (scores - self_scores).clamp(-SCORE_RANGE, SCORE_RANGE).exp()
        return weights / edges.total(weights).index_select(0, edges.centre)

    def forward(self, features: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """H, in the shape of `values` [sensor, batch, ...], and the kernel."""
        kernel = self.kernel(features)
        return self.edges(kernel, values), kernel


class SharedDynamicConvolution(DynamicGraphConvolution):
    """Adds a score that depends on how far up- or downstream a member is, at every sensor alike.

    The published layer has to learn that anew for each link. This one starts on the sensor itself.
    """

    offset: Tensor

    def __init__(self, fields: Neighbourhoods, count: int, features: int) -> None:
        super().__init__(fields, count, features)
        reach = int(abs(fields.hops).max())
        offset = torch.as_tensor(fields.hops + reach + 1)
        offset[:count] = 0
        self.register_buffer("offset", offset, persistent=False)
        self.as_centre, self.as_member = (nn.Linear(features, 2 * reach + 2) for _ in range(2))
        self.edge_bias = nn.Parameter(2.0 * (offset == 0))

    def scores(self, features: Tensor) -> Tensor:
        edges, shared = self.edges, self.edge_bias[:, None]
        for layer, sensor in ((self.as_centre, edges.centre), (self.as_member, edges.member)):
            by_offset = layer(features).transpose(1, 2).flatten(0, 1)
            shared = shared + by_offset.index_select(0, sensor * layer.out_features + self.offset)
        return super().scores(features) + shared


class StaticGraphConvolution(nn.Module):
    """A learned weight for each edge, then a dense layer on that and the sensor's own features."""

    def __init__(self, fields: Neighbourhoods, count: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.edges = Edges(fields.centre, fields.member, count)
        self.weights = nn.Parameter(self.edges.mean_weights())
        self.dense = nn.Linear(2 * inputs, outputs)

    def forward(self, values: Tensor) -> Tensor:
        return self.dense(torch.cat([values, self.edges(self.weights, values)], dim=-1))


class Diffusion(nn.Module):
    """Repeated steps along fixed edges: [P x, P² x, ...], joined on the last axis."""

    weights: Tensor

    def __init__(
        self, centre: Array, member: Array, weights: Array, count: int, steps: int
    ) -> None:
        super().__init__()
        self.edges, self.steps = Edges(centre, member, count), steps
        self.register_buffer("weights", torch.as_tensor(weights).float(), persistent=False)

    def forward(self, values: Tensor) -> Tensor:
        powers = [values]
        for _ in range(self.steps):
            powers.append(self.edges(self.weights, powers[-1]))
        return torch.cat(powers[1:], dim=-1)


class TemporalConvolution(nn.Module):
    """Along the time axis of [sensor, batch, time, feature], padded with zeros before the start.

    With a `stride` it keeps every so many steps, always including the last.
    """

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1) -> None:
        super().__init__()
        self.kernel, self.stride = kernel, stride
        self.dense = nn.Linear(kernel * inputs, outputs)

    def forward(self, values: Tensor) -> Tensor:
        length = values.shape[2]
        padded = nn.functional.pad(values, (0, 0, self.kernel - 1, 0))
        first = (length - 1) % self.stride
        taps = [padded[:, :, first + k : length + k : self.stride] for k in range(self.kernel)]
        return self.dense(torch.cat(taps, dim=-1))
