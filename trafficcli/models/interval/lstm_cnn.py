"""The two-stream LSTM-CNN: past journey times and rain in one, spot speeds by day in the other."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt, field_validator
from torch import Tensor, nn

from trafficcli.arrays import Array, carry_forward, observed_mean
from trafficcli.data.panel import SPOT_SPEED, Panel
from trafficcli.data.splits import FitData
from trafficcli.models.base import Weights
from trafficcli.models.features import UNUSUAL, Windows
from trafficcli.models.interval.streams import ConvLstmStream, cnn_stream
from trafficcli.models.networks.layers import LastState, Readout, near_zero
from trafficcli.models.networks.windowed import Shape, WindowForecaster

# Table 1, each with the days that table 2 finds best.
DAY_SETTINGS = {"P0": [], "P1": [7, 14], "P2": [1, 2], "P3": [1, 2, 7, 14]}
# On a network with more sensors than this, each sees only its neighbours along the road.
MOST_STATIONS = 8


class TwoStreams(nn.Module):
    def __init__(self, model: "LstmCnn", shape: Shape) -> None:
        super().__init__()
        self.shape, self.use_profile = shape, model.use_profile
        self.series_channels = [c for c in range(shape.channels) if model.reads_channel(c)]
        lstm = nn.LSTM(len(self.series_channels), model.hidden, batch_first=True)
        self.temporal = LastState(lstm)
        inputs, stations = 2 * (1 + len(model.days)), model.weights["stations"].shape[1]
        channels, width = model.channels, model.stream_features
        self.spatial: nn.Module
        if model.stream == "cnn":
            self.spatial = cnn_stream(inputs, channels, stations, shape.history, width)
        else:
            self.spatial = ConvLstmStream(inputs, channels[0], stations, width)
        features = model.hidden + width
        self.readout = Readout(shape, features, model.fusion) if model.use_profile else None
        outputs = near_zero(nn.Linear(model.fusion, shape.horizon * shape.outputs))
        self.fusion = None
        if not model.use_profile:
            self.fusion = nn.Sequential(nn.Linear(features, model.fusion), nn.ReLU(), outputs)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        series = batch["past"][:, :, 0, self.series_channels]
        features = torch.cat([self.temporal(series), self.spatial(batch["field"])], dim=-1)
        if self.fusion:
            return self.fusion(features).view(-1, self.shape.horizon, 1, self.shape.outputs)
        assert self.readout
        return self.readout(features[:, None], batch)


class LstmCnn(WindowForecaster):
    """The stations are a route's spot speeds, or else the sensors' speeds, or their targets."""

    preferred_target = "journey_time"
    name: str = "lstm_cnn"
    head: str = "interval"
    hidden: PositiveInt = 32
    """The size of the LSTM stream."""
    days: list[PositiveInt] = Field(default_factory=list)
    """Earlier days whose spot speeds are read too, such as [1, 7]; or P0, P1, P2, P3."""
    weather: bool = True
    spot_speeds: bool = True
    """Without them, the second stream reads the target itself."""
    use_profile: bool = True
    """Also read the clock and the usual values."""
    stream: Literal["cnn", "conv_lstm"] = "cnn"
    """The second stream: cnn or conv_lstm."""
    channels: list[PositiveInt] = Field([16, 16, 32], min_length=1)
    stream_features: PositiveInt = 32
    fusion: PositiveInt = 64

    @field_validator("days", mode="before")
    @classmethod
    def _named_setting(cls, days: object) -> object:
        return DAY_SETTINGS.get(days, days) if isinstance(days, str) else days

    @property
    def station_series(self) -> tuple[str, ...]:
        if not self.spot_speeds:
            return (self.task.target,)
        spot = tuple(name for name in self.layout.covariates if name.startswith(SPOT_SPEED))
        return spot or ("speed" if "speed" in self.layout.variables else self.task.target,)

    @property
    def inputs(self) -> tuple[str, ...]:
        rain = ("rain",) if self.weather and "rain" in self.layout.covariates else ()
        return tuple(dict.fromkeys([self.task.target, *rain, *self.station_series]))

    def idle_settings(self) -> dict[str, str]:
        reason = "model.spot_speeds and model.weather choose what it reads"
        return super().idle_settings() | {"other_variables": reason}

    def reads_channel(self, channel: int) -> bool:
        """Whether the LSTM stream takes this channel of the past: the target's own, and rain."""
        if channel <= UNUSUAL:
            return self.use_profile or channel != UNUSUAL
        return self.inputs[channel - UNUSUAL] == "rain"

    def prepare(self, data: FitData) -> Weights:
        field = self._field(data.training_panel, np.arange(data.train.stop), slice(None))
        count, graph, stations = len(self.layout.sensors), self.layout.graph, field.shape[-1]
        chosen = np.tile(np.arange(stations), (count, 1))
        if stations > MOST_STATIONS and not self.station_series[0].startswith(SPOT_SPEED):
            upstream = graph.reversed().walk(count, (3, 2, 1))
            chosen = np.hstack([upstream, graph.walk(count, (0, 1, 2, 3, 4))])
        centre = observed_mean(field, axis=0, empty=0.0)
        scale = np.sqrt(observed_mean((field - centre) ** 2, axis=0, empty=1.0))
        scale = np.maximum(scale, 0.05 * np.abs(centre) + 1e-6)
        scales = np.stack([centre, scale])
        return {**super().prepare(data), "stations": chosen, "station_scales": scales}

    def build_encoder(self, shape: Shape) -> nn.Module:
        return TwoStreams(self, shape)

    def cut(
        self, windows: Windows, ids: Array, period: range | None = None, shifts: float = 0
    ) -> dict[str, Array]:
        """Adds `field` [batch, 2 × day, station, step]: the speeds, then where they are absent."""
        batch, panel = super().cut(windows, ids, period, shifts), windows.panel
        days = np.array([0, *self.days], "timedelta64[D]")[:, None, None]
        wanted = panel.clock(ids // len(panel.sensors), self.task.lags)[:, None, None] - days
        times = panel.times.to_numpy()
        rows = np.searchsorted(times, wanted).clip(max=len(times) - 1)
        stations = self.weights["stations"][batch["sensor"]][..., None]
        centre, scale = self.weights["station_scales"][:, stations]
        scaled = (self._field(panel, rows, stations) - centre) / scale
        field = np.where(times[rows] == wanted, scaled, np.nan)
        filled = np.nan_to_num(carry_forward(field, axis=3))
        return {**batch, "field": np.concatenate([filled, np.isnan(field)], axis=1)}

    def _field(self, panel: Panel, rows: Array, stations: Array | slice) -> Array:
        names = self.station_series
        if not names[0].startswith(SPOT_SPEED):
            return panel.readings(names[0])[rows, stations]
        return np.column_stack([panel.covariates[name] for name in names])[rows, stations]
