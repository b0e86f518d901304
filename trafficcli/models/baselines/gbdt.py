"""Gradient-boosted trees: the LightGBM script that a practitioner would write."""

import math
import zlib
from collections.abc import Callable
from functools import cached_property

import lightgbm
import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from tqdm import tqdm

from trafficcli.arrays import Array, batches, fill, ratio
from trafficcli.data.network.graph import best_correlated
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.expectation import DatedProfile
from trafficcli.data.seasonal.profile import Profile, day_fraction, weekday
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast
from trafficcli.distributions.quantiles import two_piece_normal
from trafficcli.errors import UserError
from trafficcli.models.base import Forecaster, Weights, remembers
from trafficcli.models.baselines.departures import Departures
from trafficcli.models.features import held_out_profile, road_neighbours
from trafficcli.models.usual import fit_usual, usual_values
from trafficcli.training.settings import FitOptions

OUTPUTS = ("lower", "median", "upper", "mean")
ROWS_PER_BATCH = 200_000
# What `training.batches_per_epoch` stands for in trees, so that training=smoke is quick here too.
ROWS_PER_CAPPED_BATCH = 1000
# A tail quantile rests on one row in forty, so its trees overfit long before the median's do.
SMOOTH = {"min_data_in_leaf": 200, "feature_fraction": 0.5, "extra_trees": True}
ALL_STEPS, LEAF_READINGS = "all", 60
VARIED = {"feature_fraction": 0.5, "extra_trees": True}


class BoostedTrees(Forecaster):
    """One model for each step and output, for all sensors, of the change from the last value.

    With the long memory, one model for each output, of the departure from the usual value.
    """

    name: str = "gbdt"
    trees: PositiveInt = 300
    leaves: int = Field(63, ge=2)
    learning_rate: PositiveFloat = 0.06
    max_rows: PositiveInt = 400_000
    neighbours: NonNegativeInt = 6
    """How many of the best-correlated sensors are read."""
    other_variables: bool = False
    """Also read flow, rain and so on."""
    along_road: bool = False
    """Also read sensors up and down the road."""
    smooth_tails: bool = False
    """Regularise the trees of the two bounds."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.layout.inputs(self.other_variables)

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        panel, task, seed = data.training_panel, data.task, options.seed
        labels = panel.labels(task.target)
        nearest = best_correlated(labels, self.neighbours)
        if self.along_road:
            nearest = np.unique(np.hstack([nearest, road_neighbours(data)]), axis=1)
        weights = {"neighbours": nearest, **fit_usual(data)}
        self.adopt(self.layout, weights)

        origins = task.origins(panel, data.train)
        truth = task.outcomes(panel, origins, data.train)
        cap = options.training.batches_per_epoch
        rows = min(self.max_rows, cap * ROWS_PER_CAPPED_BATCH) if cap else self.max_rows
        trees = min(self.trees, 5 * cap) if cap else self.trees
        if remembers(weights):
            return {**weights, **self._learn_departures(data, origins, truth, rows, trees, seed)}
        cases = np.argwhere(~np.isnan(truth).all(axis=1))
        chosen = np.random.default_rng(seed).permutation(len(cases))[:rows]
        origin, sensor = cases[np.sort(chosen)].T
        profile = held_out_profile(data)
        features_for, last = self._features(panel, origins[origin], sensor, profile)

        label = f"{options.label}, trees"
        for step in tqdm(task.steps, label, unit="step", disable=not options.progress):
            change = truth[origin, step - 1, sensor] - last
            features, known = features_for(step), ~np.isnan(change)
            if not known.any():
                raise UserError(
                    f"No training reading is {step} steps after a full history. Lower task.horizon."
                )
            weights |= self._grow(str(step), features[known], change[known], trees, seed)
        return weights

    def _learn_departures(
        self, data: FitData, origins: Array, truth: Array, rows: int, trees: int, seed: int
    ) -> Weights:
        """With the long memory, all steps share their trees: the step is a feature."""
        points = np.flatnonzero(~np.isnan(truth))
        chosen = np.random.default_rng(seed).choice(points, min(rows, len(points)), False)
        origin, step, sensor = np.unravel_index(np.sort(chosen), truth.shape)
        view = self._departures(data.panel, data.usual(held_out=True))
        features, usual, unit = view.at(origins[origin], step + 1, sensor)
        # A reading is the truth of several steps, and a leaf must not rest on a few readings.
        readings = len(np.unique((origins[origin] + step) * truth.shape[2] + sensor))
        shape = {"min_data_in_leaf": LEAF_READINGS * len(chosen) // readings, **VARIED}
        departure = (truth[origin, step, sensor] - usual) / unit
        # Trees draw a straight line badly, so the share of a departure that lasts is fitted first.
        latest, steps = view.latest(origins[origin], sensor), self.task.horizon
        agreement, size = (np.bincount(step, latest * term, steps) for term in (departure, latest))
        lasting = ratio(agreement, size, empty=0.0).clip(0, 1)
        rest = departure - lasting[step] * latest
        grown = self._grow(ALL_STEPS, features, rest, trees, seed, **shape)
        return {**grown, "lasting": lasting}

    def _grow(
        self, name: str, features: Array, target: Array, trees: int, seed: int, **shape: object
    ) -> Weights:
        table = lightgbm.Dataset(features, target, params={"verbose": -1})
        levels, grown = (self.task.tails[0], 0.5, self.task.tails[1], None), {}
        for output, level in zip(OUTPUTS, levels, strict=True):
            parameters = self._parameters(level, seed) | shape
            text = lightgbm.train(parameters, table, trees).model_to_string()
            grown[f"trees.{name}.{output}"] = np.frombuffer(zlib.compress(text.encode()), np.uint8)
        return grown

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        outputs = self._from_usual if remembers(self.weights) else self._from_last_value
        *quantiles, mean = outputs(panel, origins)
        # Trees on squared error chase outliers; halfway to the median has the lower RMSE.
        mean = (mean + quantiles[1]) / 2
        return Forecast(mean, two_piece_normal(np.sort(quantiles, axis=0), self.task.tails[0]))

    def _departures(self, panel: Panel, usual: Profile) -> Departures:
        assert isinstance(usual, DatedProfile)
        return Departures.of(panel, self.task, usual, self.weights["neighbours"], self.inputs[1:])

    def _from_usual(self, panel: Panel, origins: Array) -> Array:
        """[output, origin, step, sensor]."""
        view = self._departures(panel, usual_values(panel, self.task, self.weights))
        shape = len(origins), self.task.horizon, len(panel.sensors)
        outputs = np.empty((len(OUTPUTS), math.prod(shape)), np.float32)
        for batch in batches(math.prod(shape), ROWS_PER_BATCH):
            origin, step, sensor = np.unravel_index(np.array(range(math.prod(shape))[batch]), shape)
            features, usual, unit = view.at(origins[origin], step + 1, sensor)
            kept = self.weights["lasting"][step] * view.latest(origins[origin], sensor)
            for index, output in enumerate(OUTPUTS):
                booster = self._boosters[f"trees.{ALL_STEPS}.{output}"]
                outputs[index, batch] = usual + unit * (kept + booster.predict(features))
        return outputs.reshape(-1, *shape)

    def _from_last_value(self, panel: Panel, origins: Array) -> Array:
        """[output, origin, step, sensor]."""
        count = len(panel.sensors)
        rows, sensors = origins.repeat(count), np.tile(np.arange(count), len(origins))
        outputs = np.empty((len(OUTPUTS), len(rows), self.task.horizon), np.float32)
        profile = Profile(self.weights["profile"])
        for batch in batches(len(rows), ROWS_PER_BATCH):
            features_for, last = self._features(panel, rows[batch], sensors[batch], profile)
            for step in self.task.steps:
                features = features_for(step)
                for index, output in enumerate(OUTPUTS):
                    booster = self._boosters[f"trees.{step}.{output}"]
                    outputs[index, batch, step - 1] = last + booster.predict(features)
        return outputs.reshape(len(OUTPUTS), len(origins), count, -1).swapaxes(2, 3)

    @cached_property
    def _boosters(self) -> dict[str, lightgbm.Booster]:
        stored = {name: array for name, array in self.weights.items() if name.startswith("trees.")}
        return {
            name: lightgbm.Booster(model_str=zlib.decompress(array.tobytes()).decode())
            for name, array in stored.items()
        }

    def _parameters(self, level: float | None, seed: int) -> dict[str, object]:
        loss = {"objective": "quantile", "alpha": level} if level else {"objective": "l2"}
        shape = {"num_leaves": self.leaves, "learning_rate": self.learning_rate}
        smooth = SMOOTH if self.smooth_tails and level in self.task.tails else {}
        repeatable = {"seed": seed, "deterministic": True, "force_col_wise": True}
        return {**loss, **shape, **smooth, **repeatable, "verbose": -1}

    def _features(
        self, panel: Panel, origins: Array, sensors: Array, profile: Profile
    ) -> tuple[Callable[[int], Array], Array]:
        """For any step, [row, feature] with gaps left as NaN; and the last values [row]."""
        task, times = self.task, panel.times.to_numpy()[origins]
        distinct, position = np.unique(origins, return_inverse=True)
        history = panel.window(panel.readings(task.target), distinct, task.lags)
        usual = profile.at(times, sensors)
        last = fill(task.last_values(panel, distinct)[position, sensors], usual)
        near = self.weights["neighbours"][sensors]
        now, before = (
            history[position[:, None], max(lag, -task.history), near] for lag in (-1, -2)
        )
        earlier = history[position, :-1, sensors]
        columns = [last, earlier - last[:, None], now - last[:, None], now - before]
        columns += [day_fraction(times), weekday(times), usual - last, sensors]
        for name in self.inputs[1:]:
            series = panel.series(name)
            recent = panel.window(series, distinct, np.array([0, -1]))[position, :, sensors]
            columns += [recent[:, 0], recent[:, 0] - recent[:, 1]]
        shared = np.column_stack(columns).astype(np.float32)

        def for_step(step: int) -> Array:
            start, end = profile.at(panel.clock(origins, np.array([0, step])), sensors[:, None]).T
            return np.column_stack([shared, end - last, end - start]).astype(np.float32)

        return for_step, last
