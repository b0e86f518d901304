"""`gru_kf` under the quantile head: its inputs, its loss and its forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from trafficcli.arrays import Array, carry_forward
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_number
from trafficcli.data.splits import FitData
from trafficcli.distributions import Covariance, Forecast, Quantiles
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Weights
from trafficcli.models.features import Windows, fit_scales, lasting_shifts
from trafficcli.models.gru_kf.extended_filter import CHANGE_SCALE, IDENTITY, Ahead, ExtendedFilter
from trafficcli.models.gru_kf.readout import FilterReadout, QuantileDecoder, ReadoutSizes
from trafficcli.models.gru_kf.trackers import TRACKERS, TrackerSizes
from trafficcli.models.learned_filters.plots import matrix_plots
from trafficcli.models.learned_filters.quantile_loss import quantile_loss
from trafficcli.models.learned_filters.sequences import bundles, within_stretches
from trafficcli.models.learned_filters.settings import Compute, LearnedFilter
from trafficcli.models.networks.heads import Frame, QuantileHead
from trafficcli.training.device import to_tensors
from trafficcli.training.loop import Examples, Objective

# An example has as many sequences as make up this many sensors, so one batch size suits any road.
SENSORS_PER_EXAMPLE = 48
SENSORS_PER_BATCH = 256


@dataclass(frozen=True, eq=False)
class QuantileForm:
    model: LearnedFilter
    is_local: bool

    def prepare(self, data: FitData) -> Weights:
        if self.is_local:
            return self.model.fit_local(data)
        return {**fit_scales(data, self.model.inputs[1:]), **self.model.fit_core(data)}

    def build_network(self) -> ExtendedFilter:
        model, task, road = self.model, self.model.task, len(self.model.layout.sensors)
        estimated, seen = (1, self._support.shape[1]) if self.is_local else (road, road)
        others = 2 * len(model.inputs[1:]) * estimated
        constants = model.clock(np.zeros(1, "datetime64[s]")).size + IDENTITY * self.is_local
        context = constants + others + (2 * estimated + seen) * model.level_features
        of_tracker = TrackerSizes(estimated, seen, context, model.hidden, model.width)
        tracker = TRACKERS[model.wiring](of_tracker)
        sizes = ReadoutSizes(
            states=estimated,
            sensors=estimated,
            believed=2 * estimated + 3 * seen + sum(tracker.memory_sizes.values()),
            known=constants + self._steps * estimated + others + seen * (2 if others else 1),
            steps=self._steps,
            width=model.readout,
        )
        if self.is_local:
            core = {"support": self._support}
        else:
            core = dict.fromkeys(("observation", "inverse"), np.eye(road))
        return ExtendedFilter(
            FilterReadout(sizes, model.correction),
            task.history,
            task.horizon,
            to_tensors(core, torch.device("cpu")),
            tracker=tracker,
            decoder=QuantileDecoder(sizes, self.head.size - 2 + model.free_mean, road, model.rank),
            dropout=model.dropout,
            samples=model.samples,
            trusting_start=model.trusting_start,
            level_features=model.level_features,
            learned_gain=model.gain == "learned",
        )

    @cached_property
    def head(self) -> QuantileHead:
        centre, scale, ceiling = (self.model.weights[k] for k in ("centre", "scale", "ceiling"))
        return QuantileHead(self.model.task, centre[:, 0], scale[:, 0], ceiling)

    def objective(self, data: FitData) -> Objective[ExtendedFilter]:
        model, panel, task = self.model, data.panel, data.task

        def examples(period: range, training: bool) -> Examples:
            windows = model.windows(panel, model.fit_profile(data, held_out=training))
            transitions = self._transitions
            if training:
                support = self._support if self.is_local else None
                transitions = self._scaled(model.held_out_transitions(data, support))
            labels = np.full((len(panel), len(panel.sensors)), np.nan, np.float32)
            labels[period] = (panel.labels(task.target)[period] - windows.centre) / windows.scale
            origins = task.origins(panel, period)
            anchors, length = within_stretches(panel, origins, model.sequence_length, training)

            def cut(anchors: Array) -> dict[str, Array]:
                ahead = anchors[:, 1:] + np.arange(1, length + self._steps)
                share = model.level_shifts * training
                factors = lasting_shifts(anchors[:, 0], len(panel.sensors), share)
                truth = windows.shifted(panel.window(labels, anchors[:, 0], ahead), factors)
                batch = self._sequences(windows, transitions, anchors, length, factors)
                return {**batch, "truth": truth}

            return bundles(anchors, -(-SENSORS_PER_EXAMPLE // len(panel.sensors)), cut)

        def loss(network: ExtendedFilter, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
            truth = batch["truth"].unfold(1, self._steps, 1)
            usual = self._usual_ahead(batch)
            total = self.total_loss(network, network.ahead(batch), usual, truth)
            return total / (~truth.isnan()).sum().clamp(min=1)

        return Objective(loss, examples(data.train, True), examples(data.validation, False))

    def total_loss(
        self, network: ExtendedFilter, ahead: Ahead, usual: Tensor, truth: Tensor
    ) -> Tensor:
        """The sum over the truths that exist. usual, truth: [batch, origin, sensor, step]."""
        parameters = self._parameters(network, ahead, usual)[..., : self._steps, :]
        loadings = network.decoder.loadings(ahead.features.detach())
        return quantile_loss(self.head, self.model.lam, parameters, truth, loadings, sensor_axis=2)

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        """Eqs. 21–23: the samples' mean forecast, widened by the spread of their states."""
        output = self._infer(self._monte_carlo, panel, origins)
        forecast = self.head.forecast(output["parameters"])
        quantiles = forecast.distribution
        assert isinstance(quantiles, Quantiles)
        stochastic = quantiles.moments()[1].astype(np.float32)
        of_model = self.head.stretched(output["departure"]) ** 2
        widening = np.sqrt(1 + of_model / stochastic)[..., None]

        U = output["loadings"]
        diagonal = stochastic[:, 0] / (1 + np.square(U).sum(axis=-1))
        model_factor = output["model_factor"] * self.head.scale[:, None].astype(np.float32)
        factor = np.concatenate([U * np.sqrt(diagonal)[..., None], model_factor], axis=-1)
        return Forecast(
            forecast.mean,
            replace(quantiles, offsets=quantiles.offsets * widening),
            Covariance(factor, diagonal),
            {ALEATORIC: stochastic, EPISTEMIC: of_model},
        )

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        def compute(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
            wanted, first = (batch["sequence"], batch["position"]), self.model.task.history - 1
            gain = self.model.network.ahead(batch).gain
            return {"transition": batch["transition"][:, first:][wanted], "gain": gain[wanted]}

        matrices_at = partial(self._infer, compute, panel)
        return matrix_plots(panel, self.model.task, origins, self._support, matrices_at)

    @property
    def _steps(self) -> int:
        """Those that are trained."""
        return self.model.task.horizon if self.model.multi_step else 1

    @property
    def _support(self) -> Array:
        """[sensor, k]: the sensors that each row of F and K weighs."""
        road = len(self.model.layout.sensors)
        return self.model.weights["support"] if self.is_local else np.tile(range(road), (road, 1))

    @cached_property
    def _transitions(self) -> Array:
        return self._scaled(self.model.weights["transitions"][None])

    def _scaled(self, transitions: Array) -> Array:
        """[fold, slot, sensor, k], for states in each sensor's own scale."""
        scale = self.model.weights["scale"][:, 0]
        return (transitions * scale[self._support] / scale[:, None]).astype(np.float32)

    def _usual_ahead(self, batch: Mapping[str, Tensor]) -> Tensor:
        task = self.model.task
        return batch["usual"][:, task.history :].unfold(1, task.horizon, 1)

    def _parameters(self, network: ExtendedFilter, ahead: Ahead, usual: Tensor) -> Tensor:
        """The head's quantiles and mean, [batch, origin, sensor, step, 8]. The state is the median.

        The mean is that of the quantiles, so it leaves the state only as far as they are skewed.
        """
        model, median = self.model, ahead.states + usual
        spreads = network.decoder.spreads(ahead.features)
        outputs = torch.nn.functional.pad(spreads, (1, 0 if model.free_mean else 1))
        offsets = self.head.parameters(outputs, Frame(*[torch.zeros_like(outputs[..., 0])] * 3))
        if not model.free_mean:
            quantiles = offsets[..., :-1]
            mean = quantiles @ quantiles.new_tensor(self._weights_in_mean.tolist())
            offsets = torch.cat([quantiles, mean[..., None]], dim=-1)
        if not model.multi_step:
            # The spread of step 1 then grows as that of a random walk.
            offsets = offsets * median.new_tensor(np.sqrt(model.task.steps).tolist())[:, None]
        return median[..., None] + offsets

    @cached_property
    def _weights_in_mean(self) -> Array:
        """[level]: the mean is linear in the quantiles, so a nudge to each gives its weight."""
        levels = self.head.levels
        rising = 2.0 * np.arange(len(levels))
        nudged = np.vstack([rising, rising + np.eye(len(levels))])
        means = Quantiles(levels, np.zeros(len(nudged)), nudged).moments()[0]
        return means[1:] - means[0]

    def _monte_carlo(self, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        network, wanted = self.model.network, (batch["sequence"], batch["position"])
        usual, samples = self._usual_ahead(batch)[wanted], []
        for mask in network.masks:
            whole = network.ahead(batch, mask.expand(len(batch["usual"]), -1))
            samples.append(Ahead(*(part[wanted] for part in whole)))
        states = torch.stack([sample.states for sample in samples], dim=-1)
        departures = (states - states.mean(dim=-1, keepdim=True)) / len(samples) ** 0.5
        parameters = torch.stack([self._parameters(network, sample, usual) for sample in samples])
        features = torch.stack([sample.features for sample in samples]).mean(0)
        return {
            "parameters": parameters.mean(0).transpose(1, 2),
            "departure": departures.norm(dim=-1).mT,
            "model_factor": departures[:, :, 0],
            "loadings": network.decoder.loadings(features),
        }

    def _infer(self, compute: Compute, panel: Panel, origins: Array) -> dict[str, Array]:
        windows = self.model.windows(panel, self.model.usual(panel))
        sequences = partial(self._sequences, windows, self._transitions)
        return self.model.infer_at(compute, panel, origins, sequences, SENSORS_PER_BATCH)

    def _sequences(
        self,
        windows: Windows,
        transitions: Array,
        anchors: Array,
        length: int,
        factors: Array | None = None,
    ) -> dict[str, Array]:
        """A batch as `ExtendedFilter` takes it, with `length` origins a sequence."""
        model, panel, task, rows = self.model, windows.panel, windows.task, anchors[:, 0]
        offsets = anchors[:, 1:] + np.arange(1 - task.history, length + task.horizon)
        times, past = panel.clock(rows, offsets), slice(-task.horizon)
        usual = windows.profile.at(times)

        series = panel.window(windows.series, rows, offsets[:, past])
        readings, others = series[..., 0], carry_forward(series[..., 1:], axis=1)
        if factors is not None:
            readings = windows.shifted(readings, factors)
        changes = CHANGE_SCALE * np.diff(others, axis=1, prepend=others[:, :1])
        return {
            "reading": readings - usual[:, past],
            "others": np.nan_to_num(np.concatenate([others, changes], axis=-1)),
            "clock": model.clock(times[:, past]),
            "usual": usual,
            "transition": transitions[day_number(times) % len(transitions), model.slots(times)],
        }
