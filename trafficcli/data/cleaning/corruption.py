"""Making readings worse on purpose, to see what a filter is worth."""

from dataclasses import replace

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from trafficcli.data.panel import Panel
from trafficcli.settings import Rate, Settings


class Corruption(Settings):
    """Models see the spoiled readings, and are trained on and scored against the clean ones."""

    noise: NonNegativeFloat = 0.0
    """The standard deviation of each reading's error, as a share of the reading."""
    outages: Rate = 0.0
    """The share of the time for which each sensor is out."""
    outage_steps: PositiveInt = 4
    """How long an outage lasts."""
    seed: NonNegativeInt = 0

    def apply(self, panel: Panel) -> Panel:
        """A row's faults depend on the seed and its place alone, so later rows change nothing."""
        if not (self.noise or self.outages):
            return panel
        noise_rng, outage_rng = np.random.default_rng(self.seed).spawn(2)
        factors = (1 + self.noise * noise_rng.standard_normal(panel.values.shape)).clip(0)
        # Outages may overlap, so a step is clear if none began within their length before it.
        onset = 1 - (1 - self.outages) ** (1 / self.outage_steps)
        begun = np.cumsum(outage_rng.random(panel.values.shape[:2]) < onset, axis=0)
        over = np.pad(begun, ((self.outage_steps, 0), (0, 0)))[: len(begun)]
        note = (
            f"Readings are spoiled with {self.noise:.0%} simulated noise and {self.outages:.0%} "
            "outages (dataset.spoil); the truth is clean."
        )
        return replace(
            panel,
            values=np.where((begun > over)[..., None], np.nan, panel.values * factors),
            truth=panel.values if panel.truth is None else panel.truth,
            notes=(note, *panel.notes),
        )
