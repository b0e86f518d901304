"""Which trials a sweep makes: every point of a grid, or Optuna's proposals."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.random import SeedSequence

from trafficcli.errors import Pruned
from trafficcli.files import write_bytes
from trafficcli.runs.isolation import hushed

if TYPE_CHECKING:
    import optuna

Parameters = dict[str, Any]


@dataclass(frozen=True)
class Span:
    """A continuous range, or the whole numbers in it."""

    low: float
    high: float
    log: bool = False
    whole: bool = False


Space = Mapping[str, list[Any] | Span]


class GridSearch:
    def __init__(self, space: Mapping[str, list[Any]]) -> None:
        self.points = [dict(zip(space, p, strict=True)) for p in itertools.product(*space.values())]
        self.count = len(self.points)

    def trials(self) -> Iterator[tuple[int, Parameters]]:
        return enumerate(self.points)

    def watcher(self, number: int) -> None:
        return None

    def tell(self, number: int, status: str, loss: float | None) -> None:
        pass


@dataclass(frozen=True)
class Search:
    """Optuna's TPE sampler. Its journal is a file, which workers and a resumed sweep share."""

    space: Space
    count: int
    journal: Path
    seed: int
    prune: bool

    def trials(self) -> Iterator[tuple[int, Parameters]]:
        """First those that were asked for before an interruption, then new ones."""
        import optuna

        self._drop_torn_line()
        for number in range(self.count):
            # Seeded by trial, so that a resumed search proposes what it would have.
            seed = int(SeedSequence([self.seed, number]).generate_state(1)[0])
            self.study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=8)
            trial = self.trial(number) if number < len(self.study.trials) else self.study.ask()
            yield number, {key: self._draw(trial, key) for key in self.space}

    def watcher(self, number: int) -> "Watcher | None":
        # A copy, without the open study, can be sent to a worker.
        return Watcher(replace(self), number) if self.prune else None

    def tell(self, number: int, status: str, loss: float | None) -> None:
        from optuna.trial import TrialState

        if status == "finished" and loss is not None:
            self.study.tell(number, loss, skip_if_finished=True)
        else:
            state = TrialState.PRUNED if status == "pruned" else TrialState.FAIL
            self.study.tell(number, state=state, skip_if_finished=True)

    @cached_property
    def storage(self) -> "optuna.storages.BaseStorage":
        import optuna
        from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

        # The default lock is a symbolic link, which Windows allows only to administrators.
        backend = JournalFileBackend(str(self.journal), JournalFileOpenLock(str(self.journal)))
        return optuna.storages.JournalStorage(backend)

    @cached_property
    def study(self) -> "optuna.Study":
        import optuna

        pruner = optuna.pruners.MedianPruner(n_startup_trials=4, n_warmup_steps=3)
        with hushed("optuna"):
            return optuna.create_study(
                storage=self.storage, study_name="sweep", pruner=pruner, load_if_exists=True
            )

    def trial(self, number: int) -> "optuna.Trial":
        import optuna

        study_id = self.storage.get_study_id_from_name(self.study.study_name)
        trial_id = self.storage.get_trial_id_from_study_id_trial_number(study_id, number)
        return optuna.Trial(self.study, trial_id)

    def _drop_torn_line(self) -> None:
        """A kill or a full disk can leave half a line, which would spoil the next one too."""
        content = self.journal.read_bytes() if self.journal.exists() else b""
        if content and not content.endswith(b"\n"):
            write_bytes(self.journal, content[: content.rfind(b"\n") + 1])

    def _draw(self, trial: "optuna.Trial", key: str) -> Any:
        """A trial that has drawn before gives the same value again."""
        values = self.space[key]
        if isinstance(values, list):
            # By position, since a choice may be a list, which Optuna cannot store.
            return values[trial.suggest_categorical(key, range(len(values)))]
        if values.whole:
            return trial.suggest_int(key, int(values.low), int(values.high), log=values.log)
        return float(f"{trial.suggest_float(key, values.low, values.high, log=values.log):.5g}")


@dataclass(frozen=True)
class Watcher:
    """Ends a trial whose validation loss is behind the median of the others at the same epoch."""

    search: Search
    number: int

    def __call__(self, epoch: int, metrics: Mapping[str, float]) -> None:
        if self.search.study.trials[self.number].state.is_finished():
            return
        trial = self.search.trial(self.number)
        trial.report(metrics["validation_loss"], epoch)
        if trial.should_prune():
            raise Pruned
