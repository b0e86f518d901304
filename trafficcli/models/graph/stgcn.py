"""STGCN (Yu, Yin and Zhu, 2018), from the shared layers."""

from collections.abc import Mapping

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.data.network.graph import Graph
from trafficcli.models.graph.layers import Diffusion, TemporalConvolution
from trafficcli.models.networks.layers import Readout
from trafficcli.models.networks.windowed import Shape, WindowForecaster


def random_walk(graph: Graph, count: int, steps: int) -> Diffusion:
    """Each sensor takes the weighted mean of those that its edges lead to."""
    degrees = np.bincount(graph.source, graph.weight, count)
    return Diffusion(graph.source, graph.target, graph.weight / degrees[graph.source], count, steps)


class StgcnBlock(nn.Module):
    """A graph convolution between two gated temporal ones.

    It uses powers of the normalised adjacency, which span the same filters as Chebyshev's.
    """

    def __init__(self, graph: Graph, count: int, inputs: int, hidden: int, order: int) -> None:
        super().__init__()
        centre, member = np.r_[graph.source, graph.target], np.r_[graph.target, graph.source]
        weights = np.tile(graph.weight, 2)
        degrees = np.bincount(centre, weights, count)
        weights = weights / np.sqrt(degrees[centre] * degrees[member])
        self.before = TemporalConvolution(inputs, 2 * hidden, 3, stride=2)
        self.diffusion = Diffusion(centre, member, weights, count, order)
        self.spatial = nn.Linear((order + 1) * hidden, hidden)
        self.after = TemporalConvolution(hidden, 2 * hidden, 3)
        self.norm = nn.LayerNorm(hidden)

    def forward(self, values: Tensor) -> Tensor:
        gated = nn.functional.glu(self.before(values))
        spread = self.spatial(torch.cat([gated, self.diffusion(gated)], dim=-1)).relu()
        return self.norm(gated + nn.functional.glu(self.after(spread)))


class StgcnEncoder(nn.Module):
    def __init__(self, graph: Graph, shape: Shape, hidden: int, order: int) -> None:
        super().__init__()
        self.blocks = nn.Sequential(
            StgcnBlock(graph, shape.sensors, shape.channels, hidden, order),
            StgcnBlock(graph, shape.sensors, hidden, hidden, order),
        )
        self.readout = Readout(shape, -(-shape.history // 4) * hidden + shape.channels, 4 * hidden)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        state = self.blocks(batch["past"].permute(2, 0, 1, 3)).flatten(2).transpose(0, 1)
        return self.readout(torch.cat([state, batch["past"][:, -1]], dim=-1), batch)


class Stgcn(WindowForecaster):
    """Gated convolutions in time, around convolutions on the graph."""

    per_sensor = False
    name: str = "stgcn"
    hidden: PositiveInt = 16
    order: PositiveInt = 2
    """Hops of each graph convolution."""

    def build_encoder(self, shape: Shape) -> nn.Module:
        return StgcnEncoder(self.layout.graph, shape, self.hidden, self.order)
