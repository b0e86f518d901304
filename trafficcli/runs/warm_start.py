"""`init=RUN`: starting a fit from an earlier run's weights."""

import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData, Periods
from trafficcli.errors import UserError, abridge
from trafficcli.models.base import Forecaster, remembers
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.spec import Spec
from trafficcli.training.settings import FitOptions

log = logging.getLogger(__name__)


def check_start(path: Path, spec: Spec, panel: Panel, periods: Periods) -> None:
    """Refuse a run whose weights would not fit, or that has seen the new test period."""
    source = RunFolder.open(path).require_finished()
    if source.record["command"] != "train" or source.has_trajectories:
        raise UserError(f"init={path} is no run of `traffic train` on detector data. Name one.")
    layout = source.layout
    terms = {
        "model": (source.record["model"], spec.model.name),
        "interval": (layout.interval, panel.interval),
        "variables": (layout.variables, panel.variables),
        "task.target": (layout.task.target, spec.task.target),
        "task.history": (layout.task.history, spec.task.history),
        "task.horizon": (layout.task.horizon, spec.task.horizon),
    }
    for name, (earlier, now) in terms.items():
        if earlier != now:
            raise UserError(
                f"The run in init= has {earlier} for its {name}, and this one {now}. Keep it the "
                "same, or leave out init=."
            )
    if layout.sensors != panel.sensors:
        differing = abridge(sorted(set(layout.sensors) ^ set(panel.sensors))) or "their order"
        raise UserError(
            f"The sensors differ from those of the run in init=: {differing}. Choose its sensors "
            "with dataset.sensors, or leave out init=."
        )
    seen_until = pd.Timestamp(source.record["periods"]["validation"][1])
    if panel.times[periods.test.start] <= seen_until:
        raise UserError(
            f"The run in init= was fitted on data up to {seen_until}, and the test period begins "
            f"{panel.times[periods.test.start]}, so its scores would flatter. Give data that goes "
            "on for longer, or a later dataset.split.test."
        )
    if not spec.model.uses_training:
        log.info("%s has no network to start from; it is fitted anew.", spec.model.name)


def going_on_from(path: Path, data: FitData, options: FitOptions) -> tuple[FitData, FitOptions]:
    """The earlier network's graph and inputs, and its weights from before any refit."""
    model = Forecaster.load(RunFolder(path).scored_model)
    if not model.uses_training:
        return data, options
    panel = replace(data.panel, graph=model.layout.graph)
    task = data.task.model_copy(update={"memory": remembers(model.weights)})
    return replace(data, panel=panel, task=task), replace(options, start=model.weights)
