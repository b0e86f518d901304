"""Tables that are known by their columns' names and need no times: edges, ids and tracks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.coded import tidy
from trafficcli.data.readers.cells.numbers import NumberParser, is_blank, looks_numeric
from trafficcli.data.readers.cells.sheets import Row, filled
from trafficcli.data.readers.files.containers import read_page
from trafficcli.data.readers.files.sources import Source, unpack
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError
from trafficcli.errors import UserError

MOST_TITLE_ROWS = 30


@dataclass(frozen=True)
class Listing:
    """The rows of a file that are not blank, and the line of each.

    header: empty until it is found.
    """

    name: str
    rows: Sequence[Row]
    lines: Sequence[int]
    delimiter: str
    header: Row = ()

    @classmethod
    def read(cls, source: Source, notes: Notes) -> "Listing":
        page, delimiter = read_page(source, notes)
        lines = [line for line, row in enumerate(page, 1) if any(row)]
        if not lines:
            raise NoReadingsError(f"{source.name} is empty. Export it again.")
        rows = [page[line - 1] for line in lines]
        # Spreadsheets pad each row to the widest, and may leave the first columns empty.
        left = min(next(k for k, cell in enumerate(row) if cell) for row in rows)
        right = max(max(k for k, cell in enumerate(row) if cell) for row in rows)
        return cls(source.name, [row[left : right + 1] for row in rows], lines, delimiter)

    def under(self, patterns: Sequence[str]) -> "Listing | None":
        """The rows below the first one that has all these names; None if there is no such row."""
        for index, row in enumerate(self.rows[:MOST_TITLE_ROWS]):
            if all(any(names.matches(pattern, cell) for cell in row) for pattern in patterns):
                return self.body(index + 1, row)
        return None

    def body(self, start: int, header: Row = ()) -> "Listing":
        """From this row on, without a row of units, repeated headers, totals and footnotes."""
        if header and (units := self.rows[start:][:1]) and _gives_units(units[0]):
            pairs = zip(header, [*units[0], *[""] * len(header)], strict=False)
            named = [a if is_blank(unit) else f"{a} ({unit.strip('()[]')})" for a, unit in pairs]
            start += 1
        else:
            named = list(header)
        is_list = max(map(len, self.rows)) == 1
        kept = [
            index
            for index, row in enumerate(self.rows[start:], start)
            if row != header and not _is_total(row) and (is_list or sum(map(bool, row)) > 1)
        ]
        rows, lines = [self.rows[k] for k in kept], [self.lines[k] for k in kept]
        for row, line in zip(rows, lines, strict=True):
            if named and any(row[len(named) :]):
                raise UserError(
                    f"{self.name}, line {line} has {len(row)} cells, but the header has "
                    f"{len(named)}. Put quotes around values that contain '{self.delimiter}'."
                )
        return Listing(self.name, rows, lines, self.delimiter, named)

    def find(self, pattern: str) -> int | None:
        return next((k for k, name in enumerate(self.header) if names.matches(pattern, name)), None)

    def labels(self, column: int) -> list[str]:
        return [tidy(row[column]) if column < len(row) else "" for row in self.rows]

    def numbers(self, columns: Sequence[int], notes: Notes, large: bool = True) -> Array:
        """[row, column], NaN where blank. The columns share a decimal mark.

        large: the numbers may be in the thousands, so that `1.234` can be read in two ways.
        """
        sample = [cell for k in range(len(self.rows[0]))[:50] for cell in filled(self.rows[:99], k)]
        parser = NumberParser(sample, self.delimiter, None, ["inf"], self._line, notes, strict=True)
        counted, variable = np.ones(len(self.rows), bool), "distance" if large else "weight"

        def parse(k: int) -> Array:
            cells = [row[k] or None if k < len(row) else None for row in self.rows]
            name = self.header[k] if k < len(self.header) else f"column {k + 1}"
            return parser.parse(pa.chunked_array([cells], pa.string()), variable, name, counted)

        return np.column_stack(list(map(parse, columns)))

    def _line(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"


def source_at(path: str | Path, what: str) -> Source:
    """The file, or the first that it holds. what: its kind, for the message if there is none."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise UserError(f"There is no {what} file at {path}. Check the path.")
    if (source := next(unpack(file), None)) is None:
        raise UserError(f"{path} holds no file. Export it again.")
    return source


def unit_size(name: str, sizes: Mapping[str, float]) -> float | None:
    """The size of the unit that ends a column's name, as `(km)` or `_km` does."""
    return sizes.get(names.words(name).rpartition(" ")[2])


def _gives_units(row: Row) -> bool:
    cells = [cell for cell in row if not is_blank(cell)]
    bracketed = all(cell[0] + cell[-1] in ("[]", "()") for cell in cells)
    # A sensor may be called `M` or `S`, but then the row's first cell is filled too.
    return not any(map(looks_numeric, cells)) and (
        bracketed or is_blank(row[0]) or (names.unit_only(row) and max(map(len, cells)) > 1)
    )


def _is_total(row: Row) -> bool:
    return names.matches(names.TOTAL_NAMES, next(filter(None, row)))
