"""Finding the files that a path means, and unpacking them within limits."""

import bz2
import glob
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from trafficcli.errors import UserError

MOST_BYTES = 8 * 2**30
MOST_FILES = 20_000
# Real tables shrink up to about 50 times. Small archives may unpack to this size at any ratio.
MOST_RATIO, ALWAYS_ALLOWED = 200, 64 * 2**20
DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Source:
    """One file, on disk or unpacked in memory. `name` is for messages and hints."""

    name: str
    content: Path | bytes

    def open(self) -> IO[bytes]:
        return (
            io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")
        )

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    @property
    def size(self) -> int:
        return len(self.content) if isinstance(self.content, bytes) else self.content.stat().st_size

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem


def find(location: str) -> list[Path]:
    """A file, the files in and below a folder, or the matches of a glob."""
    path = Path(location).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        found = [p for p in path.rglob("*") if not _hidden(p.relative_to(path).parts)]
    else:
        found = expand(location)
    files = sorted(file for file in found if file.is_file())
    if not files:
        raise UserError(
            f"There is no file at {location}. Give a file, a folder of files or a glob."
        )
    if len(files) > MOST_FILES:
        raise UserError(f"{location} has over {MOST_FILES:,} files. Choose fewer with a glob.")
    return files


def expand(pattern: str) -> list[Path]:
    """The matches of a glob, in which brackets are likelier to be part of a name than a class."""
    pattern = str(Path(pattern).expanduser())
    readings = (pattern.replace("[", "[[]"), pattern)
    matches = (glob.glob(reading, recursive=True) for reading in readings)  # noqa: PTH207
    return sorted(map(Path, next(filter(None, matches), [])))


def unpack(path: Path) -> Iterator[Source]:
    """The file itself, or what it holds if it is compressed or an archive."""
    source = Source(path.name, path)
    if source.size > MOST_BYTES:
        raise UserError(f"{path} is over {MOST_BYTES >> 30} GB. Split it, by period or by sensor.")
    try:
        yield from _unpack(source, _Allowance(source), depth=0)
    except (*DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
        if isinstance(error, PermissionError):
            raise
        raise UserError(f"{path} cannot be unpacked ({error}). Fetch or export it again.") from None


class _Allowance:
    """How much more may be unpacked from one file, nested archives included."""

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.total = self.left = min(max(MOST_RATIO * source.size, ALWAYS_ALLOWED), MOST_BYTES)

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise UserError(
                f"{self.name} unpacks to over {self.total >> 20:,} MB, more than is allowed for "
                "its size. If you trust it, unpack it yourself."
            )

    def read(self, stream: IO[bytes]) -> bytes:
        pieces = []
        while piece := stream.read(2**22):
            self.spend(len(piece))
            pieces.append(piece)
        return b"".join(pieces)


def _unpack(source: Source, allowance: _Allowance, depth: int) -> Iterator[Source]:
    if depth > 3:
        raise UserError(f"{allowance.name} nests archives too deeply. Unpack it yourself.")
    members = _members(source, allowance)
    if members is None:
        yield source
    else:
        for member in members:
            yield from _unpack(member, allowance, depth + 1)


def _members(source: Source, allowance: _Allowance) -> list[Source] | None:
    head = source.read(512)
    with source.open() as stream:
        for magic, decompress in DECOMPRESSORS.items():
            if head.startswith(magic):
                return [Source(source.stem, allowance.read(decompress(stream)))]
        if head[257:262] == b"ustar":
            with tarfile.open(fileobj=stream) as tar:
                files = [(m.name, tar.extractfile(m)) for m in tar if m.isfile() and _shown(m.name)]
                return [Source(name, allowance.read(file)) for name, file in files if file]
        if not head.startswith(b"PK\x03\x04"):
            return None
        with zipfile.ZipFile(stream) as archive:
            entries = [e for e in archive.infolist() if not e.is_dir() and _shown(e.filename)]
            allowance.spend(sum(entry.file_size for entry in entries))
            if any(_is_document_part(entry.filename) for entry in entries):
                # Its own library will open it, which might not believe the declared sizes.
                for entry in entries:
                    archive.read(entry)
                return None
            return [Source(entry.filename, archive.read(entry)) for entry in entries]


def _is_document_part(name: str) -> bool:
    return name in ("[Content_Types].xml", "mimetype") or name.endswith(".npy")


def _shown(name: str) -> bool:
    return not _hidden(PurePosixPath(name).parts)


def _hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in parts)
