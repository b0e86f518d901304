"""The filter whose gain and covariance come from a tracker, and its loss.

Values are deviations from the usual ones, in units of one scale that all sensors share.
"""

from collections.abc import Mapping
from functools import partial

import torch
from torch import Tensor, nn

from trafficcli.models.gru_kf.cycle import Belief, Parts, predict, update
from trafficcli.models.gru_kf.matrices import Full, Matrices
from trafficcli.models.gru_kf.trackers import GainTracker
from trafficcli.training.scan import scan

Tensors = Mapping[str, Tensor]

# No standard deviation is smaller than this, so that float32 Cholesky factors exist.
LEAST_SPREAD = 1e-2


class CholeskyDecoder(nn.Module):
    """Eq. 13: an exponential diagonal, and tanh below it.

    With `relative`, each row is a multiple of its diagonal entry, so that correlations need not
    change when the spread does, and the decoder starts out at the typical `spread` [sensor].
    """

    def __init__(self, features: int, spread: Tensor, relative: bool) -> None:
        super().__init__()
        self.size, self.relative = len(spread), relative
        self.diagonal = nn.Linear(features, self.size)
        self.below = nn.Linear(features, self.size**2)
        with torch.no_grad():
            # Random entries would make a large factor all but singular.
            self.below.weight.zero_()
            self.below.bias.zero_()
            if relative:
                self.diagonal.bias.copy_(spread.log())

    def forward(self, features: Tensor) -> Tensor:
        """[..., feature] to the lower triangular [..., sensor, sensor]."""
        diagonal = self.diagonal(features).clamp(max=8).exp() + LEAST_SPREAD
        below = self.below(features).unflatten(-1, (self.size, self.size)).tanh().tril(-1)
        if self.relative:
            below = below * diagonal[..., None] * min(2, 5 / self.size**0.5)
        return below + torch.diag_embed(diagonal)


class AidedFilter(nn.Module):
    """The published filter over whole sequences. `masks` [B, width] are its dropout samples."""

    transitions: Tensor
    observation: Tensor
    inverse: Tensor
    masks: Tensor

    def __init__(
        self,
        tracker: GainTracker,
        decoder: nn.Module,
        core: Mapping[str, Tensor],
        dropout: float,
        samples: int,
        trusting_start: bool,
        level_features: bool,
        learned_gain: bool = True,
    ) -> None:
        """core: the buffers `transitions`, `observation` and `inverse`, and a `typical` state."""
        super().__init__()
        self.tracker, self.decoder = tracker, decoder
        self.dropout, self.trusting_start = dropout, trusting_start
        self.level_features, self.learned_gain = level_features, learned_gain
        for name, tensor in core.items():
            self.register_buffer(name, tensor, persistent=False)
        # Fixed masks make a forecast independent of what else is in the batch.
        self.register_buffer("masks", self._drop(torch.ones(samples, tracker.gain_width)))
        # A random gain of the usual size can make the loop unstable, and a long sequence overflow.
        with torch.no_grad():
            for parameter in tracker.gain_output.parameters():
                parameter.mul_(0 if trusting_start else 0.01)

    def forward(self, batch: Tensors, masks: Tensor | None = None) -> dict[str, Tensor]:
        """Filter a sequence. Output row t describes row t + 1, given the readings up to t.

        batch: reading, usual [batch, time, M]; slot [batch, time]; clock [batch, time, feature].
        Returns the prior `state` [batch, time, N] and its covariance `features`.
        """
        parts, rows = self.filter(batch, masks)
        state = parts.matrices.as_road(rows["state"], 1)[..., 0]
        return {"state": state, "features": rows["features"].transpose(0, 1)}

    def filter(self, batch: Tensors, masks: Tensor | None) -> tuple[Parts, dict[str, Tensor]]:
        """The outputs of `step` for all times, each [time, row, width].

        masks: [batch, width], in place of a new dropout mask at each step.
        """
        parts = self.parts(batch)
        series = self.series(parts.matrices, batch, masks)
        return parts, scan(partial(self.step, parts), self.start(parts, series), series)

    def parts(self, batch: Tensors) -> Parts:
        def gain(decoded: Tensor) -> Tensor:
            trusting = self.trusting_start or not self.learned_gain
            return decoded * float(self.learned_gain) + self.inverse.flatten() * trusting

        return Parts(self.tracker, Full(self.observation, self.inverse), gain)

    def start(self, parts: Parts, series: Tensors) -> dict[str, Tensor]:
        """What is carried into the first step: a typical state, and empty memories."""
        states = parts.matrices.infer(series["reading"][0]).shape[-1]
        widths = {"prior": states, "previous": states, **self.tracker.memory_sizes}
        like = series["reading"][0]
        zeros = {name: like.new_zeros(len(like), width) for name, width in widths.items()}
        return zeros | {"prior": zeros["prior"] + getattr(self, "typical", 0)}

    def series(self, H: Matrices, batch: Tensors, masks: Tensor | None) -> dict[str, Tensor]:
        """All that does not depend on the state, for all times at once: [time, row, width]."""
        reading = H.as_rows(batch["reading"])
        seen, reading = ~reading.isnan(), reading.nan_to_num()
        # Until its first reading a sensor has no estimate worth weighing against that reading.
        first = seen & (seen.cumsum(dim=0) == 1)
        weighed = (seen & ~first).to(reading.dtype)
        times = torch.arange(len(reading), device=reading.device)[:, None, None]
        latest = reading.gather(0, (times * seen).cummax(dim=0).values)
        change = latest.diff(dim=0, prepend=latest[:1]) * weighed

        if masks is None:
            keep = self._drop(reading.new_ones(reading.shape[:2].numel(), 1))
            keep = keep.unflatten(0, reading.shape[:2])
        else:
            keep = H.in_every_row(masks[:, None].expand(-1, len(reading), -1))
        return {
            "reading": reading,
            "first": first.to(reading.dtype),
            "starting": first.any(dim=-1, keepdim=True).to(reading.dtype),
            "weighed": weighed,
            "change": H.bounded(H.around(change)),
            "context": self.context(H, batch, latest, (~seen).to(reading.dtype)),
            "keep": keep,
            "transition": H.as_rows(self.transition(batch)[:, : len(reading)]),
        }

    def context(self, H: Matrices, batch: Tensors, latest: Tensor, absent: Tensor) -> Tensor:
        """What the cells read beside the differences: τ of eq. 9, and the level if asked for."""
        clock = H.in_every_row(batch["clock"])
        if not self.level_features:
            return clock
        level = H.as_rows(batch["usual"][:, : len(latest)]) + latest
        return torch.cat([clock, H.bounded(level), H.bounded(latest), H.around(absent)], dim=-1)

    def transition(self, batch: Tensors) -> Tensor:
        """F from each time to the next: [batch, time, N, N or k]."""
        return self.transitions[batch["slot"]]

    def step(self, parts: Parts, carried: Tensors, now: Tensors) -> tuple[Tensors, Tensors]:
        """Update on one time's readings, and predict the next: what is carried, and the outputs."""
        H, x = parts.matrices, carried["prior"]
        x = x + H.infer((now["reading"] - H.observe(x)) * now["first"])
        previous = carried["previous"] + (x - carried["previous"]) * now["starting"]
        memory = {name: carried[name] for name in self.tracker.memory_sizes}

        posterior, K = update(parts, Belief(x, memory), now)
        prior = predict(parts, posterior, x, previous, now)

        state, features = self.read_out(H, prior, posterior.state, previous, now)
        onward = {"prior": state, "previous": posterior.state, **prior.memory}
        return onward, {"state": state, "features": features, "gain": K}

    def read_out(
        self, H: Matrices, prior: Belief, posterior: Tensor, previous: Tensor, now: Tensors
    ) -> tuple[Tensor, Tensor]:
        """The next state, and the features from which its spread is decoded."""
        return prior.state, prior.memory["sigma"]

    def _drop(self, ones: Tensor) -> Tensor:
        ones = ones.expand(-1, self.tracker.gain_width)
        if not self.training:
            return ones
        # Torch's own dropout takes three times as long to draw.
        return torch.rand_like(ones).ge_(self.dropout).div_(1 - self.dropout)


def filter_loss(error: Tensor, factor: Tensor, lam: float) -> Tensor:
    """Eqs. 19 and 20 on the marginal of the sensors that have a truth, per such sensor.

    error: [..., sensor], NaN where missing. factor: Cholesky factor, [..., sensor, sensor].
    """
    seen = ~error.isnan()
    error, factor, seen = error[seen.any(-1)], factor[seen.any(-1)], seen[seen.any(-1)]
    gaps = ~seen.all(dim=-1)
    if gaps.any():
        rows = factor[gaps] * seen[gaps][..., None]
        marginal = rows @ rows.mT
        # Missing sensors get unit variance and no error, which adds nothing to either term.
        padding = ~seen[gaps] + 1e-6 * marginal.diagonal(0, -2, -1).detach()
        of_marginal = torch.linalg.cholesky_ex(marginal + torch.diag_embed(padding)).L
        factor = factor.index_put((gaps,), of_marginal)
    whitened = torch.linalg.solve_triangular(factor, error.nan_to_num()[..., None], upper=False)
    log_determinant = 2 * factor.diagonal(0, -2, -1).log().sum()
    total = lam * (whitened.square().sum() + log_determinant) / 2 + (1 - lam) * log_determinant
    return total / seen.sum().clamp(min=1)
