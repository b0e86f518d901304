"""The run folder: the record of a run, of which MLflow is only a mirror."""

import platform
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any, Self

import yaml
from filelock import FileLock, Timeout

from trafficcli import __version__
from trafficcli.data.layout import Layout
from trafficcli.errors import Pruned, UserError
from trafficcli.files import read_json, reading_saved, write_json, write_text

FORMAT_VERSION = 1
OUTPUTS = Path("outputs")
PACKAGES = ("numpy", "pandas", "scipy", "numba", "torch", "hydra-core", "mlflow")


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def create(
        cls, output: Path | None, name: str, config: Mapping[str, Any], **record: Any
    ) -> Self:
        """Claim `output`, or a new folder under `outputs/`, named after the time and `name`."""
        try:
            folder = cls(_claim(output) if output else _claim_new(name))
            write_text(folder.config_path, to_yaml(config))
        except OSError as error:
            raise UserError(
                f"Cannot write to {output or OUTPUTS.resolve()}: {error.strerror or error}. "
                "Choose another folder with output=DIR."
            ) from None
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        record = {
            "id": uuid.uuid4().hex,
            "status": "running",
            "started": started,
            **record,
            "versions": _versions(),
        }
        write_json(folder.path / "run.json", {"format_version": FORMAT_VERSION, **record})
        return folder

    @classmethod
    def open(cls, path: Path) -> Self:
        if not (path / "run.json").is_file():
            reason = "has no run.json" if path.exists() else "does not exist"
            raise UserError(
                f"{path} is not a run folder: it {reason}. `traffic list` shows the runs."
            )
        folder = cls(path)
        with reading_saved(path / "run.json"):
            if (version := folder.record["format_version"]) > FORMAT_VERSION:
                raise UserError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade trafficcli."
                )
        return folder

    @property
    def config_path(self) -> Path:
        return self.path / "config.yaml"

    @property
    def model(self) -> Path:
        return self.path / "model"

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def children(self) -> Path:
        """The trials of a sweep, or the runs of a comparison."""
        return self.path / "runs"

    @property
    def layout(self) -> Layout:
        return Layout.model_validate(read_json(self.model / "model.json")["layout"])

    @property
    def forecasts(self) -> Path:
        return self.path / "forecasts.parquet"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def config(self) -> dict[str, Any]:
        with reading_saved(self.config_path):
            return dict(yaml.safe_load(self.config_path.read_bytes()))

    @property
    def record(self) -> dict[str, Any]:
        return read_json(self.path / "run.json")

    @property
    def has_trajectories(self) -> bool:
        return self.record.get("kind") == "trajectories"

    @property
    def metrics(self) -> dict[str, Any]:
        return read_json(self.path / "metrics.json")

    def update(self, **record: Any) -> None:
        write_json(self.path / "run.json", self.record | record)

    def require_finished(self) -> Self:
        if (status := self.record["status"]) != "finished":
            raise UserError(
                f"The run in {self.path} is not finished (status: {status}). "
                f"Go on with it by `traffic {self.record['command']} resume={self.path}`."
            )
        return self

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep other processes out, and record how the work ended."""
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise UserError(f"Another process is working in {self.path}. Wait for it.") from None
        try:
            self.update(status="running", error=None)
            yield
            self.update(status="finished")
        except KeyboardInterrupt:
            self.update(status="interrupted")
            raise
        except Pruned:
            self.update(status="pruned")
            raise
        except Exception as error:
            self.update(status="failed", error=str(error) or type(error).__name__)
            raise
        finally:
            lock.release()


def model_folder(path: Path) -> Path:
    """Of a finished run; `path` may also be a run's `model/` alone."""
    return path if (path / "model.json").exists() else RunFolder.open(path).require_finished().model


def to_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)


def _claim(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        path.mkdir(exist_ok=True)
        if not any(path.iterdir()):
            # Exclusive, so that of two processes with the same output only one goes on.
            (path / "config.yaml").touch(exist_ok=False)
            return path
    advice = f", or go on with that run by resume={path}" if (path / "run.json").exists() else ""
    raise UserError(f"{path} exists and will not be overwritten. Choose another output{advice}.")


def _claim_new(name: str) -> Path:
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
