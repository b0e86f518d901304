"""Adam with clipping, weight averaging, early stopping and checkpoints."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from trafficcli.arrays import Array, batches
from trafficcli.errors import TrainingError
from trafficcli.training.checkpoint import TrainingState
from trafficcli.training.device import memory_advice, to_tensors
from trafficcli.training.settings import FitOptions, Training

Network = TypeVar("Network", bound=nn.Module)
History = list[dict[str, float]]


@dataclass(frozen=True)
class Examples:
    """Examples by number. `cut` makes a batch from some of `ids`, so none is stored.

    draw: chooses the ids of one epoch; by default all of them.
    """

    ids: Array
    cut: Callable[[Array], Mapping[str, Array]]
    draw: Callable[[np.random.Generator], Array] | None = None


@dataclass(frozen=True)
class Objective(Generic[Network]):
    """What is minimised. `loss` gets the network, a batch and the number of the epoch."""

    loss: Callable[[Network, Mapping[str, Tensor], int], Tensor]
    train: Examples
    validation: Examples


def train(
    network: Network, objective: Objective[Network], options: FitOptions, device: torch.device
) -> History:
    """Leave in `network` the weights with the least validation loss; return each epoch's metrics.

    Randomness depends on the seed and the epoch alone, and the schedule on the history alone,
    so a run that is resumed from a checkpoint ends with the same weights as one that never stopped.
    """
    remedy = (
        f"Lower training.batch_size (now {options.training.batch_size}) or jobs, or use "
        "device=cpu. `traffic train resume=` accepts all three."
    )
    with memory_advice(remedy):
        return _train(network, objective, options, device)


def _train(
    network: Network, objective: Objective[Network], options: FitOptions, device: torch.device
) -> History:
    settings = options.training
    network.to(device)
    optimiser = torch.optim.Adam(
        network.parameters(), weight_decay=settings.weight_decay, foreach=True
    )
    state = TrainingState(network, deepcopy(network).eval(), deepcopy(network), optimiser, [])
    checkpoint = options.checkpoints / "last.safetensors" if options.checkpoints else None
    if checkpoint and checkpoint.exists():
        state.restore(checkpoint)

    done = len(state.history)
    style = _bar_style(options, "epoch")
    with tqdm(desc=options.label, total=settings.epochs, initial=done, **style) as bar:
        for epoch in range(done + 1, settings.epochs + 1):
            if _epochs_since_best(state.history) >= settings.patience:
                break
            try:
                metrics = _run_epoch(state, objective, options, device, epoch)
            except FloatingPointError as cause:
                kept = f" The checkpoint of epoch {epoch - 1} is kept in {checkpoint}."
                raise TrainingError(
                    f"Training stopped in epoch {epoch}: {cause}. Lower training.learning_rate "
                    f"(now {settings.learning_rate:g}), and check the data for absurd values."
                    + (kept if checkpoint and epoch > 1 else "")
                ) from None
            state.history.append(metrics)
            if _epochs_since_best(state.history) == 0:
                state.best.load_state_dict(state.average.state_dict())
            if checkpoint:
                state.save(checkpoint)
            options.on_epoch(epoch, metrics)
            bar.set_postfix(validation_loss=metrics["validation_loss"], refresh=False)
            bar.update()

    network.load_state_dict(state.best.state_dict())
    network.eval()
    return state.history


def _run_epoch(
    state: TrainingState,
    objective: Objective,
    options: FitOptions,
    device: torch.device,
    epoch: int,
) -> dict[str, float]:
    settings, examples = options.training, objective.train
    rng = np.random.default_rng([options.seed, epoch])
    torch.manual_seed(int(rng.integers(2**62)))
    rate = _learning_rate(settings, state.history)
    for group in state.optimiser.param_groups:
        group["lr"] = rate

    ids = rng.permutation(examples.draw(rng) if examples.draw else examples.ids)
    chosen = batches(len(ids), settings.batch_size)[: settings.batches_per_epoch]
    state.network.train()
    losses, weights, follower = [], list(state.network.parameters()), _Follower(state)
    style = _bar_style(options, "batch")
    for batch in tqdm(chosen, f"Epoch {epoch}", leave=False, delay=8, **style):
        loss = objective.loss(state.network, to_tensors(examples.cut(ids[batch]), device), epoch)
        losses.append(_finite(loss, "the training loss"))
        state.optimiser.zero_grad()
        loss.backward()
        norm = nn.utils.clip_grad_norm_(weights, settings.gradient_clip)
        _finite(norm, "the gradient")
        state.optimiser.step()
        updates = (epoch - 1) * len(chosen) + len(losses)
        follower.follow(min(settings.weight_average, updates / (updates + 9)))

    return {
        "train_loss": float(np.mean(losses)),
        "validation_loss": _validate(state.average, objective, settings, device, epoch),
        "learning_rate": rate,
    }


@torch.no_grad()
def _validate(
    network: nn.Module, objective: Objective, settings: Training, device: torch.device, epoch: int
) -> float:
    ids = objective.validation.ids
    if settings.batches_per_epoch:
        # The same sample in every epoch, so that epochs can be compared.
        most = settings.batches_per_epoch * settings.batch_size
        ids = np.random.default_rng(0).permutation(ids)[:most]
    total = 0.0
    for batch in batches(len(ids), 2 * settings.batch_size):
        tensors = to_tensors(objective.validation.cut(ids[batch]), device)
        loss = objective.loss(network, tensors, epoch)
        total += len(ids[batch]) * _finite(loss, "the validation loss")
    return total / len(ids)


class _Follower:
    """Moves the running average. It lists the weights once, as a small network's step is quick."""

    def __init__(self, state: TrainingState) -> None:
        self.average, self.network = state.average, state.network
        self.slow: list[Tensor] = list(state.average.parameters())
        self.fast: list[Tensor] = list(state.network.parameters())

    @torch.no_grad()
    def follow(self, keep: float) -> None:
        torch._foreach_lerp_(self.slow, self.fast, 1 - keep)
        for copy, buffer in zip(self.average.buffers(), self.network.buffers(), strict=True):
            copy.copy_(buffer)


def _finite(value: Tensor, name: str) -> float:
    number = value.item()
    if not math.isfinite(number):
        raise FloatingPointError(f"{name} became {number}")
    return number


def _epochs_since_best(history: Sequence[Mapping[str, float]]) -> int:
    losses = [epoch["validation_loss"] for epoch in history]
    return len(losses) - 1 - int(np.argmin(losses)) if losses else 0


def _learning_rate(settings: Training, history: History) -> float:
    """Halved each time that `halve_rate_after` more epochs pass without a new best."""
    if settings.halve_rate_after is None:
        return settings.learning_rate
    stalls = [_epochs_since_best(history[: end + 1]) for end in range(len(history))]
    halvings = sum(stall > 0 and stall % settings.halve_rate_after == 0 for stall in stalls)
    return settings.learning_rate / 2**halvings


def _bar_style(options: FitOptions, unit: str) -> dict:
    return {"unit": unit, "disable": not options.progress, "mininterval": 1.0}
