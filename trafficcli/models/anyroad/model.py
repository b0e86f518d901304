"""`anyroad`: a network that has learned from other roads, and is tuned to this one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from safetensors import SafetensorError
from safetensors.numpy import load
from torch import Tensor

from trafficcli.arrays import Array, batches
from trafficcli.data.calendar.months import months_in
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.effects import Effects
from trafficcli.data.seasonal.long_memory import history_wanted
from trafficcli.data.splits import FitData
from trafficcli.data.task import FAR_AHEAD
from trafficcli.distributions import Forecast, Quantiles
from trafficcli.errors import UserError, abridge
from trafficcli.models.anyroad.examples import Sampler
from trafficcli.models.anyroad.history_checks import without_earlier_day
from trafficcli.models.anyroad.inputs import Inputs
from trafficcli.models.anyroad.links import Links
from trafficcli.models.anyroad.network import LEVELS, RoadNetwork, pinball, squashed
from trafficcli.models.anyroad.past import Past, typical_sizes
from trafficcli.models.anyroad.scope import outside_scope
from trafficcli.models.anyroad.stored_history import history_to_store, with_stored_history
from trafficcli.models.anyroad.transforms import transform_of
from trafficcli.models.anyroad.tuning import TunedNetwork, tuning_loss
from trafficcli.models.base import Weights, prefixed, under
from trafficcli.models.networks.base import NeuralForecaster
from trafficcli.notices import Notice, notify, period_of
from trafficcli.training.device import to_tensors
from trafficcli.training.loop import Examples, Objective
from trafficcli.training.settings import FitOptions

SHIPPED = Path(__file__).with_name("shipped.safetensors")
# Rows × sensors whose tables are held at once, at some 170 bytes each.
MOST_CELLS = 12_000_000
POINTS_PER_BATCH, WEIGHING_EXAMPLES = 12_000, 20_000
TUNED_SHARES = (0.2, 0.4, 0.6, 0.8, 1.0)
# What each of the quantiles weighs in the mean, tails included.
MEAN_WEIGHTS = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1]).astype(np.float32)


class AnyRoad(NeuralForecaster[TunedNetwork]):
    name: str = "anyroad"
    tune: bool = True
    """Train on from the shipped weights; false only calibrates them."""
    pretrained: str | None = None
    """A file from scripts/pretrain.py; null is the shipped weights."""

    takes_new_sensors = True

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        if months_in(self.layout.interval):
            raise UserError(
                "anyroad knows days and weeks, and no steps of months or years. Use model=theta."
            )
        if found := outside_scope(self.layout):
            notify(
                "outside_pretraining",
                f"This is outside what anyroad was trained for: {'; '.join(found)}. Judge it by "
                "its scores.",
            )
        if not self.tune:
            return self.prepare(data)
        # No weight belongs to a neighbour, so the links are always found anew.
        start = {k: v for k, v in options.start.items() if k.startswith(("network.", "history."))}
        weights = super().learn(data, replace(options, start=start))
        settled = {"tuned_share": options.start["tuned_share"]} if options.settled else {}
        return {**weights, **settled}

    @torch.no_grad()
    def after_training(self, network: TunedNetwork, objective: Objective[TunedNetwork]) -> Weights:
        """What the tuned network weighs beside the shipped one. On little data, that is little."""
        examples = objective.validation
        ids = np.random.default_rng(0).permutation(examples.ids)[:WEIGHING_EXAMPLES]
        batch = squashed(to_tensors(examples.cut(ids), self.device))
        shipped, tuned = self._untuned(batch), network(batch)
        losses = [
            pinball(shipped.lerp(tuned, share), batch["truth"], batch["weight"]).item()
            for share in TUNED_SHARES
        ]
        return {"tuned_share": np.array(TUNED_SHARES[np.argmin(losses)])}

    def prepare(self, data: FitData) -> Weights:
        target, effects = data.task.target, Effects.fit(data.training_panel, data.task.target)
        panel = effects.taken_out(data.panel, target)
        size = typical_sizes(panel.rows(slice(data.train.stop)), target)
        stop = data.train.stop
        rows = range(max(stop - MOST_CELLS // len(panel.sensors), 0), stop)
        past = Past.of(panel.rows(slice(stop)), data.task, size, rows)
        return {
            "size": size,
            **prefixed("links", vars(Links.fit(past, stop))),
            **prefixed("effects", vars(effects)),
            **prefixed("recalled", history_to_store(panel, target)),
            **prefixed("pretrained", read_pretrained(Path(self.pretrained or SHIPPED))),
        }

    def build_network(self) -> TunedNetwork:
        road = RoadNetwork.of(under("pretrained", self.weights))
        return TunedNetwork(road, len(self.layout.sensors), len(self.layout.known_ahead))

    def objective(self, data: FitData) -> Objective[TunedNetwork]:
        """On the latest rows, where all would not fit in memory."""
        task, most = data.task, MOST_CELLS // len(data.panel.sensors)
        held_out = data.validation[: max(most // 5, 2 * task.horizon)]
        end = max(data.train.stop, held_out.stop)
        rows = range(max(min(end - most, data.train.stop - 2 * task.horizon), 0), end)
        panel = self._effects.taken_out(data.panel.rows(slice(end)), task.target)
        past = Past.of(panel, task, self.weights["size"], rows)
        inputs = Inputs(past, self._links, data.train.stop)

        def examples(period: range) -> Examples:
            sampler = Sampler.of(inputs, task, period)

            def cut(ids: Array) -> dict[str, Array]:
                batch = sampler.cut(ids)
                points = batch["origins"], batch["steps"], batch["sensors"]
                return batch | self._known(panel, *points)

            return Examples(sampler.ids, cut)

        training = examples(range(rows.start, data.train.stop))
        validation = examples(held_out)
        return Objective(tuning_loss, training, validation if len(validation.ids) else training)

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        return next(self.predictions(panel, [origins]))

    def predictions(self, panel: Panel, groups: Sequence[Array]) -> Iterator[Forecast]:
        """Groups of origins share the tables of the past, as far as memory allows."""
        target = self.task.target
        plain = self._effects.taken_out(panel.rows(slice(groups[-1][-1] + 1)), target)
        longer = with_stored_history(plain, target, under("recalled", self.weights))
        added, most = len(longer) - len(plain), MOST_CELLS // len(panel.sensors)
        size, links = self._for_all_sensors(longer, groups[0][0] + added)

        rows, inputs = range(0), None
        for origins in groups:
            if inputs is None or origins[-1] + added not in rows:
                inputs = None  # Frees the tables before the next are made.
                last = max(origins[-1], min(origins[0] + most, groups[-1][-1]))
                rows = range(origins[0] + added, last + added + 1)
                past = Past.of(longer.rows(slice(rows.stop)), self.task, size, rows)
                inputs = Inputs(past, links)
            cut = partial(self._cut, panel, inputs, added)
            yield self._forecast(panel, origins, cut)

    def notices(self, panel: Panel) -> list[Notice]:
        known = with_stored_history(panel, self.task.target, under("recalled", self.weights))
        unfounded = without_earlier_day(known, self.task)
        if not unfounded.any():
            return []
        sensors = np.array(panel.sensors)[unfounded.any(axis=0)].tolist()
        times = panel.clock(np.array([len(panel) - 1]), self.task.steps)[0, unfounded.any(axis=1)]
        text = (
            f"For {len(times)} of the {self.task.horizon} steps ahead at {abridge(sensors)}, "
            "there is no reading from that hour of a recent like day (working day or weekend). "
            "Those forecasts are guesses, and their intervals may be far too narrow. Give data "
            "that covers these hours."
        )
        return [Notice("no_like_day", text, sensors, period_of(times))]

    def doubts(self, panel: Panel) -> list[str]:
        return [notice.text for notice in self.notices(panel)]

    @property
    def inputs(self) -> tuple[str, ...]:
        companion = transform_of(self.task.target).companion
        return self.task.target, *([companion] if companion in self.layout.variables else [])

    @property
    def reads_ahead(self) -> bool:
        return True

    @property
    def history_wanted(self) -> pd.Timedelta | None:
        """Speeds in the next hours hardly depend on the days since training. Counts do."""
        task, interval = self.task, self.layout.interval
        follows_weeks = transform_of(task.target).is_count or task.horizon * interval >= FAR_AHEAD
        return history_wanted(task, interval) if follows_weeks else None

    @property
    def uses_training(self) -> bool:
        return self.tune

    @cached_property
    def _links(self) -> Links:
        return Links(**under("links", self.weights))

    @cached_property
    def _effects(self) -> Effects:
        return Effects(**under("effects", self.weights))

    @cached_property
    def _untuned(self) -> RoadNetwork:
        return RoadNetwork.of(under("pretrained", self.weights)).to(self.device).eval()

    def _for_all_sensors(self, panel: Panel, origin: int) -> tuple[Array, Links]:
        """The sizes and links. Those of new sensors come from the panel, up to `origin`."""
        size, trained = self.weights["size"], len(self.layout.sensors)
        if len(panel.sensors) == trained:
            return size, self._links
        seen = panel.rows(slice(origin + 1))
        size = np.append(size, typical_sizes(seen, self.task.target)[trained:])
        rows = range(max(len(seen) - MOST_CELLS // len(size), 0), len(seen))
        found = Links.fit(Past.of(seen, self.task, size, rows), len(seen))
        return size, self._links.followed_by(found)

    def _known(
        self, panel: Panel, origins: Array, steps: Array, sensors: Array
    ) -> dict[str, Array]:
        if not panel.known_ahead:
            return {}
        return {"known": self._effects.standardised(panel.ahead(origins, steps, sensors))}

    def _cut(self, panel: Panel, inputs: Inputs, added: int, points: Array) -> dict[str, Array]:
        """points: origin × sensors + sensor."""
        origins, sensors = np.divmod(points, len(panel.sensors))
        batch = inputs.cut(origins + added, sensors, self.task.steps)
        return batch | self._known(panel, origins, self.task.steps, sensors) | {"sensors": sensors}

    def _quantiles(self, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        batch, share = squashed(batch), float(self.weights.get("tuned_share", 0))
        parts = [share * self.network(batch)] if share else []
        if share < 1:
            parts.append((1 - share) * self._untuned(batch))
        return {"quantiles": sum(parts) * batch["level"][:, None, None]}

    def _forecast(self, panel: Panel, origins: Array, cut: partial[dict[str, Array]]) -> Forecast:
        task, count = self.task, len(panel.sensors)
        quantiles = np.empty((len(origins), task.horizon, count, len(LEVELS)), np.float32)
        for part in batches(len(origins), 40 * POINTS_PER_BATCH // (count * task.horizon)):
            points = (origins[part, None] * count + np.arange(count)).ravel()
            found = self.infer(self._quantiles, cut, points, POINTS_PER_BATCH // task.horizon)
            restored = transform_of(task.target).quantiles_back(found["quantiles"])
            if panel.known_ahead:
                rows, sensors = np.divmod(points, count)
                restored *= self._effects.factor(panel.ahead(rows, task.steps, sensors))[..., None]
            quantiles[part] = restored.reshape(-1, count, task.horizon, len(LEVELS)).swapaxes(1, 2)
        median, mean = quantiles[..., len(LEVELS) // 2].copy(), quantiles @ MEAN_WEIGHTS
        quantiles -= median[..., None]
        return Forecast(mean, Quantiles(LEVELS, median, quantiles))


def read_pretrained(path: Path) -> Weights:
    try:
        weights = load(path.read_bytes())
        RoadNetwork.of(weights)
    except (OSError, SafetensorError, KeyError, RuntimeError):
        raise UserError(
            f"{path} cannot be read as anyroad's weights. Give model.pretrained a file that "
            "scripts/pretrain.py wrote, or leave it out."
        ) from None
    return weights
