"""The graph convolutional network that Wu et al. (2024) compare with, in section 3.4."""

from itertools import pairwise

from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.arrays import Array
from trafficcli.models.networks.layers import Summarised
from trafficcli.models.networks.windowed import Shape, WindowForecaster
from trafficcli.models.rivals.graph_layers import GraphFilter, kipf_terms


class GraphStream(nn.Module):
    """Graph convolutions, with a sensor's whole history as its features."""

    def __init__(self, terms: Array, shape: Shape, hidden: int, layers: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise([shape.history * shape.channels, *[hidden] * layers]):
            self.layers.extend([GraphFilter(terms, inputs, outputs), nn.ReLU()])

    def forward(self, past: Tensor) -> Tensor:
        return self.layers(past.permute(2, 0, 1, 3).flatten(2)).transpose(0, 1)


class Gcn(WindowForecaster):
    """Graph convolutions of the first order, and nothing recurrent."""

    per_sensor = False
    name: str = "gcn"
    hidden: PositiveInt = 32
    """The features of each sensor, in every layer."""
    layers: PositiveInt = 2
    """The number of spatial layers."""

    def build_encoder(self, shape: Shape) -> nn.Module:
        return Summarised(self.spatial_stream(shape), shape, self.hidden)

    def spatial_stream(self, shape: Shape) -> nn.Module:
        terms = kipf_terms(self.layout.graph, shape.sensors)
        return GraphStream(terms, shape, self.hidden, self.layers)
