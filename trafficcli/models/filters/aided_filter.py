"""The filter whose gain and covariance come from a tracker, and its loss.

Values are deviations from the usual ones, in units of one scale that all sensors share.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from trafficcli.models.filters.trackers import Tracker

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
    """Eqs. 6a–6c with a learned gain. `masks` [B, width] are the Monte Carlo dropout samples."""

    transitions: Tensor
    observation: Tensor
    inverse: Tensor
    masks: Tensor

    def __init__(
        self,
        tracker: Tracker,
        decoder: CholeskyDecoder,
        core: Mapping[str, Tensor],
        dropout: float,
        samples: int,
        trusting_start: bool,
        level_features: bool,
    ) -> None:
        super().__init__()
        self.tracker, self.decoder = tracker, decoder
        self.dropout, self.trusting_start = dropout, trusting_start
        self.level_features = level_features
        for name in ("transitions", "observation", "inverse"):
            self.register_buffer(name, core[name], persistent=False)
        # Fixed masks make a forecast independent of what else is in the batch.
        self.register_buffer("masks", self._drop(torch.ones(samples, tracker.gain_width)))
        # A random gain of the usual size can make the loop unstable, and a long sequence overflow.
        with torch.no_grad():
            for parameter in tracker.gain_output.parameters():
                parameter.mul_(0 if trusting_start else 0.01)

    def forward(
        self, batch: Mapping[str, Tensor], masks: Tensor | None = None
    ) -> dict[str, Tensor]:
        """Filter a sequence. Output row t describes row t + 1, given the readings up to t.

        batch: reading, usual [batch, time, M]; slot [batch, time]; clock [batch, time, feature].
        Returns the prior `state` [batch, time, N] and its covariance `features`.
        """
        seen = ~batch["reading"].isnan()
        readings, H = batch["reading"].nan_to_num(), self.observation
        count = len(readings)
        # Until its first reading a sensor has no estimate worth weighing against that reading.
        first = seen & (seen.cumsum(dim=1) == 1)
        weighed = seen & ~first

        memory = {k: readings.new_zeros(count, n) for k, n in self.tracker.memory_sizes.items()}
        prior = state = readings.new_zeros(count, H.shape[1])
        latest = torch.zeros_like(readings[:, 0])
        states, features = [], []
        for t in range(readings.shape[1]):
            reading = readings[:, t]
            prior = prior + ((reading - prior @ H.T) * first[:, t]) @ self.inverse.T
            previous = torch.where(first[:, t].any(dim=1, keepdim=True), prior, state)
            innovation = (reading - prior @ H.T) * weighed[:, t]
            change = (reading - latest) * weighed[:, t]
            latest = torch.where(seen[:, t], reading, latest)

            context = batch["clock"][:, t]
            if self.level_features:
                level = batch["usual"][:, t] + latest
                context = torch.cat([context, level, latest, ~seen[:, t]], dim=-1)
            keep = masks if masks is not None else self._drop(self.masks.new_ones(count, 1))
            memory, gain = self.tracker.correct(memory, change, innovation, context, keep)
            gain = gain.view(count, *self.inverse.shape) + self.trusting_start * self.inverse
            state = prior + (gain @ innovation[..., None])[..., 0]

            memory = self.tracker.foresee(memory, state - previous, state - prior, context)
            prior = (self.transitions[batch["slot"][:, t]] @ state[..., None])[..., 0]
            states.append(prior)
            features.append(memory["sigma"])
        return {"state": torch.stack(states, dim=1), "features": torch.stack(features, dim=1)}

    def _drop(self, ones: Tensor) -> Tensor:
        return nn.functional.dropout(
            ones.expand(-1, self.tracker.gain_width), self.dropout, self.training
        )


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
        factor = factor.index_put(
            (gaps,), torch.linalg.cholesky_ex(marginal + torch.diag_embed(padding)).L
        )
    whitened = torch.linalg.solve_triangular(factor, error.nan_to_num()[..., None], upper=False)
    log_determinant = 2 * factor.diagonal(0, -2, -1).log().sum()
    total = lam * (whitened.square().sum() + log_determinant) / 2 + (1 - lam) * log_determinant
    return total / seen.sum().clamp(min=1)
