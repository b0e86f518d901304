"""A table of cells, whatever file it came from."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd
import pyarrow as pa

from trafficcli.data.readers.cells.coded import Coded, as_text, labels
from trafficcli.data.readers.cells.numbers import is_blank, looks_numeric
from trafficcli.data.readers.cells.stamps import has_date, looks_like_time
from trafficcli.data.readers.options import NoReadingsError
from trafficcli.data.readers.vocabulary import key
from trafficcli.errors import suggest

SAMPLE_ROWS = 300

Row = Sequence[str]
# Given the columns wanted, and those of them that repeat a few values, gives each by its index.
Loader = Callable[[Sequence[int], Collection[int]], dict[int, pa.ChunkedArray]]


@dataclass(frozen=True)
class Titles:
    """The text around a table, which may say what, where and when it measured.

    sheet: the name of a worksheet or array. above: the lines over the header.
    block: what sets this table's captions apart from those of the others on its page.
    elsewhere: the top of a workbook's other sheets.
    """

    file: str = ""
    sheet: str = ""
    above: str = ""
    block: str = ""
    elsewhere: str = ""


@dataclass(frozen=True)
class Unfolding:
    """What is left of a table's shape once it is in long form.

    readings: the columns that hold the cells of a row of times.
    copies: how many rows each row of the file became. keys: those that state the shape.
    totals: the names of the columns that sum up a row, and were left out.
    """

    readings: tuple[int, ...] = ()
    copies: int = 1
    keys: Mapping[str, Any] = field(default_factory=dict)
    date_from_title: bool = False
    totals: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """header: empty if the file has none. sample: some rows from the top, as text.

    line_of: the line in the file of each row, by which messages name it.
    delimiter: of a text file; it hints at the decimal mark.
    spans: for a header of several rows, the part of each name that stands over a group of columns.
    outside: how many numbers of its page lie in no table.
    """

    name: str
    header: Row
    sample: Sequence[Row]
    load: Loader = field(repr=False)
    titles: Titles = Titles()
    line_of: Callable[[int], int] = lambda row: row + 1
    delimiter: str = ""
    spans: Row = ()
    outside: int = 0
    unfolding: Unfolding = Unfolding()

    @cached_property
    def width(self) -> int:
        return max(len(self.header), *map(len, self.sample))

    @cached_property
    def _cells(self) -> dict[int, list[str]]:
        return {}

    @cached_property
    def kinds(self) -> list[str]:
        """Of each column: time, number, text or blank."""
        top = self.sample[:: len(self.sample) // 25 + 1]
        return [usual_kind(filled(top, k) or self.cells(k)) for k in range(self.width)]

    def cells(self, column: int) -> list[str]:
        """The sample's cells of a column that are not blank."""
        if column not in self._cells:
            self._cells[column] = filled(self.sample, column)
        return self._cells[column]

    def is_dated(self, column: int) -> bool:
        return self.kinds[column] == "time" and any(map(has_date, self.cells(column)[:5]))

    def line(self, row: int) -> str:
        return f"{self.name}, line {self.line_of(row)}"

    def find(self, name: str) -> int | None:
        """The column of this name, or of this number from 1."""
        if name in self.header:
            return self.header.index(name)
        # A field of nested data may be named by its whole path.
        for wanted in (key(name), key(name.rpartition(".")[2]) if name[:1].isalpha() else ""):
            for column, title in enumerate(self.header):
                if wanted and key(title) == wanted:
                    return column
        prefixed = [k for k, title in enumerate(self.header) if title.partition("_")[2] == name]
        if len(prefixed) == 1 and not name.isdecimal():
            return prefixed[0]
        return int(name) - 1 if name.isdecimal() and 0 < int(name) <= self.width else None

    def matching(self, pattern: str) -> dict[int, str]:
        """The columns of numbers that a pattern such as `*_count` fits, each with its *."""
        if pattern in self.header or pattern.count("*") != 1:
            return {}
        expression = re.compile("(.+)".join(map(re.escape, pattern.split("*"))))
        numeric = (k for k in range(len(self.header)) if self.kinds[k] in ("number", "blank"))
        return {k: fit[1] for k in numeric if (fit := expression.fullmatch(self.header[k]))}

    def require(self, name: str, setting: str) -> int:
        if (column := self.find(name)) is None:
            raise NoReadingsError(
                f"{self.name} has no column '{name}' for dataset.{setting}. "
                + suggest(name, self.header)
            )
        return column

    def reference(self, column: int) -> str:
        """What `find` takes for this column."""
        name = self.header[column]
        return name if name and self.find(name) == column else str(column + 1)


class Columns:
    """A sheet's whole columns, each loaded once and only when it is needed."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._loaded: dict[int, pa.ChunkedArray] = {}
        self._labels: dict[int, Coded] = {}

    def fetch(self, repetitive: Iterable[int], others: Iterable[int] = ()) -> None:
        """Load these in one pass over the file."""
        coded = set(repetitive)
        if wanted := sorted({*coded, *others} - set(self._loaded)):
            self._loaded |= self.sheet.load(wanted, coded)

    def __getitem__(self, column: int) -> pa.ChunkedArray:
        self.fetch([column])
        return self._loaded[column]

    def release(self, column: int) -> pa.ChunkedArray:
        """The column, which is then let go of."""
        self.fetch((), [column])
        return self._loaded.pop(column)

    def labels(self, column: int) -> Coded:
        if column not in self._labels:
            self._labels[column] = labels(self[column])
        return self._labels[column]


def from_arrow(name: str, table: pa.Table) -> Sheet:
    if not table.num_rows or not table.num_columns:
        raise NoReadingsError(f"{name} has no rows. Export it again.")
    header = [name.strip() for name in table.column_names]
    sample = as_rows(table.slice(0, SAMPLE_ROWS).columns)
    return Sheet(
        name, header, sample, lambda wanted, _: {k: table.column(k) for k in wanted}, Titles(name)
    )


def in_pandas(data: Any) -> Any:
    """A table of Polars, Arrow or any library that shares Arrow's memory; all else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series) or not hasattr(data, "__arrow_c_stream__"):
        return data
    return pa.table(data).to_pandas()


def from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    return from_arrow(name, as_arrow(frame))


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    """The frame as a file would hold it: an index is a column, unless it only numbers the rows."""
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
        if list(frame.columns) == [0]:
            frame = frame.set_axis(["value"], axis=1)  # A Series without a name.
        if list(frame.index.names) == [None, None]:
            frame = frame.rename_axis([_level_name(level) for level in frame.index.levels])
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame]
    return pa.Table.from_arrays([_as_column(series) for _, series in frame.items()], names)


def _level_name(level: pd.Index) -> str | None:
    """Of a stacked table, the level that is not of times names the sensors."""
    return None if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) else "sensor"


def _as_column(series: pd.Series) -> pa.Array:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype == object:
        return pa.array(map(as_text, series), pa.string())
    return pa.array(series)


def as_rows(columns: Iterable[pa.ChunkedArray]) -> list[list[str]]:
    cells = (map(as_text, column.to_pylist()) for column in columns)
    return [[cell.strip() for cell in row] for row in zip(*cells, strict=True)]


def columns_of(rows: Sequence[Row], wanted: Sequence[int]) -> dict[int, pa.ChunkedArray]:
    return {
        k: pa.chunked_array([[row[k] or None if k < len(row) else None for row in rows]], "string")
        for k in wanted
    }


def filled(rows: Iterable[Row], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row) and not is_blank(row[column])]


def numbers_in(rows: Iterable[Row]) -> int:
    return sum(kind_of(cell) == "number" for row in rows for cell in row if cell)


@lru_cache(2**16)
def kind_of(cell: str) -> str:
    return "number" if looks_numeric(cell) else "time" if looks_like_time(cell) else "text"


def usual_kind(cells: Sequence[str]) -> str:
    counts = Counter(map(kind_of, cells[:: max(len(cells) // 25, 1)]))
    return max(("time", "number", "text"), key=counts.__getitem__) if cells else "blank"
