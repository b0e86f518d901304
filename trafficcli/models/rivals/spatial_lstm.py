"""An LSTM beside a spatial stream: the rivals of Wu et al. (2024), section 3.4."""

from itertools import pairwise
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.data.network.graph import Graph
from trafficcli.models.base import idle_if
from trafficcli.models.networks.layers import PrimedRecurrent, Summarised
from trafficcli.models.networks.windowed import Shape
from trafficcli.models.rivals.attention import SelfAttention
from trafficcli.models.rivals.gcn import Gcn, GraphStream
from trafficcli.models.rivals.graph_layers import chebyshev_terms
from trafficcli.models.rivals.images import RoadImage, SqueezeExcitation

ATTENTION_HEADS = 2


class SeCnnStream(nn.Module):
    """3 × 3 convolutions with squeeze-and-excitation, then a dense layer on each sensor's row."""

    def __init__(self, graph: Graph, shape: Shape, hidden: int, layers: int) -> None:
        super().__init__()
        self.image, self.layers = RoadImage(graph, shape.sensors), nn.Sequential()
        for inputs, outputs in pairwise([shape.channels, *[hidden] * layers]):
            convolution = nn.Conv2d(inputs, outputs, 3, padding=1)
            self.layers.extend([convolution, nn.ReLU(), SqueezeExcitation(outputs)])
        self.dense = nn.Linear(hidden * shape.history, hidden)

    def forward(self, past: Tensor) -> Tensor:
        rows = self.layers(self.image(past)).transpose(1, 2).flatten(2)
        return self.image.by_sensor(self.dense(rows))


class BesideLstm(nn.Module):
    """A spatial stream and an LSTM side by side, to [batch, sensor, 2 × hidden].

    With `attention`, the two attend to each other and to the LSTM's earlier states.
    """

    def __init__(self, spatial: nn.Module, shape: Shape, hidden: int, attention: bool) -> None:
        super().__init__()
        self.spatial = spatial
        self.temporal = PrimedRecurrent(nn.LSTM(shape.channels, hidden, batch_first=True))
        tokens = shape.history + 1
        self.attention = SelfAttention(hidden, ATTENTION_HEADS, tokens) if attention else None

    def forward(self, past: Tensor) -> Tensor:
        series = past.transpose(1, 2)
        states = self.temporal(series.flatten(0, 1))[0].unflatten(0, series.shape[:2])
        tokens = torch.cat([states, self.spatial(past)[:, :, None]], dim=2)
        if self.attention:
            tokens = tokens + self.attention(tokens)
        return tokens[:, :, -2:].flatten(2)


class SpatialLstm(Gcn):
    """An LSTM reads each sensor's own past, while a spatial stream reads the road around it."""

    name: str = "gcn_lstm"
    spatial: Literal["gcn", "chebnet", "se_cnn"] = "gcn"
    """The spatial stream: gcn, chebnet or se_cnn."""
    order: PositiveInt = 2
    """The degree of chebnet's polynomials, which is the hops of each layer."""
    attention: bool = False
    """Join the two streams by self-attention."""

    def idle_settings(self) -> dict[str, str]:
        reason = f"the spatial stream is {self.spatial}, not chebnet"
        return super().idle_settings() | idle_if(self.spatial != "chebnet", "order", reason)

    def build_encoder(self, shape: Shape) -> nn.Module:
        streams = BesideLstm(self.spatial_stream(shape), shape, self.hidden, self.attention)
        return Summarised(streams, shape, 2 * self.hidden)

    def spatial_stream(self, shape: Shape) -> nn.Module:
        if self.spatial == "se_cnn":
            return SeCnnStream(self.layout.graph, shape, self.hidden, self.layers)
        if self.spatial == "chebnet":
            terms = chebyshev_terms(self.layout.graph, shape.sensors, self.order)
            return GraphStream(terms, shape, self.hidden, self.layers)
        return super().spatial_stream(shape)
