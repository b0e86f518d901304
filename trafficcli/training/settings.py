"""How a model is to be fitted, as opposed to what the model is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from trafficcli.arrays import Array
from trafficcli.settings import Rate, Settings

# The environment variable in which a local worker process finds its number, from 0.
WORKER_NUMBER = "TRAFFIC_WORKER"


class Training(Settings):
    """The `training` section of the config, which neural models heed."""

    epochs: PositiveInt = 60
    batch_size: PositiveInt = 32
    batches_per_epoch: PositiveInt | None = None
    """A cap on the batches of an epoch, and of its validation."""
    learning_rate: PositiveFloat = 2e-3
    weight_decay: NonNegativeFloat = 1e-5
    gradient_clip: PositiveFloat = 1.0
    patience: PositiveInt = 10
    """Stop after this many epochs without a better validation loss."""
    halve_rate_after: PositiveInt | None = 4
    """Halve the learning rate after this many such epochs."""
    weight_average: Rate = 0.95
    """Decay of the running average that is validated and kept; 0 is none."""


def _ignore(epoch: int, metrics: Mapping[str, float]) -> None:
    pass


def _in_turn(tasks: Sequence[Callable[[], None]]) -> None:
    for task in tasks:
        task()


@dataclass(frozen=True)
class FitOptions:
    """The circumstances of one fit.

    checkpoints: a folder for the state after each epoch; a fit continues from what it finds there.
    on_epoch: called with each epoch's number and metrics, once they are safely stored.
    run_all: does independent tasks, such as fitting an ensemble's members, perhaps side by side.
    label: of the progress bar.
    start: the weights of an earlier fit of this model, from which a network goes on.
    settled: validation is now part of training, so what `start` chose on it stays as it was.
    device: for the tasks of `run_all`, which may run on other machines; None is the model's own.
    """

    training: Training = field(default_factory=Training)
    seed: int = 0
    checkpoints: Path | None = None
    progress: bool = False
    on_epoch: Callable[[int, Mapping[str, float]], None] = _ignore
    run_all: Callable[[Sequence[Callable[[], None]]], None] = _in_turn
    label: str = "Training"
    start: Mapping[str, Array] = field(default_factory=dict)
    settled: bool = False
    device: str | None = None
