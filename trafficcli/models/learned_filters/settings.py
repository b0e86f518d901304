"""The settings of a filter with learned parts, and the steps that the forms of `gru_kf` share."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt
from torch import Tensor

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile, clock_features
from trafficcli.data.splits import FitData
from trafficcli.models.base import Weights
from trafficcli.models.features import Windows, fit_scales, road_neighbours
from trafficcli.models.kalman.state_space import StateSpace
from trafficcli.models.kalman.transition import distinct
from trafficcli.models.learned_filters.sequences import tile
from trafficcli.models.networks.base import NeuralForecaster
from trafficcli.settings import PositiveShare, Rate, Share

Compute = Callable[[Mapping[str, Tensor]], dict[str, Tensor]]
# Makes a batch from anchors, and the number of origins in each sequence.
Sequences = Callable[[Array, int], dict[str, Array]]


class LearnedFilter(StateSpace, NeuralForecaster[Any]):
    """The filter runs over sequences of T origins, each led in by the task's history.

    In training, sequences start anywhere. In forecasting they start at fixed times of the
    clock, so a forecast does not depend on where a long file happens to begin.
    """

    lam: PositiveShare = 1.0
    """λ of the loss; below 1 it narrows the raw intervals."""
    dropout: Rate = 0.1
    """p, the dropout rate of the gain."""
    samples: PositiveInt = 5
    """B, the number of Monte Carlo dropout samples."""
    sequence_length: PositiveInt = 16
    """T, the most origins in one sequence."""
    aligned: bool = True
    """Under the Gaussian head, a forecast's sequences begin with each day and stretch of data."""
    hidden: PositiveInt | None = 16
    """The size of each GRU cell; null is the paper's N² and M², with full matrices."""
    width: PositiveInt = 10
    """With hidden=null, dense layers are this many times as wide as their input."""
    time_of_day: bool = True
    day_of_week: bool = False
    level_features: bool = True
    """The cells also see the readings, and which are missing."""
    trusting_start: bool = True
    """Training begins with the gain at H⁺, not near zero."""
    relative_factor: bool = True
    """Under the Gaussian head, the Cholesky factor's rows scale with their diagonal."""

    correction: bool = True
    """Under the quantile head, a network corrects what the transition forecasts."""
    multi_step: bool = True
    """Under the quantile head, train on all steps of the horizon, not only the first."""
    free_mean: bool = False
    """Under the quantile head, the mean is an output of its own, which can go round the state."""
    readout: PositiveInt = 64
    """The width of the network behind that correction and that head."""
    rank: PositiveInt = 4
    """The rank of that head's covariance across sensors, beside its diagonal."""
    other_variables: bool = True
    """Under that head, also read flow, rain and so on."""
    level_shifts: Share = 0.03
    """Under that head, the share of training examples whose level is moved, as by roadworks."""

    wiring: Literal["filter", "direct", "none"] = "filter"
    """Four GRU cells wired like the filter; or, as ablations, one cell (direct) or none."""
    gain: Literal["learned", "identity"] = "learned"
    """As an ablation, identity takes each reading at its word."""
    transition: Literal["fitted", "identity"] = "fitted"
    """As an ablation, identity replaces the F of eq. 3."""

    def fit_core(self, data: FitData, support: Array | None = None) -> Weights:
        core = super().fit_core(data, support)
        return {**core, "transitions": self._ablated(core["transitions"], support)}

    def fit_local(self, data: FitData) -> Weights:
        """The scales, and a core in which each sensor weighs only its `support` on the road."""
        sensors = np.arange(len(self.layout.sensors))[:, None]
        support = np.hstack([sensors, road_neighbours(data)])
        support = support[:, distinct(support).any(axis=0)]
        scales = fit_scales(data, self.inputs[1:])
        return {**scales, **self.fit_core(data, support), "support": support}

    def held_out_transitions(self, data: FitData, support: Array | None = None) -> Array:
        return self._ablated(super().held_out_transitions(data, support), support)

    def _ablated(self, transitions: Array, support: Array | None) -> Array:
        if self.transition == "fitted":
            return transitions
        size = transitions.shape[-1]
        return np.broadcast_to(np.eye(size if support is None else 1, size), transitions.shape)

    def clock(self, times: Array) -> Array:
        return clock_features(times, self.time_of_day, self.day_of_week)

    def windows(self, panel: Panel, profile: Profile | None = None) -> Windows:
        return Windows.of(panel, self.task, self.inputs[1:], self.weights, profile)

    def infer_at(
        self, compute: Compute, panel: Panel, origins: Array, sequences: Sequences, sensors: int
    ) -> dict[str, Array]:
        """`compute` finds each origin in its batch of `sensors` by `sequence` and `position`."""
        tiling = tile(panel, origins, self.sequence_length, self.task.history - 1)

        def cut(ids: Array) -> dict[str, Array]:
            chosen = tiling.within(ids)
            position = tiling.position[chosen]
            batch = sequences(tiling.anchors[ids], position.max() + 1)
            return {**batch, "sequence": tiling.sequence[chosen] - ids[0], "position": position}

        ids = np.arange(len(tiling.anchors))
        return self.infer(compute, cut, ids, sensors // len(panel.sensors))
