"""A SQLite store that has been moved or copied with its artifacts.

MLflow stores absolute paths and has no call that changes them, so this writes to its tables.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

ARTIFACTS = "mlartifacts"


def follow_move(store: Path) -> None:
    """Point the store at the artifacts beside it, if it was made in another place."""
    if not store.exists():
        return
    here = store.parent / ARTIFACTS
    with closing(sqlite3.connect(store, timeout=60)) as database, database:
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            return
        experiments = database.execute("SELECT experiment_id, artifact_location FROM experiments")
        for experiment, location in experiments.fetchall():
            if (location or "").startswith("file:") and location.endswith(f"/{ARTIFACTS}"):
                there = Path(url2pathname(urlparse(location).path))
                if there != here:
                    _move_experiment(database, experiment, there, here)


def _move_experiment(
    database: sqlite3.Connection, experiment: int, there: Path, here: Path
) -> None:
    listed = database.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])
    runs = [run for (run,) in listed]
    # Artifacts that the user keeps elsewhere on purpose stay there.
    if not any((here / run).exists() for run in runs) and (runs or there.exists()):
        return
    database.execute(
        "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
        [here.as_uri(), experiment],
    )
    old_root, new_root = there, here
    while old_root.name and old_root.name == new_root.name:
        old_root, new_root = old_root.parent, new_root.parent
    for run in runs:
        # After a move, earlier releases went on writing to the old place.
        if (here / run).exists() or not (there / run).exists():
            artifacts = (here / run / "artifacts").as_uri()
            update = "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?"
            database.execute(update, [artifacts, run])
        _move_folder_tag(database, run, old_root, new_root)


def _move_folder_tag(database: sqlite3.Connection, run: str, old: Path, new: Path) -> None:
    """Otherwise the run folders of a copied project would count as copies, and get new runs."""
    own_tag = "WHERE key = 'folder' AND run_uuid = ?"
    for (folder,) in database.execute(f"SELECT value FROM tags {own_tag}", [run]).fetchall():
        was = Path(folder)
        if was.is_relative_to(old) and (now := new / was.relative_to(old)).exists():
            database.execute(f"UPDATE tags SET value = ? {own_tag}", [str(now), run])
