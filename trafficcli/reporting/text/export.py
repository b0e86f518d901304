"""Saving tables for other programs."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from trafficcli.errors import UserError
from trafficcli.files import atomic

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".json")
PAGE_SUFFIXES = (".html",)
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
# In a PNG file's metadata, by which a later forecast knows the picture as one that it may replace.
FORECAST_MARK = "traffic forecast"


def check_destination(
    path: Path | None, suffixes: tuple[str, ...], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """inputs: files that have been read. Under no name and with no option are they replaced."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise UserError(f"{path} must end in one of {', '.join(suffixes)}. Rename it.")
    if not path.exists():
        return
    for source in inputs:
        if source.exists() and path.samefile(source):
            raise UserError(
                f"{path} would replace {source}, which is an input here. Choose another name."
            )
    if not overwrite:
        raise UserError(f"{path} exists. Choose another name, or add overwrite=true.")


def picture_beside(table: Path, overwrite: bool) -> Path | None:
    """Where a saved forecast's picture may go unasked: a free name, or an earlier forecast's."""
    picture = table.with_suffix(".png")
    if not picture.exists():
        return picture
    if not (overwrite and picture.is_file()):
        return None
    with picture.open("rb") as file:
        return picture if f"Software\0{FORECAST_MARK}".encode() in file.read(1024) else None


def save_table(table: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    with atomic(path) as partial:
        if suffix == ".parquet":
            table.to_parquet(partial, index=False)
        elif suffix == ".json":
            table.to_json(partial, orient="records", date_format="iso", force_ascii=False)
        else:
            texts = {k: _guarded(table[k]) for k in table if table[k].dtype.kind in "OUT"}
            separator = "\t" if suffix == ".tsv" else ","
            table.assign(**texts).to_csv(partial, sep=separator, index=False)


def _guarded(column: pd.Series) -> pd.Series:
    """An apostrophe keeps a spreadsheet from running text like =1+1. The reader drops it again."""
    risky = {
        text: f"'{text}"
        for text in column.dropna().unique()
        if isinstance(text, str)
        and re.match(r"[-=+@\t\r]", text)
        and not re.fullmatch(r"-[\d.]+", text)
    }
    return column.replace(risky) if risky else column


@contextmanager
def parquet_writer(path: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that appends to a table too large to hold at once."""
    with atomic(path) as partial, ExitStack() as closing:
        writer: pq.ParquetWriter | None = None

        def append(frame: pd.DataFrame) -> None:
            nonlocal writer
            table = pa.Table.from_pandas(frame, preserve_index=False)
            if writer is None:
                writer = pq.ParquetWriter(partial, table.schema, compression="zstd")
                closing.enter_context(writer)
            writer.write_table(table)

        yield append
