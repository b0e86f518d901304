"""A neural model as an encoder under a head, fed with windows of the recent past."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator
from torch import Tensor, nn

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.regimes import JAM_REACH, REGIMES, Regimes
from trafficcli.data.seasonal.expectation import DatedProfile, Expectation
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast
from trafficcli.errors import UserError, suggest
from trafficcli.models.base import Weights, idle_if, under
from trafficcli.models.features import Windows, fit_scales, lasting_shifts
from trafficcli.models.networks.base import NeuralForecaster
from trafficcli.models.networks.foresight import Foresight
from trafficcli.models.networks.heads import HEADS, Frame, Head
from trafficcli.models.usual import EXPECTATION
from trafficcli.settings import Share
from trafficcli.training.loop import Examples, Objective

CLOCK_FEATURES = 11
INFERENCE_POINTS = 4096
INTERVAL_KEYS = "lam softness miss_weight cover_regimes"

Cut = Callable[[Array], Mapping[str, Array]]


@dataclass(frozen=True)
class Shape:
    """The sizes of an encoder's inputs and of its output, [batch, horizon, n, outputs].

    extras: whether the readout may see the clock, the usual values and which sensor it is.
    """

    history: int
    horizon: int
    sensors: int
    channels: int
    outputs: int
    extras: bool = True


class WindowForecaster(NeuralForecaster[nn.Module]):
    """With `per_sensor`, an example is one sensor at one origin; otherwise all sensors at once."""

    per_sensor: ClassVar[bool] = True

    head: str = "quantile"
    """quantile, gaussian, beta, histogram, interval, point, mae, or another of the heads."""
    hidden: PositiveInt = 48
    other_variables: bool = True
    """Also read flow, rain and so on."""
    extra_inputs: bool = True
    """Off, it reads the target's history alone: no usual values, clock or other variables."""
    bins: int = Field(64, ge=4)
    """The number of bins of the histogram head."""
    lam: PositiveFloat = 0.5
    """λ of the interval head."""
    softness: PositiveFloat = 50
    """s of the interval head."""
    miss_weight: NonNegativeFloat = 1.0
    """The weight of the interval score in that head's loss; 0 is the published loss."""
    cover_regimes: bool = True
    """That head holds its coverage in free flow and in jams apart, not only over a batch."""
    congested_below: PositiveFloat | None = None
    """Train only within 20 minutes of a speed under this."""
    level_shifts: Share = 0.0
    """The share of training examples whose level is moved, as by roadworks."""

    @field_validator("head")
    @classmethod
    def _known_head(cls, name: str) -> str:
        if name not in HEADS:
            raise ValueError(f"there is no such head. {suggest(name, HEADS).rstrip('.')}")
        return name

    @abstractmethod
    def build_encoder(self, shape: Shape) -> nn.Module:
        """A module from a batch of `Windows.cut` to [batch, horizon, n, shape.outputs]."""

    def idle_settings(self) -> dict[str, str]:
        head = f"the head is {self.head}"
        return {
            **idle_if(self.head != "interval", INTERVAL_KEYS, f"{head}, not interval"),
            **idle_if(self.head != "histogram", "bins", f"{head}, not histogram"),
            **idle_if(not self.extra_inputs, self._extra_keys, "model.extra_inputs is off"),
        }

    @property
    def _extra_keys(self) -> str:
        return " ".join({"other_variables", "neighbours"} & set(type(self).model_fields))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.layout.inputs(self.other_variables and self.extra_inputs)

    @cached_property
    def output_head(self) -> Head:
        centre, scale, ceiling = (self.weights[name] for name in ("centre", "scale", "ceiling"))
        options = self.bins, self.lam, self.softness, self.miss_weight
        return HEADS[self.head](self.task, centre[:, 0], scale[:, 0], ceiling, *options)

    def prepare(self, data: FitData) -> Weights:
        scales = fit_scales(data, self.inputs[1:])
        if self.extra_inputs:
            return scales
        # A profile that is flat at the centre tells nothing, and has no long memory.
        kept = {name: scales[name] for name in ("centre", "scale", "ceiling")}
        return {**kept, "profile": np.tile(scales["centre"][:, 0], (1, 7, 1, 1))}

    def build_network(self) -> nn.Module:
        neighbours = self.weights["neighbours"].shape[1] if "neighbours" in self.weights else 0
        sizes = self.task.history, self.task.horizon, len(self.layout.sensors)
        channels = 3 + len(self.inputs) + neighbours
        shape = Shape(*sizes, channels, self.output_head.size, self.extra_inputs)
        encoder = self.build_encoder(shape)
        if stored := under(EXPECTATION, self.weights):
            return Foresight(encoder, Expectation(**stored).feature_count, shape.outputs)
        return encoder

    @property
    def encoder_network(self) -> nn.Module:
        """The trained module of `build_encoder`."""
        return self.network.encoder if isinstance(self.network, Foresight) else self.network

    def windows(self, panel: Panel, profile: Profile | None = None) -> Windows:
        return Windows.of(panel, self.task, self.inputs[1:], self.weights, profile)

    def objective(self, data: FitData) -> Objective[nn.Module]:
        def examples(period: range, windows: Windows, shifts: float = 0) -> Examples:
            origins = self._near_jams(data.panel, self.task.origins(data.panel, period))
            useful: Array = np.any(~np.isnan(self.task.outcomes(data.panel, origins, period)), 1)
            ids = self._ids(origins)[useful.ravel() if self.per_sensor else useful.any(axis=1)]
            cut = partial(self.cut, windows, period=period, shifts=shifts)
            if self.head == "interval" and self.cover_regimes:
                return Examples(ids, self._with_regimes(cut, data))
            return Examples(ids, cut)

        held_out = data.usual(held_out=True) if self.extra_inputs else None
        train = examples(data.train, self.windows(data.panel, held_out), self.level_shifts)
        return Objective(self.loss, train, examples(data.validation, self.windows(data.panel)))

    def cut(
        self, windows: Windows, ids: Array, period: range | None = None, shifts: float = 0
    ) -> dict[str, Array]:
        count = len(self.layout.sensors)
        origins = ids // count if self.per_sensor else ids
        sensors = ids[:, None] % count if self.per_sensor else np.arange(count)[None]
        factors = lasting_shifts(ids, sensors.shape[1], shifts) if shifts else None
        batch = windows.cut(origins, sensors, factors)
        batch["weight"] = windows.scale[batch["sensor"]] / windows.scale.mean()
        if not self.extra_inputs:
            batch["clock"] = np.zeros_like(batch["clock"])
        if isinstance(windows.profile, DatedProfile):
            batch["ahead"] = windows.ahead(origins, sensors)
        if period is not None:
            batch["truth"] = windows.truth(origins, sensors, period, factors)
        return batch

    def frame(self, batch: Mapping[str, Tensor]) -> Frame:
        return Frame(*(batch[name][:, None] for name in Frame._fields))

    def loss(self, network: nn.Module, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
        loss = partial(self.output_head.loss, network(batch), self.frame(batch))
        truth = batch["truth"]
        if "regime" not in batch:
            return loss(truth)
        regime = batch["regime"][:, None, :, None]
        parts = [truth.where(regime == index, torch.nan) for index in range(len(REGIMES))]
        counts = torch.stack([(~part.isnan()).sum() for part in parts])
        return (torch.stack([loss(part) for part in parts]) * counts).sum() / counts.sum().clamp(1)

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        def compute(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
            parameters = self.output_head.parameters(self.network(batch), self.frame(batch))
            return {"parameters": self.output_head.summarise(parameters)}

        count = len(self.layout.sensors)
        size = INFERENCE_POINTS // (1 if self.per_sensor else count)
        cut = partial(self.cut, self.windows(panel))
        parameters = self.infer(compute, cut, self._ids(origins), size)["parameters"]
        if self.per_sensor:
            by_sensor = parameters.reshape(len(origins), count, self.task.horizon, -1)
            parameters = by_sensor.swapaxes(1, 2)
        return self.output_head.forecast(parameters)

    def _with_regimes(self, cut: Cut, data: FitData) -> Cut:
        """Adds `regime` [batch, n], at the origin."""
        regimes = Regimes.fit(data).at(data.panel, self.task, np.arange(len(data.panel)))
        by_id = regimes.reshape(-1, 1) if self.per_sensor else regimes
        return lambda ids: {**cut(ids), "regime": by_id[ids]}

    def _near_jams(self, panel: Panel, origins: Array) -> Array:
        """With `congested_below`, the origins within 20 minutes of so low a speed."""
        if self.congested_below is None:
            return origins
        reach = int(JAM_REACH / panel.interval)
        slowest = np.fmin.reduce(panel.readings("speed"), axis=1)
        around = panel.window(slowest, origins, np.arange(-reach, reach + 1))
        near = (around < self.congested_below).any(axis=1)
        if not near.any():
            raise UserError(
                f"A split has no speed under model.congested_below={self.congested_below:g}. "
                "Raise it."
            )
        return origins[near]

    def _ids(self, origins: Array) -> Array:
        count = len(self.layout.sensors)
        return (origins[:, None] * count + np.arange(count)).ravel() if self.per_sensor else origins
