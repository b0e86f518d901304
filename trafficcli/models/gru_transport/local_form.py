"""`gru_transport`: its inputs, its loss and its forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from trafficcli.arrays import Array, carry_forward, fill
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Covariance, Forecast, Quantiles
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Weights
from trafficcli.models.features import Windows, lasting_shifts
from trafficcli.models.gru_transport.local_filter import CHANNELS, LocalFilter, LocalFilterSizes
from trafficcli.models.kalman.transition import distinct
from trafficcli.models.learned_filters.plots import matrix_plots
from trafficcli.models.learned_filters.quantile_loss import quantile_loss
from trafficcli.models.learned_filters.sequences import bundles, tile
from trafficcli.models.learned_filters.settings import Compute, LearnedFilter
from trafficcli.models.networks.heads import Frame, QuantileHead
from trafficcli.training.device import to_tensors
from trafficcli.training.loop import Examples, Objective

# Changes are small beside levels; this brings them to a like size.
CHANGE_SCALE = 3
# An example has as many sequences as make up this many sensors, so one batch size suits any road.
SENSORS_PER_EXAMPLE = 24
SENSORS_PER_BATCH = 512


@dataclass(frozen=True, eq=False)
class LocalForm:
    model: LearnedFilter

    def prepare(self, data: FitData) -> Weights:
        return self.model.fit_local(data)

    def build_network(self) -> LocalFilter:
        model, task = self.model, self.model.task
        support, scale = model.weights["support"], model.weights["scale"][:, 0]
        core = {
            "transitions": model.weights["transitions"] * scale[support] / scale[:, None],
            "support": support,
            "distinct": distinct(support).astype(float),
        }
        assert model.hidden is not None
        sizes = LocalFilterSizes(
            channels=len(CHANNELS) + 2 * len(model.inputs[1:]),
            clock=model.clock(np.zeros(1, "datetime64[s]")).size,
            history=task.history,
            horizon=task.horizon,
            hidden=model.hidden,
            outputs=self.head.size - 1,
            rank=model.rank,
        )
        tensors = to_tensors(core, torch.device("cpu"))
        return LocalFilter(tensors, sizes, model.dropout, model.samples)

    @cached_property
    def head(self) -> QuantileHead:
        centre, scale, ceiling = (self.model.weights[k] for k in ("centre", "scale", "ceiling"))
        return QuantileHead(self.model.task, centre[:, 0], scale[:, 0], ceiling)

    def objective(self, data: FitData) -> Objective[LocalFilter]:
        model, panel, task = self.model, data.panel, data.task

        def examples(period: range, profile: Profile, training: bool) -> Examples:
            windows = model.windows(panel, profile)
            labels = np.full((len(panel), len(panel.sensors)), np.nan, np.float32)
            labels[period] = (panel.labels(task.target)[period] - windows.centre) / windows.scale

            def cut(anchors: Array) -> dict[str, Array]:
                ahead = anchors[:, 1:] + np.arange(1, model.sequence_length + task.horizon)
                share = model.level_shifts * training
                factors = lasting_shifts(anchors[:, 0], len(panel.sensors), share)
                truth = windows.shifted(panel.window(labels, anchors[:, 0], ahead), factors)
                batch = self._sequences(windows, anchors, model.sequence_length, factors)
                return {**batch, "truth": np.moveaxis(truth, 2, 0)}

            origins = task.origins(panel, period)
            anchors = [
                tile(panel, origins, model.sequence_length, task.history - 1, shift).anchors
                for shift in range(model.sequence_length if training else 1)
            ]
            size = -(-SENSORS_PER_EXAMPLE // len(panel.sensors))
            return bundles(np.concatenate(anchors), size, cut)

        def loss(network: LocalFilter, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
            truth = batch["truth"].unfold(2, task.horizon, 1)
            states, features = network(batch)
            total = self.total_loss(network, states, features, truth)
            return total / (~truth.isnan()).sum().clamp(min=1)

        return Objective(
            loss,
            examples(data.train, model.fit_profile(data, held_out=True), training=True),
            examples(data.validation, model.usual(data.panel), training=False),
        )

    def total_loss(
        self, network: LocalFilter, states: Tensor, features: Tensor, truth: Tensor
    ) -> Tensor:
        """The sum over the truths that exist. states, truth: [sensor, batch, origin, step]."""
        parameters = self._parameters(network, states, features)
        loadings = network.loadings(features.detach())
        return quantile_loss(self.head, self.model.lam, parameters, truth, loadings, sensor_axis=0)

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        """The forecast is that without dropout, widened by the spread of the dropout samples."""
        output = self._infer(self._monte_carlo, panel, origins)
        forecast = self.head.forecast(output["parameters"])
        quantiles = forecast.distribution
        assert isinstance(quantiles, Quantiles)
        aleatoric = quantiles.moments()[1].astype(np.float32)
        epistemic = self.head.stretched(output["departure"]) ** 2
        widening = np.sqrt(1 + epistemic / aleatoric)[..., None]

        U = output["loadings"]
        diagonal = (aleatoric + epistemic)[:, 0] / (1 + np.square(U).sum(axis=-1))
        return Forecast(
            forecast.mean,
            replace(quantiles, offsets=quantiles.offsets * widening),
            Covariance(U * np.sqrt(diagonal)[..., None], diagonal),
            {ALEATORIC: aleatoric, EPISTEMIC: epistemic},
        )

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        def compute(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
            local = self.model.network.first_matrices(batch)
            chosen = (F[..., batch["sequence"], batch["position"]].movedim(-1, 0) for F in local)
            return dict(zip(("transition", "gain"), chosen, strict=True))

        support, matrices_at = self.model.weights["support"], partial(self._infer, compute, panel)
        return matrix_plots(panel, self.model.task, origins, support, matrices_at)

    def _parameters(self, network: LocalFilter, states: Tensor, features: Tensor) -> Tensor:
        """The head's quantiles and mean, [..., step, 8]. The state is the median.

        The head takes the median as a first output above an anchor, and needs no range.
        """
        spreads = network.spread(features).unflatten(-1, (states.shape[-1], -1))
        outputs = torch.nn.functional.pad(spreads, (1, 0))
        return self.head.parameters(outputs, Frame(states, states, states))

    def _monte_carlo(self, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        network, wanted = self.model.network, (slice(None), batch["sequence"], batch["position"])
        summary = network.summarise(batch)
        states, features = network.run(batch, summary)
        draws = torch.stack([network.run(batch, summary * mask)[0] for mask in network.masks])
        parameters = self._parameters(network, states[wanted], features[wanted])
        return {
            "parameters": parameters.movedim(0, 2),
            "departure": (draws - states).square().mean(dim=0).sqrt()[wanted].movedim(0, 2),
            "loadings": network.loadings(features)[wanted].movedim(0, 1),
        }

    def _infer(self, compute: Compute, panel: Panel, origins: Array) -> dict[str, Array]:
        sequences = partial(self._sequences, self.model.windows(panel))
        return self.model.infer_at(compute, panel, origins, sequences, SENSORS_PER_BATCH)

    def _sequences(
        self, windows: Windows, anchors: Array, length: int, factors: Array | None = None
    ) -> dict[str, Array]:
        """A batch as `LocalFilter.summarise` takes it, with `length` origins a sequence."""
        model, panel, task, rows = self.model, windows.panel, windows.task, anchors[:, 0]
        offsets = anchors[:, 1:] + np.arange(1 - task.history, length + task.horizon)
        times, past = panel.clock(rows, offsets), slice(-task.horizon)
        usual = windows.profile.at(times)

        series = panel.window(windows.series, rows, offsets[:, past])
        if factors is not None:
            series[..., 0] = windows.shifted(series[..., 0], factors)
        missing = np.isnan(series[..., 0])
        series = carry_forward(series, axis=1)
        change = CHANGE_SCALE * np.nan_to_num(np.diff(series, axis=1, prepend=series[:, :1]))
        level = fill(series[..., 0], usual[:, past])
        usual_change = np.diff(usual, axis=1)[:, : level.shape[1]]
        channels = {
            "reading": level,
            "absent": missing,
            "usual_change": usual_change,
            "change": change[..., 0],
            "unusual": level - usual[:, past],
        }
        main = np.stack([channels[name] for name in CHANNELS], axis=-1)
        own = np.concatenate([main, np.nan_to_num(series[..., 1:]), change[..., 1:]], axis=-1)
        return {
            "own": np.moveaxis(own, 2, 0),
            "clock": model.clock(times[:, past]),
            "usual": np.moveaxis(usual, 2, 0),
            "slot": model.slots(times[:, :-1]),
        }
