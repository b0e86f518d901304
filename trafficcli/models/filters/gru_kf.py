"""The GRU-aided Kalman filter of Wu et al. (2024), as a forecaster."""

from functools import cached_property
from typing import Any, Literal, Self

from pydantic import PositiveInt, model_validator

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.profile import clock_features
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Weights
from trafficcli.models.filters.full_form import FullForm
from trafficcli.models.filters.local_form import LocalForm
from trafficcli.models.filters.state_space import StateSpace
from trafficcli.models.networks.base import NeuralForecaster
from trafficcli.settings import PositiveShare, Rate, Share
from trafficcli.training.loop import Objective

ONLY_IN_FULL = (
    "observation",
    "wiring",
    "level_features",
    "trusting_start",
    "relative_factor",
)


class GruKalmanFilter(StateSpace, NeuralForecaster[Any]):
    """The filter runs over sequences of T origins, each led in by the task's history.

    In training, sequences start anywhere. In forecasting they start at fixed times of the
    clock, so a forecast does not depend on where a long file happens to begin.

    matrices: `auto` is local, unless another setting needs them full. A saved model or config
        that does not say has full ones.
    """

    name: str = "gru_kf"
    matrices: Literal["auto", "local", "full"] = "full"
    lam: PositiveShare = 1.0
    dropout: Rate = 0.1
    samples: PositiveInt = 5
    sequence_length: PositiveInt = 16
    hidden: PositiveInt | None = 48
    time_of_day: bool = True
    day_of_week: bool = False

    rank: PositiveInt = 4
    other_variables: bool = True
    level_shifts: Share = 0.03

    wiring: Literal["filter", "direct"] = "filter"
    width: PositiveInt = 10
    level_features: bool = True
    trusting_start: bool = True
    relative_factor: bool = True

    @model_validator(mode="after")
    def _local_is_possible(self) -> Self:
        if self.matrices == "local" and (names := self._needing_full()):
            raise ValueError(f"this model.{names[0]} needs full matrices. Set model.matrices=full")
        return self

    @cached_property
    def form(self) -> LocalForm | FullForm:
        return (
            FullForm(self) if self.matrices == "full" or self._needing_full() else LocalForm(self)
        )

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.layout.inputs(self.other_variables and isinstance(self.form, LocalForm))

    @property
    def is_small(self) -> bool:
        return len(self.layout.sensors) <= 16

    def prepare(self, data: FitData) -> Weights:
        return self.form.prepare(data)

    def build_network(self) -> Any:
        return self.form.build_network()

    def objective(self, data: FitData) -> Objective[Any]:
        return self.form.objective(data)

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        return self.form.predict(panel, origins)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        return self.form.explain(panel, origins)

    def clock(self, times: Array) -> Array:
        return clock_features(times, self.time_of_day, self.day_of_week)

    def _needing_full(self) -> list[str]:
        fields = type(self).model_fields
        changed = [name for name in ONLY_IN_FULL if getattr(self, name) != fields[name].default]
        return changed + ["hidden"] * (self.hidden is None)
