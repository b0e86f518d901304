"""Forecasting the future, with a trained run or with the shipped weights."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from trafficcli._config.composing import NO_MODEL, compose, data_source, with_values
from trafficcli._config.request import Request, is_within
from trafficcli._serving.zero_shot import forecast_zero_shot
from trafficcli.api.inputs import input_files
from trafficcli.api.results import ForecastResult
from trafficcli.data.datasets.base import DataSource
from trafficcli.errors import UserError
from trafficcli.reporting.plots.future_forecast import future_chart, future_table
from trafficcli.runs.folder import model_folder
from trafficcli.runs.kinds import KINDS, kind_of
from trafficcli.runs.kinds.base import FutureForecast
from trafficcli.runs.spec import Spec, check_device
from trafficcli.runs.trained import Readings


def forecast(run: Path, data: Readings | None, request: Request, device: str) -> ForecastResult:
    """From the end of `data`, or without it, of the data set that the request names."""
    allowed = ("dataset", "task.quantiles")
    request.allow_only(allowed, "the trained run has fixed it. Give it to `traffic train`.")
    levels = [word for word in request.overrides if is_within(word, ["task"])]
    request = replace(request, overrides=[w for w in request.overrides if w not in levels])
    if (data is None) != ("dataset" in request.keys):
        raise UserError("A forecast needs data=PATH, as in data=recent.csv, or else dataset=NAME.")
    folder = model_folder(run)
    kind = kind_of(folder)
    trained = kind.load(folder, check_device(device))
    source: Readings | DataSource
    if data is None:
        source, options = data_source(compose(request, [NO_MODEL])), {}
        if kind is not KINDS[source.holds]:
            raise UserError(f"{run} was trained on another kind of data than {source.name} holds.")
    else:
        source, options = data, _changed_options(kind.reading_options(trained), request)
    if levels:
        options |= with_values({"task": {"quantiles": []}}, levels)["task"]
    outlook = kind.outlook(trained, source, options)
    return ForecastResult(outlook, run, inputs=input_files(source, options, run))


def forecast_without_run(request: Request) -> ForecastResult:
    """From the end of the data that the request names, with anyroad's shipped weights."""
    allowed = ("dataset", "task", "calibration.enabled", "model.pretrained", "device")
    request.allow_only(
        allowed,
        "with no run there is no model to choose or train, and the keys are those of dataset and "
        "task, such as task.horizon=1h. For a trained model, use `traffic train` and give its "
        "folder as run=.",
    )
    request.refuse(
        ["dataset.split"],
        "a forecast starts after the last reading. To try earlier days, use `traffic backtest`.",
    )
    if "dataset" not in request.keys:
        raise UserError("A forecast needs data=PATH, as in data=export.csv, or else dataset=NAME.")
    chosen = replace(request, overrides=["model=anyroad", "model.tune=false", *request.overrides])
    spec: Spec = Spec.of(compose(chosen))
    found = forecast_zero_shot(spec)
    table, layout = found.table, found.model.layout
    picture = partial(future_chart, table, found.panel, layout)
    remarks = found.facts, found.cautions, found.panel.notes
    outlook = FutureForecast(table, future_table(table, layout), picture, found.model, *remarks)
    return ForecastResult(outlook._replace(recent=found.panel), inputs=input_files(spec.dataset))


def _changed_options(options: dict[str, Any], request: Request) -> dict[str, Any]:
    """Those of the reader's `options` that the request changes."""
    if not request.overrides:
        return {}
    # Columns and units take any name.
    words = [f"++{w.lstrip('+')}" if w.count(".") > 1 else w for w in request.overrides]
    changed = with_values({"dataset": options}, words)["dataset"]
    return {name: changed[name] for name in {key.split(".")[1] for key in request.keys}}
