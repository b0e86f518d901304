"""`gru_kf` under the Gaussian head, as published: its inputs, its loss and its forecast."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Covariance, Forecast, Gaussian
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.errors import UserError
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Weights
from trafficcli.models.gru_kf.aided_filter import AidedFilter, CholeskyDecoder, filter_loss
from trafficcli.models.gru_kf.trackers import TRACKERS, FilterFlow, TrackerSizes
from trafficcli.models.kalman.state_space import StateSpace
from trafficcli.models.learned_filters.sequences import tile, within_stretches
from trafficcli.models.learned_filters.settings import LearnedFilter
from trafficcli.training.device import to_tensors
from trafficcli.training.loop import Examples, Objective

MOST_WEIGHTS = 100_000_000


@dataclass(frozen=True, eq=False)
class FullForm:
    model: LearnedFilter

    def prepare(self, data: FitData) -> Weights:
        model = self.model
        self._refuse_if_too_large()
        labels = data.training_panel.labels(data.task.target)
        centre = observed_mean(labels, axis=0, empty=0.0)
        scale = np.sqrt(observed_mean((labels - centre) ** 2)) or np.array(1.0)
        changes = np.sqrt(observed_mean(np.diff(labels, axis=0) ** 2, axis=0, empty=scale**2))
        spread = np.maximum(changes / scale, 0.01)
        # A sensor starts here until it reports. Without usual values, zero would be a standstill.
        typical = np.linalg.pinv(model.observation_matrix) @ (centre / scale)
        scales = {"centre": centre, "scale": scale, "spread": spread}
        return {**model.fit_core(data), **scales, "typical": typical * (not model.use_profile)}

    def build_network(self) -> AidedFilter:
        model = self.model
        H, sizes = model.reading_matrix, self._sizes()
        core = {**model.weights, "observation": H, "inverse": np.linalg.pinv(H)}
        names = ("transitions", "observation", "inverse", "spread", "typical")
        tensors = to_tensors({k: core[k] for k in names if k in core}, torch.device("cpu"))
        return AidedFilter(
            TRACKERS[model.wiring](sizes),
            CholeskyDecoder(sizes.of_state, tensors.pop("spread"), model.relative_factor),
            tensors,
            model.dropout,
            model.samples,
            model.trusting_start,
            model.level_features,
            model.gain == "learned",
        )

    def objective(self, data: FitData) -> Objective[AidedFilter]:
        model = self.model

        def examples(period: range, profile: Profile, training: bool) -> Examples:
            origins = model.task.origins(data.panel, period)
            anchors, length = within_stretches(data.panel, origins, model.sequence_length, training)
            labels = np.full_like(data.panel.labels(model.task.target), np.nan)
            labels[period] = data.panel.labels(model.task.target)[period]

            def cut(anchors: Array) -> dict[str, Array]:
                rows, start = anchors[:, 0], anchors[:, 1:]
                batch = self._sequences(data.panel, profile, anchors, length)
                ahead = start + np.arange(length) + 1
                truth = data.panel.window(labels, rows, ahead)
                truth -= profile.at(data.panel.clock(rows, ahead))
                return {**batch, "truth": truth / model.weights["scale"]}

            return Examples(anchors, cut)

        return Objective(
            self._loss,
            examples(data.train, model.fit_profile(data, held_out=True), training=True),
            examples(data.validation, model.usual(data.panel), training=False),
        )

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        """Eqs. 21–23. Beyond step 1, Σ₊ = F Σ Fᵀ + Σ₁: the decoded covariance stands in for Q."""
        model, usual = self.model, self.model.usual(panel)
        lead = model.task.history - 1 if model.aligned else None
        tiling = tile(panel, origins, model.sequence_length, lead, daily=model.aligned)
        anchors, sequence, position = tiling

        def cut(ids: Array) -> dict[str, Array]:
            chosen = tiling.within(ids)
            return {
                **self._sequences(panel, usual, anchors[ids], position[chosen].max() + 1),
                "sequence": sequence[chosen] - ids[0],
                "row": position[chosen] + model.task.history - 1,
                "slots_ahead": model.slots(panel.clock(origins[chosen], model.task.steps[:-1])),
            }

        per_batch = 2**21 // (model.sequence_length * model.observation_matrix.size)
        output = model.infer(self._monte_carlo, cut, np.arange(len(anchors)), per_batch)
        scale = float(model.weights["scale"])
        mean = usual.at(panel.clock(origins, model.task.steps)) + scale * output["mean"]
        split = {name: scale**2 * output[name] for name in (ALEATORIC, EPISTEMIC)}
        spread = np.sqrt(split[ALEATORIC] + split[EPISTEMIC])
        covariance = Covariance(scale * output["factor"], np.zeros_like(mean[:, 0]))
        return Forecast(mean, Gaussian(mean, spread), covariance, split)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        return StateSpace.explain(self.model, panel, origins)

    def _loss(self, network: AidedFilter, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
        model = self.model
        output, scored = network(batch), slice(model.task.history - 1, None)
        error = batch["truth"] - output["state"][:, scored] @ self._to_truth(network).T
        return filter_loss(error, network.decoder(output["features"][:, scored]), model.lam)

    def _to_truth(self, network: AidedFilter) -> Tensor:
        """A fitted H leads to the readings alone: the state is then the truth itself."""
        H = network.observation
        return torch.eye(len(H), device=H.device) if self.model.fit_observation else H

    def _monte_carlo(self, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        model = self.model
        network, count = model.network, len(batch["reading"])
        H, samples = self._to_truth(network), len(network.masks)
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
            across = F if model.observation is None else H @ F @ network.inverse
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

    def _sequences(
        self, panel: Panel, profile: Profile, anchors: Array, length: int
    ) -> dict[str, Array]:
        model, rows = self.model, anchors[:, 0]
        offsets = anchors[:, 1:] + np.arange(1 - model.task.history, length)
        times, scale = panel.clock(rows, offsets), model.weights["scale"]
        usual = profile.at(times)
        readings = panel.window(panel.readings(model.task.target), rows, offsets)
        return {
            "reading": (readings - model.usual_readings(usual)) / scale,
            "usual": (usual - model.weights["centre"]) / scale,
            "slot": model.slots(times),
            "clock": model.clock(times),
        }

    def _sizes(self) -> TrackerSizes:
        model = self.model
        sensors, states = model.observation_matrix.shape
        clock = model.clock(np.zeros(1, "datetime64[s]"))
        context = clock.size + 3 * sensors * model.level_features
        return TrackerSizes(states, sensors, context, model.hidden, model.width)

    def _refuse_if_too_large(self) -> None:
        model = self.model
        with torch.device("meta"):
            count = sum(weight.numel() for weight in FilterFlow(self._sizes()).parameters())
        if count > MOST_WEIGHTS:
            raise UserError(
                f"{model.name} would need {count:,} weights for {len(model.layout.sensors)} "
                "sensors. Use model=gru_kf, whose size does not depend on them, or choose fewer "
                "with dataset.sensors=[...]."
            )
