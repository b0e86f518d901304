"""Small modules that several encoders share."""

from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor, nn

from trafficcli.models.networks.windowed import CLOCK_FEATURES, Shape

EMBEDDING = 16
SUMMARY_READOUT = 64


class Readout(nn.Module):
    """From a summary of each sensor's past to its outputs at every step.

    With `shape.extras` it also sees the clock, the usual values ahead, and which sensor it is.
    """

    def __init__(self, shape: Shape, features: int, hidden: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.shape = shape
        if shape.extras:
            self.sensor = nn.Embedding(shape.sensors, EMBEDDING)
            nn.init.normal_(self.sensor.weight, std=0.1)
            features += EMBEDDING + CLOCK_FEATURES + shape.horizon
        self.layers = nn.Sequential(
            nn.Linear(features, hidden),
            nn.SiLU(),
            nn.Dropout(dropout),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
            near_zero(nn.Linear(hidden, shape.horizon * shape.outputs)),
        )

    def forward(self, summary: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
        """summary: [batch, n, feature]. Returns [batch, horizon, n, outputs]."""
        if self.shape.extras:
            clock = batch["clock"][:, None].expand(-1, summary.shape[1], -1)
            known = [summary, self.sensor(batch["sensor"]), clock, batch["usual"].mT]
            summary = torch.cat(known, dim=-1)
        return self.layers(summary).unflatten(-1, (self.shape.horizon, -1)).transpose(1, 2)


class StepReadout(nn.Module):
    """The readout of a decoder, which has a state for each step. All steps share its weights."""

    def __init__(self, shape: Shape, features: int, hidden: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.readout = Readout(replace(shape, horizon=1), features, hidden, dropout)

    def forward(self, states: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
        """states: [batch, horizon, n, feature]. Returns [batch, horizon, n, outputs]."""
        examples, horizon = states.shape[:2]
        by_step = {name: batch[name].repeat_interleave(horizon, 0) for name in ("clock", "sensor")}
        by_step["usual"] = batch["usual"].flatten(0, 1)[:, None]
        return self.readout(states.flatten(0, 1), by_step)[:, 0].unflatten(0, (examples, horizon))


class Summarised(nn.Module):
    """An encoder from a module that maps the past to [batch, n, features], and the readout."""

    def __init__(self, summarise: nn.Module, shape: Shape, features: int) -> None:
        super().__init__()
        self.summarise = summarise
        self.readout = Readout(shape, features + shape.channels, SUMMARY_READOUT)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        past = batch["past"]
        return self.readout(torch.cat([self.summarise(past), past[:, -1]], dim=-1), batch)


class CausalConvolutions(nn.Module):
    """A temporal convolutional network: residual blocks whose dilation doubles (Bai et al., 2018).

    Only the last step is wanted, so each block keeps every second step instead of dilating.
    """

    def __init__(self, channels: int, hidden: int, history: int) -> None:
        super().__init__()
        self.enter = nn.Linear(channels, hidden)
        depth = max((history - 1).bit_length(), 1)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(2 * hidden, hidden), nn.SiLU(), nn.Linear(hidden, hidden))
            for _ in range(depth)
        )

    def forward(self, series: Tensor) -> Tensor:
        """[batch, time, channel] to [batch, hidden]."""
        state = self.enter(series)
        for block in self.blocks:
            pairs = nn.functional.pad(state, (0, 0, state.shape[1] % 2, 0)).unflatten(1, (-1, 2))
            state = pairs[:, :, 1] + block(pairs.flatten(2))
        return state[:, -1]


class DilatedBlock(nn.Module):
    """A residual block of a TCN that keeps every step: two causal convolutions of two taps."""

    def __init__(self, hidden: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.layers = nn.ModuleList(nn.Linear(2 * hidden, hidden) for _ in range(2))

    def forward(self, series: Tensor) -> Tensor:
        """[batch, time, hidden] to the same."""
        state = series
        for layer in self.layers:
            earlier = nn.functional.pad(state, (0, 0, self.dilation, 0))[:, : series.shape[1]]
            state = layer(torch.cat([earlier, state], dim=-1)).relu()
        return series + state


class PrimedRecurrent(nn.Module):
    """An LSTM or GRU that learns its first state.

    From a state of zeros, a history of one step would leave the recurrent weights untrained.
    """

    def __init__(self, recurrent: nn.RNNBase) -> None:
        super().__init__()
        self.recurrent = recurrent
        parts = 2 if isinstance(recurrent, nn.LSTM) else 1
        self.start = nn.Parameter(0.1 * torch.randn(parts, 1, 1, recurrent.hidden_size))

    def forward(self, series: Tensor) -> tuple[Tensor, Tensor | tuple[Tensor, Tensor]]:
        """From [batch, time, channel], the outputs [batch, time, hidden] and the last state."""
        start = self.start.repeat(1, 1, len(series), 1).unbind()
        return self.recurrent(series, start if len(start) > 1 else start[0])


class LastState(nn.Module):
    """A recurrent layer's output after the last step."""

    def __init__(self, recurrent: nn.RNNBase | PrimedRecurrent) -> None:
        super().__init__()
        self.recurrent = recurrent

    def forward(self, series: Tensor) -> Tensor:
        return self.recurrent(series)[0][:, -1]


def near_zero(layer: nn.Linear) -> nn.Linear:
    """An output layer that starts at the last value."""
    with torch.no_grad():
        layer.weight.mul_(0.1)
        layer.bias.zero_()
    return layer
