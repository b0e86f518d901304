"""`gru_transport`: a filter whose transition and gain are local, and set by one shared GRU.

Tensors are [sensor, batch, time, ...], in scaled units. A local matrix is [sensor, k, ...]: row i
holds the weights of the sensors `support[i]`, the first of which is i itself.

As in a Kalman filter, the gain does not depend on the state. All that the network gives is
therefore computed for a whole sequence at once, and only the linear recursion goes step by step.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from trafficcli.models.networks.layers import EMBEDDING, near_zero

# The first channels of `own`. The other variables follow, then their changes.
CHANNELS = ("reading", "absent", "usual_change", "change", "unusual")
READING, ABSENT = CHANNELS.index("reading"), CHANNELS.index("absent")
# What a sensor sees of its neighbours beside their readings. It runs on into the first of the
# other variables, which for speed is the flow.
SHARED = slice(CHANNELS.index("change"), len(CHANNELS) + 1)
MESSAGE = 6
# The state soon forgets its start, so it needs fewer steps of the history than the GRU does.
SETTLING_STEPS = 3
# The most weight that the network can give to one neighbour.
NEIGHBOUR_WEIGHT = 0.25
# In standard deviations. One keeps a wild sensor from misleading the others, and one keeps a state
# finite through a long outage.
LARGEST_INPUT, LARGEST_STATE = 20.0, 1000.0


@dataclass(frozen=True)
class LocalFilterSizes:
    """channels: of `own`. outputs: of the head, at each step. rank: of the covariance."""

    channels: int
    clock: int
    history: int
    horizon: int
    hidden: int
    outputs: int
    rank: int


class Controls(NamedTuple):
    """What the network sets at each time.

    gain, transport: local. trust, drift: [sensor, step, batch, time]. features: [..., width].
    """

    gain: Tensor
    transport: Tensor
    trust: Tensor
    drift: Tensor
    features: Tensor


class Core(NamedTuple):
    """The linear core as a change from one step to the next: `matrix` x + `offset`."""

    matrix: Tensor
    offset: Tensor


class LocalFilter(nn.Module):
    """x₊ = T x + trust × (the linear core's change) + drift, and x = x⁻ + K (reading − x⁻).

    The rows of the transport T add up to 1: it moves each sensor towards its neighbours.
    core: `transitions` [slot, sensor, k]; `support` and `distinct` [sensor, k].
    """

    transitions: Tensor
    support: Tensor
    distinct: Tensor
    identity: Tensor
    masks: Tensor

    def __init__(
        self, core: Mapping[str, Tensor], sizes: LocalFilterSizes, dropout: float, samples: int
    ) -> None:
        super().__init__()
        self.sizes, self.dropout = sizes, dropout
        sensors, k = core["support"].shape
        for name, tensor in {**core, "identity": torch.eye(1, k)[..., None, None]}.items():
            self.register_buffer(name, tensor, persistent=False)

        shared = len(range(sizes.channels)[SHARED])
        inputs = sizes.channels + EMBEDDING + sizes.clock + (k - 1) * (1 + shared)
        hidden, width = sizes.hidden, 2 * sizes.hidden
        self.sensor = nn.Parameter(0.1 * torch.randn(sensors, 1, 1, EMBEDDING))
        self.read = nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU())
        self.track = nn.GRU(hidden, hidden, batch_first=True)
        self.tell = nn.Linear(hidden, MESSAGE)
        gathered = inputs + hidden + sizes.horizon + (k + 1) * MESSAGE
        self.gather = nn.Sequential(nn.Linear(gathered, width), nn.SiLU())
        self.refine = nn.Sequential(nn.Linear(width, width), nn.SiLU())
        self.steer = near_zero(nn.Linear(width, 2 * k + 2 * sizes.horizon))
        self.spread = near_zero(nn.Linear(width, sizes.horizon * sizes.outputs))
        self.loading = nn.Parameter(0.3 * torch.randn(sensors, 1, 1, sizes.rank))
        self.reload = near_zero(nn.Linear(width, 2 * sizes.rank))
        # Fixed masks make a forecast independent of what else is in the batch.
        self.register_buffer("masks", nn.functional.dropout(torch.ones(samples, width), dropout))

    @property
    def settling(self) -> int:
        """The steps that are filtered before the first origin."""
        return min(SETTLING_STEPS, self.sizes.history - 1)

    def forward(self, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The states [sensor, batch, origin, step] ahead of each origin, and its features."""
        summary = self.summarise(batch)
        return self.run(batch, summary * self.draw_mask(summary))

    def summarise(self, batch: Mapping[str, Tensor]) -> Tensor:
        """What is known at each filtered time: [sensor, batch, time, width].

        batch, with the history before the first origin: own [sensor, batch, time, channel] and
        clock [batch, time, feature]; and on to the last horizon: usual [sensor, batch, time] and
        slot [batch, time].
        """
        inputs, start = self.sense(batch["own"], batch["clock"]), self._start
        self.track.flatten_parameters()  # cuDNN asks for it after a copy.
        memory = self.track(self.read(inputs).flatten(0, 1))[0].unflatten(0, inputs.shape[:2])
        ahead = batch["usual"][:, :, start + 1 :].unfold(2, self.sizes.horizon, 1)
        return self.combine(inputs[:, :, start:], memory[:, :, start:], ahead)

    def sense(self, own: Tensor, clock: Tensor) -> Tensor:
        """A sensor's own channels, the clock, which sensor it is, and its neighbours' channels."""
        level = own[..., READING, None]
        others = torch.cat([self.near(level) - level[:, None], self.near(own[..., SHARED])], -1)
        constants = (part.expand(*own.shape[:3], -1) for part in (clock, self.sensor))
        inputs = torch.cat([own, *constants, self._side_by_side(others, first=1)], dim=-1)
        return inputs.clamp(-LARGEST_INPUT, LARGEST_INPUT)

    def combine(self, inputs: Tensor, memory: Tensor, usual_ahead: Tensor) -> Tensor:
        """Join a sensor's memory with messages from its neighbours, and from the whole road."""
        message = self.tell(memory)
        heard = self._side_by_side(self.near(message)), message.mean(dim=0).expand_as(message)
        to_usual = usual_ahead - inputs[..., READING, None]
        return self.gather(torch.cat([inputs, memory, to_usual, *heard], dim=-1))

    def draw_mask(self, summary: Tensor) -> Tensor:
        """Dropout that stays the same along a sequence."""
        ones = torch.ones_like(summary[:, :, :1])
        return nn.functional.dropout(ones, self.dropout, self.training)

    def control(self, summary: Tensor) -> Controls:
        """The gain and the transport both start as the identity."""
        features, k, horizon = self.refine(summary), self.support.shape[1], self.sizes.horizon
        outputs = self.steer(features).movedim(-1, 1).contiguous()
        gain, pull, trust, drift = outputs.split([k, k, horizon, horizon], dim=1)
        reach = NEIGHBOUR_WEIGHT * (self.distinct[..., None, None] - self.identity)
        pull = pull.tanh() * reach
        transport = pull + self.identity * (1 - pull.sum(dim=1, keepdim=True))
        gain = self.identity + gain.tanh() * (self.identity + reach)
        return Controls(gain, transport, trust.sigmoid(), drift, features)

    def core(self, slot: Tensor, usual: Tensor) -> Core:
        """Eq. 6a about the usual values, from each time of `usual` but the last."""
        matrix = self.transitions[slot].permute(2, 3, 0, 1).contiguous() - self.identity
        return Core(matrix, usual.diff(dim=2) - self.times(matrix, usual[..., :-1]))

    def run(self, batch: Mapping[str, Tensor], summary: Tensor) -> tuple[Tensor, Tensor]:
        """Filter the readings, then move on from every origin without any.

        batch:    | for the GRU alone | settling | origins | horizon |
        summary:                      | settling | origins |
        """
        start, length, settling = self._start, summary.shape[2], self.settling
        controls, own_inputs = self.control(summary), batch["own"][:, :, start:]
        core = self.core(batch["slot"][:, start:], batch["usual"][:, :, start:])
        trust, drift = controls.trust.unbind(1), controls.drift.unbind(1)

        def motion(step: int, first: int) -> tuple[Tensor, Tensor]:
            times, weight = slice(first + step, length + step), trust[step][..., first:]
            matrix = controls.transport[..., first:] + weight[:, None] * core.matrix[..., times]
            return matrix, weight * core.offset[..., times] + drift[step][..., first:]

        prior, priors = own_inputs[:, :, 0, READING], []
        series = own_inputs[..., READING], 1 - own_inputs[..., ABSENT], controls.gain, *motion(0, 0)
        for reading, seen, K, F, offset in zip(*(x.unbind(-1) for x in series), strict=True):
            state = prior + self.times(K, seen * (reading - prior))
            prior = (self.times(F, state) + offset).clamp(-LARGEST_STATE, LARGEST_STATE)
            priors.append(prior)

        states = [torch.stack(priors[settling:], dim=-1)]
        for step in range(1, self.sizes.horizon):
            F, offset = motion(step, settling)
            states.append((self.times(F, states[-1]) + offset).clamp(-LARGEST_STATE, LARGEST_STATE))
        return torch.stack(states, dim=-1), controls.features[:, :, settling:]

    def first_matrices(self, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The whole transition to step 1, and the gain, at each origin. Both are local."""
        controls, first = self.control(self.summarise(batch)), self.sizes.history - 1
        gain, transport, trust = (part[..., self.settling :] for part in controls[:3])
        core = self.core(batch["slot"][:, first:], batch["usual"][:, :, first:])
        return transport + trust[:, :1] * core.matrix[..., : gain.shape[-1]], gain

    def loadings(self, features: Tensor) -> Tensor:
        """U [sensor, ..., rank]: step 1's correlation is U Uᵀ + I, scaled to a unit diagonal."""
        stretch, shift = self.reload(features).chunk(2, dim=-1)
        return self.loading * (1 + stretch) + shift

    def near(self, values: Tensor) -> Tensor:
        """[sensor, ...] to [sensor, k, ...]."""
        return values.index_select(0, self.support.flatten()).unflatten(0, self.support.shape)

    def times(self, matrix: Tensor, values: Tensor) -> Tensor:
        """The product of a local matrix and `values` [sensor, ...]."""
        return (matrix * self.near(values)).sum(dim=1)

    @property
    def _start(self) -> int:
        return self.sizes.history - 1 - self.settling

    def _side_by_side(self, near: Tensor, first: int = 0) -> Tensor:
        """[sensor, k, batch, time, feature] as features, with repeated neighbours zeroed."""
        return (near * self.distinct[..., None, None, None])[:, first:].movedim(1, 3).flatten(3)
