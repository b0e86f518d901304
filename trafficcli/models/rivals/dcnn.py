"""The deep convolutional network that Li (2023) compares with, in section 2.3.1."""

from itertools import pairwise

from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.data.network.graph import Graph
from trafficcli.models.networks.layers import Summarised
from trafficcli.models.networks.windowed import Shape, WindowForecaster
from trafficcli.models.rivals.images import RoadImage


class DeepCnn(nn.Module):
    """Three rounds of convolution and pooling, then a dense layer from all to every sensor."""

    def __init__(self, graph: Graph, shape: Shape, hidden: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(RoadImage(graph, shape.sensors))
        for inputs, outputs in pairwise([shape.channels, 4 * hidden, 2 * hidden, hidden]):
            convolution = nn.Conv2d(inputs, outputs, 3, padding=1)
            self.layers.extend([convolution, nn.ReLU(), nn.MaxPool2d(2, ceil_mode=True)])
        rows, columns = (-(-size // 2**3) for size in (shape.sensors, shape.history))
        dense = nn.Linear(hidden * rows * columns, shape.sensors * hidden)
        self.layers.extend([nn.Flatten(), dense, nn.Unflatten(1, (shape.sensors, hidden))])

    def forward(self, past: Tensor) -> Tensor:
        """[batch, time, sensor, channel] to [batch, sensor, hidden]."""
        return self.layers(past)


class Dcnn(WindowForecaster):
    """A plain CNN, to which the roads are one image of sensors and steps."""

    per_sensor = False
    name: str = "dcnn"
    hidden: PositiveInt = 16
    """The channels of the last convolution; the two before have four times and twice as many."""

    def build_encoder(self, shape: Shape) -> nn.Module:
        return Summarised(DeepCnn(self.layout.graph, shape, self.hidden), shape, self.hidden)
