"""The GRU-aided Kalman filter of Wu et al. (2024), as a forecaster."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.profile import Profile, clock_features
from trafficcli.data.splits import FitData
from trafficcli.distributions import Covariance, Forecast, Gaussian
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.errors import UserError
from trafficcli.models.base import Weights
from trafficcli.models.filters.aided_filter import AidedFilter, CholeskyDecoder, filter_loss
from trafficcli.models.filters.state_space import StateSpace
from trafficcli.models.filters.trackers import Direct, FilterFlow, Sizes
from trafficcli.models.networks.base import NeuralForecaster
from trafficcli.settings import PositiveShare, Rate
from trafficcli.training.device import to_tensors
from trafficcli.training.loop import Examples, Objective

MOST_WEIGHTS = 100_000_000


class GruKalmanFilter(StateSpace, NeuralForecaster[AidedFilter]):
    """The filter runs over sequences of T origins, each led in by the task's history.

    In training, sequences start anywhere. In forecasting they start at fixed times of the
    clock, so a forecast does not depend on where the data at hand happens to begin.
    """

    name: str = "gru_kf"
    wiring: Literal["filter", "direct"] = "filter"
    lam: PositiveShare = 1.0
    dropout: Rate = 0.1
    samples: PositiveInt = 5
    sequence_length: PositiveInt = 16
    hidden: PositiveInt | None = 48
    width: PositiveInt = 10
    time_of_day: bool = True
    day_of_week: bool = False
    level_features: bool = True
    trusting_start: bool = True
    relative_factor: bool = True

    @property
    def is_small(self) -> bool:
        return len(self.layout.sensors) <= 16

    def prepare(self, data: FitData) -> Weights:
        self._refuse_if_too_large()
        labels = data.training_panel.labels(data.task.target)
        centre = observed_mean(labels, axis=0, empty=0.0)
        scale = np.sqrt(observed_mean((labels - centre) ** 2)) or np.array(1.0)
        changes = np.sqrt(observed_mean(np.diff(labels, axis=0) ** 2, axis=0, empty=scale**2))
        spread = np.maximum(changes / scale, 0.01)
        return {**self.fit_core(data), "centre": centre, "scale": scale, "spread": spread}

    def build_network(self) -> AidedFilter:
        H, sizes = self.observation_matrix, self._sizes()
        core = {**self.weights, "observation": H, "inverse": np.linalg.pinv(H)}
        names = ("transitions", "observation", "inverse", "spread")
        tensors = to_tensors({name: core[name] for name in names}, torch.device("cpu"))
        return AidedFilter(
            FilterFlow(sizes) if self.wiring == "filter" else Direct(sizes),
            CholeskyDecoder(sizes.of_state, tensors["spread"], self.relative_factor),
            tensors,
            self.dropout,
            self.samples,
            self.trusting_start,
            self.level_features,
        )

    def objective(self, data: FitData) -> Objective[AidedFilter]:
        def examples(period: range, profile: Profile) -> Examples:
            origins = self.task.origins(data.panel, period)
            labels = np.full_like(data.panel.labels(self.task.target), np.nan)
            labels[period] = data.panel.labels(self.task.target)[period]

            def cut(anchors: Array) -> dict[str, Array]:
                rows, start = anchors[:, 0], anchors[:, 1:]
                batch = self._sequences(data.panel, profile, anchors)
                ahead = start + np.arange(self.sequence_length) + 1
                truth = data.panel.window(labels, rows, ahead)
                truth -= profile.at(data.panel.clock(rows, ahead))
                return {**batch, "truth": truth / self.weights["scale"]}

            def draw(rng: np.random.Generator) -> Array:
                return self._tile(data.panel, origins, int(rng.integers(self.sequence_length)))[0]

            return Examples(self._tile(data.panel, origins)[0], cut, draw)

        return Objective(
            self._loss,
            examples(data.train, self.fit_profile(data, held_out=True)),
            examples(data.validation, self.profile),
        )

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        """Eqs. 21–23. Beyond step 1, Σ₊ = F Σ Fᵀ + Σ₁: the decoded covariance stands in for Q."""
        anchors, sequence, position = self._tile(panel, origins)

        def cut(ids: Array) -> dict[str, Array]:
            chosen = np.flatnonzero((sequence >= ids[0]) & (sequence <= ids[-1]))
            return {
                **self._sequences(panel, self.profile, anchors[ids]),
                "sequence": sequence[chosen] - ids[0],
                "row": position[chosen] + self.task.history - 1,
                "slots_ahead": self.slots(panel.clock(origins[chosen], self.task.steps[:-1])),
            }

        per_batch = 2**21 // (self.sequence_length * self.observation_matrix.size)
        output = self.infer(self._monte_carlo, cut, np.arange(len(anchors)), per_batch)
        scale = float(self.weights["scale"])
        mean = self.profile.at(panel.clock(origins, self.task.steps)) + scale * output["mean"]
        split = {name: scale**2 * output[name] for name in (ALEATORIC, EPISTEMIC)}
        spread = np.sqrt(split[ALEATORIC] + split[EPISTEMIC])
        covariance = Covariance(scale * output["factor"], np.zeros_like(mean[:, 0]))
        return Forecast(mean, Gaussian(mean, spread), covariance, split)

    def _loss(self, network: AidedFilter, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
        output, scored = network(batch), slice(self.task.history - 1, None)
        error = batch["truth"] - output["state"][:, scored] @ network.observation.T
        return filter_loss(error, network.decoder(output["features"][:, scored]), self.lam)

    def _monte_carlo(self, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        network, count = self.network, len(batch["reading"])
        H, samples = network.observation, len(network.masks)
        inputs = ("reading", "usual", "slot", "clock")
        repeated = {name: torch.cat([batch[name]] * samples) for name in inputs}
        output = network(repeated, network.masks.repeat_interleave(count, dim=0))
        state, features = (
            output[name].unflatten(0, (samples, count))[:, batch["sequence"], batch["row"]]
            for name in ("state", "features")
        )
        first = torch.stack([A @ A.mT for A in map(network.decoder, features)]).mean(dim=0)
        means, variances, covariance = [state @ H.T], [first.diagonal(0, -2, -1)], first
        for slots in batch["slots_ahead"].T:
            F = network.transitions[slots]
            state = torch.einsum("oij,boj->boi", F, state)
            across = F if self.observation is None else H @ F @ network.inverse
            covariance = across @ covariance @ across.mT + first
            means.append(state @ H.T)
            variances.append(covariance.diagonal(0, -2, -1))

        draws = torch.stack(means, dim=2)
        departures = (draws - draws.mean(dim=0)) / samples**0.5
        total = first + torch.einsum("boi,boj->oij", departures[:, :, 0], departures[:, :, 0])
        total += torch.diag_embed(1e-5 * total.diagonal(0, -2, -1))
        return {
            "mean": draws.mean(dim=0),
            ALEATORIC: torch.stack(variances, dim=1),
            EPISTEMIC: departures.square().sum(dim=0),
            "factor": torch.linalg.cholesky_ex(total).L,
        }

    def _tile(self, panel: Panel, origins: Array, shift: int = 0) -> tuple[Array, Array, Array]:
        """Group origins into sequences of T steps of the clock.

        Returns anchors [sequence, 2], each a row and the offset from it at which the sequence's
        first origin lies; and each origin's sequence and position in it, [origin].
        """
        tick = (panel.times.to_numpy()[origins] - np.datetime64(0, "s")) // panel.interval + shift
        block, position = np.divmod(tick, self.sequence_length)
        keys = np.column_stack([panel.segments[origins], block])
        _, first, sequence = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return np.column_stack([origins[first], -position[first]]), sequence.ravel(), position

    def _sequences(self, panel: Panel, profile: Profile, anchors: Array) -> dict[str, Array]:
        rows = anchors[:, 0]
        offsets = anchors[:, 1:] + np.arange(1 - self.task.history, self.sequence_length)
        times, scale = panel.clock(rows, offsets), self.weights["scale"]
        usual = profile.at(times)
        readings = panel.window(panel.readings(self.task.target), rows, offsets)
        return {
            "reading": (readings - usual) / scale,
            "usual": (usual - self.weights["centre"]) / scale,
            "slot": self.slots(times),
            "clock": clock_features(times, self.time_of_day, self.day_of_week),
        }

    def _sizes(self) -> Sizes:
        sensors, states = self.observation_matrix.shape
        clock = clock_features(np.zeros(1, "datetime64[s]"), self.time_of_day, self.day_of_week)
        context = clock.size + 3 * sensors * self.level_features
        return Sizes(states, sensors, context, self.hidden, self.width)

    def _refuse_if_too_large(self) -> None:
        with torch.device("meta"):
            count = sum(weight.numel() for weight in FilterFlow(self._sizes()).parameters())
        if count > MOST_WEIGHTS:
            raise UserError(
                f"{self.name} would need {count:,} weights for {len(self.layout.sensors)} sensors. "
                "Set a small model.hidden, such as 48, or choose fewer with dataset.sensors=[...]."
            )
