"""The dynamic graph convolutional network of Li (2023), chapter 2."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import silu

from trafficcli.arrays import Array
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.data.panel import Panel
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import idle_if
from trafficcli.models.features import LEVEL, UNUSUAL
from trafficcli.models.graph.attention_plots import attention_exhibits
from trafficcli.models.graph.base import GraphForecaster
from trafficcli.models.graph.layers import (
    DynamicGraphConvolution,
    SharedDynamicConvolution,
    StaticGraphConvolution,
)
from trafficcli.models.networks.layers import near_zero
from trafficcli.models.networks.windowed import CLOCK_FEATURES, Shape
from trafficcli.settings import Share

EXPLAINED_ORIGINS = 600
# Of the cell's perceptrons, where there is no summary to set it.
WIDTH = 16


class Perceptron(nn.Sequential):
    """One hidden layer, to which `known` adds what has been worked out before."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__(nn.Linear(inputs, width), nn.SiLU(), near_zero(nn.Linear(width, outputs)))

    def forward(self, values: Tensor, known: Tensor | None = None) -> Tensor:
        enter, activate, leave = self
        return leave(activate(enter(values) if known is None else enter(values) + known))


class Cell(nn.Module):
    """Eq. 2.9: a dynamic convolution forecasts the next speeds, and a graph GRU takes them in.

    With `extended`, the cell also reads the usual speeds, and may add a correction to the
    weighted mean of neighbours, which alone can never be slower than the slowest of them.
    """

    def __init__(
        self,
        near: Neighbourhoods,
        nearer: Neighbourhoods,
        count: int,
        hidden: int,
        extended: bool,
        width: int = WIDTH,
    ) -> None:
        super().__init__()
        features = 1 + hidden + 2 * extended
        convolution = SharedDynamicConvolution if extended else DynamicGraphConvolution
        self.convolution = convolution(near, count, features)
        self.weight, self.bias = nn.Parameter(torch.ones(())), nn.Parameter(torch.zeros(()))
        self.gates = StaticGraphConvolution(nearer, count, features, 2 * hidden)
        self.candidate = StaticGraphConvolution(nearer, count, features, hidden)
        self.correction = Perceptron(features + 1, width, 1) if extended else None

    def forward(
        self, x: Tensor, h: Tensor, usual: Tensor, known: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """x: [sensor, batch, 1]. h: [..., hidden]. usual: [..., 2 or 0]. Gives x, h, the kernel."""
        features = torch.cat([x, h, usual], dim=-1)
        mean, kernel = self.convolution(features, x)
        x = self.weight * mean + self.bias
        if self.correction:
            x = x + self.correction(torch.cat([features, mean], dim=-1), known)
        reset, update = self.gates(torch.cat([x, h, usual], dim=-1)).sigmoid().chunk(2, dim=-1)
        candidate = self.candidate(torch.cat([x, reset * h, usual], dim=-1)).tanh()
        return x, h + update * (candidate - h), kernel


class LinkSummary(nn.Module):
    """What a link and those next to it say of themselves: history, flow, identity and the clock."""

    def __init__(self, nearer: Neighbourhoods, shape: Shape, hidden: int, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(shape.history * shape.channels + shape.horizon, width)
        self.clock = nn.Linear(CLOCK_FEATURES, width, bias=False)
        self.place = nn.Parameter(0.1 * torch.randn(shape.sensors, 1, width))
        self.beside = StaticGraphConvolution(nearer, shape.sensors, width, width)
        self.sizes = hidden, width, width
        self.leave = nn.Linear(width, sum(self.sizes))
        self.step = nn.Parameter(0.1 * torch.randn(shape.horizon, 1, 1, width))

    def forward(self, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """The first hidden state; what the correction knows at each step; what the spread knows."""
        past, usual = batch["past"].permute(2, 0, 1, 3).flatten(2), batch["usual"].permute(2, 0, 1)
        own = self.own(torch.cat([past, usual], -1))
        encoded = silu(own + self.clock(batch["clock"]) + self.place)
        summary = self.leave(encoded + silu(self.beside(encoded)))
        state, level, spread = summary.split(self.sizes, dim=-1)
        return state.tanh(), level + self.step, spread


class EncoderDecoder(nn.Module):
    def __init__(
        self,
        encoder: Cell | None,
        decoder: Cell,
        shape: Shape,
        hidden: int,
        context: int | None,
        summary: LinkSummary | None = None,
    ) -> None:
        super().__init__()
        self.encoder, self.decoder, self.hidden, self.context = encoder, decoder, hidden, context
        # The head's first output is the forecast speed; any others come from here.
        self.others = Perceptron(hidden + 3, summary.sizes[-1] if summary else WIDTH, shape.outputs)
        self.others.requires_grad_(shape.outputs > 1)
        self.summary = summary

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.unroll(batch)[0]

    def unroll(self, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The outputs [batch, horizon, sensor, k], and the first decoder kernel [edge, batch].

        `batch["teacher"]`, if present, holds true speeds to feed back; NaN feeds the forecast.
        """
        past = batch["past"][:, -(self.context or 0) :]
        *earlier, last = past[..., LEVEL].permute(1, 2, 0)[..., None].contiguous()
        usual = self._usual(past, batch)
        h, for_spread = last.new_zeros(*last.shape[:2], self.hidden), None
        for_level: Sequence[Tensor | None] = [None] * batch["usual"].shape[1]
        if self.summary:
            h, by_step, for_spread = self.summary(batch)
            for_level = by_step.unbind()
        if self.encoder:
            for speeds, usual_now in zip(earlier, usual, strict=False):
                _, h, _ = self.encoder(speeds, h, usual_now)

        x, states, kernels = last, [], []
        for step, usual_now in enumerate(usual[len(earlier) :]):
            x, h, kernel = self.decoder(x, h, usual_now, for_level[step])
            states.append(torch.cat([x - last, x, torch.full_like(x, math.log1p(step)), h], -1))
            kernels.append(kernel)
            if "teacher" in batch:
                truth = batch["teacher"][:, step].T[..., None]
                x = torch.where(truth.isnan(), x, truth)
        state = torch.stack(states)
        outputs = torch.cat([state[..., :1], self.others(state, for_spread)[..., 1:]], dim=-1)
        return outputs.permute(2, 0, 1, 3), kernels[0]

    def _usual(self, past: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
        """For each cell, the usual next speed and change: [time, sensor, batch, 2], or 0 wide."""
        before, ahead = past[..., LEVEL] - past[..., UNUSUAL], batch["usual"]
        usual = torch.cat([before, ahead + batch["anchor"][:, None]], dim=1)
        both = torch.stack([usual[:, 1:], usual.diff(dim=1)], dim=-1).permute(1, 2, 0, 3)
        return both.contiguous() if self.decoder.correction else both[..., :0]


class Dgcn(GraphForecaster):
    """An encoder and a decoder of graph GRUs, whose convolutions follow the traffic."""

    name: str = "dgcn"
    head: str = "quantile"
    hidden: PositiveInt = 8
    """The size of each link's hidden state."""
    level_shifts: Share = 0.03
    k: PositiveInt = 4
    """Hops of the dynamic convolution."""
    k_gru: PositiveInt = 1
    """k′, hops of the graph GRU."""
    context: PositiveInt | None = 4
    """Steps of the history that the encoder reads; null is all."""
    extended: bool = True
    """Add usual values, filters shared among links, and a correction."""
    summary: PositiveInt | None = 32
    """The size of what the correction knows of a link's history, flow and clock; null is none."""
    sampling: NonNegativeFloat = 0.5
    """c of scheduled sampling; 0 is none."""

    def idle_settings(self) -> dict[str, str]:
        reason = "only model.summary reads them, with model.extended"
        return {
            **super().idle_settings(),
            **idle_if(not (self.extended and self.summary), "other_variables", reason),
            **idle_if(not self.extended, "summary", "model.extended is off"),
        }

    def build_encoder(self, shape: Shape) -> nn.Module:
        near, nearer = self.receptive_fields(self.k), self.receptive_fields(self.k_gru)
        cell = partial(Cell, near, nearer, shape.sensors, self.hidden, self.extended)
        if not (self.extended and self.summary):
            return EncoderDecoder(cell(), cell(), shape, self.hidden, self.context)
        summary = LinkSummary(nearer, shape, self.hidden, self.summary)
        encoder = cell() if min(shape.history, self.context or shape.history) > 1 else None
        decoder = cell(self.summary)
        return EncoderDecoder(encoder, decoder, shape, self.hidden, self.context, summary)

    def loss(self, network: nn.Module, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
        if network.training and self.sampling:
            c = self.sampling
            chance = c / (c + math.exp(min((epoch - 1) / c, 50)))
            truth = batch["truth"][..., 0]
            fed = torch.rand_like(truth[:, :, :1]) < chance
            batch = {**batch, "teacher": torch.where(fed, truth, torch.nan)}
        return super().loss(network, batch, epoch)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        def compute(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
            assert isinstance(self.encoder_network, EncoderDecoder)
            outputs, kernel = self.encoder_network.unroll(batch)
            return {"kernel": kernel.T, "speed": batch["anchor"] + outputs[:, 0, :, 0]}

        windows = self.windows(panel)
        sample = origins[np.unique(np.linspace(0, len(origins) - 1, EXPLAINED_ORIGINS).astype(int))]
        found = self.infer(compute, lambda ids: self.cut(windows, ids), sample, 32)
        speeds = self.output_head.unscaled(found["speed"])
        fields = self.receptive_fields(self.k)
        return attention_exhibits(fields, self.k, found["kernel"], speeds, self.layout)
