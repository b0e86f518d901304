"""The network: a wide encoder for each sensor and origin, and a narrow decoder for each step."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from trafficcli.arrays import Array
from trafficcli.models.anyroad.inputs import WIDTHS

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
# A change by this share of a sensor's level is where inputs turn from linear to logarithmic.
SMALL = 0.03


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.inner, self.outer = nn.Linear(width, width), nn.Linear(width, width)
        self.dropout = nn.Dropout(0)
        nn.init.zeros_(self.outer.weight)

    def forward(self, state: Tensor) -> Tensor:
        return state + self.outer(self.dropout(nn.functional.silu(self.inner(state))))


class RoadNetwork(nn.Module):
    """It has no weight that belongs to a sensor or a road.

    The median is the first guess plus a weighted sum of the moves that the inputs offer. The
    network chooses the weights, so it need not rebuild a precise number from squashed inputs.
    """

    def __init__(self, width: int = 192, step_width: int = 96, blocks: int = 2) -> None:
        super().__init__()
        self.sensor = nn.Linear(WIDTHS["sensor"], width)
        self.moment = nn.Linear(WIDTHS["moment"], width, bias=False)
        self.encoder = nn.Sequential(*(Residual(width) for _ in range(blocks)), nn.LayerNorm(width))
        self.handover = nn.Linear(width, 2 * step_width)
        self.ahead = nn.Linear(WIDTHS["moves"] + WIDTHS["outlook"], step_width, bias=False)
        self.step = nn.Linear(WIDTHS["step"], 2 * step_width)
        self.decoder = Residual(step_width)
        self.head = nn.Linear(step_width, WIDTHS["moves"] + len(LEVELS))
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    @classmethod
    def of(cls, weights: Mapping[str, Array]) -> Self:
        """With these weights, whose shapes tell its size."""
        blocks = sum(name.startswith("encoder") and "inner.bias" in name for name in weights)
        with torch.random.fork_rng(devices=[]):
            network = cls(len(weights["sensor.weight"]), len(weights["ahead.weight"]), blocks)
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return network

    def forward(
        self,
        batch: Mapping[str, Tensor],
        of_sensor: Tensor | float = 0,
        of_step: Tensor | float = 0,
    ) -> Tensor:
        """Quantiles [..., step, level], from the inputs as `squashed` gives them.

        of_sensor, of_step: what tuning adds to the first layer of the encoder and the decoder.
        """
        state = self.sensor(batch["sensor"]) + self.moment(batch["moment"]) + of_sensor
        lasting, fading = self.handover(self.encoder(state))[..., None, :].chunk(2, dim=-1)
        shift, share = self.step(batch["step"]).chunk(2, dim=-1)
        steady = self.ahead(batch["ahead"]) + lasting + (shift + of_step)
        state = torch.addcmul(steady, fading, share)
        outputs = self.head(nn.functional.silu(self.decoder(state)))

        weights, offset, log_gaps = outputs.split([WIDTHS["moves"], 1, len(LEVELS) - 1], dim=-1)
        moved = (weights * batch["moves"]).sum(dim=-1, keepdim=True)
        median = batch["base"][..., None] + 0.3 * moved + SMALL * offset
        below, above = (SMALL * log_gaps.clamp(-9, 4).exp()).chunk(2, dim=-1)
        lower, upper = median - below.cumsum(-1).flip(-1), median + above.cumsum(-1)
        return torch.cat([lower, median, upper], -1)


def squashed(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """What `Inputs.cut` gave, with a jam's changes brought near to the size of everyday ones."""

    def squash(values: Tensor) -> Tensor:
        return torch.copysign(torch.log(values.abs().clamp(max=5) / SMALL + 1), values)

    ahead = torch.cat([batch["moves"], batch["outlook"]], dim=-1)
    return {**batch, "sensor": squash(batch["sensor"]), "ahead": squash(ahead)}


def pinball(quantiles: Tensor, truth: Tensor, weight: Tensor) -> Tensor:
    """The mean loss of quantiles [..., level], for `truth` and `weight` [...].

    Each level q counts 1 / √(q (1 − q)) times, or the tails would have little say.
    """
    levels = quantiles.new_tensor(LEVELS.tolist())
    errors = truth[..., None] - quantiles
    losses = torch.maximum(levels * errors, (levels - 1) * errors) @ (levels * (1 - levels)).rsqrt()
    return (weight * losses).mean() / len(LEVELS)
