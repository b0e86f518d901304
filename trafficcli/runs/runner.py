"""What every run does, whatever its data: train then score, or score again."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from trafficcli.errors import UserError
from trafficcli.files import remove
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.tracking import Tracker, Tracking, tracked
from trafficcli.runs.parallel import Parallel
from trafficcli.runs.spec import Config, Spec, device_at_hand, restored
from trafficcli.training.settings import FitOptions

log = logging.getLogger(__name__)

Fitted = TypeVar("Fitted")
# Is told the number and the metrics of each epoch that has a validation loss.
Watch = Callable[[int, Mapping[str, float]], None]
# The hashes in `run.json`, with what each stands for.
FINGERPRINTS = {"data_hash": "The data", "context_hash": "The graph or the file of holidays"}


@dataclass(frozen=True)
class BaseRun(ABC, Generic[Fitted]):
    """A spec with its data loaded and checked. Nothing is written until `train` or `evaluate`."""

    spec: Spec

    @property
    @abstractmethod
    def facts(self) -> dict[str, str]:
        """The data and the task in a few lines."""

    @property
    @abstractmethod
    def unit(self) -> str: ...

    @property
    @abstractmethod
    def provenance(self) -> dict[str, Any]:
        """For `run.json`: `simulated`, `data_hash`, and the split as `periods`."""

    @abstractmethod
    def _fit(self, options: FitOptions) -> Fitted: ...

    @abstractmethod
    def _score(self, fitted: Fitted, folder: RunFolder, tracker: Tracker, /) -> None:
        """Write the model, its forecasts, the scores and the report."""

    def _refit(self, fitted: Fitted, folder: RunFolder, options: FitOptions) -> None:
        """Put a model that is fitted to all the data in the place of the scored one."""
        raise NotImplementedError

    @property
    def data_label(self) -> str:
        return self.spec.dataset.name + " (simulated)" * self.provenance["simulated"]

    def wave_speed(self, hops: int) -> str | None:
        """In words, the speed of a wave that crosses so many links in a step, if any."""
        return None

    def create_folder(
        self, output: Path | None, command: str = "train", config: Config | None = None, **more: Any
    ) -> RunFolder:
        spec = self.spec
        record = {
            "command": command,
            "model": spec.model.name,
            "dataset": spec.dataset.name,
            "kind": spec.model.kind,
            "seed": spec.seed,
            **self.provenance,
            "mlflow_run_id": None,
            **more,
        }
        kind = "" if command == "train" else f"{command}-"
        name = f"{kind}{record['model']}-{spec.dataset.name}"
        return RunFolder.create(output, name, config or spec.config, **record)

    def require_same_data(self, folder: RunFolder) -> None:
        record, now = folder.record, self.provenance
        for key, subject in FINGERPRINTS.items():
            # Earlier formats lack some.
            if key in record and record[key] != now.get(key):
                raise UserError(
                    f"{subject} has changed since the run in {folder.path} began. "
                    "Restore it, or start a new run."
                )

    def train(
        self,
        folder: RunFolder,
        progress: bool = False,
        watch: Watch | None = None,
        parallel: Parallel | None = None,
    ) -> None:
        """Fit and score. In a folder with checkpoints, go on from them.

        A finished run stays as it is until the results of its continuation are complete.
        """
        self.require_same_data(folder)
        with folder.locked():
            if not folder.finished:
                self._train_in(folder, progress, watch, parallel)
                return
            folder.succeed()
            further = folder.continuation
            if further is None or self._supersedes(further):
                further = folder.begin_continuation(self.spec.config)
            try:
                self._train_in(further, progress, watch, parallel)
            except Exception:
                log.info("The finished model in %s stays in use.", folder.path)
                raise
            complete_succession(folder, self.spec.mlflow)

    def _supersedes(self, further: RunFolder) -> bool:
        """What led to a failure is no start for other settings."""
        return further.record["status"] == "failed" and self._trains_otherwise(further)

    def _trains_otherwise(self, folder: RunFolder) -> bool:
        return restored(folder.config).get("training") != self.spec.config.get("training")

    def _train_in(
        self, folder: RunFolder, progress: bool, watch: Watch | None, parallel: Parallel | None
    ) -> None:
        spec = self.spec
        if self._trains_otherwise(folder):
            # They were of a refit that began from other weights.
            remove(folder.refit_checkpoints)
        folder.save_config(spec.config)
        if parallel and parallel.launcher.submits:
            spec.model.to(device_at_hand(spec.device))
        with tracked(folder, spec.mlflow) as tracker:

            def on_epoch(epoch: int, metrics: Mapping[str, float]) -> None:
                tracker.log_metrics(metrics, epoch)
                if watch and "validation_loss" in metrics:
                    watch(epoch, metrics)

            def run_all(tasks: Sequence[Callable[[], None]]) -> None:
                for _, job in (parallel or Parallel()).run(tasks, folder.path / "jobs"):
                    job.result()

            shared = FitOptions(
                spec.training, spec.seed, progress=progress, run_all=run_all, device=spec.device
            )
            start = time.perf_counter()
            fitted = self._fit(replace(shared, checkpoints=folder.checkpoints, on_epoch=on_epoch))
            folder.update(fit_seconds=round(time.perf_counter() - start, 2))
            self._score(fitted, folder, tracker)
            if spec.refit:
                anew = replace(shared, checkpoints=folder.refit_checkpoints, label="Refit")
                self._refit(fitted, folder, anew)

    def evaluate(self, fitted: Fitted, folder: RunFolder) -> None:
        with tracked(folder, self.spec.mlflow) as tracker:
            self._score(fitted, folder, tracker)


def complete_succession(folder: RunFolder, settings: Tracking) -> None:
    """Put a finished continuation in its run's place, in the folder and in MLflow."""
    with folder.locked():
        folder.succeed()
        Tracker(folder, settings).end("FINISHED")
