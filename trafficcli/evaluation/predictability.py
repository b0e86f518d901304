"""Lower bounds on any model's error, by sensor and time of day (Li, chapter 3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_fraction
from trafficcli.data.task import Task
from trafficcli.evaluation.entropy import conditional_terms, dither, margin_of_mean, normal_scores
from trafficcli.evaluation.standardising import standardised
from trafficcli.settings import Settings

Subset = Literal["self", "upstream", "downstream", "edge", "both"]
LEAST_SAMPLES = 100
DAY_MINUTES = 1440


class Predictability(Settings):
    """The `predictability` section of the config."""

    subsets: list[Subset] = Field(["downstream", "self", "upstream", "edge"], min_length=1)
    """The inputs to try, of these and `both`. The first is mapped; the rest get step 1 only."""
    steps: list[PositiveInt] | None = Field(None, min_length=1)
    """The steps ahead to estimate; null is the first, middle and last of the horizon."""
    lags: PositiveInt = 4
    """Steps of history in a cone."""
    other_variables: bool = False
    """Whether the cone also holds the other variables, such as flow."""
    max_inputs: PositiveInt = 2
    """How many of the sensor's own most telling readings the kpN estimator gets."""
    added_inputs: int | None = Field(1, ge=0)
    """How many of the cone's it gets besides; with null, they compete for `max_inputs`."""
    standardise: bool = True
    """First take out the centre and spread that the whole cone predicts, fitted on other days."""
    correct_bias: bool = True
    """Take off the estimator's bias, as measured on shuffled samples."""
    wave_speed: PositiveFloat = 20
    """The cone's slope, in km/h."""
    window_minutes: PositiveInt = 40
    """Times of day within such a window share an estimate: 2δ of eq. 3.16."""
    overlap: PositiveInt = 2
    """The window slides by its width over this; with 1, windows lie side by side."""
    max_samples: int = Field(2000, ge=LEAST_SAMPLES)
    """The most samples in one estimate, whose time grows with their square."""
    k: int = Field(8, ge=1, le=10)
    """The neighbour whose distance measures the density."""
    p: int | None = Field(None, ge=20)
    """The neighbours for each local Gaussian; null is a seventh of the samples."""
    training_only: bool = False
    """Estimate from the training period alone, as the thesis does in each of its folds."""
    link_km: PositiveFloat | list[PositiveFloat] | None = None
    """For accumulation, the road that all sensors or each stand for; null is from their spacing."""
    lanes: PositiveFloat | list[PositiveFloat] | None = None
    """For accumulation from flows per lane, the lanes at all sensors or each; null counts one."""

    def steps_for(self, task: Task) -> list[int]:
        return sorted(set(self.steps or {1, (task.horizon + 1) // 2, task.horizon}))

    def window_of(self, times: Array) -> Array:
        """The minute of the day at which each time's window begins, of windows side by side."""
        return (_minutes(times) // self.window_minutes * self.window_minutes).astype(int)

    def windows(self, times: Array) -> dict[str, Array]:
        """The rows of `times` in each window (eq. 3.16), by the time of day at which it begins.

        A sliding window runs on past midnight. Of windows with the same rows, one is kept.
        """
        minutes, stride = _minutes(times), max(self.window_minutes // self.overlap, 1)
        found: dict[bytes, tuple[str, Array]] = {}
        for start in range(0, DAY_MINUTES, stride):
            since = (minutes - start) % DAY_MINUTES if self.overlap > 1 else minutes - start
            rows = np.flatnonzero((since >= 0) & (since < self.window_minutes))
            if len(rows):
                found.setdefault(rows.tobytes(), (f"{start // 60:02}:{start % 60:02}", rows))
        return dict(found.values())


def rmse_bound(entropy: Array | float) -> Array:
    """Eq. 3.9 for one output."""
    return np.exp(entropy) / np.sqrt(2 * np.pi * np.e)


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The inputs and the output of eq. 3.17 from every origin, for one cone and step.

    inputs: [origin, input]; the first `own_count` are the sensor's lags, latest first.
    future: [origin], the value to forecast.
    output: [origin], that value as the estimator gets it; NaN where the origin is no sample.
    log_scale: [origin], what standardising took from the output's entropy.
    """

    inputs: Array
    own_count: int
    future: Array
    output: Array
    log_scale: Array


@dataclass(frozen=True)
class SensorBounds:
    """The bounds of one sensor: a task that a worker can take."""

    panel: Panel
    task: Task
    settings: Predictability
    sensor: str
    seed: int

    @classmethod
    def of(
        cls, panel: Panel, task: Task, settings: Predictability, index: int, seed: int
    ) -> "SensorBounds":
        """With only the sensors that its cones can reach, so that it is cheap to send."""
        reach = _reach(panel, settings, settings.lags - 1, max(settings.steps_for(task)))
        near = np.flatnonzero(np.fmin(*_distances(panel, settings, index)) <= reach)
        kept = panel.select([panel.sensors[k] for k in near])
        return cls(kept, task, settings, panel.sensors[index], seed)

    def __call__(self) -> pd.DataFrame:
        """A row for each window, subset and step that has enough samples."""
        settings, steps = self.settings, self.settings.steps_for(self.task)
        past, future = self._past_and_future(np.array(steps))
        tables = []
        done: dict[bytes, pd.DataFrame] = {}
        for subset in settings.subsets:
            # The first subset gets every step; the others are only compared at the first.
            wanted = steps if subset == settings.subsets[0] else steps[:1]
            cones = [self._cone(subset, step) for step in wanted]
            # At the end of a road, or on a short one, several subsets are the same readings.
            if (same := cones[0].tobytes()) in done:
                tables.append(done[same].assign(subset=subset))
                continue
            pairs = [self._pairs(past, cone, future[:, k]) for k, cone in enumerate(cones)]
            if rows := self._rows(subset, dict(zip(wanted, pairs, strict=True))):
                tables.append(table := pd.DataFrame(rows))
                done[same] = table[table["step"] == steps[0]]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    @property
    def _index(self) -> int:
        return self.panel.sensors.index(self.sensor)

    def _past_and_future(self, steps: Array) -> tuple[Array, Array]:
        """Dithered, [origin, lag, sensor, variable] with the target first, and [origin, step]."""
        panel, target, rng = self.panel, self.task.target, np.random.default_rng(self.seed)
        others = [name for name in panel.variables if name != target]
        variables = [target, *others] if self.settings.other_variables else [target]
        readings = np.stack([dither(panel.readings(name), rng) for name in variables], axis=-1)
        labels = readings[:, self._index, 0]
        if panel.truth is not None:
            labels = dither(panel.labels(target)[:, self._index], rng)
        origins, lags = np.arange(len(panel)), -np.arange(self.settings.lags)
        return panel.window(readings, origins, lags), panel.window(labels, origins, steps)

    def _cone(self, subset: Subset, step: int) -> Array:
        """Which past readings may matter (eq. 3.18): [lag, sensor]."""
        downstream, upstream = _distances(self.panel, self.settings, self._index)
        reach = _reach(self.panel, self.settings, np.arange(self.settings.lags)[:, None], step)
        away = {"upstream": upstream, "both": np.fmin(downstream, upstream)}.get(subset, downstream)
        inside = away <= reach * (subset != "self")
        if subset == "edge":
            inside &= downstream >= np.where(inside, downstream, 0).max(axis=1, keepdims=True)
        inside[:, self._index] = True
        return inside

    def _pairs(self, past: Array, cone: Array, future: Array) -> _Pairs:
        own_past = past[:, :, self._index, 0]
        added = np.repeat(cone[:, :, None], past.shape[-1], axis=2)
        added[:, self._index, 0] = False
        # Only the sensor's own gaps cost a sample, so that all subsets share their samples.
        usable = ~np.isnan(own_past).any(axis=1) & ~np.isnan(future)
        output, log_scale = np.where(usable, future, np.nan), np.zeros(len(future))
        if usable.sum() < LEAST_SAMPLES:
            return _Pairs(own_past, own_past.shape[1], future, output, log_scale)
        others = past[:, added]
        others = others[:, np.isnan(others[usable]).mean(axis=0) < 0.5]
        if self.settings.standardise:
            clock = _minutes(self.panel.times.to_numpy()[usable])
            output[usable], log_scale[usable] = standardised(
                own_past[usable], others[usable], clock, future[usable]
            )
        return _Pairs(np.hstack([own_past, others]), own_past.shape[1], future, output, log_scale)

    def _rows(self, subset: Subset, by_step: dict[int, _Pairs]) -> list[dict[str, str | float]]:
        rows: list[dict[str, str | float]] = []
        for start, origins in self.settings.windows(self.panel.times.to_numpy()).items():
            # Every subset gets the same draws, so that chance does not set them apart.
            rng = np.random.default_rng([self.seed, origins[0]])
            earlier = np.empty((len(self.panel), 0))
            apart = together = 0.0
            for step, pairs in by_step.items():
                outputs = np.column_stack([earlier, pairs.output])
                usable = origins[~np.isnan(outputs[origins]).any(axis=1)]
                if len(usable) < LEAST_SAMPLES:
                    break
                samples = np.sort(rng.permutation(usable)[: self.settings.max_samples])
                alone, chained = self._terms(pairs, earlier, samples, rng)
                # The chain rule gives the entropy of the steps so far.
                apart, together = apart + alone.mean(), together + chained.mean()
                earlier, count = outputs, outputs.shape[1]
                rows.append(
                    {
                        "sensor": self.sensor,
                        "time_of_day": start,
                        "subset": subset,
                        "step": step,
                        "samples": len(samples),
                        "inputs": self._inputs_read(pairs),
                        **_with_error_bars(alone),
                        "determinant": np.exp(2 * together) / (2 * np.pi * np.e) ** count,
                        "mutual_information": apart - together,
                    }
                )
        return rows

    def _inputs_read(self, pairs: _Pairs) -> int:
        settings, count = self.settings, pairs.inputs.shape[1]
        if settings.standardise:
            return count
        if settings.added_inputs is None:
            return min(settings.max_inputs, count)
        added = min(settings.added_inputs, count - pairs.own_count)
        return min(settings.max_inputs, pairs.own_count) + added

    def _terms(
        self, pairs: _Pairs, earlier: Array, samples: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each [sample]: the entropy given the cone, and given the `earlier` steps as well."""
        settings, output = self.settings, pairs.output[samples]
        # A rotation keeps successive outputs together. Being alike, they too bias the estimate.
        rotation = np.roll(np.arange(len(samples)), len(samples) // 2)
        shuffle = rotation if settings.correct_bias else None
        inputs = _without_gaps(pairs.inputs[samples], rng)
        given = inputs[:, _chosen(inputs, pairs.own_count, pairs.future[samples], settings)]
        if settings.standardise:
            given = normal_scores(given)

        def terms(known: Array) -> Array:
            left = conditional_terms(known, output, settings.k, settings.p, shuffle)
            return left + pairs.log_scale[samples]

        alone = terms(given)
        return alone, terms(np.hstack([given, earlier[samples]])) if earlier.size else alone


def _with_error_bars(terms: Array) -> dict[str, float]:
    """Theorems 1 and 2, from each sample's term of the entropy."""
    entropy, margin = float(terms.mean()), margin_of_mean(terms)
    ends = {"": entropy, "_lower": entropy - margin, "_upper": entropy + margin}
    return {
        **{f"nll{end}": nats for end, nats in ends.items()},
        **{f"rmse{end}": float(rmse_bound(nats)) for end, nats in ends.items()},
    }


def _minutes(times: Array) -> Array:
    return np.round(DAY_MINUTES * day_fraction(times), 6)


def _reach(panel: Panel, settings: Predictability, lag: Array | int, step: int) -> Array:
    """In km, for a reading `lag` rows before the origin."""
    return settings.wave_speed * (np.asarray(lag) + step + 1) * panel.interval / pd.Timedelta("1h")


def _distances(panel: Panel, settings: Predictability, index: int) -> tuple[Array, Array]:
    """From one sensor to all, in km downstream and upstream. An unknown length is a step's wave."""
    graph, count = panel.graph, len(panel.sensors)
    assert graph is not None
    lengths = np.nan_to_num(panel.edge_lengths(), nan=float(_reach(panel, settings, 0, 0))) + 1e-9
    roads = csr_array((lengths, (graph.source, graph.target)), shape=(count, count))
    return dijkstra(roads, indices=index), dijkstra(roads.T, indices=index)


def _without_gaps(inputs: Array, rng: np.random.Generator) -> Array:
    """[sample, input] with noise for a missing reading: that tells nothing, and ties with none."""
    observed = np.ma.masked_invalid(inputs)
    centre, spread = observed.mean(axis=0).filled(0), observed.std(axis=0).filled(0)
    noise = centre + np.where(spread > 0, spread, 1) * rng.normal(size=inputs.shape)
    return np.where(np.isnan(inputs), noise, inputs)


def _chosen(inputs: Array, own_count: int, output: Array, settings: Predictability) -> list[int]:
    """The few columns that kpN gets, by forward selection: it fails in many dimensions."""
    columns = np.arange(inputs.shape[1])
    rounds = [(columns, settings.max_inputs)]
    if settings.added_inputs is not None:
        own, added = columns[:own_count], columns[own_count:]
        rounds = [(own, settings.max_inputs), (added, settings.added_inputs)]
    left, rest = inputs - inputs.mean(axis=0), output - output.mean()
    chosen: list[int] = []
    for candidates, most in rounds:
        for _ in range(min(most, len(candidates))):
            norms = np.square(left).sum(axis=0) + 1e-12
            gains = np.square(rest @ left) / norms
            gains[chosen] = -1
            chosen.append(best := int(candidates[gains[candidates].argmax()]))
            direction = left[:, best] / np.sqrt(norms[best])
            left = left - np.outer(direction, direction @ left)
            rest = rest - direction * (direction @ rest)
    return chosen
