"""Opening a trained run, and forecasting the future with it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from trafficcli.api.composing import NO_MODEL, compose, data_source, with_values
from trafficcli.api.inputs import input_files
from trafficcli.api.request import Request, is_within
from trafficcli.api.results import ForecastResult
from trafficcli.data.datasets.base import DataSource
from trafficcli.errors import UserError
from trafficcli.runs.folder import model_folder
from trafficcli.runs.kinds import KINDS, kind_of
from trafficcli.runs.spec import check_device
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
    return ForecastResult(outlook, inputs=input_files(source, options, run))


def _changed_options(options: dict[str, Any], request: Request) -> dict[str, Any]:
    """Those of the reader's `options` that the request changes."""
    if not request.overrides:
        return {}
    # Columns and units take any name.
    words = [f"++{w.lstrip('+')}" if w.count(".") > 1 else w for w in request.overrides]
    changed = with_values({"dataset": options}, words)["dataset"]
    return {name: changed[name] for name in {key.split(".")[1] for key in request.keys}}
