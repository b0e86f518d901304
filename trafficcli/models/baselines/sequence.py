"""LSTM, GRU, TCN and MLP encoders, with one set of weights for all sensors."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from trafficcli.data.splits import FitData
from trafficcli.models.base import Weights, idle_if
from trafficcli.models.features import road_neighbours
from trafficcli.models.networks import layers
from trafficcli.models.networks.windowed import Shape, WindowForecaster
from trafficcli.settings import Rate

RECURRENT = {"lstm": nn.LSTM, "gru": nn.GRU}


class SequenceEncoder(nn.Module):
    def __init__(self, summarise: nn.Module, shape: Shape, hidden: int, dropout: float) -> None:
        super().__init__()
        self.summarise = summarise
        self.readout = layers.Readout(shape, hidden + shape.channels, 2 * hidden, dropout)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        past = batch["past"][:, :, 0]
        return self.readout(torch.cat([self.summarise(past), past[:, -1]], dim=-1)[:, None], batch)


class SequenceToSequence(nn.Module):
    """A second recurrent layer goes on from the first one's state, one step ahead at a time."""

    def __init__(self, encoder: str, shape: Shape, hidden: int, dropout: float) -> None:
        super().__init__()
        recurrent = RECURRENT[encoder]
        self.encoder = layers.PrimedRecurrent(recurrent(shape.channels, hidden, batch_first=True))
        self.decoder = recurrent(shape.channels + 1, hidden, batch_first=True)
        self.readout = layers.StepReadout(shape, hidden, 2 * hidden, dropout)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        past, usual = batch["past"][:, :, 0], batch["usual"]
        latest = past[:, -1:].expand(-1, usual.shape[1], -1)
        states, _ = self.decoder(torch.cat([latest, usual], dim=-1), self.encoder(past)[1])
        return self.readout(states[:, :, None], batch)


def tcn_lstm(channels: int, hidden: int) -> nn.Module:
    """A TCN finds what happened within seven steps, and an LSTM reads that through the history."""
    blocks = (layers.DilatedBlock(hidden, dilation) for dilation in (1, 2))
    lstm = layers.PrimedRecurrent(nn.LSTM(hidden, hidden, batch_first=True))
    return nn.Sequential(nn.Linear(channels, hidden), *blocks, layers.LastState(lstm))


def neighbour_weights(data: FitData) -> Weights:
    """What makes `Windows` add the sensors up and down the road, where there is a road."""
    if data.panel.graph is None or not len(data.panel.graph.source):
        return {}
    return {"neighbours": np.unique(road_neighbours(data), axis=1)}


class SequenceModel(WindowForecaster):
    """Reads a sensor's recent past, and with `neighbours` that of sensors up and down the road."""

    name: str = "lstm"
    encoder: Literal["lstm", "gru", "tcn", "tcn_lstm", "mlp"] = "lstm"
    dropout: Rate = 0.1
    neighbours: bool = True
    """Also read sensors up and down the road."""
    decoder: bool = False
    """Forecast step by step with a second LSTM or GRU, as an encoder-decoder."""

    def idle_settings(self) -> dict[str, str]:
        reason = f"the encoder is {self.encoder}, not lstm or gru"
        return super().idle_settings() | idle_if(self.encoder not in RECURRENT, "decoder", reason)

    def prepare(self, data: FitData) -> Weights:
        beside = neighbour_weights(data) if self.neighbours and self.extra_inputs else {}
        return {**super().prepare(data), **beside}

    def build_encoder(self, shape: Shape) -> nn.Module:
        if self.decoder and self.encoder in RECURRENT:
            return SequenceToSequence(self.encoder, shape, self.hidden, self.dropout)
        summarise: nn.Module
        if self.encoder == "tcn":
            summarise = layers.CausalConvolutions(shape.channels, self.hidden, shape.history)
        elif self.encoder == "tcn_lstm":
            summarise = tcn_lstm(shape.channels, self.hidden)
        elif self.encoder == "mlp":
            dense = nn.Linear(shape.history * shape.channels, self.hidden)
            summarise = nn.Sequential(nn.Flatten(), dense, nn.SiLU())
        else:
            recurrent = RECURRENT[self.encoder]
            summarise = layers.LastState(recurrent(shape.channels, self.hidden, batch_first=True))
        return SequenceEncoder(summarise, shape, self.hidden, self.dropout)
