"""STID (Shao et al., 2022): a perceptron that knows the sensor and the time by embeddings."""

from collections.abc import Mapping
from functools import partial

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.data.splits import FitData
from trafficcli.models.base import Weights
from trafficcli.models.baselines.sequence import neighbour_weights
from trafficcli.models.networks.layers import Readout
from trafficcli.models.networks.windowed import Shape
from trafficcli.models.rivals.calendar_embedding import CalendarEmbedding, CalendarForecaster
from trafficcli.settings import Rate


class StidEncoder(nn.Module):
    """A sensor's history and three identities, joined and passed through residual MLPs."""

    def __init__(self, model: "Stid", shape: Shape) -> None:
        super().__init__()
        self.series = nn.Linear(shape.history * shape.channels, model.hidden)
        self.sensor = nn.Embedding(shape.sensors, model.embedding)
        nn.init.normal_(self.sensor.weight, std=0.1)
        self.calendar = CalendarEmbedding(model.slots, model.embedding)
        width = model.hidden + 3 * model.embedding
        dense = partial(nn.Linear, width, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(dense(), nn.ReLU(), nn.Dropout(model.dropout), dense())
            for _ in range(model.layers)
        )
        self.readout = Readout(shape, width, width)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        series = self.series(batch["past"].flatten(1))
        identities = self.sensor(batch["sensor"][:, 0]), self.calendar(batch["calendar"][:, -1])
        state = torch.cat([series, *identities], dim=-1)
        for block in self.blocks:
            state = state + block(state)
        return self.readout(state[:, None], batch)


class Stid(CalendarForecaster):
    """An MLP that knows which sensor it reads, at what time of day, and on which weekday."""

    name: str = "stid"
    hidden: PositiveInt = 48
    """The size of the history's embedding."""
    embedding: PositiveInt = 16
    """The size of each identity: the sensor, the time of day and the weekday."""
    layers: PositiveInt = 3
    """The number of residual MLPs."""
    dropout: Rate = 0.15
    """Inside each residual MLP."""
    neighbours: bool = False
    """Also read sensors up and down the road, which the published model does not."""

    def prepare(self, data: FitData) -> Weights:
        beside = neighbour_weights(data) if self.neighbours and self.extra_inputs else {}
        return {**super().prepare(data), **beside}

    def build_encoder(self, shape: Shape) -> nn.Module:
        return StidEncoder(self, shape)
