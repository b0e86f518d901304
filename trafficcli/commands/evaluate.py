"""`traffic evaluate`."""

from collections.abc import Sequence

import pandas as pd

from trafficcli.commands.arguments import Arguments, key_of
from trafficcli.commands.config import amend
from trafficcli.commands.outcome import print_outcome
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.splits import Periods
from trafficcli.errors import UserError
from trafficcli.evaluation.predictor import Predictor
from trafficcli.reporting.terminal import print_facts
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.pipeline import Run
from trafficcli.runs.spec import Spec


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("run", "output"))
    source = RunFolder.open(arguments.required_path("run", "outputs/my-run")).require_finished()
    arguments.allow_only(("dataset", "device", "mlflow", "report"), "the trained run has fixed it.")
    # The machine that trained the run may have had another device, and a trial has no report.
    config = amend(
        source.config | {"device": "auto", "report": True}, arguments, arguments.overrides
    )
    if arguments.print_config:
        print(to_yaml(config), end="")
        return

    spec: Spec = Spec.of(config)
    if source.has_trajectories:
        _evaluate_trajectories(source, spec, arguments)
        return
    predictor = Predictor.load(source.model)
    predictor.model.to(spec.device)
    model = predictor.model
    panel = spec.dataset.smooth(model.layout.align(spec.dataset.load(), model.inputs))
    job = Run(spec, panel, _periods(source, spec, panel, arguments))
    origin: dict = {"source": source.path.name, "fitted_on": _fitted_on(source)}
    folder = job.create_folder(arguments.path("output"), "evaluate", **origin)
    print_facts({"Model": f"{spec.model.name} from {source.path}", **job.facts})
    job.evaluate(predictor, folder)
    print_outcome(folder)


def _evaluate_trajectories(source: RunFolder, spec: Spec, arguments: Arguments) -> None:
    from trafficcli.runs.trajectories import TrackForecaster, TrajectoryRun

    model = TrackForecaster.load(source.path, spec.device).model
    job = TrajectoryRun.unseen_by(source.record, spec)
    origin: dict = {"source": source.path.name, "fitted_on": job.fitted_on}
    folder = job.create_folder(arguments.path("output"), "evaluate", **origin)
    print_facts({"Model": f"{spec.model.name} from {source.path}", **job.facts})
    job.evaluate(model, folder)
    print_outcome(folder)


def _periods(source: RunFolder, spec: Spec, panel: Panel, arguments: Arguments) -> Periods:
    """The data set's split; but of new files, all that the model has not seen is the test."""
    keys = set(map(key_of, arguments.overrides))
    asked = any(key.startswith("dataset.split") for key in keys)
    same = panel.fingerprint() == source.record["data_hash"]
    if (
        asked
        or (same and "validation" in source.record["periods"])
        or not isinstance(spec.dataset, Files)
    ):
        return spec.dataset.split.periods(panel)

    first, last = map(pd.Timestamp, _fitted_on(source))
    start = 0 if panel.times[-1] < first else int(panel.times.searchsorted(last, side="right"))
    if start == len(panel):
        raise UserError(
            f"The data ends within the period that the model was fitted on ({first} to {last}). "
            "Give later data, or set dataset.split.test to score it all the same."
        )
    return Periods(range(0), range(0), range(start, len(panel)))


def _fitted_on(source: RunFolder) -> list[str]:
    record = source.record
    if "fitted_on" in record:
        return record["fitted_on"]
    return [record["periods"]["train"][0], record["periods"]["validation"][1]]
