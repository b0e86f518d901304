"""A run inside a sweep or comparison: a task that any worker can take, and take up again."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from tqdm import tqdm

from trafficcli.data.datasets.base import DataSource
from trafficcli.errors import Pruned, UserError
from trafficcli.files import remove
from trafficcli.notices import Notice, collecting, notify, pass_on
from trafficcli.reporting.text.cautions import ON_THE_SCORES
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import prepare_run
from trafficcli.runs.mirror.tracking import Tracker, Tracking
from trafficcli.runs.parallel import Job, Parallel
from trafficcli.runs.runner import FINGERPRINTS, BaseRun, Watch
from trafficcli.runs.spec import Config, Spec, restored
from trafficcli.settings import build

ENDED = ("finished", "pruned")


@dataclass(frozen=True)
class Child:
    """labels: what sets it apart from its siblings. parent: the MLflow run above it."""

    path: Path
    config: Config
    labels: Mapping[str, Any]
    parent: str | None
    watch: Watch | None = None

    def __call__(self) -> None:
        # A job can be put back into the queue in its last moment.
        if not self.ended:
            with collecting(held_back=True):  # The study reads them from the folder.
                self._train()

    def _train(self) -> None:
        job = load_run(self.config)
        self._clear_if_unstarted()
        about: dict[str, Any] = {"labels": dict(self.labels), "mlflow_parent": self.parent}
        if self.path.exists() and "data_hash" not in self.record:
            # It failed before it had its data. Its id keeps it one run in MLflow.
            about["id"] = self.record["id"]
            remove(self.path)
        is_new = not self.path.exists()
        folder = job.create_folder(self.path, **about) if is_new else RunFolder(self.path)
        with folder.locked(), suppress(Pruned):
            if folder.record.get("mlflow_parent") != self.parent and self.parent:
                folder.update(mlflow_parent=self.parent)
            job.train(folder, watch=self.watch)

    @property
    def record(self) -> dict[str, Any]:
        return RunFolder(self.path).record if (self.path / "run.json").exists() else {}

    @property
    def ended(self) -> bool:
        return self.record.get("status") in ENDED

    def settle(self, job: Job) -> None:
        """Put on record a failure that the run could not, as when its config or worker broke."""
        try:
            job.result()
        except Exception as error:
            if self.ended or (self.record.get("status") == "failed" and "data_hash" in self.record):
                return
            self._clear_if_unstarted()
            if not self.path.exists():
                about = {"command": "train", "labels": dict(self.labels), "simulated": None}
                RunFolder.create(self.path, "", self.config, mlflow_parent=self.parent, **about)
            folder = RunFolder(self.path)
            cause = (str(error).strip() or type(error).__name__).splitlines()[0]
            # The job of a study that was killed may still be at work here.
            with folder.locked():
                folder.update(status="failed", error=cause)
                Tracker(folder, Tracking(**self.config["mlflow"])).end("FAILED")

    def _clear_if_unstarted(self) -> None:
        """A kill can come between making the folder and writing its record."""
        if self.path.exists() and not self.record:
            remove(self.path)


def run_children(
    study: RunFolder, children: Iterable[Child], parallel: Parallel, unit: str, progress: bool
) -> None:
    """Train those that have not ended. unit: what the progress bar calls one."""
    waiting = [child for child in children if not child.ended]
    finished = parallel.run(waiting, study.path / "jobs")
    bar = tqdm(finished, f"{unit.title()}s", len(waiting), unit=unit, disable=not progress)
    for child, outcome in bar:
        child.settle(outcome)


def load_run(config: Config) -> BaseRun:
    """As `prepare_run`, but a process reads each data set once."""
    spec: Spec = Spec.of(config)
    data, notices = _loaded(json.dumps(config["dataset"], sort_keys=True))
    pass_on(notices)
    return prepare_run(spec, data)


def adopt_notices(runs: Iterable[RunFolder]) -> None:
    """The doubts about a study's runs are doubts about the study."""
    alike: dict[tuple[str, str], list[Notice]] = {}
    for notice in (n for run in runs for n in run.notices if n.code not in ON_THE_SCORES):
        alike.setdefault((notice.code, notice.text), []).append(notice)
    # Folds may say the same of different periods, and a reader needs it once.
    for (code, text), notices in alike.items():
        sensors = [sensor for notice in notices for sensor in notice.sensors]
        times = [time for notice in notices for time in notice.period or ()]
        notify(code, text, sensors, (min(times), max(times)) if times else None)


def require_same_data_as_children(study: RunFolder) -> None:
    """Children may read other data than their study's first run, and each must find its own."""
    for run, *_ in _by_data_settings(study):
        load_run(restored(run.config) | {"device": "auto", "init": None}).require_same_data(run)
    require_children_alike(study)


def require_children_alike(study: RunFolder) -> None:
    """Workers read the data at different times, so a file may have changed between them."""
    for first, *others in _by_data_settings(study):
        for other in others:
            shared = FINGERPRINTS.keys() & first.record.keys() & other.record.keys()
            if any(first.record[key] != other.record[key] for key in shared):
                raise UserError(
                    f"The data changed between {first.path} and {other.path}. Restore it, delete "
                    f"the runs that read the changed data, and give resume={study.path}."
                )


def _by_data_settings(study: RunFolder) -> list[list[RunFolder]]:
    """The children that have read data, in groups that must have found the same."""
    groups: dict[str, list[RunFolder]] = {}
    for run in study.started:
        if "data_hash" in run.record:
            config = restored(run.config)
            dataset = config["dataset"]
            if dataset.get("keep_copy"):
                # Each has a copy of its own, which is the one that it read.
                dataset["path"] = run.record["data_hash"]
            settings = [dataset, config.get("task", {}).get("target")]
            groups.setdefault(json.dumps(settings, sort_keys=True), []).append(run)
    return list(groups.values())


@lru_cache(maxsize=1)
def _loaded(description: str) -> tuple[Any, list[Notice]]:
    source = build(DataSource, json.loads(description), "dataset")  # type: ignore[type-abstract]
    with collecting() as notices:
        return source.load(), notices


def forget_data() -> None:
    """For a process that outlives one command, during which files may have changed."""
    _loaded.cache_clear()
