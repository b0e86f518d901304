"""The two-stream LSTM-CNN: past journey times and rain in one, spot speeds by day in the other."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveInt, field_validator
from torch import Tensor, nn

from trafficcli.arrays import Array, carry_forward, observed_mean
from trafficcli.data.panel import SPOT_SPEED, Panel
from trafficcli.data.routes import JOURNEY_TIME
from trafficcli.data.splits import FitData
from trafficcli.models.base import Weights, idle_if
from trafficcli.models.features import CHANGE, MISSING, UNUSUAL, Windows
from trafficcli.models.interval.streams import ConvLstmStream, cnn_stream
from trafficcli.models.networks.heads import Frame, Head, IntervalHead
from trafficcli.models.networks.layers import CausalConvolutions, LastState, Readout, near_zero
from trafficcli.models.networks.windowed import Shape, WindowForecaster

# Table 1, each with the days that table 2 finds best.
DAY_SETTINGS = {"P0": [], "P1": [7, 14], "P2": [1, 2], "P3": [1, 2, 7, 14]}
# On a network with more sensors than this, each sees only its neighbours along the road.
MOST_STATIONS = 8
# In km/h. It keeps the logarithm of a standstill finite.
_CRAWL = 1.0


class _ProportionalBounds(IntervalHead):
    """Each bound's distance from the last value is multiplied by that value over the mean one."""

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        anchor, zero = frame.anchor[..., None], frame.floor[..., None]
        relative = ((anchor - zero) / -zero).nan_to_num(1, 1).clamp(min=0.1)
        return anchor + relative * (super().parameters(outputs, frame) - anchor)


class TwoStreams(nn.Module):
    def __init__(self, model: "LstmCnn", shape: Shape) -> None:
        super().__init__()
        self.shape, self.use_profile = shape, model.use_profile
        self.series_channels = [c for c in range(shape.channels) if model.reads_channel(c)]
        series = len(self.series_channels)
        self.temporal: nn.Module
        if model.temporal == "lstm":
            self.temporal = LastState(nn.LSTM(series, model.hidden, batch_first=True))
        else:
            self.temporal = CausalConvolutions(series, model.hidden, shape.history)
        inputs = (1 + model.gap_marks) * (1 + len(model.days))
        stations = model.weights["stations"].shape[1]
        channels, width = model.channels, model.stream_features
        self.spatial: nn.Module | None = None
        if model.stream == "cnn":
            self.spatial = cnn_stream(inputs, channels, stations, shape.history, width)
        elif model.stream == "conv_lstm":
            self.spatial = ConvLstmStream(inputs, channels[0], stations, width)
        features = model.hidden + (0 if self.spatial is None else width)
        self.readout = Readout(shape, features, model.fusion) if model.use_profile else None
        outputs = near_zero(nn.Linear(model.fusion, shape.horizon * shape.outputs))
        self.fusion = None
        if not model.use_profile:
            self.fusion = nn.Sequential(nn.Linear(features, model.fusion), nn.ReLU(), outputs)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        features = self.temporal(batch["past"][:, :, 0, self.series_channels])
        if self.spatial is not None:
            features = torch.cat([features, self.spatial(batch["field"])], dim=-1)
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
    miss_weight: NonNegativeFloat = 5.0
    """The weight of the interval score in the interval head's loss; 0 is the published loss."""
    days: list[PositiveInt] = Field(default_factory=list)
    """Earlier days whose spot speeds are read too, such as [1, 7]; or P0, P1, P2, P3."""
    working_days: bool = False
    """Of those, the ones under a week count working days, so that Monday follows Friday."""
    weather: bool = True
    spot_speeds: bool = True
    """Without them, the second stream reads the target itself."""
    use_profile: bool = True
    """Also read the clock and the usual values."""
    anchored: bool = True
    """Forecast the change from the last value, and read the past as changes too."""
    proportional: bool = True
    """The bounds of a journey time grow with the last one, also beyond those seen in training."""
    log_speeds: bool = True
    """A route's spot speeds are read on a log scale, as a journey is made by its slowest part."""
    gap_marks: bool = True
    """Both streams are told which readings are missing."""
    temporal: Literal["lstm", "tcn"] = "lstm"
    """The first stream: lstm, or tcn as a rival."""
    stream: Literal["cnn", "conv_lstm", "none"] = "cnn"
    """The second stream: cnn; or, as rivals, conv_lstm or none."""
    channels: list[PositiveInt] = Field([16, 16, 32], min_length=1)
    stream_features: PositiveInt = 32
    fusion: PositiveInt = 64

    @field_validator("days", mode="before")
    @classmethod
    def _named_setting(cls, days: object) -> object:
        return DAY_SETTINGS.get(days, days) if isinstance(days, str) else days

    @property
    def station_series(self) -> tuple[str, ...]:
        if not self.spot_speeds or self.stream == "none":
            return (self.task.target,)
        spot = tuple(name for name in self.layout.covariates if name.startswith(SPOT_SPEED))
        return spot or ("speed" if "speed" in self.layout.variables else self.task.target,)

    @property
    def inputs(self) -> tuple[str, ...]:
        rain = ("rain",) if self.weather and "rain" in self.layout.covariates else ()
        return tuple(dict.fromkeys([self.task.target, *rain, *self.station_series]))

    def idle_settings(self) -> dict[str, str]:
        reason = "model.spot_speeds and model.weather choose what it reads"
        of_stream = "days working_days spot_speeds channels stream_features"
        return {
            **super().idle_settings(),
            "other_variables": reason,
            **idle_if(min(self.days, default=7) >= 7, "working_days", "it reads no such day"),
            **idle_if(self.stream == "none", of_stream, "there is no second stream"),
        }

    def reads_channel(self, channel: int) -> bool:
        """Whether the LSTM stream takes this channel of the past: the target's own, and rain."""
        if channel <= UNUSUAL:
            optional = {CHANGE: self.anchored, MISSING: self.gap_marks, UNUSUAL: self.use_profile}
            return optional.get(channel, True)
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

    @cached_property
    def output_head(self) -> Head:
        head = super().output_head
        if self.proportional and self.head == "interval" and self.task.target == JOURNEY_TIME:
            return _ProportionalBounds(**vars(head))
        return head

    def frame(self, batch: Mapping[str, Tensor]) -> Frame:
        frame = super().frame(batch)
        return frame if self.anchored else frame._replace(anchor=torch.zeros_like(frame.anchor))

    def cut(
        self, windows: Windows, ids: Array, period: range | None = None, shifts: float = 0
    ) -> dict[str, Array]:
        """Adds `field` [batch, channel, station, step]: each day's speeds, then their gaps."""
        batch, panel = super().cut(windows, ids, period, shifts), windows.panel
        wanted = self._on_each_day(panel.clock(ids // len(panel.sensors), self.task.lags))
        times = panel.times.to_numpy()
        rows = np.searchsorted(times, wanted).clip(max=len(times) - 1)
        stations = self.weights["stations"][batch["sensor"]][..., None]
        centre, scale = self.weights["station_scales"][:, stations]
        scaled = (self._field(panel, rows, stations) - centre) / scale
        field = np.where(times[rows] == wanted, scaled, np.nan)
        filled = np.nan_to_num(carry_forward(field, axis=3))
        marked = np.concatenate([filled, np.isnan(field)], axis=1) if self.gap_marks else filled
        return {**batch, "field": marked}

    def _on_each_day(self, times: Array) -> Array:
        """From [batch, step] to [batch, day, 1, step]: today's times, then the earlier days'."""
        times, days = times[:, None, None], np.array([0, *self.days])[:, None, None]
        back = days.astype("timedelta64[D]")
        if self.working_days:
            dates = times.astype("datetime64[D]")
            working = dates - np.busday_offset(dates, -days, roll="forward")
            back = np.where((days > 0) & (days < 7), working, back)
        return times - back

    def _field(self, panel: Panel, rows: Array, stations: Array | slice) -> Array:
        names = self.station_series
        if not names[0].startswith(SPOT_SPEED):
            return panel.readings(names[0])[rows, stations]
        speeds = np.column_stack([panel.covariates[name] for name in names])[rows, stations]
        return np.log(speeds.clip(_CRAWL)) if self.log_speeds else speeds
