"""The GRU-aided Kalman filter of Wu et al. (2024), as a forecaster."""

from functools import cached_property
from typing import Any, Literal, Self

from pydantic import model_validator

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Weights, idle_if
from trafficcli.models.gru_kf.full_form import FullForm
from trafficcli.models.gru_kf.quantile_form import QuantileForm
from trafficcli.models.gru_transport.local_form import LocalForm
from trafficcli.models.learned_filters.settings import LearnedFilter
from trafficcli.training.loop import Objective

# What the transport design has for these settings. It can have them no other way.
ONLY_IN_FULL = {
    "observation": None,
    "wiring": "filter",
    "level_features": True,
    "trusting_start": True,
    "relative_factor": True,
}


class GruKalmanFilter(LearnedFilter):
    """The filter of `cycle.py`, with the matrices and the head that its settings choose."""

    name: str = "gru_kf"
    matrices: Literal["auto", "local", "full"] = "auto"
    """local on the graph with shared weights, or full; auto is local unless a key needs full."""
    head: Literal["auto", "quantile", "gaussian"] = "auto"
    """quantile, or the paper's gaussian; auto is gaussian with full matrices."""
    design: Literal["filter", "transport"] = "filter"
    """transport, with local matrices, is not the paper's filter: see model=gru_transport."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.matrices == "local" and (names := self._needing_full()):
            raise ValueError(f"this model.{names[0]} needs full matrices. Set model.matrices=full")
        if self.head == "quantile" and (self.observation is not None or self.fit_observation):
            key = "fit_observation" if self.fit_observation else "observation"
            raise ValueError(f"model.{key} needs the Gaussian head. Set model.head=gaussian")
        return self

    @cached_property
    def form(self) -> QuantileForm | FullForm | LocalForm:
        is_local = self.matrices != "full" and not self._needing_full()
        if is_local and self.design == "transport":
            return LocalForm(self)
        if is_local or self.head == "quantile":
            return QuantileForm(self, is_local)
        return FullForm(self)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.layout.inputs(self.other_variables and not isinstance(self.form, FullForm))

    @property
    def is_small(self) -> bool:
        return len(self.layout.sensors) <= 16

    def idle_settings(self) -> dict[str, str]:
        gaussian, transport = (isinstance(self.form, form) for form in (FullForm, LocalForm))
        of_readout = "correction multi_step readout free_mean"
        of_head = f"{of_readout} rank other_variables level_shifts"
        is_full = gaussian or self.matrices == "full" or self._needing_full()
        fixed_gain = self.gain == "identity" and not transport
        of_transition = "eta omega shrink_to pool_minutes"
        return {
            **idle_if(self.hidden, "width", "model.hidden sets the sizes"),
            **idle_if(not gaussian, "relative_factor aligned", "the head is not Gaussian"),
            **idle_if(gaussian, of_head, "the head is Gaussian"),
            **idle_if(transport, f"{of_readout} gain", "the design is transport"),
            **idle_if(is_full, "design", "the matrices are full"),
            **idle_if(not self.dropout, "samples", "there is no dropout"),
            **idle_if(fixed_gain, "trusting_start", "the gain is fixed"),
            **idle_if(self.transition == "identity", of_transition, "F is the identity"),
        }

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

    def _needing_full(self) -> list[str]:
        local = ONLY_IN_FULL if self.design == "transport" else {"observation": None}
        changed = [name for name, value in local.items() if getattr(self, name) != value]
        changed += ["fit_observation"] * self.fit_observation
        return changed + ["hidden"] * (self.hidden is None) + ["head"] * (self.head == "gaussian")
