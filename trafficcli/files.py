"""Writing files so that an interruption leaves the old content or the new, never half."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from trafficcli.errors import UserError


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block succeeds.

    A link is followed, a file keeps its mode, and the content reaches the disk before the rename.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield partial
        _flush(partial)
        if target.exists():
            shutil.copymode(target, partial)
        rename(partial, target)
    except OSError as error:
        # A full disk names no file, and the temporary name would mean nothing to the user.
        if error.errno and error.filename in (None, partial, str(partial)):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def rename(source: Path, target: Path) -> None:
    """In one step, which a power cut does not undo."""
    source.replace(target)
    # Windows and some network file systems cannot flush a folder.
    with suppress(OSError):
        _flush(target.parent)


def copy(source: Path, target: Path) -> None:
    """Put a copy of a file or folder in the place of `target`, which is never a mixture."""
    if source.is_file():
        with atomic(target) as partial:
            shutil.copyfile(source, partial)
        return
    target = Path(os.path.realpath(target))
    staged = target.with_name(f".new.{target.name}")
    remove(staged)
    staged.mkdir(parents=True)
    for entry in shown_in(source):
        copy(entry, staged / entry.name)
    remove(target)
    rename(staged, target)


def remove(path: Path) -> None:
    """Delete a file or folder, if it exists. It loses its name first, so none is seen in part."""
    discarded = path.with_name(f".old.{path.name}")
    shutil.rmtree(discarded, ignore_errors=True)
    if path.is_dir() and not path.is_symlink():
        rename(path, discarded)
        shutil.rmtree(discarded, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def shown_in(folder: Path) -> list[Path]:
    """Its entries, less the hidden ones: locks, and what a kill has left half written."""
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


@contextmanager
def reading_saved(path: Path) -> Iterator[None]:
    """Turn any failure to read a file of a run folder into advice."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        raise UserError(
            f"{path} is absent or damaged ({error}). Restore it from a copy, or train again."
        ) from error


def read_json(path: Path) -> Any:
    with reading_saved(path):
        return json.loads(path.read_bytes())


def names_files(text: str) -> bool:
    """Whether a setting that may also be a column's name is a file, folder or glob."""
    return "*" in text or Path(text).expanduser().exists()
