"""Graph WaveNet (Wu et al., 2019), from the shared layers."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from trafficcli.data.network.graph import Graph
from trafficcli.models.graph.layers import TemporalConvolution
from trafficcli.models.graph.stgcn import Stgcn, random_walk
from trafficcli.models.networks.layers import Readout
from trafficcli.models.networks.windowed import Shape

NODE_EMBEDDING = 10


class WaveNetEncoder(nn.Module):
    """Gated convolutions that halve the time axis, each followed by diffusion over three graphs:
    with the traffic, against it, and one that is learned, which is dense."""

    def __init__(self, graph: Graph, shape: Shape, hidden: int, order: int) -> None:
        super().__init__()
        depth = max((shape.history - 1).bit_length(), 1)
        self.enter = nn.Linear(shape.channels, hidden)
        self.walks = nn.ModuleList(
            random_walk(way, shape.sensors, order) for way in (graph, graph.reversed())
        )
        self.ends = nn.Parameter(torch.randn(2, shape.sensors, NODE_EMBEDDING) / 2)
        self.temporal = nn.ModuleList(
            TemporalConvolution(hidden, 2 * hidden, 2, 2) for _ in range(depth)
        )
        self.spatial = nn.ModuleList(
            nn.Linear((2 * order + 2) * hidden, hidden) for _ in range(depth)
        )
        self.readout = Readout(shape, depth * hidden + shape.channels, 4 * hidden)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        learned = (self.ends[0] @ self.ends[1].T).relu().softmax(dim=1)
        state, skips = self.enter(batch["past"].permute(2, 0, 1, 3)), []
        for temporal, spatial in zip(self.temporal, self.spatial, strict=True):
            content, gate = temporal(state).chunk(2, dim=-1)
            gated = content.tanh() * gate.sigmoid()
            walked = [walk(gated) for walk in self.walks]
            spread = [gated, *walked, torch.tensordot(learned, gated, 1)]
            state = state[:, :, (state.shape[2] - 1) % 2 :: 2] + spatial(torch.cat(spread, dim=-1))
            skips.append(state[:, :, -1].transpose(0, 1))
        return self.readout(torch.cat([*skips, batch["past"][:, -1]], dim=-1), batch)


class GraphWaveNet(Stgcn):
    name: str = "graph_wavenet"

    def build_encoder(self, shape: Shape) -> nn.Module:
        return WaveNetEncoder(self.layout.graph, shape, self.hidden, self.order)
