"""The U-Net of graph convolutions that Li (2023) compares with, in appendix A."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.data.network.graph import Graph
from trafficcli.models.graph.layers import TemporalConvolution
from trafficcli.models.graph.stgcn import Stgcn, StgcnBlock
from trafficcli.models.networks.layers import Summarised
from trafficcli.models.networks.windowed import Shape


class LevelBlock(StgcnBlock):
    """An STGCN block that keeps every step, where its base keeps every second."""

    def __init__(self, graph: Graph, count: int, inputs: int, hidden: int, order: int) -> None:
        super().__init__(graph, count, inputs, hidden, order)
        self.before = TemporalConvolution(inputs, 2 * hidden, self.before.kernel)


class UNet(nn.Module):
    """STGCN blocks halve the time axis `depth` times, and others restore it with the skips."""

    def __init__(self, graph: Graph, shape: Shape, hidden: int, order: int, depth: int) -> None:
        super().__init__()
        road = graph, shape.sensors
        self.enter = LevelBlock(*road, shape.channels, hidden, order)
        self.down = nn.ModuleList(StgcnBlock(*road, hidden, hidden, order) for _ in range(depth))
        self.up = nn.ModuleList(LevelBlock(*road, 2 * hidden, hidden, order) for _ in range(depth))

    def forward(self, past: Tensor) -> Tensor:
        """[batch, time, sensor, channel] to [batch, sensor, time × hidden]."""
        state, skips = self.enter(past.permute(2, 0, 1, 3)), []
        for block in self.down:
            skips.append(state)
            state = block(state)
        for block, skip in zip(self.up, reversed(skips), strict=True):
            state = block(torch.cat([doubled(state, skip.shape[2]), skip], dim=-1))
        return state.flatten(2).transpose(0, 1)


def doubled(values: Tensor, length: int) -> Tensor:
    """Each step of [sensor, batch, time, feature] twice, of which the last `length` are kept."""
    return values.repeat_interleave(2, dim=2)[:, :, -length:]


class UnetStgcn(Stgcn):
    """A U-Net of STGCN blocks."""

    name: str = "unet_stgcn"
    head: str = "beta"
    """As for any network; beta is the thesis's."""
    depth: PositiveInt = 2
    """How often the time axis is halved."""

    def build_encoder(self, shape: Shape) -> nn.Module:
        unet = UNet(self.layout.graph, shape, self.hidden, self.order, self.depth)
        return Summarised(unet, shape, shape.history * self.hidden)
