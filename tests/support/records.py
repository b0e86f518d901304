"""Tiny runs on a file of the user's, and ways to tell what a command has changed."""

from contextlib import contextmanager
from pathlib import Path

import pytest

import trafficcli
from tests.support.demand import counts, long
from trafficcli.runs.folder import RunFolder
from trafficcli.training.checkpoint import TrainingState

TINY = ["data=data.csv", "task.history=3", "task.horizon=1", "report=false"]
NETWORK = ["model=mlp", "model.hidden=4", "training=smoke"]
OFFLINE = [*TINY, "mlflow.enabled=false"]


def write_data(seed=0, path="data.csv"):
    long(counts(14, sizes=(300, 200), seed=seed)).to_csv(path, index=False)


def files(folder="."):
    """The content of every file."""
    found = filter(Path.is_file, Path(folder).rglob("*"))
    return {path.relative_to(folder): path.read_bytes() for path in found}


def results(folder):
    """What must not depend on interruptions: weights, scores and forecasts, of children too."""
    names = ("weights.safetensors", "calibration.safetensors", "metrics.json", "forecasts.parquet")
    return {
        path: content
        for path, content in files(folder).items()
        if path.name in names and not any(part.startswith(".") for part in path.parts)
    }


def forecast(run):
    return trafficcli.load(run).forecast("data.csv").to_csv()


def record(run):
    return RunFolder(Path(run)).record


def refused(traffic, *words):
    """The message of a command that exits with 2 and changes nothing."""
    before = files()
    message = traffic(*words, status=2)
    assert files() == before
    return message


@contextmanager
def stopping_after(epochs, error=KeyboardInterrupt):
    """Raise once so many checkpoints have been written."""
    save, saved = TrainingState.save, []

    def save_and_stop(state, path):
        save(state, path)
        saved.append(path)
        if len(saved) == epochs:
            raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TrainingState, "save", save_and_stop)
        yield
