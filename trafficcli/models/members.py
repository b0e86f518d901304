"""Fitting several models from seeds of their own, for an ensemble or a blend."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from trafficcli.arrays import Array
from trafficcli.files import read_json, write_json
from trafficcli.models.base import Model, Weights, prefixed, under
from trafficcli.settings import build
from trafficcli.training.settings import FitOptions, Training


@dataclass(frozen=True)
class MemberFit:
    """Fits one member into a folder. A worker can take it, and a finished one is not redone."""

    model: Model
    data: Any
    options: FitOptions
    folder: Path

    def __call__(self) -> None:
        self.model.fit(self.data, self.options).save(self.folder)
        write_json(self.folder / "finished.json", self.options.training.model_dump())

    @property
    def finished(self) -> bool:
        mark = self.folder / "finished.json"
        return mark.exists() and read_json(mark) == self.options.training.model_dump()


def fit_members(
    models: Sequence[Model],
    data: Any,
    options: FitOptions,
    trainings: Sequence[Training] | None = None,
) -> Weights:
    """Fit each model from a seed of its own, side by side where the options allow.

    trainings: for each model, in place of the options' own.
    """
    with tempfile.TemporaryDirectory() as scratch:
        root, tasks = (options.checkpoints or Path(scratch)).resolve(), []
        for index, model in enumerate(models):
            folder = root / f"member_{index}"
            training = trainings[index] if trainings else options.training
            seed, label = 1000 * options.seed + index, f"Member {index + 1} of {len(models)}"
            member_options = FitOptions(training, seed, folder, options.progress, label=label)
            start = under(str(index), options.start)
            member_options = replace(member_options, start=start, settled=options.settled)
            placed = model.to(options.device) if options.device else model
            tasks.append(MemberFit(placed, data, member_options, folder))
        options.run_all([task for task in tasks if not task.finished])
        fitted = [Model.load(task.folder).weights for task in tasks]

    joined: dict[str, Array] = {}
    for index, weights in enumerate(fitted):
        joined |= prefixed(str(index), weights)
        history = under("history", weights)
        for epoch in range(len(history.get("train_loss", ()))):
            metrics = {f"member_{index}/{k}": float(v[epoch]) for k, v in history.items()}
            options.on_epoch(epoch + 1, metrics)
    return joined


class Members(Model):
    """member: the config of the model that is repeated."""

    name: str = "ensemble"
    members: int = Field(ge=2, le=100)
    member: dict[str, Any]

    def learn(self, data: Any, options: FitOptions) -> Weights:
        return fit_members([self._new_member() for _ in range(self.members)], data, options)

    @property
    def uses_training(self) -> bool:
        return self._new_member().uses_training

    def idle_settings(self) -> dict[str, str]:
        return self._new_member().idle_settings()

    @cached_property
    def models(self) -> list[Any]:
        return [
            self._new_member().adopt(self.layout, under(str(k), self.weights))
            for k in range(self.members)
        ]

    def _new_member(self) -> Model:
        return build(Model, self.member, "model").to(self._device)  # type: ignore[type-abstract]
