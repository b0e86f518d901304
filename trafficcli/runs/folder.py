"""The run folder: the record of a run, of which MLflow is only a mirror."""

import platform
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any, Self

import yaml
from filelock import FileLock, Timeout

from trafficcli import files
from trafficcli.data.layout import Layout
from trafficcli.errors import Pruned, UserError
from trafficcli.migrations import migrated
from trafficcli.notices import Notice
from trafficcli.version import __version__

FORMAT_VERSION = 4
OUTPUTS = Path("outputs")
PACKAGES = ("numpy", "pandas", "scipy", "numba", "torch", "hydra-core", "mlflow")
RESUMABLE_COMMANDS = ("train", "sweep", "compare", "backtest")
# All that training further replaces. The record comes last.
RESULTS = (
    *("checkpoints", "model", "scored_model", "metrics.json", "forecasts.parquet"),
    *("plots", "report.html", "notices.json", "config.yaml", "run.json"),
)
CONTINUATION, SUCCESSOR = "continuation", "successor"
# Marks a folder that is claimed and has no record yet, so that after a kill it can be claimed anew.
STARTING = ".starting"
# A study reads the configs of its children many times, and the loader in C is much faster.
_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class BusyError(UserError):
    """Another process holds the folder."""


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def create(
        cls, output: Path | None, name: str, config: Mapping[str, Any], **record: Any
    ) -> Self:
        """Claim `output`, or a new folder under `outputs/`, named after the time and `name`."""
        record = {
            "format_version": FORMAT_VERSION,
            "id": uuid.uuid4().hex,
            "status": "running",
            "started": _now(),
            **record,
            "versions": _versions(),
        }
        try:
            with _claimed(output or _new_folder(name)) as path:
                (folder := cls(path)).save_config(config)
                files.write_json(path / "run.json", record)
        except OSError as error:
            raise UserError(
                f"Cannot write to {output or OUTPUTS.resolve()}: {error.strerror or error}. "
                "Choose another folder with output=DIR."
            ) from None
        return folder

    @classmethod
    def open(cls, path: Path) -> Self:
        if not (path / "run.json").is_file():
            reason = "has no run.json" if path.exists() else "does not exist"
            raise UserError(
                f"{path} is not a run folder: it {reason}. `traffic list` shows the runs."
            )
        folder = cls(path)
        with files.reading_saved(path / "run.json"):
            if (version := folder.record["format_version"]) > FORMAT_VERSION:
                raise UserError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade trafficcli."
                )
        return folder

    @property
    def config_path(self) -> Path:
        return self._results / "config.yaml"

    @property
    def model(self) -> Path:
        return self._results / "model"

    @property
    def model_before_refit(self) -> Path:
        return self._results / "scored_model"

    @property
    def scored_model(self) -> Path:
        """The model whose scores these are. It has not seen the test period, as a refit has."""
        return self.model_before_refit if self.record.get("refitted_on") else self.model

    @property
    def checkpoints(self) -> Path:
        return self._results / "checkpoints"

    @property
    def refit_checkpoints(self) -> Path:
        return self.checkpoints / "refit"

    @property
    def continuation(self) -> Self | None:
        """The run in which this finished one is being trained further."""
        path = self.path / CONTINUATION
        return type(self)(path) if (path / "run.json").exists() else None

    @property
    def home(self) -> Path:
        """The folder by which the user knows the run: for a continuation, the one around it."""
        outer, is_inner = self.path.parent, self.path.name in (CONTINUATION, SUCCESSOR)
        return outer if is_inner and (outer / "run.json").exists() else self.path

    @property
    def _results(self) -> Path:
        """While a successor's files are being copied here, only its own folder has them all."""
        successor = self.path / SUCCESSOR
        return successor if (successor / "run.json").exists() else self.path

    @property
    def children(self) -> Path:
        """The trials of a sweep, or the runs of a comparison."""
        return self.path / "runs"

    @property
    def started(self) -> list[Self]:
        """Those of the children that have a record."""
        return [type(self)(record.parent) for record in sorted(self.children.glob("*/run.json"))]

    @property
    def layout(self) -> Layout:
        stored = files.read_json(self.model / "model.json")["layout"]
        return Layout.model_validate(migrated(stored, Layout))

    @property
    def forecasts(self) -> Path:
        return self._results / "forecasts.parquet"

    @property
    def report(self) -> Path:
        return self._results / "report.html"

    @property
    def config(self) -> dict[str, Any]:
        """As it was stored; `spec.restored` adds the keys that an earlier release left out."""
        with files.reading_saved(self.config_path):
            return read_config(self.config_path)

    @property
    def config_text(self) -> str:
        return self.config_path.read_text(encoding="utf-8")

    @property
    def record(self) -> dict[str, Any]:
        return files.read_json(self._results / "run.json")

    @property
    def finished(self) -> bool:
        return self.record["status"] == "finished"

    @property
    def how_to_go_on(self) -> str:
        """A sentence for the user whose run has not finished."""
        if (command := self.record["command"]) not in RESUMABLE_COMMANDS:
            return f"`traffic {command}` cannot be resumed; run it again, into a new folder."
        return f"Go on with it by `traffic {command} resume={self.home}`."

    @property
    def has_trajectories(self) -> bool:
        return self.record.get("kind") == "trajectories"

    @property
    def metrics(self) -> dict[str, Any]:
        return files.read_json(self._results / "metrics.json")

    @property
    def notices(self) -> list[Notice]:
        """Formats before 4 kept none."""
        if not (path := self._results / "notices.json").exists():
            return []
        with files.reading_saved(path):
            return list(map(Notice.from_json, files.read_json(path)["notices"]))

    def save_notices(self, notices: Iterable[Notice]) -> None:
        stored = {"notices": [notice.as_json() for notice in notices]}
        files.write_json(self._results / "notices.json", stored)

    def save_config(self, config: Mapping[str, Any]) -> None:
        text = to_yaml(self.self_contained(config))
        if not self.config_path.exists() or self.config_text != text:
            files.write_text(self.config_path, text)

    def self_contained(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """With `dataset.keep_copy`, copy the data here, and name it relative to this folder."""
        if not _keeps_copy(config):
            return dict(config)
        here, data = self.path.resolve(), Path(config["dataset"]["path"]).resolve()
        if not data.is_relative_to(here):
            data = _copy(data, here / "data" / data.name)
        return _with_data_at(config, data.relative_to(here).as_posix())

    def update(self, **record: Any) -> None:
        files.write_json(self._results / "run.json", self.record | record)

    def require_finished(self) -> Self:
        if (status := self.record["status"]) != "finished":
            raise UserError(
                f"The run in {self.path} is not finished (status: {status}). {self.how_to_go_on}"
            )
        return self

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The holder may enter again."""
        with _locked(self.path):
            yield

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep other processes out, and record how the work ended."""
        with self.locked():
            try:
                self.update(status="running", error=None)
                yield
                self.update(status="finished")
            except BaseException as error:
                # On a full disk this fails too, and the first error is the one to report.
                with suppress(OSError):
                    self.update(**_ending(error))
                raise

    def begin_continuation(self, config: Mapping[str, Any]) -> Self:
        """A run inside this one that starts from its checkpoints, in place of any earlier such."""
        files.remove(self.path / CONTINUATION)
        further = type(self)(self.path / CONTINUATION)
        if self.checkpoints.exists():
            files.copy(self.checkpoints, further.checkpoints)
        further.save_config(config)
        anew = {"status": "running", "started": _now(), "mlflow_run_id": None}
        anew["mlflow_continues"] = self.record.get("mlflow_run_id")
        today = {"format_version": FORMAT_VERSION, "versions": _versions()}
        files.write_json(further.path / "run.json", self.record | anew | today)
        return further

    def succeed(self) -> None:
        """Give this run the results of its continuation, if that has finished.

        One rename decides it, so a reader finds the old results or the new. After an interruption,
        the next call does the rest.
        """
        successor = self.path / SUCCESSOR
        if self.continuation and self.continuation.finished:
            files.rename(self.continuation.path, successor)
        if self._results != successor:
            return
        for name in RESULTS:
            if (successor / name).exists():
                files.copy(successor / name, self.path / name)
            else:
                files.remove(self.path / name)
        files.remove(successor)

    @property
    def awaits_succession(self) -> bool:
        further = self.continuation
        return self._results != self.path or bool(further and further.finished)


def model_folder(path: Path) -> Path:
    """Of a finished run; `path` may also be a run's `model/` alone."""
    if (path / "model.json").exists():
        return path
    folder = RunFolder.open(path).require_finished()
    if folder.started:
        raise UserError(f"{path} holds no model. Name one of the runs in its folder runs/.")
    return folder.model


def read_config(path: Path) -> dict[str, Any]:
    """A stored config, in which a copy of the data is named by where it is now."""
    config = dict(yaml.load(path.read_bytes(), _SAFE_LOADER))
    if not _keeps_copy(config):
        return config
    return _with_data_at(config, str(path.resolve().parent / config["dataset"]["path"]))


def to_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)


def _keeps_copy(config: Mapping[str, Any]) -> bool:
    dataset = config.get("dataset")
    return isinstance(dataset, Mapping) and bool(dataset.get("keep_copy") and dataset.get("path"))


def _with_data_at(config: Mapping[str, Any], path: str) -> dict[str, Any]:
    return {**config, "dataset": {**config["dataset"], "path": path}}


def _copy(source: Path, target: Path) -> Path:
    """Another run's copy never changes, so a link will do: the trials of a sweep take no space."""
    with files.atomic(target) as partial:
        if source.parent.name == "data" and (source.parents[1] / "run.json").exists():
            with suppress(OSError):
                partial.hardlink_to(source)
        if not partial.exists():
            shutil.copyfile(source, partial)
    return target


def _ending(error: BaseException) -> dict[str, str]:
    if isinstance(error, Pruned):
        return {"status": "pruned"}
    if isinstance(error, Exception):
        return {"status": "failed", "error": str(error) or type(error).__name__}
    # Ctrl-C, or the exit of a job that goes back into a cluster's queue.
    return {"status": "interrupted"}


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    lock = FileLock(path.resolve() / ".lock", is_singleton=True)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise BusyError(f"Another process is working in {path}. Wait for it.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _claimed(path: Path) -> Iterator[Path]:
    """Hold a free folder while its first files are written."""
    _require_free(path)
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    (path / STARTING).touch()
    with _locked(path):
        # Of two processes with the same output, only one goes on.
        _require_free(path)
        try:
            yield path
        except BaseException:
            if is_new:
                shutil.rmtree(path, ignore_errors=True)
            raise
        (path / STARTING).unlink(missing_ok=True)


def _require_free(path: Path) -> None:
    if not path.exists():
        return
    advice = "Choose another output"
    if (path / "run.json").exists():
        with suppress(UserError):
            if RunFolder(path).record.get("command") in RESUMABLE_COMMANDS:
                advice += f", or go on with that run by resume={path}"
    elif path.is_dir() and ((path / STARTING).exists() or not any(path.iterdir())):
        return
    raise UserError(f"{path} exists and will not be overwritten. {advice}.")


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _new_folder(name: str) -> Path:
    safe = "".join(c if c.isalnum() or c in "_-" else "_" for c in name)[:60]
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{safe}"
    OUTPUTS.mkdir(exist_ok=True)
    for attempt in count(1):
        path = OUTPUTS / (stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path


def _versions() -> dict[str, str]:
    versions = {"trafficcli": __version__, "python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
