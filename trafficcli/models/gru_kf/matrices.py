"""Full and local matrices: how a road's sensors are laid out as the rows that the filter takes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import linear

from trafficcli.training.scan import gather_rows

# In standard deviations. It keeps a wild sensor from misleading the networks of the others.
LARGEST_INPUT = 20.0


class Matrices(ABC):
    """For one batch of sequences. A *road* tensor is [batch, time, sensor or state, ...]."""

    @abstractmethod
    def as_rows(self, road: Tensor) -> Tensor:
        """From a road tensor to [time, row, width]."""

    @abstractmethod
    def in_every_row(self, shared: Tensor) -> Tensor:
        """From [batch, time, width] to [time, row, width]."""

    @abstractmethod
    def as_road(self, rows: Tensor, width: int) -> Tensor:
        """From [time, row, n × width] to [batch, time, sensor or state, width]."""

    @abstractmethod
    def around(self, values: Tensor) -> Tensor:
        """All the values that a row of F or K weighs: [row, width], or [time, row, width]."""

    @abstractmethod
    def observe(self, state: Tensor) -> Tensor:
        """H x."""

    @abstractmethod
    def infer(self, reading: Tensor) -> Tensor:
        """H⁺ o, the state that explains a reading best."""

    def bounded(self, features: Tensor) -> Tensor:
        return features


@dataclass(frozen=True)
class Full(Matrices):
    """A row is a sequence of the whole road. observation: H, [M, N]. inverse: H⁺."""

    observation: Tensor
    inverse: Tensor

    def as_rows(self, road: Tensor) -> Tensor:
        return road.transpose(0, 1).flatten(2)

    def in_every_row(self, shared: Tensor) -> Tensor:
        return shared.transpose(0, 1)

    def as_road(self, rows: Tensor, width: int) -> Tensor:
        return rows.transpose(0, 1).unflatten(2, (-1, width))

    def around(self, values: Tensor) -> Tensor:
        return values

    def observe(self, state: Tensor) -> Tensor:
        return linear(state, self.observation)

    def infer(self, reading: Tensor) -> Tensor:
        return linear(reading, self.inverse)


@dataclass(frozen=True)
class Local(Matrices):
    """A row is one sensor in one sequence, and H is the identity.

    support: [sensor, k], the sensors that each one weighs, itself first.
    """

    support: Tensor
    sequences: int

    def as_rows(self, road: Tensor) -> Tensor:
        return road.transpose(0, 1).reshape(road.shape[1], len(self._neighbours), -1)

    def in_every_row(self, shared: Tensor) -> Tensor:
        return shared.transpose(0, 1).repeat_interleave(len(self.support), dim=1)

    def as_road(self, rows: Tensor, width: int) -> Tensor:
        return rows.unflatten(1, (self.sequences, -1)).transpose(0, 1)

    def around(self, values: Tensor) -> Tensor:
        if values.dim() == 2:
            return gather_rows(values, self._neighbours)
        by_row = values[..., 0].T.contiguous().index_select(0, self._neighbours.flatten())
        return by_row.unflatten(0, self._neighbours.shape).permute(2, 0, 1)

    def observe(self, state: Tensor) -> Tensor:
        return state

    def infer(self, reading: Tensor) -> Tensor:
        return reading

    def bounded(self, features: Tensor) -> Tensor:
        return features.clamp(-LARGEST_INPUT, LARGEST_INPUT)

    @cached_property
    def _neighbours(self) -> Tensor:
        """[row, k]."""
        firsts = len(self.support) * torch.arange(self.sequences, device=self.support.device)
        return (firsts[:, None, None] + self.support).flatten(0, 1)
