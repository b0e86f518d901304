"""Usual values for each date: the long memory, the holidays and what is known ahead, in one number.

A linear fit weighs the memory's hints. Any model that works from usual values can take these in
place of the fixed ones by weekday.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trafficcli.arrays import Array, batches, typical_size
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.effects import Effects
from trafficcli.data.seasonal.long_memory import Memory
from trafficcli.data.seasonal.profile import Profile, clock_features
from trafficcli.data.seasonal.robust import MOST_POINTS, huber_ridge, known_points
from trafficcli.data.task import Task

# Four levels, four flags for the day, and the clock.
FIXED_FEATURES = 19


@dataclass(frozen=True, eq=False)
class Expectation:
    """weights: [term]. size: [sensor], the mean reading. The rest are those of `Effects`."""

    weights: Array
    size: Array
    known_scales: Array
    known_weights: Array

    @classmethod
    def fit(cls, panel: Panel, task: Task, held_out: Profile, effects: Effects) -> Self:
        """On a training panel."""
        labels = panel.labels(task.target)
        size = typical_size(labels)
        unfitted = cls(np.zeros(0), size, effects.scales, effects.weights)
        memory, (time, sensor) = unfitted._memory(panel, task, held_out), known_points(labels)
        rows = memory.rows_at(panel.times.to_numpy()[time])
        terms = unfitted.terms(memory, rows, sensor).astype(float)
        departure = (labels[time, sensor] - memory.base[rows, sensor]) / size[sensor]
        return replace(unfitted, weights=huber_ridge(terms, departure))

    @property
    def effects(self) -> Effects:
        return Effects(self.known_scales, self.known_weights)

    def _memory(self, panel: Panel, task: Task, profile: Profile) -> Memory:
        memory = Memory.of(self.effects.taken_out(panel, task.target), task, profile)
        if not panel.known_ahead:
            return memory
        factor = self.effects.factor(memory.known).astype(np.float32)
        hints = {name: factor * hint for name, hint in memory.hints.items()}
        return replace(memory, base=factor * memory.base, hints=hints)

    def over(self, panel: Panel, task: Task, profile: Profile) -> "DatedProfile":
        memory = self._memory(panel, task, profile)
        table, sensors = memory.base.copy(), np.arange(len(self.size))
        for batch in batches(len(table), MOST_POINTS // len(sensors)):
            rows = np.arange(len(table))[batch, None]
            table[batch] += self.size * (self.terms(memory, rows, sensors) @ self.weights)
        never_negative = (profile.table >= 0).all()
        return DatedProfile(table.clip(0) if never_negative else table, memory, self)

    def terms(self, memory: Memory, rows: Array, sensors: Array) -> Array:
        """What is weighed, in units of each sensor's size: [..., term]."""
        hints = np.stack([hint[rows, sensors] for hint in memory.hints.values()], axis=-1)
        base = memory.base[rows, sensors][..., None]
        terms = [hints, base * memory.day_flags[rows]]
        return np.concatenate(terms, axis=-1) / self.size[sensors][..., None].astype(np.float32)

    @property
    def feature_count(self) -> int:
        """Of `DatedProfile.features`."""
        return len(self.weights) + self.known_scales.shape[1] + FIXED_FEATURES

    def known(self, memory: Memory, rows: Array, sensors: Array) -> Array:
        """The inputs known ahead, standardised; an absent one counts as its mean."""
        known = memory.known[rows, np.minimum(sensors, memory.known.shape[1] - 1)]
        return self.effects.standardised(known)


@dataclass(frozen=True, eq=False)
class DatedProfile(Profile):
    """table: [row, sensor], on the rows of the memory."""

    memory: Memory
    expectation: Expectation

    def at(self, times: Array, sensors: Array | slice = slice(None)) -> Array:
        return self.table[self.memory.rows_at(times), sensors]

    def features(self, times: Array, sensors: Array) -> Array:
        """All that is known of `times` at `sensors`, for a model to weigh anew: [..., feature]."""
        times, sensors = np.broadcast_arrays(times, sensors)
        memory, expectation, rows = self.memory, self.expectation, self.memory.rows_at(times)
        size, base = expectation.size[sensors], memory.base[rows, sensors]
        levels = [base, *(scatter[rows, sensors] for scatter in memory.scatter.values())]
        features = [
            np.arcsinh(5 * expectation.terms(memory, rows, sensors)),
            np.stack([np.log(np.abs(level) / size + 0.02) / 2 for level in levels], axis=-1),
            np.log1p(np.abs(base))[..., None] / 5,
            memory.day_flags[rows],
            expectation.known(memory, rows, sensors),
            clock_features(times),
        ]
        return np.concatenate(features, axis=-1, dtype=np.float32)
