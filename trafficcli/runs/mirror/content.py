"""What MLflow should hold of a run folder, worked out from that folder alone."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from safetensors import safe_open

from trafficcli.files import reading_saved, shown_in
from trafficcli.runs.folder import CONTINUATION, SUCCESSOR, RunFolder

# Too large, private or volatile to copy: the forecast table can take hundreds of megabytes.
NOT_MIRRORED = {"forecasts.parquet", "data", "runs", "jobs", CONTINUATION, SUCCESSOR}
STATUSES = {
    "finished": "FINISHED",
    "interrupted": "KILLED",
    "pruned": "KILLED",
    # Of a folder in which no process works.
    "running": "KILLED",
}
UNLOGGED_SCORES = {"per_step", "per_sensor", "calibration_curve"}
CURVE = re.compile(r"(?:(\d+)\.)?history\.(\w+)")


class Point(NamedTuple):
    name: str
    value: Any
    step: int = 0


def status_of(folder: RunFolder) -> str:
    return STATUSES.get(folder.record["status"], "FAILED")


def parameters_of(folder: RunFolder) -> dict[str, str]:
    return {as_key(key): str(value)[:6000] for key, value in flatten(folder.config).items()}


def points_of(folder: RunFolder) -> Iterator[Point]:
    """The losses by epoch, the scores, and a study's summary."""
    yield from curves_so_far(folder) or _curves_of_model(folder)
    if (folder.path / "metrics.json").exists():
        yield from score_points(folder.metrics)
    yield from (Point(*item) for item in folder.record.get("summary", {}).items())


def score_points(scores: Mapping[str, Any], prefix: str = "") -> Iterator[Point]:
    """Scores as `test/mae`, `test/raw/picp`; those by step as the curve `test/per_step/mae`."""
    for step, within in scores.get("per_step", {}).items():
        for name, value in within.items():
            yield Point(f"{prefix}per_step/{name}", value, int(step))
    for name, value in scores.items():
        if name in ("per_regime", "per_period"):
            for regime, within in value.items():
                yield from score_points({**within, "per_step": {}}, f"{prefix}{regime}/")
        elif name not in UNLOGGED_SCORES:
            if isinstance(value, Mapping):
                yield from score_points(value, f"{prefix}{name}/")
            else:
                yield Point(f"{prefix}{name}", value)


def artifacts_of(folder: RunFolder) -> dict[str, Path]:
    """The files, by their name in MLflow."""

    def files(path: Path) -> Iterator[Path]:
        if path.is_file():
            yield path
        elif path.is_dir() and path != folder.refit_checkpoints:
            for entry in shown_in(path):
                yield from files(entry)

    tops = [entry for entry in shown_in(folder.path) if entry.name not in NOT_MIRRORED]
    return {file.relative_to(folder.path).as_posix(): file for top in tops for file in files(top)}


def digest_of(files: Mapping[str, Path]) -> str:
    digest = hashlib.sha256()
    for name, path in files.items():
        with path.open("rb") as file:
            digest.update(name.encode() + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys joined by dots."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def as_key(name: str) -> str:
    """MLflow allows few characters in a key, and refuses any that looks like a relative path."""
    return re.sub(r"[^\w./ -]|\.\.+", "_", name)[:250]


def curves_so_far(folder: RunFolder) -> list[Point]:
    """The losses of the epochs that the checkpoints hold."""
    points = []
    for path in sorted(folder.checkpoints.rglob("last.safetensors")):
        if not path.is_relative_to(folder.refit_checkpoints):
            member = "".join(f"{part}/" for part in path.relative_to(folder.checkpoints).parts[:-1])
            with reading_saved(path), safe_open(path, "np") as file:
                history = json.loads(file.metadata()["history"])
            for epoch, metrics in enumerate(history, 1):
                points += [Point(member + name, value, epoch) for name, value in metrics.items()]
    return points


def _curves_of_model(folder: RunFolder) -> list[Point]:
    """For a run whose checkpoints have been cleared away."""
    path, points = folder.scored_model / "weights.safetensors", []
    if folder.record["command"] == "train" and path.exists():
        with reading_saved(path), safe_open(path, "np") as file:
            for found in filter(None, map(CURVE.fullmatch, file.keys())):
                name = f"member_{found[1]}/{found[2]}" if found[1] else found[2]
                curve = enumerate(file.get_tensor(found[0]), 1)
                points += [Point(name, float(value), epoch) for epoch, value in curve]
    return points
