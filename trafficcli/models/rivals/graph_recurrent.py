"""What `dcrnn` and `gat` share: an encoder and a decoder of graph GRUs."""

import math
from abc import abstractmethod
from collections.abc import Mapping

import torch
from pydantic import NonNegativeFloat, PositiveInt
from scipy.special import expit
from torch import Tensor, nn

from trafficcli.models.networks.foresight import Foresight
from trafficcli.models.networks.layers import StepReadout, near_zero
from trafficcli.models.networks.windowed import Shape, WindowForecaster
from trafficcli.models.rivals.graph_layers import GraphGru, MakeLayer

# The decoder reads the forecast of the step before, as a level and a change, and the usual change.
DECODER_INPUTS = 3


class GruStack(nn.Module):
    """Graph GRUs, each of which reads the new state of the one below."""

    def __init__(self, layer: MakeLayer, inputs: int, hidden: int, depth: int) -> None:
        super().__init__()
        sizes = [inputs, *[hidden] * (depth - 1)]
        self.cells = nn.ModuleList(GraphGru(layer, size, hidden) for size in sizes)

    def forward(self, x: Tensor, states: list[Tensor]) -> list[Tensor]:
        """x: [sensor, batch, inputs]. states: each [sensor, batch, hidden], the lowest first."""
        outputs = [x]
        for cell, state in zip(self.cells, states, strict=True):
            outputs.append(cell(outputs[-1], state))
        return outputs[1:]


class GraphSeq2Seq(nn.Module):
    """The decoder starts from the encoder's states, and feeds back a point forecast of its own.

    That forecast is not the head's, because some heads have no output that is a value.
    """

    def __init__(self, layer: MakeLayer, shape: Shape, hidden: int, depth: int) -> None:
        super().__init__()
        self.hidden, self.depth = hidden, depth
        self.encoder = GruStack(layer, shape.channels, hidden, depth)
        self.decoder = GruStack(layer, DECODER_INPUTS, hidden, depth)
        self.increment = near_zero(nn.Linear(hidden, 1))
        self.readout = StepReadout(shape, hidden + 1, 2 * hidden)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.unroll(batch)[0]

    def unroll(
        self, batch: Mapping[str, Tensor], teacher: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The outputs [batch, step, sensor, k], and the point forecasts [batch, step, sensor].

        teacher: true values to feed back in place of those; NaN feeds the forecast.
        Both are changes from the last value.
        """
        past, anchor = batch["past"].permute(1, 2, 0, 3), batch["anchor"].T
        states = [past.new_zeros(*anchor.shape, self.hidden)] * self.depth
        for readings in past:
            states = self.encoder(readings, states)

        change, steps = torch.zeros_like(anchor), []
        for step, usual in enumerate(batch["usual"].permute(1, 2, 0)):
            states = self.decoder(torch.stack([anchor + change, change, usual], dim=-1), states)
            change = change + self.increment(states[-1])[..., 0]
            steps.append(torch.cat([states[-1], change[..., None]], dim=-1))
            if teacher is not None:
                truth = teacher[:, step].T
                change = torch.where(truth.isnan(), change, truth)
        decoded = torch.stack(steps).permute(2, 0, 1, 3)
        return self.readout(decoded, batch), decoded[..., -1]


class GraphRecurrent(WindowForecaster):
    """An encoder and a decoder of GRUs, whose kind of graph layer a subclass chooses."""

    per_sensor = False
    hidden: PositiveInt = 32
    """The size of each sensor's hidden state."""
    layers: PositiveInt = 1
    """The GRUs stacked in the encoder, and in the decoder."""
    sampling: NonNegativeFloat = 1.0
    """c of scheduled sampling; 0 is none."""

    @abstractmethod
    def graph_layer(self) -> MakeLayer: ...

    def build_encoder(self, shape: Shape) -> nn.Module:
        return GraphSeq2Seq(self.graph_layer(), shape, self.hidden, self.layers)

    def teaching_chance(self, epoch: int) -> float:
        """How often the decoder is fed the truth: c / (c + exp(epochs done / c))."""
        c = self.sampling
        return float(expit(math.log(c) - (epoch - 1) / c)) if c else 0.0

    def loss(self, network: nn.Module, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
        """The head's; in training, plus the absolute error of the forecast that is fed back."""
        if not network.training:
            return super().loss(network, batch, epoch)
        encoder = network.encoder if isinstance(network, Foresight) else network
        assert isinstance(encoder, GraphSeq2Seq)
        true_change = batch["truth"].nanmean(dim=-1) - batch["anchor"][:, None]
        taught = torch.rand_like(true_change[:, :, :1]) < self.teaching_chance(epoch)
        outputs, change = encoder.unroll(batch, torch.where(taught, true_change, torch.nan))
        if isinstance(network, Foresight):
            outputs = network.join(outputs, batch)
        seen = ~true_change.isnan()
        point_loss = (change[seen] - true_change[seen]).abs().sum() / seen.sum().clamp(min=1)
        return self.output_head.loss(outputs, self.frame(batch), batch["truth"]) + point_loss
