"""STAEformer (Liu et al., 2023): a plain transformer over steps and sensors, with embeddings."""

from collections.abc import Mapping

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from trafficcli.models.networks.layers import Readout
from trafficcli.models.networks.windowed import Shape
from trafficcli.models.rivals.attention import TransformerLayer
from trafficcli.models.rivals.calendar_embedding import CalendarEmbedding, CalendarForecaster
from trafficcli.settings import Rate


class StaeformerEncoder(nn.Module):
    """A token for each step of each sensor; transformers along time, then across the sensors."""

    def __init__(self, model: "Staeformer", shape: Shape) -> None:
        super().__init__()
        self.readings = nn.Linear(shape.channels, model.hidden)
        self.calendar = CalendarEmbedding(model.slots, model.embedding)
        self.adaptive = nn.Parameter(torch.randn(shape.history, shape.sensors, model.adaptive) / 4)
        width = model.hidden + 2 * model.embedding + model.adaptive

        def transformer(tokens: int) -> nn.Module:
            sizes = width, model.attention_heads, tokens, model.dropout
            return nn.Sequential(*(TransformerLayer(*sizes) for _ in range(model.layers)))

        self.temporal, self.spatial = transformer(shape.history), transformer(shape.sensors)
        self.readout = Readout(shape, shape.history * width + shape.channels, 2 * width)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        past = batch["past"]
        parts = self.readings(past), self.calendar(batch["calendar"])[:, :, None], self.adaptive
        tokens = torch.cat([part.expand(*past.shape[:3], -1) for part in parts], dim=-1)
        by_sensor = self.temporal(tokens.transpose(1, 2))
        by_step = self.spatial(by_sensor.transpose(1, 2))
        summary = by_step.transpose(1, 2).flatten(2)
        return self.readout(torch.cat([summary, past[:, -1]], dim=-1), batch)


class Staeformer(CalendarForecaster):
    """Plain transformers, on tokens that carry a learned vector for their step and sensor."""

    per_sensor = False
    name: str = "staeformer"
    hidden: PositiveInt = 16
    """The size of the readings' embedding."""
    embedding: PositiveInt = 4
    """The size of the time of day's embedding, and of the weekday's."""
    adaptive: PositiveInt = 16
    """The size of the embedding of each step of the history at each sensor."""
    layers: PositiveInt = 1
    """Transformer layers along time, and as many across the sensors."""
    attention_heads: PositiveInt = 2
    """Of each transformer layer."""
    dropout: Rate = 0.0
    """After each attention and each feed-forward network."""

    def build_encoder(self, shape: Shape) -> nn.Module:
        return StaeformerEncoder(self, shape)
