"""Networks that stand in for the covariance equations of the filter (Wu et al., section 2.2).

A tracker follows the filter's two stages. `foresee` sees only what is known before a reading
and gives the features of the prior covariance; `correct` also sees the reading and gives the gain.
All tensors have the batch first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

Memory = dict[str, Tensor]


@dataclass(frozen=True)
class TrackerSizes:
    """hidden: of every GRU cell, or None for the paper's N² and M².

    context: features beside the differences. width: of the dense layers, per unit of input.
    """

    states: int
    sensors: int
    context: int
    hidden: int | None
    width: int

    @property
    def of_state(self) -> int:
        return self.hidden or self.states**2

    @property
    def of_reading(self) -> int:
        return self.hidden or self.sensors**2

    def dense(self, inputs: int) -> int:
        return self.hidden or self.width * inputs


def _dense(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, outputs), nn.ReLU())


def _join(*parts: Tensor) -> Tensor:
    return torch.cat(parts, dim=-1)


class GainTracker(nn.Module, ABC):
    """memory_sizes: the hidden states, of which `sigma` describes the covariance."""

    def __init__(self, sizes: TrackerSizes, memory_sizes: dict[str, int], gain_inputs: int) -> None:
        super().__init__()
        self.memory_sizes = memory_sizes
        self.gain_width = sizes.dense(gain_inputs)
        self.gain_hidden = _dense(gain_inputs, self.gain_width)
        self.gain_output = nn.Linear(self.gain_width, sizes.states * sizes.sensors)

    @abstractmethod
    def foresee(self, memory: Memory, evolution: Tensor, update: Tensor, context: Tensor) -> Memory:
        """evolution, update: features 1 and 2, [batch, N]."""

    @abstractmethod
    def correct(
        self, memory: Memory, change: Tensor, innovation: Tensor, context: Tensor, keep: Tensor
    ) -> tuple[Memory, Tensor]:
        """change, innovation: features 3 and 4, [batch, M]. The gain is flat, [batch, N × M]."""

    def gain(self, features: Tensor, keep: Tensor) -> Tensor:
        """Eq. 15; `keep` is the scaled dropout mask, [batch, gain_width]."""
        return self.gain_output(keep * self.gain_hidden(features))


class FilterFlow(GainTracker):
    """Four GRU cells for Q, Σ, R and S, wired as the filter's equations are (fig. 2)."""

    def __init__(self, sizes: TrackerSizes) -> None:
        n, m = sizes.of_state, sizes.of_reading
        super().__init__(sizes, {"q": n, "sigma": n, "r": m, "s": m}, gain_inputs=n + m)
        state_width, reading_width = sizes.dense(sizes.states), sizes.dense(2 * sizes.sensors)
        self.read_update = _dense(sizes.states + sizes.context, state_width)
        self.read_evolution = _dense(sizes.states + sizes.context, state_width)
        self.read_reading = _dense(2 * sizes.sensors + sizes.context, reading_width)
        self.track_q = nn.GRUCell(state_width, n)
        self.track_sigma = nn.GRUCell(state_width + n, n)
        self.track_r = nn.GRUCell(reading_width, m)
        self.track_s = nn.GRUCell(2 * m, m)
        self.project_sigma = _dense(n, m)
        self.reduction = _dense(sizes.states * sizes.sensors + m, n)
        self.posterior = _dense(2 * n, n)

    def foresee(self, memory: Memory, evolution: Tensor, update: Tensor, context: Tensor) -> Memory:
        """Eqs. 9, 12 and the second line of 16."""
        q = self.track_q(self.read_update(_join(update, context)), memory["q"])
        evolved = self.read_evolution(_join(evolution, context))
        return {**memory, "q": q, "sigma": self.track_sigma(_join(evolved, q), memory["sigma"])}

    def correct(
        self, memory: Memory, change: Tensor, innovation: Tensor, context: Tensor, keep: Tensor
    ) -> tuple[Memory, Tensor]:
        """Eqs. 9, 12, 14, 15 and the first line of 16."""
        sigma = memory["sigma"]
        r = self.track_r(self.read_reading(_join(change, innovation, context)), memory["r"])
        s = self.track_s(_join(r, self.project_sigma(sigma)), memory["s"])
        gain = self.gain(_join(sigma, s), keep)
        sigma = self.posterior(_join(self.reduction(_join(gain, s)), sigma))
        return {**memory, "sigma": sigma, "r": r, "s": s}, gain


class Direct(GainTracker):
    """The ablation of fig. 1b: one GRU cell reads all features, without the filter's wiring."""

    def __init__(self, sizes: TrackerSizes) -> None:
        n = sizes.of_state
        super().__init__(sizes, {"sigma": n, "differences": 2 * sizes.states}, gain_inputs=n)
        inputs = 2 * sizes.states + 2 * sizes.sensors + sizes.context
        self.read = _dense(inputs, sizes.dense(inputs))
        self.track = nn.GRUCell(sizes.dense(inputs), n)

    def foresee(self, memory: Memory, evolution: Tensor, update: Tensor, context: Tensor) -> Memory:
        return {**memory, "differences": _join(evolution, update)}

    def correct(
        self, memory: Memory, change: Tensor, innovation: Tensor, context: Tensor, keep: Tensor
    ) -> tuple[Memory, Tensor]:
        features = self.read(_join(memory["differences"], change, innovation, context))
        sigma = self.track(features, memory["sigma"])
        return {**memory, "sigma": sigma}, self.gain(sigma, keep)


class Memoryless(GainTracker):
    """The ablation without covariance cells: the gain knows its context, and none of the past."""

    def __init__(self, sizes: TrackerSizes) -> None:
        super().__init__(sizes, {"sigma": sizes.of_state}, gain_inputs=sizes.context)
        self.read = _dense(sizes.context, sizes.of_state)

    def foresee(self, memory: Memory, evolution: Tensor, update: Tensor, context: Tensor) -> Memory:
        return {"sigma": self.read(context)}

    def correct(
        self, memory: Memory, change: Tensor, innovation: Tensor, context: Tensor, keep: Tensor
    ) -> tuple[Memory, Tensor]:
        return memory, self.gain(context, keep)


TRACKERS: dict[str, Callable[[TrackerSizes], GainTracker]] = {
    "filter": FilterFlow,
    "direct": Direct,
    "none": Memoryless,
}
