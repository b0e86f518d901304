"""The transition matrix by time of day (Wu et al., eq. 3)."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.ndimage import convolve1d

from trafficcli.arrays import Array
from trafficcli.data.profile import day_number, slot_of

Prior = Literal["zero", "identity", "pooled"]


@dataclass(frozen=True, eq=False)
class Pairs:
    """States one step apart. before, after: [pair, N]. times: [pair], those of `before`."""

    before: Array
    after: Array
    times: Array

    def residuals(self, transitions: Array) -> Array:
        """after − F before: [pair, N]."""
        slots = slot_of(self.times, len(transitions))
        residuals = self.after.copy()
        for slot in np.unique(slots):
            residuals[slots == slot] -= self.before[slots == slot] @ transitions[slot].T
        return residuals


@dataclass(frozen=True, eq=False)
class Moments:
    """X Ω Xᵀ and X₊ Ω Xᵀ, each [slot, N, N], and ω to the power of the number of days."""

    gram: Array
    cross: Array
    fading: float

    @classmethod
    def of(cls, pairs: Pairs, slots: int, omega: float) -> Self:
        days, day = np.unique(day_number(pairs.times), return_inverse=True)
        weighted = pairs.before * (omega ** (len(days) - 1 - day))[:, None]
        # A state that was not seen counts as unchanged.
        after = np.where(np.isnan(pairs.after), pairs.before, pairs.after)
        size = pairs.before.shape[1]
        gram, cross = np.zeros((2, slots, size, size))
        slot = slot_of(pairs.times, slots)
        for index in np.unique(slot):
            gram[index] = pairs.before[slot == index].T @ weighted[slot == index]
            cross[index] = after[slot == index].T @ weighted[slot == index]
        return cls(gram, cross, omega ** len(days))

    def pooled(self, reach: int) -> Self:
        """Let each slot borrow from those within `reach`, with weights that fall linearly."""
        reach = min(reach, (len(self.gram) - 1) // 2)
        kernel = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
        gram, cross = (convolve1d(x, kernel, axis=0, mode="wrap") for x in (self.gram, self.cross))
        return type(self)(gram, cross, self.fading)

    def solve(self, eta: float, shrink_to: Prior) -> Array:
        """F = (X₊ Ω Xᵀ + η ωᴰ F₀) (X Ω Xᵀ + η ωᴰ I)⁻¹ for each slot: [slot, N, N].

        F₀ is zero in the paper; `pooled` is the fit to all slots, shrunk to the identity.
        """
        identity = np.eye(self.gram.shape[1])
        # The floor keeps slots without data solvable when η ωᴰ is zero or underflows.
        ridge = max(eta * self.fading, 1e-12 * self.gram.max(), 1e-12)

        def shrunk(gram: Array, cross: Array, prior: Array) -> Array:
            return np.linalg.solve(gram + ridge * identity, (cross + ridge * prior).mT).mT

        prior = identity * (shrink_to != "zero")
        if shrink_to == "pooled":
            prior = shrunk(self.gram.sum(axis=0), self.cross.sum(axis=0), identity)
        return np.ascontiguousarray(shrunk(self.gram, self.cross, prior))
