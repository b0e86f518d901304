"""Random examples with their truths, for pretraining and for tuning."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.task import Task
from trafficcli.models.anyroad.inputs import Inputs

STEPS_PER_EXAMPLE = 4
# A truth this many times a sensor's level is an absurdity, and teaches nothing.
MOST_LEVELS = 6


@dataclass(frozen=True, eq=False)
class Sampler:
    """An example is a sensor and an origin, with a few of the steps.

    labels: [row, sensor] of the whole panel. period: the rows whose labels may be used.
    ids: row × sensors + sensor, of each example with a label at its first step.
    """

    inputs: Inputs
    labels: Array
    period: range
    horizon: int
    ids: Array

    @classmethod
    def of(cls, inputs: Inputs, task: Task, period: range) -> Self:
        past = inputs.past
        labels = past.panel.labels(task.target)
        rows = np.arange(max(period.start - 1, past.first_row), period.stop - 1)
        rows = rows[past.panel.connected(rows, np.array([1]))[:, 0]]
        row, sensor = np.nonzero(~np.isnan(labels[rows + 1]))
        return cls(inputs, labels, period, task.horizon, rows[row] * labels.shape[1] + sensor)

    def cut(self, ids: Array, seed: int = 0) -> dict[str, Array]:
        """The inputs, with `truth` and its `weight` [example, step], which is 0 for none."""
        past = self.inputs.past
        origins, sensors = np.divmod(ids, self.labels.shape[1])
        steps = self._steps(np.random.default_rng([seed, *ids[:8]]), len(ids))
        batch = self.inputs.cut(origins, sensors, steps)

        rows = origins[:, None] + steps
        labels = self.labels[rows.clip(max=len(self.labels) - 1), sensors[:, None]]
        truth = past.gauge.forward(labels) / batch["level"][:, None]
        counts = past.panel.connected(origins, steps) & (rows < self.period.stop)
        counts &= np.abs(truth) < MOST_LEVELS
        # An error in the root of a count is the more vehicles, the greater the count.
        weight = batch["base"].clip(0.3, 2) if past.gauge.is_count else 1
        known = {"truth": np.where(counts, truth, 0), "weight": np.float32(1) * counts * weight}
        return {**batch, **known, "steps": steps, "origins": origins, "sensors": sensors}

    def _steps(self, rng: np.random.Generator, count: int) -> Array:
        """One from each part of the horizon. Early steps, which differ most, come more often."""
        if self.horizon <= STEPS_PER_EXAMPLE:
            return np.tile(np.arange(STEPS_PER_EXAMPLE) % self.horizon + 1, (count, 1))
        within = rng.random((count, STEPS_PER_EXAMPLE))
        shares = (np.arange(STEPS_PER_EXAMPLE) + within) / STEPS_PER_EXAMPLE
        return 1 + (self.horizon * shares**1.4).astype(int)
