"""What we add around the published filter: a correction to its transition, and a quantile head.

Both see the target's readings only through the filter: its state, and its cells' hidden states.
Other variables, such as flow beside speed, reach them directly.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from trafficcli.models.networks.layers import near_zero


@dataclass(frozen=True)
class ReadoutSizes:
    """Of one row. believed, known: features from the filter, and from the clock and calendar.

    steps: of the horizon that have outputs of their own.
    """

    states: int
    sensors: int
    believed: int
    known: int
    steps: int
    width: int


class FilterReadout(nn.Module):
    """Sums up the filter's belief, and weighs the transition's forecast against no change.

    A corrected state is `held + trust × (moved − held) + drift`, where `moved` is what F makes of
    the posterior, and `held` keeps the road as it is.
    """

    def __init__(self, sizes: ReadoutSizes, corrects: bool) -> None:
        super().__init__()
        self.sizes, self.corrects, width = sizes, corrects, sizes.width
        self.read_known = nn.Linear(sizes.known, width)
        self.read_believed = nn.Linear(sizes.believed, width)
        self.refine = nn.Linear(width + sizes.steps * sizes.states, width)
        if corrects:
            self.steer_first = near_zero(nn.Linear(width, 2 * sizes.states))
        if corrects and sizes.steps > 1:
            self.steer_later = near_zero(nn.Linear(width, (sizes.steps - 1) * 2 * sizes.states))

    def summarise(self, believed: Tensor, known: Tensor) -> Tensor:
        """known: the output of `read_known`, which can be had for all times at once."""
        return nn.functional.silu(self.read_believed(believed) + known)

    def next_state(self, summary: Tensor, moved: Tensor, held: Tensor) -> Tensor:
        """The prior for the next reading: [row, state]."""
        if not self.corrects:
            return moved
        return _corrected(moved, held, *self.steer_first(summary).chunk(2, dim=-1))

    def look_ahead(self, summary: Tensor, moved: Tensor, held: Tensor) -> tuple[Tensor, Tensor]:
        """The states at all steps, and features for the head.

        moved, held: [..., step, state], both from the prior at step 1.
        """
        expected = (moved - held)[..., : self.sizes.steps, :].flatten(-2)
        features = nn.functional.silu(self.refine(torch.cat([summary, expected], dim=-1)))
        if not self.corrects or self.sizes.steps == 1:
            return moved, features
        controls = self.steer_later(features).unflatten(-1, (self.sizes.steps - 1, -1))
        later = _corrected(moved[..., 1:, :], held[..., 1:, :], *controls.chunk(2, dim=-1))
        return torch.cat([moved[..., :1, :], later], dim=-2), features


class QuantileDecoder(nn.Module):
    """In place of eq. 13: the spreads of a quantile head, and a low-rank correlation of sensors."""

    def __init__(self, sizes: ReadoutSizes, outputs: int, road: int, rank: int) -> None:
        """outputs: of the head, for each sensor and step. road: the number of sensors."""
        super().__init__()
        self.spread = near_zero(nn.Linear(sizes.width, sizes.sensors * sizes.steps * outputs))
        self.loading = nn.Parameter(0.3 * torch.randn(road, rank))
        self.reload = near_zero(nn.Linear(sizes.width, sizes.sensors * 2 * rank))
        self.steps, self.outputs = sizes.steps, outputs

    def spreads(self, features: Tensor) -> Tensor:
        """From [batch, time, row, width] to [batch, time, sensor, step, output]."""
        shape = (*features.shape[:-2], len(self.loading), self.steps, self.outputs)
        return self.spread(features).reshape(shape)

    def loadings(self, features: Tensor) -> Tensor:
        """U, [..., sensor, rank]: step 1's correlation is U Uᵀ + I, scaled to a unit diagonal."""
        by_sensor = self.reload(features).reshape(*features.shape[:-2], len(self.loading), -1)
        stretch, shift = by_sensor.chunk(2, dim=-1)
        return self.loading * (1 + stretch) + shift


def _corrected(moved: Tensor, held: Tensor, trust: Tensor, drift: Tensor) -> Tensor:
    return held + (moved - held) * trust.sigmoid() + drift
