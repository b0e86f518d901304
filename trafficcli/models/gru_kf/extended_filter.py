"""The published filter with our additions: local matrices, a readout, and several steps."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from trafficcli.models.gru_kf.aided_filter import AidedFilter, Tensors
from trafficcli.models.gru_kf.cycle import Belief, Parts
from trafficcli.models.gru_kf.matrices import Local, Matrices
from trafficcli.models.gru_kf.readout import FilterReadout, QuantileDecoder
from trafficcli.training.scan import row_products

# Rows that share their weights tell themselves apart by this many numbers.
IDENTITY = 8
# The most weight that a local gain can give to one neighbour's surprise.
NEIGHBOUR_WEIGHT = 0.25
# Changes are small beside levels; this brings them to a like size.
CHANGE_SCALE = 3.0
# In standard deviations. It keeps a state finite through a long outage.
LARGEST_STATE = 1000.0


class Ahead(NamedTuple):
    """What the filter makes of each origin; all are [batch, origin, ...].

    states: [..., sensor, step]. features: [..., row, width]. gain: [..., sensor, k or sensor].
    """

    states: Tensor
    features: Tensor
    gain: Tensor


class ExtendedFilter(AidedFilter):
    """H is the identity, and a `support` [sensor, k] in the core makes the matrices local.

    A batch has `reading`, `others` and `clock` up to the last origin; `usual` and `transition` go
    on over the horizon. All are [batch, time, ...].
    """

    decoder: QuantileDecoder
    support: Tensor

    def __init__(
        self, readout: FilterReadout, history: int, horizon: int, core: Tensors, **rest: Any
    ) -> None:
        """rest: as for `AidedFilter`."""
        super().__init__(core=core, **rest)
        self.readout, self.history, self.horizon = readout, history, horizon
        self.is_local = "support" in core
        if self.is_local:
            self.identity = nn.Parameter(0.1 * torch.randn(len(self.support), IDENTITY))

    def ahead(self, batch: Tensors, masks: Tensor | None = None) -> Ahead:
        """Filter the readings, then move on from every origin without any."""
        parts, rows = self.filter(batch, masks)
        first = self.history - 1
        return self.move_on(parts.matrices, batch, {k: v[first:] for k, v in rows.items()}, first)

    def move_on(self, H: Matrices, batch: Tensors, rows: Tensors, first: int) -> Ahead:
        """rows: the outputs of `step` at successive origins, from the time `first` of the batch."""
        count = len(rows["state"])
        times = slice(first + 1, first + count + self.horizon)
        F, usual = (H.as_rows(batch[name][:, times]) for name in ("transition", "usual"))
        moved, held = [rows["state"]], [rows["state"]]
        for step in range(1, self.horizon):
            moved.append(row_products(F[step - 1 :][:count], H.around(moved[-1])))
            held.append(held[0] + usual[:count] - usual[step:][:count])
        states, features = self.readout.look_ahead(
            rows["features"], torch.stack(moved, dim=-2), torch.stack(held, dim=-2)
        )
        by_row = features.unflatten(1, (len(batch["usual"]), -1)).transpose(0, 1)
        gain = H.as_road(rows["gain"], batch["transition"].shape[-1])
        return Ahead(H.as_road(states.mT.flatten(-2), self.horizon), by_row, gain)

    def parts(self, batch: Tensors) -> Parts:
        if not self.is_local:
            return super().parts(batch)
        centre = torch.eye(1, self.support.shape[1], device=self.support.device)[0]
        reach = (centre + NEIGHBOUR_WEIGHT * (1 - centre)) * self.learned_gain
        start = centre if self.trusting_start or not self.learned_gain else 0 * centre
        matrices = Local(self.support, len(batch["reading"]))
        return Parts(self.tracker, matrices, lambda decoded: decoded.tanh() * reach + start)

    def series(self, H: Matrices, batch: Tensors, masks: Tensor | None) -> dict[str, Tensor]:
        series = super().series(H, batch, masks)
        length = batch["reading"].shape[1]
        usual = H.as_rows(batch["usual"])
        now = usual[:length]
        steps = range(1, self.readout.sizes.steps + 1)
        others = H.as_rows(batch["others"])
        known = [
            self._constants(H, batch),
            *(usual[step:][:length] - now for step in steps),
            H.around(series["weighed"]),
            H.bounded(others),
            *(H.bounded(H.around(H.as_rows(other))) for other in self._shared_others(batch)),
        ]
        return series | {
            "usual": now,
            "usual_came": now.diff(dim=0, prepend=now[:1]) * (1 - series["starting"]),
            "usual_next": usual[1:][:length] - now,
            "known": self.readout.read_known(torch.cat(known, dim=-1)),
        }

    def context(self, H: Matrices, batch: Tensors, latest: Tensor, absent: Tensor) -> Tensor:
        plain_context = super().context(H, batch, latest, absent)
        identity = self._constants(H, batch)[..., batch["clock"].shape[-1] :]
        return torch.cat([plain_context, identity, H.bounded(H.as_rows(batch["others"]))], dim=-1)

    def transition(self, batch: Tensors) -> Tensor:
        return batch["transition"]

    def read_out(
        self, H: Matrices, prior: Belief, posterior: Tensor, previous: Tensor, now: Tensors
    ) -> tuple[Tensor, Tensor]:
        level, held = posterior + now["usual"], posterior - now["usual_next"]
        trend = (posterior - previous + now["usual_came"]) * CHANGE_SCALE
        around = [H.around(level) - level, H.around(posterior), H.around(trend)]
        road = H.bounded(torch.cat([level, prior.state - held, *around], dim=-1))
        believed = torch.cat([road, *prior.memory.values()], dim=-1)
        summary = self.readout.summarise(believed, now["known"])
        state = self.readout.next_state(summary, prior.state, held)
        return state.clamp(-LARGEST_STATE, LARGEST_STATE), summary

    def _constants(self, H: Matrices, batch: Tensors) -> Tensor:
        """The clock, and with shared weights which sensor a row is."""
        clock = H.in_every_row(batch["clock"])
        if not self.is_local:
            return clock
        identity = self.identity.repeat(len(batch["clock"]), 1).expand(len(clock), -1, -1)
        return torch.cat([clock, identity], dim=-1)

    def _shared_others(self, batch: Tensors) -> tuple[Tensor, ...]:
        """Neighbours also tell the first of their other variables, which for speed is the flow."""
        return batch["others"][..., :1].unbind(-1)
