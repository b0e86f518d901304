"""Heat maps of where a vehicle will be, in its own frame (Li, ch. 5)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import correlate1d

from trafficcli.arrays import Array
from trafficcli.distributions.mixture import entropy_split

CORNER, SIZE = np.array([-12.0, -24.0]), np.array([88.0, 48.0])
COARSE_METRES = 2.0
# The standard deviation of the blur that labels get (eq. 5.14), in metres.
LABEL_NOISE = 0.7


@dataclass(frozen=True)
class Grid:
    """Square cells, of which `block` by `block` make one of about `COARSE_METRES`."""

    resolution: float

    @property
    def block(self) -> int:
        return max(round(COARSE_METRES / self.resolution), 1)

    @property
    def shape(self) -> tuple[int, int]:
        along, across = self.block * np.ceil(SIZE / (self.block * self.resolution) - 1e-9)
        return int(along), int(across)

    @cached_property
    def centres(self) -> Array:
        """[x, y, 2]"""
        return CORNER + self.resolution * (np.moveaxis(np.indices(self.shape), 0, -1) + 0.5)

    def cell_of(self, points: Array) -> tuple[Array, Array]:
        """The flat index of each point's cell [case], and whether the grid holds the point."""
        index = np.floor((points - CORNER) / self.resolution).astype(int)
        inside = ((index >= 0) & (index < self.shape)).all(axis=1)
        return np.ravel_multi_index(tuple(index.T), self.shape, mode="clip"), inside


@dataclass(frozen=True, eq=False)
class HeatMaps:
    """masses: [member, case, x, y], adding up to 1 over the cells."""

    grid: Grid
    masses: Array

    @cached_property
    def pooled(self) -> Array:
        return self.masses.mean(axis=0)

    def entropies(self) -> tuple[Array, Array]:
        """Aleatoric and epistemic, in nats (eqs. 5.8 and 5.9): each [case]."""
        by_cell = self.masses.reshape(*self.masses.shape[:2], -1).swapaxes(1, 2)
        return entropy_split(by_cell, self.grid.resolution**2)

    def log_density(self, points: Array) -> Array:
        """Per m². A point off the grid gets the map's least density."""
        return np.log(self._mass_at(points) / self.grid.resolution**2 + 1e-12)

    def mass_above(self, points: Array) -> Array:
        """The probability of all cells denser than each point's: under 0.9 in the 90% region."""
        denser = self.pooled > self._mass_at(points)[:, None, None]
        return np.where(self.grid.cell_of(points)[1], np.sum(self.pooled * denser, (1, 2)), 1)

    def best_boxes(self, count: int, half_sizes: Array) -> Array:
        """Points [case, count, 2] whose boxes [case, 2] in turn hold the most mass left."""
        points = np.empty((len(self.pooled), count, 2))
        for case, (left, half) in enumerate(zip(self.pooled.copy(), half_sizes, strict=True)):
            reach = half / self.grid.resolution + 0.5
            offsets = np.abs(np.arange(-np.ceil(reach.max()), np.ceil(reach.max()) + 1))
            along, across = (reach[:, None] - offsets).clip(0, 1)
            for rank in range(count):
                held = correlate1d(left, along, 0, mode="constant")
                held = correlate1d(held, across, 1, mode="constant")
                x, y = np.unravel_index(held.argmax(), held.shape)
                points[case, rank] = self.grid.centres[x, y]
                rows, columns = map(np.arange, left.shape)
                left *= 1 - np.outer(
                    (reach[0] - abs(rows - x)).clip(0, 1), (reach[1] - abs(columns - y)).clip(0, 1)
                )
        return points

    def peaks(self, count: int, radius: float) -> Array:
        """The densest cells [case, count, 2], each at least `radius` from those before it."""
        left, cells = self.pooled.reshape(len(self.pooled), -1), self.grid.centres.reshape(-1, 2)
        points = []
        for _ in range(count):
            points.append(cells[left.argmax(axis=1)])
            left = np.where(np.linalg.norm(cells - points[-1][:, None], axis=2) < radius, -1, left)
        return np.stack(points, axis=1)

    def _mass_at(self, points: Array) -> Array:
        cell, inside = self.grid.cell_of(points)
        flat = self.pooled.reshape(len(points), -1)
        return np.where(inside, flat[np.arange(len(points)), cell], flat.min(axis=1))


def error_bounds(entropy: Array) -> tuple[Array, Array]:
    """The least RMSE on each axis (eq. 5.16) and the least FDE (eq. 5.17), in metres.

    The integral of eq. 5.17 has a closed form: a Laplace vector is a Gaussian one times the root
    of an exponential variable, so that its mean length is σ √(π/2) Γ(3/2).
    """
    rmse = np.sqrt(np.maximum(np.exp(entropy) / (2 * np.pi * np.e) - LABEL_NOISE**2, 0))
    return rmse, np.pi / np.sqrt(8) * rmse
