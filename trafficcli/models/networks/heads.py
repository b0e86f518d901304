"""Heads: each turns a network's outputs into a distribution, and owns the loss for it.

`outputs` is [batch, step, sensor, head.size]. `anchor` is the last value, [batch, 1, sensor].
Inside the network all values are scaled: value = centre + scale × scaled.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from trafficcli.arrays import Array
from trafficcli.data.task import Task
from trafficcli.distributions import Forecast, Gaussian, Quantiles

LEAST_SPREAD = 5e-3


@dataclass(frozen=True, eq=False)
class Head(ABC):
    """centre, scale: [sensor]."""

    task: Task
    centre: Array
    scale: Array

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def parameters(self, outputs: Tensor, anchor: Tensor) -> Tensor:
        """The distribution's parameters along the last axis, in scaled units."""

    @abstractmethod
    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """parameters: [point, k]. truth: [point], none missing."""

    @abstractmethod
    def forecast(self, parameters: Array) -> Forecast: ...

    def loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """The mean over the points that have a truth."""
        seen = ~truth.isnan()
        return self.point_loss(parameters[seen], truth[seen]).sum() / seen.sum().clamp(min=1)

    def unscaled(self, values: Array) -> Array:
        return (self.centre + self.scale * values).astype(np.float32)


class GaussianHead(Head):
    size = 2

    def parameters(self, outputs: Tensor, anchor: Tensor) -> Tensor:
        spread = softplus(outputs[..., 1] - 1) + LEAST_SPREAD
        return torch.stack([anchor + outputs[..., 0], spread], dim=-1)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """The likelihood, weighted by the spread so that hard points still move the mean.

        This is β-NLL with β = 1/2 (Seitzer et al., 2022); it has the same optimum.
        """
        mean, spread = parameters.unbind(-1)
        nll = spread.log() + ((truth - mean) / spread).square() / 2
        return spread.detach() * nll if parameters.requires_grad else nll

    def forecast(self, parameters: Array) -> Forecast:
        mean = self.unscaled(parameters[..., 0])
        return Forecast(mean, Gaussian(mean, self.scale.astype(np.float32) * parameters[..., 1]))


class QuantileHead(Head):
    """Seven quantiles that cannot cross, by the pinball loss; and the mean, by squared error."""

    size = 8

    @property
    def levels(self) -> Array:
        tail = self.task.tails[0]
        lower = np.sort([tail, *(p for p in (0.025, 0.1, 0.25, 0.35) if abs(p - tail) > 0.02)][:3])
        return np.array([*lower, 0.5, *(1 - lower[::-1])])

    def parameters(self, outputs: Tensor, anchor: Tensor) -> Tensor:
        median = anchor[..., None] + outputs[..., :1]
        gaps = softplus(outputs[..., 1:7] - 2) + LEAST_SPREAD / 5
        below, above = gaps[..., :3].cumsum(-1).flip(-1), gaps[..., 3:].cumsum(-1)
        return torch.cat(
            [median - below, median, median + above, median + outputs[..., 7:]], dim=-1
        )

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        levels = parameters.new_tensor(self.levels.tolist())
        errors = truth[:, None] - parameters[:, :7]
        # Tail losses are small by nature; these weights give each level a like say.
        weights = (levels * (1 - levels)).rsqrt()
        pinball = (weights * torch.maximum(levels * errors, (levels - 1) * errors)).mean(dim=-1)
        return pinball + 0.15 * (truth - parameters[:, 7]).square()

    def forecast(self, parameters: Array) -> Forecast:
        median = parameters[..., 3]
        offsets = (parameters[..., :7] - median[..., None]) * self.scale[:, None].astype(np.float32)
        distribution = Quantiles(self.levels, self.unscaled(median), offsets)
        return Forecast(self.unscaled(parameters[..., 7]), distribution)


HEADS: dict[str, type[Head]] = {"gaussian": GaussianHead, "quantile": QuantileHead}
