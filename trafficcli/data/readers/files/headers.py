"""Where a table begins in a grid of cells, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import looks_like_hhmm
from trafficcli.data.readers.cells.numbers import is_blank, looks_numeric
from trafficcli.data.readers.cells.sheets import Row, filled, kind_of, usual_kind
from trafficcli.data.readers.cells.stamps import has_date
from trafficcli.data.readers.options import NoReadingsError

MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class Body:
    """What most rows of a table look like.

    kinds: of each column. key: the column of times that every row has, if any; `dated` if
    its cells hold dates.
    """

    kinds: Sequence[str]
    key: int | None
    dated: bool

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Body":
        few = rows[:: len(rows) // 40 + 1]
        cells = [filled(few, k) for k in range(max(map(len, rows)))]
        kinds = [usual_kind(column) for column in cells]
        # A date may be written on a day's first row only.
        timed = [k for k, kind in enumerate(kinds) if kind == "time"]
        key = next((k for k in timed if len(cells[k]) > 0.6 * len(few)), next(iter(timed), None))
        if key is None and looks_like_hhmm(list(filter(str.isdigit, filled(rows, 0)))):
            return cls(["number", *kinds[1:]], 0, False)
        return cls(
            kinds, key, key is not None and 2 * sum(map(has_date, cells[key])) > len(cells[key])
        )

    @property
    def least_width(self) -> float:
        """The number of cells that a header has at least."""
        return max(sum(kind != "blank" for kind in self.kinds) / 2, 1)

    def fits(self, row: Row) -> bool:
        if self.key is None:
            leads = self.kinds[0] != "number" or looks_numeric(row[0] if row else "")
            wide = 2 * len(row) > len(self.kinds)
            return leads and wide and self._has_numbers(row) and not _counts_time(row)
        cell = row[self.key] if self.key < len(row) and len(row) > 1 else ""
        if kind_of(cell) == self.kinds[self.key]:
            return has_date(cell) == self.dated or kind_of(cell) == "number"
        # A garbled time among sound numbers is still a row, and is reported as such.
        return bool(re.match(r"\d+[-/.]\d+[-/.]\d", cell)) and self.dated and self._has_numbers(row)

    def is_header(self, row: Row) -> bool:
        """Whether a row has names wherever the body has times and numbers."""
        pairs = zip(row, self.kinds, strict=False)
        named = [cell for cell, kind in pairs if kind in ("time", "number")]
        wide = sum(map(bool, row)) >= self.least_width
        return wide and all(cell and kind_of(cell) == "text" for cell in named)

    @cached_property
    def _number_columns(self) -> list[int]:
        """A few of them, spread over the table's width."""
        columns = [k for k, kind in enumerate(self.kinds) if kind == "number"]
        return columns[:: len(columns) // 6 + 1]

    def _has_numbers(self, row: Row) -> bool:
        given = [row[k] for k in self._number_columns if k < len(row) and not is_blank(row[k])]
        return 2 * list(map(kind_of, given)).count("number") >= len(given) > 0


@dataclass(frozen=True)
class Header:
    """names: empty if there is no header. spans: as `Sheet.spans`. rows: those that it takes."""

    names: Row
    spans: Row
    rows: range


def find_table(
    name: str, top: Sequence[Row], header_rows: Sequence[int] | None
) -> tuple[Header, Body, int]:
    """The header, body and first row of the table that the `top` rows of a file begin.

    header_rows: the header's first and last line, if the user gave them.
    """
    rows = [row for row in top[max(header_rows or [0]) :] if any(row)]
    if not rows:
        raise NoReadingsError(f"{name} is empty. Export it again.")
    body = _body(rows)
    if header_rows is not None:
        given = range(min(header_rows or [1]) - 1, max(header_rows or [0]))
        return _joined([top[index] for index in given], given, body), body, given.stop

    start = next((index for index, row in enumerate(top) if body.fits(row)), None)
    if start is None:
        raise NoReadingsError(f"{name} holds no table with times or numbers. Check the file.")
    # A title such as "From, 2024-01-01" can fit by chance, but then a header still follows it.
    for index in range(start, min(start + 9, len(top) // 2)):
        if body.is_header(top[index]) and top[index] not in top[:start]:
            start = next((i for i in range(index, len(top)) if body.fits(top[i])), start)
            break
    return header_above(top[:start], body), body, start


def header_above(rows: Sequence[Row], body: Body) -> Header:
    """The last wide row, joined with those over and under it that it needs to name each column."""
    used = [index for index, row in enumerate(rows) if any(row)]
    wide = [index for index in used if sum(map(bool, rows[index])) >= body.least_width]
    if not wide:
        return Header((), (), range(len(rows), len(rows)))
    first = last = wide[-1]
    # Under the names may come their units, or a lone name for the first column.
    for index in range(last + 1, min(last + MOST_HEADER_ROWS, len(rows))):
        if index in used and _completes(rows[index], rows[first]):
            last = index
    header = _joined(rows[first : last + 1], range(first, last + 1), body)
    for index in reversed([i for i in used if first - MOST_HEADER_ROWS < i < first]):
        only_units = names.unit_only(header.names) and index in wide
        taller = _joined(rows[index : last + 1], range(index, last + 1), body)
        is_title = not any(rows[index][1:])
        if only_units or (not is_title and _flaws(taller, body) < _flaws(header, body)):
            header = taller
    return header


def _body(rows: Sequence[Row]) -> Body:
    """From the rows with a time and a number, or else from the lower half, away from the titles."""
    lower = rows[len(rows) // 2 :]
    body = Body.of(lower)
    if body.key is None and len(rows) < 150:
        # Under a short table, notes may fill the lower half.
        timed = [row for row in rows if {"time", "number"} <= set(map(kind_of, row[:20]))]
        if len(timed) > max(5, len(rows) / 4):
            return Body.of(timed)
    return body


def _counts_time(row: Row) -> bool:
    """Whether a row runs 1, 2, 3, ... or 0000, 0015, ... over a day, or through some years."""
    years = [int(cell) for cell in row if len(cell) == 4 and cell.isdecimal()]
    if len(years) > 3 and 1900 < years[0] < 2100 and all(b == a + 1 for a, b in pairwise(years)):
        return True
    if "2200" in row and "2300" in row:
        minutes = [int(cell) // 100 * 60 + int(cell) % 100 for cell in row if cell.isdecimal()]
        return len(minutes) >= 24 and len({b - a for a, b in pairwise(minutes)}) == 1
    if "22" not in row or "23" not in row:
        return False
    numbers = [int(cell) for cell in row if cell.isdecimal() and len(cell) < 4]
    return len(numbers) >= 24 and numbers[0] < 2 and all(b == a + 1 for a, b in pairwise(numbers))


def _completes(row: Row, header: Row) -> bool:
    fills_gaps = all(not above for cell, above in zip(row, header, strict=False) if cell)
    return names.unit_only(row) or not row[0] or (fills_gaps and not re.search(r"\d", row[0]))


def _flaws(header: Header, body: Body) -> int:
    """The number of columns that have no name of their own."""
    pairs = zip([*header.names, *[""] * len(body.kinds)], body.kinds, strict=False)
    filled_names = [name for name, kind in pairs if kind != "blank"]
    return len(filled_names) - len(set(filled_names) - {""})


def _joined(tiers: Sequence[Row], rows: range, body: Body) -> Header:
    """One name for each column. A cell over columns of repeated names spans them, as if merged."""
    tiers = [tier for tier in tiers if any(tier)]
    if len(tiers) < 2:
        return Header(list(tiers[0]) if tiers else (), (), rows)
    width = max(map(len, tiers))
    joined, spans = [""] * width, [""] * width
    for tier in reversed(tiers):
        cells = ["" if is_blank(cell) else cell for cell in tier] + [""] * (width - len(tier))
        if not any(joined) and names.unit_only(tier):
            joined = [cell and f"({cell.strip('()[]')})" for cell in cells]
            continue
        counts = Counter(joined)
        repeated = [bool(name) and counts[name] > 1 and name[0] != "(" for name in joined]
        for k in range(width):
            if repeated[k]:
                cells[k] = cells[k] or (cells[k - 1] if k and repeated[k - 1] else "")
                spans[k] = f"{cells[k]} {spans[k]}".strip()
            joined[k] = f"{cells[k]} {joined[k]}".strip()
    return Header(joined, spans if any(spans) else (), rows)
