"""Making one run, or going on with it."""

import contextlib
import hashlib
import shlex
import shutil
import sys
from pathlib import Path

from papers.declarations import Run
from trafficcli.cli import main as traffic
from trafficcli.files import read_json

RESUMABLE = ("train", "compare", "sweep", "backtest")


class RunFailed(Exception):
    """`traffic` has printed why."""


def folder_of(run: Run, outputs: Path) -> Path:
    return outputs / hashlib.sha256(shlex.join(run.words).encode()).hexdigest()[:12]


def finish(run: Run, outputs: Path) -> Path:
    """The run's folder, once it is finished. An interrupted run goes on from its checkpoints."""
    folder, command = folder_of(run, outputs), run.study.command
    begun = (folder / "run.json").exists()
    if begun and read_json(folder / "run.json")["status"] == "finished":
        return folder
    words = [*run.words, "mlflow.enabled=false", f"output={folder}"]
    if command in RESUMABLE:
        words = [command, f"resume={folder}"] if begun else [*words, "report=false"]
    elif begun:
        shutil.rmtree(folder)
    with contextlib.redirect_stdout(sys.stderr):
        if status := traffic(words):
            raise RunFailed(f"{run} ended with status {status}: traffic {shlex.join(words)}")
    return folder
