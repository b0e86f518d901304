"""Bringing MLflow up to date with run folders."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from trafficcli.api.results import SyncResult
from trafficcli.data.readers.files.sources import expand
from trafficcli.errors import UserError, abridge
from trafficcli.notices import notify
from trafficcli.runs.folder import OUTPUTS, BusyError, RunFolder
from trafficcli.runs.mirror import store
from trafficcli.runs.mirror.content import status_of

if TYPE_CHECKING:
    from mlflow import MlflowClient


def sync_runs(patterns: Sequence[str] | None, experiment: str | None = None) -> SyncResult:
    """patterns: folders or globs; by default all under `outputs/`."""
    folders = _named([str(OUTPUTS / "*")] if patterns is None else patterns)
    uri = store.tracking_uri()
    outcomes: dict[str, list[Path]] = {"changed": [], "unchanged": [], "busy": [], "damaged": []}
    try:
        with store.using_mlflow():
            client = store.connect(uri)
            for folder in folders:
                for path, outcome in _sync_family(client, folder, experiment):
                    outcomes[outcome].append(path)
    except Exception as error:
        cause = store.explained(error, uri)
        raise UserError(f"{cause} Then give `traffic sync` again.") from None
    if damaged := outcomes.pop("damaged"):
        raise UserError(f"{abridge(damaged)} could not be read, as told above. The rest is synced.")
    return SyncResult(store.without_credentials(uri), *outcomes.values())


def _named(patterns: Sequence[str]) -> list[RunFolder]:
    """A child stands for its study. A glob may also match things that are no runs."""
    folders: dict[Path, RunFolder] = {}
    for pattern in patterns:
        matches = [path for path in expand(pattern) if (path / "run.json").is_file()]
        if not matches:
            raise UserError(f"There is no run folder at {pattern}. Write runs=[DIR,DIR] or a glob.")
        for path in matches:
            folder = RunFolder(RunFolder(path.resolve()).home)
            study = RunFolder(folder.path.parent.parent)
            is_child = study.children == folder.path.parent and (study.path / "run.json").is_file()
            folder = study if is_child else folder
            folders[folder.path] = folder
    if not folders:
        raise UserError("runs= names no folder. Write runs=[DIR,DIR].")
    return list(folders.values())


def _sync_family(
    client: "MlflowClient", folder: RunFolder, experiment: str | None, parent: str | None = None
) -> Iterator[tuple[Path, str]]:
    """Sync a folder and the runs inside it, and yield what became of each."""
    from trafficcli.runs.mirror.run import Mirror

    try:
        with RunFolder.open(folder.path).locked():
            folder.succeed()
            if parent and folder.record.get("mlflow_parent") != parent:
                folder.update(mlflow_parent=parent)
            stored = folder.config.get("mlflow", {}).get("experiment")
            mirror = Mirror(client, folder, experiment or stored)
            mirror.complete(status_of(folder))
            yield folder.path, "changed" if mirror.changed else "unchanged"
            for child in folder.started:
                yield from _sync_family(client, child, experiment, mirror.run_id)
            if folder.continuation:
                yield from _sync_family(client, folder.continuation, experiment, parent)
    except BusyError:
        yield folder.path, "busy"
    except UserError as error:
        notify("unreadable_run", str(error))
        yield folder.path, "damaged"
