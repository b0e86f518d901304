"""Heads: each turns a network's outputs into a distribution, and owns the loss for it.

`outputs` is [batch, step, n, head.size]. Inside a network all values are scaled:
value = centre + scale × scaled.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from trafficcli.arrays import Array
from trafficcli.data.task import Task
from trafficcli.distributions import Beta, Bounds, Forecast, Gaussian, Quantiles, StudentT
from trafficcli.distributions.parametric import EDGE, InverseGamma

LEAST_SPREAD = 5e-3


class Frame(NamedTuple):
    """In scaled units, each [batch, 1, n]: the last value, and the ends of the possible range.

    weight: the sensor's scale, over the mean scale.
    """

    anchor: Tensor
    floor: Tensor
    ceiling: Tensor
    weight: Tensor = torch.ones(())

    def share(self, value: Tensor) -> Tensor:
        """Where a value lies in the range, kept just inside it."""
        return ((value - self.floor) / (self.ceiling - self.floor)).clamp(EDGE, 1 - EDGE)


@dataclass(frozen=True, eq=False)
class Head(ABC):
    """centre, scale, ceiling: [sensor], in the data's units.

    bins is the histogram's; lam, softness and miss_weight are the interval loss's.
    """

    task: Task
    centre: Array
    scale: Array
    ceiling: Array
    bins: int = 64
    lam: float = 0.5
    softness: float = 50
    miss_weight: float = 0

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        """The distribution's parameters along the last axis."""

    @abstractmethod
    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """parameters: [point, k]. truth: [point], as `label` gives it, none missing."""

    @abstractmethod
    def forecast(self, summary: Array) -> Forecast:
        """summary: [origin, step, sensor, k], as `summarise` gives it."""

    def label(self, truth: Tensor, frame: Frame) -> Tensor:
        return truth

    def summarise(self, parameters: Tensor) -> Tensor:
        """What is worth keeping of the parameters of many forecasts."""
        return parameters

    def loss(self, outputs: Tensor, frame: Frame, truth: Tensor) -> Tensor:
        """The mean over the truths [batch, step, n, k] that are not missing."""
        seen = ~truth.isnan()
        parameters = self.parameters(outputs, frame)[..., None, :].expand(*truth.shape, -1)
        labels = self.label(truth, Frame(*(part[..., None] for part in frame)))
        return self.point_loss(parameters[seen], labels[seen]).sum() / seen.sum().clamp(min=1)

    def unscaled(self, values: Array) -> Array:
        return (self.centre + self.scale * values).astype(np.float32)

    def stretched(self, spreads: Array) -> Array:
        return (self.scale * spreads).astype(np.float32)


class GaussianHead(Head):
    size = 2

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        spread = softplus(outputs[..., 1] - 1) + LEAST_SPREAD
        return torch.stack([frame.anchor + outputs[..., 0], spread], dim=-1)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """The likelihood, with a gradient weighted by the spread so that hard points count.

        This is β-NLL with β = 1/2 (Seitzer et al., 2022); it has the same optimum.
        """
        mean, spread = parameters.unbind(-1)
        nll = spread.log() + ((truth - mean) / spread).square() / 2
        return nll.detach() + spread.detach() * (nll - nll.detach())

    def forecast(self, summary: Array) -> Forecast:
        mean = self.unscaled(summary[..., 0])
        return Forecast(mean, Gaussian(mean, self.stretched(summary[..., 1])))


class PointHead(GaussianHead):
    """Squared error alone. Its intervals are left to calibration, from a random walk's."""

    size = 1

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        return frame.anchor[..., None] + outputs

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        return (truth - parameters[:, 0]).square()

    def forecast(self, summary: Array) -> Forecast:
        spread = np.broadcast_to(0.2 * np.sqrt(self.task.steps)[:, None, None], summary.shape)
        return super().forecast(np.concatenate([summary, spread], axis=-1, dtype=np.float32))


class MaeHead(PointHead):
    """Absolute error alone, over the truths that are not missing: the benchmarks' masked MAE.

    Sensors that are scaled apart weigh by their scales, as they do in the data's units.
    """

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        return (truth - parameters[:, 0]).abs()

    def loss(self, outputs: Tensor, frame: Frame, truth: Tensor) -> Tensor:
        weight = frame.weight[..., None]
        weighted = frame._replace(anchor=frame.anchor * frame.weight)
        return super().loss(outputs * weight, weighted, truth * weight)


class InverseGammaHead(Head):
    """A Gaussian whose variance is inverse-gamma, which makes a Student's t."""

    size = 3

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        spread = softplus(outputs[..., 1] - 1) + LEAST_SPREAD
        freedom = 2.2 + softplus(outputs[..., 2] + 2)
        return torch.stack([frame.anchor + outputs[..., 0], spread, freedom], dim=-1)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        location, spread, freedom = parameters.unbind(-1)
        student = torch.distributions.StudentT(freedom, location, spread, validate_args=False)
        return -student.log_prob(truth)

    def forecast(self, summary: Array) -> Forecast:
        mean = self.unscaled(summary[..., 0])
        return Forecast(mean, StudentT(mean, self.stretched(summary[..., 1]), summary[..., 2]))


class PublishedInverseGammaHead(Head):
    """The outcome itself is inverse-gamma (Li, section 3.4.2). Its mean starts at the last value.

    The thesis's outputs are the mean and β. Here the second is α − 2, which keeps α above 2.
    """

    size = 2

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        """α and β, for the outcome as a share of the ceiling."""
        mean = frame.share(frame.anchor).clamp(min=0.02) * (outputs[..., 0] / 4).exp()
        alpha = 2 + (2 * outputs[..., 1] + 3).clamp(max=9).exp()
        return torch.stack([alpha, mean * (alpha - 1)], dim=-1)

    def label(self, truth: Tensor, frame: Frame) -> Tensor:
        return ((truth - frame.floor) / (frame.ceiling - frame.floor)).clamp(min=EDGE)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        alpha, beta = parameters.unbind(-1)
        return alpha.lgamma() - alpha * (beta / truth).log() + beta / truth + truth.log()

    def forecast(self, summary: Array) -> Forecast:
        alpha, beta = np.moveaxis(summary.astype(float), -1, 0)
        distribution = InverseGamma(alpha, beta * self.ceiling)
        return Forecast(distribution.moments()[0].astype(np.float32), distribution)


class BetaHead(Head):
    """By mode and concentration (Li, eqs. 4.11–4.13). The mode starts at the last value."""

    size = 2

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        mode = (outputs[..., 0] + frame.share(frame.anchor).clamp(0.02, 0.98).logit()).sigmoid()
        concentration = (2 * outputs[..., 1] + 3).clamp(max=9).exp()
        return torch.stack([1 + concentration * mode, 1 + concentration * (1 - mode)], dim=-1)

    def label(self, truth: Tensor, frame: Frame) -> Tensor:
        return frame.share(truth)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """The likelihood, with the gradient weighted as in `GaussianHead`."""
        nll = _beta_nll(parameters, truth)
        return nll.detach() + 5 * parameters.sum(-1).detach().rsqrt() * (nll - nll.detach())

    def forecast(self, summary: Array) -> Forecast:
        limit = np.broadcast_to(self.ceiling.astype(np.float32), summary.shape[:-1])
        distribution = Beta(summary[..., 0], summary[..., 1], limit)
        return Forecast(distribution.moments()[0], distribution)


class PublishedBetaHead(BetaHead):
    """Li, eqs. 4.11–4.13 as printed: the plain likelihood, and no start at the last value."""

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        mode, concentration = outputs[..., 0].sigmoid(), (outputs[..., 1] + 3).clamp(max=9).exp()
        return torch.stack([1 + concentration * mode, 1 + concentration * (1 - mode)], dim=-1)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        return _beta_nll(parameters, truth)


def _beta_nll(parameters: Tensor, share: Tensor) -> Tensor:
    a, b = parameters.unbind(-1)
    log_beta = a.lgamma() + b.lgamma() - (a + b).lgamma()
    return log_beta - (a - 1) * share.log() - (b - 1) * (-share).log1p()


class QuantileHead(Head):
    """Seven quantiles that cannot cross, by the pinball loss; and the mean, by squared error."""

    size = 8

    @property
    def levels(self) -> Array:
        tail = self.task.tails[0]
        lower = np.sort([tail, *(p for p in (0.025, 0.1, 0.25, 0.35) if abs(p - tail) > 0.02)][:3])
        return np.array([*lower, 0.5, *(1 - lower[::-1])])

    @property
    def says(self) -> Array:
        """Tail losses are small by nature; these weights give each level a like say."""
        return 1 / np.sqrt(self.levels * (1 - self.levels)) / len(self.levels)

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        median = frame.anchor[..., None] + outputs[..., :1]
        gaps = softplus(outputs[..., 1:7] - 2) + LEAST_SPREAD / 5
        below, above = gaps[..., :3].cumsum(-1).flip(-1), gaps[..., 3:].cumsum(-1)
        quantiles = median - below, median, median + above
        return torch.cat([*quantiles, median + outputs[..., 7:]], dim=-1)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        levels = parameters.new_tensor(self.levels.tolist())
        errors = truth[:, None] - parameters[:, :7]
        slopes = (levels - (errors < 0).to(levels.dtype)) * levels.new_tensor(self.says.tolist())
        pinball = (slopes * errors).sum(dim=-1)
        return pinball + 0.15 * (truth - parameters[:, 7]).square()

    def forecast(self, summary: Array) -> Forecast:
        median = summary[..., 3]
        offsets = (summary[..., :7] - median[..., None]) * self.scale[:, None].astype(np.float32)
        quantiles = Quantiles(self.levels, self.unscaled(median), offsets)
        return Forecast(self.unscaled(summary[..., 7]), quantiles)


class HistogramHead(Head):
    """A score for each bin of the range, by focal loss (Li, eqs. 4.14 and 4.15)."""

    @property
    def size(self) -> int:
        return self.bins

    @property
    def levels(self) -> Array:
        lower = np.unique([self.task.tails[0], 0.005, 0.05, 0.1, 0.2, 0.3, 0.4])
        return np.array([*lower, 0.5, *(1 - lower[::-1])])

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        """Logits, which start out falling away from the last value."""
        apart = self._centres(outputs) - frame.share(frame.anchor)[..., None]
        return outputs - 1 - 12 * apart.abs()

    def label(self, truth: Tensor, frame: Frame) -> Tensor:
        return frame.share(truth)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        hit = torch.arange(self.bins, device=truth.device) == (truth * self.bins).floor()[:, None]
        return focal_loss(parameters, hit.to(parameters.dtype)).sum(dim=-1)

    def masses(self, parameters: Tensor) -> Tensor:
        """The focal loss is least where the probability is about the cube of the score."""
        return (3 * logsigmoid(parameters)).softmax(dim=-1)

    def summarise(self, parameters: Tensor) -> Tensor:
        """The quantiles at `levels`, then the mean, as shares of the range."""
        masses = self.masses(parameters)
        cumulative = masses.cumsum(dim=-1)
        levels = parameters.new_tensor(self.levels.tolist()).expand(*masses.shape[:-1], -1)
        cell = torch.searchsorted(cumulative, levels.contiguous()).clamp(max=self.bins - 1)
        excess = (cumulative.gather(-1, cell) - levels) / masses.gather(-1, cell).clamp(min=1e-9)
        mean = masses @ self._centres(parameters)
        return torch.cat([(cell + 1 - excess.clamp(0, 1)) / self.bins, mean[..., None]], dim=-1)

    def forecast(self, summary: Array) -> Forecast:
        values = summary * self.ceiling[:, None].astype(np.float32)
        mean = values[..., -1]
        return Forecast(mean, Quantiles(self.levels, np.zeros_like(mean), values[..., :-1]))

    def _centres(self, like: Tensor) -> Tensor:
        return (torch.arange(self.bins, device=like.device) + 0.5) / self.bins


class IntervalHead(Head):
    """Two bounds, by the distribution-free loss of Zhuang et al. (eqs. 8, 9 and 18).

    The bounds are a centre and a positive half-width, so they cannot cross, and they start wide,
    since a truth far outside them gives no gradient. The published loss does not care how far a
    miss is, so it gives up on jams; `miss_weight` adds that much of the interval score.
    """

    size = 2

    def parameters(self, outputs: Tensor, frame: Frame) -> Tensor:
        centre, half = frame.anchor + outputs[..., 0], softplus(2 * outputs[..., 1]) + LEAST_SPREAD
        return torch.stack([centre - half, centre + half], dim=-1)

    def point_loss(self, parameters: Tensor, truth: Tensor) -> Tensor:
        """The coverage penalty belongs to the batch; each point carries the whole of it."""
        (lower, upper), level = parameters.unbind(-1), self.task.level
        captured = (upper - lower) * ((lower <= truth) & (truth <= upper))
        s = self.softness
        soft = (s * (truth - lower)).sigmoid() * (s * (upper - truth)).sigmoid()
        shortfall = (level - soft.sum() / max(len(truth), 1)).relu()
        published = captured + self.lam * len(truth) / (level * (1 - level)) * shortfall.square()
        miss = (lower - truth).relu() + (truth - upper).relu()
        return published + self.miss_weight * (upper - lower + 2 / (1 - level) * miss)

    def forecast(self, summary: Array) -> Forecast:
        lower, upper = self.unscaled(summary[..., 0]), self.unscaled(summary[..., 1])
        centre = (lower + upper) / 2
        return Forecast(centre, Bounds(self.task.tails[0], lower, centre, upper))


def focal_loss(logits: Tensor, label: Tensor) -> Tensor:
    """For each cell (Li, eqs. 5.12 and 5.13). label: 1 at the truth, and less around it."""
    log_score = torch.where(label == 1, logsigmoid(logits), (1 - label) ** 4 * logsigmoid(-logits))
    return -(label - logits.sigmoid()).square() * log_score


HEADS: dict[str, type[Head]] = {
    "quantile": QuantileHead,
    "gaussian": GaussianHead,
    "inverse_gamma": InverseGammaHead,
    "published_inverse_gamma": PublishedInverseGammaHead,
    "beta": BetaHead,
    "published_beta": PublishedBetaHead,
    "histogram": HistogramHead,
    "interval": IntervalHead,
    "point": PointHead,
    "mae": MaeHead,
}
