"""`traffic train`."""

import logging
from collections.abc import Sequence
from pathlib import Path

from trafficcli.commands.arguments import Arguments
from trafficcli.commands.config import amend, compose
from trafficcli.commands.outcome import print_outcome
from trafficcli.commands.parents import parallel_of
from trafficcli.errors import UserError
from trafficcli.files import write_text
from trafficcli.reporting.terminal import print_facts
from trafficcli.runs.base import BaseRun, prepare_run
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.parallel import Parallel
from trafficcli.runs.spec import Spec
from trafficcli.runs.tracking import flatten

log = logging.getLogger(__name__)

# These may change when a run is resumed; the rest would make it another run.
RESUMABLE = (
    "device",
    "jobs",
    "launcher.",
    "report",
    "mlflow.",
    "training.epochs",
    "training.patience",
    "training.learning_rate",
)


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "config"))
    if arguments.multirun:
        from trafficcli.commands import sweep

        sweep.run(words)
        return
    if folder := arguments.path("resume"):
        _resume(folder, arguments)
        return
    config = compose(arguments)
    if arguments.print_config:
        print(to_yaml(config), end="")
        return
    arguments.refuse(
        ("sweep", "experiment", "models", "seeds"), "`traffic sweep` or `traffic compare` takes it."
    )
    parallel, job = parallel_of(config), prepare_run(Spec.of(config))
    _train(job, job.create_folder(arguments.path("output")), parallel)


def _resume(path: Path, arguments: Arguments) -> None:
    folder = RunFolder.open(path)
    if (command := folder.record["command"]) != "train":
        raise UserError(f"{path} was made by `traffic {command}`. Use that command.")
    if (output := arguments.path("output")) and output.resolve() != path.resolve():
        raise UserError("A resumed run stays in its folder. Leave out output=.")
    saved = Parallel().model_dump() | folder.config
    config = amend(saved, arguments, arguments.overrides)
    before = flatten(saved)
    changed = [key for key, value in flatten(config).items() if before.get(key) != value]
    if fixed := [key for key in changed if not key.startswith(RESUMABLE)]:
        raise UserError(
            f"{fixed[0]} differs from the run in {path}, which has {before.get(fixed[0])}. "
            f"Give resume={path} alone, or start a new run."
        )
    if arguments.print_config:
        print(to_yaml(config), end="")
    elif folder.record["status"] == "finished" and not any("training." in key for key in changed):
        log.info("The run is already finished.")
        print_outcome(folder)
    else:
        parallel, job = parallel_of(config), prepare_run(Spec.of(config))
        write_text(folder.config_path, to_yaml(job.spec.config))
        _train(job, folder, parallel)


def _train(job: BaseRun, folder: RunFolder, parallel: Parallel) -> None:
    print_facts({"Model": job.spec.model.name, **job.facts})
    job.train(folder, progress=True, parallel=parallel)
    print_outcome(folder)
