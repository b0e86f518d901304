"""A deep ensemble of any model: `model.members=K` fits it from K seeds and mixes the forecasts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.distributions import Bounds, Forecast
from trafficcli.distributions.mixture import mix
from trafficcli.distributions.quantiles import quantile_levels
from trafficcli.errors import UserError
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Forecaster, Model
from trafficcli.models.members import Members
from trafficcli.models.trajectory.base import HeatMapModel
from trafficcli.models.trajectory.ensemble import HeatMapEnsemble
from trafficcli.settings import build, parse


def build_model(config: Mapping[str, Any]) -> Any:
    """The model of a config's `model` section; an ensemble of it, if it has several `members`."""
    settings = {key: value for key, value in config.items() if key != "members"}
    model = build(Model, settings, "model")  # type: ignore[type-abstract]
    if config.get("members", 1) == 1:
        return model
    ensemble = {"name": model.name, "members": config["members"], "member": model.describe()}
    return parse(_ensemble_type(model), ensemble, "model")


class Ensemble(Members, Forecaster):
    """The forecast is the mixture of the members' own."""

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        forecasts = [model.predict(panel, origins) for model in self.models]
        if isinstance(forecasts[0].distribution, Bounds):
            return Bounds.average(forecasts)
        return mix(forecasts, quantile_levels(self.task.tails[0]))

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        first = self.models[0].explain(panel, origins)
        return [replace(exhibit, caption=f"{exhibit.caption} First member.") for exhibit in first]

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.models[0].inputs


def single(model: Model) -> Any:
    """The model itself, or for an ensemble one more like its members."""
    return build_model(model.member) if isinstance(model, Members) else model


def _ensemble_type(model: Model) -> type[Members]:
    if isinstance(model, Forecaster):
        return Ensemble
    if isinstance(model, HeatMapModel):
        return HeatMapEnsemble
    raise UserError(f"The forecasts of {model.name} cannot be mixed. Leave out model.members.")
