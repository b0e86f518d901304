"""The transition matrix by time of day (Wu et al., eq. 3), full or local on a graph."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.ndimage import convolve1d

from trafficcli.arrays import Array, batches
from trafficcli.data.seasonal.profile import day_number, slot_of

Prior = Literal["zero", "identity", "pooled"]
ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Pairs:
    """States one step apart. before, after: [pair, N]. times: [pair], those of `before`.

    support: [N, k], the states on which each row of F may depend, its own first. A local F is
    [N, k] too, and zero where a row names a state again. Without a support F is [N, N].
    """

    before: Array
    after: Array
    times: Array
    support: Array | None = None

    def parts(self) -> list[Self]:
        """For a few rows of a local F each, so that the moments of a city fit in memory."""
        if self.support is None:
            return [self]
        return [
            replace(self, after=self.after[:, rows], support=self.support[rows])
            for rows in batches(len(self.support), ROWS_AT_ONCE)
        ]

    def residuals(self, transitions: Array) -> Array:
        """after − F before: [pair, N]."""
        slots = slot_of(self.times, len(transitions))
        residuals = self.after.copy()
        for slot in np.unique(slots):
            before, F = self.before[slots == slot], transitions[slot]
            if self.support is None:
                residuals[slots == slot] -= before @ F.T
            else:
                residuals[slots == slot] -= np.einsum("pnk,nk->pn", before[:, self.support], F)
        return residuals

    def products(self, chosen: Array, weights: Array) -> tuple[Array, Array]:
        """X Ω Xᵀ and X₊ Ω Xᵀ of the `chosen` pairs: both [N, N], or [N, k, k] and [N, 1, k]."""
        before = self.before[chosen]
        # A state that was not seen counts as unchanged.
        unchanged = before if self.support is None else before[:, self.support[:, 0]]
        after = np.where(np.isnan(self.after[chosen]), unchanged, self.after[chosen]).T
        if self.support is not None:
            before = (before[:, self.support] * distinct(self.support)).swapaxes(0, 1)
            after = after[:, None]
        weighted = before * weights[chosen, None]
        return before.mT @ weighted, after @ weighted


@dataclass(frozen=True, eq=False)
class Moments:
    """`Pairs.products` for each slot, and ω to the power of the number of days."""

    gram: Array
    cross: Array
    fading: float

    @classmethod
    def of(cls, pairs: Pairs, slots: int, omega: float, counted: Array | None = None) -> Self:
        """counted: [pair], which of them to use; by default all."""
        days, day = np.unique(day_number(pairs.times), return_inverse=True)
        weights, slot = omega ** (len(days) - 1 - day), slot_of(pairs.times, slots)
        weights = weights if counted is None else weights * counted
        products = (pairs.products(slot == index, weights) for index in range(slots))
        gram, cross = map(np.array, zip(*products, strict=True))
        return cls(gram, cross, omega ** len(days))

    def pooled(self, reach: int) -> Self:
        """Let each slot borrow from those within `reach`, with weights that fall linearly."""
        reach = min(reach, (len(self.gram) - 1) // 2)
        kernel = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
        gram, cross = (convolve1d(x, kernel, axis=0, mode="wrap") for x in (self.gram, self.cross))
        return replace(self, gram=gram, cross=cross)

    def solve(self, eta: float, shrink_to: Prior) -> Array:
        """F = (X₊ Ω Xᵀ + η ωᴰ F₀) (X Ω Xᵀ + η ωᴰ I)⁻¹ for each slot: [slot, N, N or k].

        F₀ is zero in the paper; `pooled` is the fit to all slots, shrunk to the identity.
        """
        rows, size = self.cross.shape[-2:]
        # The floor keeps slots without data solvable when η ωᴰ is zero or underflows.
        ridge = max(eta * self.fading, 1e-12 * self.gram.max(), 1e-12)

        def shrunk(gram: Array, cross: Array, prior: Array) -> Array:
            return np.linalg.solve(gram + ridge * np.eye(size), (cross + ridge * prior).mT).mT

        prior = np.eye(rows, size) * (shrink_to != "zero")
        if shrink_to == "pooled":
            prior = shrunk(self.gram.sum(axis=0), self.cross.sum(axis=0), prior)
        transitions = shrunk(self.gram, self.cross, prior)
        return np.ascontiguousarray(transitions.reshape(len(self.gram), -1, size))


def distinct(support: Array) -> Array:
    """Whether each entry of `support` [N, k] is the first of its state in its row."""
    return ~np.tril(support[:, :, None] == support[:, None], -1).any(axis=-1)
