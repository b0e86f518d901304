"""Making readings worse on purpose, to see what a filter is worth."""

from dataclasses import replace

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.errors import UserError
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
    gain: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    """A bias: each sensor's readings are multiplied by a factor of its own from this range."""
    offset: tuple[float, float] = (0.0, 0.0)
    """A bias: each sensor's speeds are raised by an amount of its own from this range."""

    @field_validator("gain", "offset", mode="before")
    @classmethod
    def _same_for_all(cls, given: object) -> object:
        return (given, given) if isinstance(given, int | float) else given

    def apply(self, panel: Panel) -> Panel:
        """A row's faults depend on the seed and its place alone, so later rows change nothing."""
        is_biased = self.gain != (1, 1) or any(self.offset)
        if not (self.noise or self.outages or is_biased):
            return panel
        noise_rng, outage_rng, bias_rng = np.random.default_rng(self.seed).spawn(3)
        factors = (1 + self.noise * noise_rng.standard_normal(panel.values.shape)).clip(0)
        # Outages may overlap, so a step is clear if none began within their length before it.
        onset = 1 - (1 - self.outages) ** (1 / self.outage_steps)
        begun = np.cumsum(outage_rng.random(panel.values.shape[:2]) < onset, axis=0)
        over = np.pad(begun, ((self.outage_steps, 0), (0, 0)))[: len(begun)]
        values = self._biased(panel, bias_rng) if is_biased else panel.values
        note = (
            f"Readings are spoiled with {'a bias, ' * is_biased}{self.noise:.0%} simulated noise "
            f"and {self.outages:.0%} outages (dataset.spoil); the truth is clean."
        )
        return replace(
            panel,
            values=np.where((begun > over)[..., None], np.nan, values * factors),
            truth=panel.values if panel.truth is None else panel.truth,
            notes=(note, *panel.notes),
        )

    def _biased(self, panel: Panel, rng: np.random.Generator) -> Array:
        if any(self.offset) and "speed" not in panel.variables:
            raise UserError(
                "dataset.spoil.offset is added to speeds, and the data has none. "
                "Use dataset.spoil.gain."
            )
        least, most = np.sort([self.gain, self.offset]).T
        gain, offset = rng.uniform(least, most, (len(panel.sensors), 2)).T[..., None]
        return (gain * panel.values + offset * np.equal(panel.variables, "speed")).clip(0)
