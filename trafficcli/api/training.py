"""Training a run, taking one up again, and scoring one anew."""

import logging
from pathlib import Path

from trafficcli._config.composing import amend, compose, with_values
from trafficcli._config.request import Request, is_within, key_of
from trafficcli._config.sections import parallel_of
from trafficcli._config.unused_settings import note_unused_settings
from trafficcli._studies.resuming import folder_to_resume
from trafficcli.errors import UserError
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of, prepare_run
from trafficcli.runs.mirror.content import flatten
from trafficcli.runs.mirror.tracking import Tracking
from trafficcli.runs.results import RunResult
from trafficcli.runs.runner import complete_succession
from trafficcli.runs.spec import Config, Spec, restored
from trafficcli.settings import parse

log = logging.getLogger(__name__)

# These may change when a run is resumed; the rest would make it another run.
RESUMABLE = (
    *("device", "jobs", "launcher.", "report", "plot_format", "mlflow."),
    *("training.epochs", "training.patience", "training.learning_rate", "training.batch_size"),
)


def training_config(request: Request) -> Config:
    if request.resume is None:
        return _new_config(request)
    return _resumed_config(folder_to_resume(request, "train"), request)[0]


def train(request: Request) -> RunResult:
    if request.resume is None:
        request.refuse(
            ("sweep", "experiment", "models", "seeds", "folds"),
            "`traffic sweep`, `traffic compare` or `traffic backtest` takes it.",
        )
        config, folder = _new_config(request), None
    else:
        folder = folder_to_resume(request, "train")
        config, changed = _resumed_config(folder, request)
        trains_on = any(key.startswith("training.") for key in changed)
        if _latest(folder, request).finished and not trains_on:
            if folder.awaits_succession:
                complete_succession(folder, parse(Tracking, config["mlflow"], "mlflow"))
            log.info("The run is already finished.")
            return RunResult(folder.path)

    parallel, job = parallel_of(config), prepare_run(Spec.of(config))
    note_unused_settings([job.spec], request)
    if folder is None:
        folder = job.create_folder(request.output)
    else:
        job.require_same_data(folder)
        if folder.finished:
            _check_continuation(folder, job.spec)
    request.announce({"Model": job.spec.model.name, **job.facts})
    job.train(folder, request.progress, parallel=parallel)
    return RunResult(folder.path)


def evaluation_config(run: Path, request: Request) -> Config:
    source = RunFolder.open(run).require_finished()
    allowed = ("dataset", "device", "mlflow", "report", "plot_format")
    request.allow_only(allowed, "the trained run has fixed it.")
    # The machine that trained the run may have had another device, and a trial has no report.
    now = {"device": "auto", "report": True, "refit": False, "init": None}
    return amend(source.config | now, request, request.overrides)


def evaluate(run: Path, request: Request) -> RunResult:
    spec: Spec = Spec.of(evaluation_config(run, request))
    split_given = any(key.startswith("dataset.split") for key in request.keys)
    job, fitted, fitted_on = kind_of(spec).rescoring(RunFolder(run), spec, split_given)
    folder = job.create_folder(request.output, "evaluate", source=run.name, fitted_on=fitted_on)
    request.announce({"Model": f"{spec.model.name} from {run}", **job.facts})
    job.evaluate(fitted, folder)
    return RunResult(folder.path)


def _new_config(request: Request) -> Config:
    """With `init`, that run's settings hold where the request gives no others."""
    starts = [word for word in request.overrides if key_of(word) == "init"]
    init = with_values({"init": None}, starts)["init"]
    if init is None or request.config_file:
        return compose(request)
    stored, words = RunFolder.open(Path(init)).config, request.overrides
    if "dataset=file" in words and "path" in stored["dataset"]:
        # The grown file is read as the first one was.
        words = [word for word in words if word != "dataset=file"]
        stored["dataset"]["keep_copy"] = False
    return amend(stored | {"device": "auto", "report": True}, request, words)


def _latest(folder: RunFolder, request: Request) -> RunFolder:
    """The continuation, if there is one, unless it failed and the request tries other settings."""
    further = folder.continuation
    retries = any(is_within(word, ["training"]) for word in request.overrides)
    if further is None or (further.record["status"] == "failed" and retries):
        return folder
    return further


def _check_continuation(folder: RunFolder, spec: Spec) -> None:
    """Refuse what would leave a config that does not describe the weights."""
    if not spec.model.uses_training:
        return
    if not any(folder.checkpoints.rglob("*.safetensors")):
        raise UserError(
            f"{folder.checkpoints} is gone or empty, so training cannot go on from where it ended. "
            f"Restore it, or train a new run with config={folder.config_path}."
        )
    before, now = restored(folder.config)["training"], spec.training
    gains = (now.epochs - before["epochs"], now.patience - before["patience"])
    if max(gains) <= 0 or gains[0] < 0:
        raise UserError(
            f"The run in {folder.path} has finished, with training.epochs={before['epochs']} and "
            f"training.patience={before['patience']}. Raise one of them to train it further, or "
            f"train a new run with config={folder.config_path}."
        )


def _resumed_config(folder: RunFolder, request: Request) -> tuple[Config, list[str]]:
    """The run's config with the request's overrides, and the keys that they change."""
    stored = _latest(folder, request).config
    if stored["dataset"].get("keep_copy"):
        # A continuation's link to the copy ends with it.
        name = Path(stored["dataset"]["path"]).name
        stored["dataset"]["path"] = str(folder.path.resolve() / "data" / name)
    before = flatten(amend(stored, request, []))
    config = amend(stored, request, request.overrides)
    changed = [key for key, value in flatten(config).items() if before.get(key) != value]
    if fixed := [key for key in changed if not key.startswith(RESUMABLE)]:
        raise UserError(
            f"{fixed[0]} differs from the run in {folder.path}, which has {before.get(fixed[0])}. "
            f"Give resume={folder.path} alone, or start a new run."
        )
    return config, changed
