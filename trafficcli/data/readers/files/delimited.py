"""Text tables with any common delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from trafficcli.data.readers.cells.sheets import SAMPLE_ROWS, Sheet, Titles, columns_of, numbers_in
from trafficcli.data.readers.files.blocks import has_blocks, lines_of, tables_in
from trafficcli.data.readers.files.headers import find_table
from trafficcli.data.readers.files.sources import Source
from trafficcli.data.readers.limits import check_size, check_width
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions
from trafficcli.errors import UserError

HEAD_BYTES = 2**21
# The rows at the top of a file in which a second block would have to begin.
BLOCK_SEARCH_ROWS = 40_000
# In order of preference: where a semicolon or tab is regular, commas are decimal marks.
DELIMITERS = "\t;|, "
DECLARATION = re.compile(r"\"?sep=(.)")


def read_rows(source: Source) -> tuple[list[list[str]], str]:
    """All the rows of a UTF-8 file with their cells stripped, and their delimiter."""
    text = source.read().decode("utf-8-sig")
    delimiter = _delimiter(text[:HEAD_BYTES])
    return _page(source.name, text, delimiter), delimiter


def read_delimited(source: Source, options: ReadOptions, notes: Notes) -> list[Sheet]:
    """The tables in a UTF-8 file. A file of one table is only read when its columns are needed."""
    head = source.read(HEAD_BYTES).decode("utf-8-sig", errors="ignore")
    if source.size > HEAD_BYTES:
        head = head[: max(head.rfind("\n"), head.rfind("\r"), 0)]
    name, delimiter = source.name, _delimiter(head)
    top = _page(name, head, delimiter, SAMPLE_ROWS)
    check_width(name, max(map(len, top), default=0))
    header, body, start = find_table(name, top, options.header_rows)

    searched = top if len(top) < SAMPLE_ROWS else _split(name, head, delimiter, BLOCK_SEARCH_ROWS)
    if has_blocks(searched, header, body, start):
        page = _page(name, source.read().decode("utf-8-sig"), delimiter)
        blocks = tables_in(name, page, Titles(name), options)
        return [replace(sheet, delimiter=delimiter) for sheet in blocks]

    sample = [row for row in top[start:] if any(row)]
    above = lines_of([*top[: header.rows.start], *top[header.rows.stop : start]])
    sheet = Sheet(
        name,
        header.names,
        sample,
        lambda *_: {},
        Titles(name, above="\n".join(above)),
        lambda row: start + row + 1,
        delimiter,
        header.spans,
        numbers_in([*top[: header.rows.start], *top[header.rows.stop : start]]),
    )
    # Arrow skips lines, not rows, so it would miscount titles with a quoted line break.
    skippable = not any("\n" in cell for row in top[:start] for cell in row)
    return [replace(sheet, load=partial(_load, source, sheet, start, skippable, notes))]


def _load(
    source: Source,
    sheet: Sheet,
    start: int,
    skippable: bool,
    notes: Notes,
    wanted: Sequence[int],
    repetitive: Collection[int],
) -> dict[int, pa.ChunkedArray]:
    """Regular files go through Arrow; ragged ones through the slower standard library."""
    width = Counter(map(len, sheet.sample)).most_common(1)[0][0]
    coded = pa.dictionary(pa.int32(), pa.string())

    def skip_footer(row: pyarrow.csv.InvalidRow) -> str:
        numbers = len(re.findall(r"\d+", row.text))
        timed = re.search(r"\d[-/.:]\d+[-/.:]\d|^\W*\d", row.text)
        return "error" if timed or (numbers and sheet.delimiter in row.text) else "skip"

    # A delimiter at the end of each row makes one more cell than the header has.
    named = len(sheet.header) or width
    trailing = width == named + 1 and not any(row[named:] != [""] for row in sheet.sample)
    if skippable and (width <= named or trailing) and sheet.delimiter != " ":
        try:
            with source.open() as stream:
                table = pyarrow.csv.read_csv(
                    stream,
                    pyarrow.csv.ReadOptions(
                        column_names=[str(k) for k in range(width)],
                        skip_rows=start,
                        block_size=2**23,
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=sheet.delimiter,
                        ignore_empty_lines=False,
                        invalid_row_handler=skip_footer,
                    ),
                    pyarrow.csv.ConvertOptions(
                        column_types={
                            str(k): coded if k in repetitive else pa.string() for k in wanted
                        },
                        include_columns=[str(k) for k in wanted],
                        include_missing_columns=True,
                        null_values=[""],
                        strings_can_be_null=True,
                    ),
                )
            return {k: table[str(k)] for k in wanted}
        except pa.ArrowInvalid:
            pass
    rows = _ragged_rows(source, sheet, start, width, notes)
    check_size(source.name, len(rows) * len(wanted))
    return columns_of(rows, wanted)


def _ragged_rows(
    source: Source, sheet: Sheet, start: int, width: int, notes: Notes
) -> list[list[str]]:
    text = source.read().decode("utf-8-sig")
    rows = _split(source.name, text, sheet.delimiter)[start:]
    most = len(sheet.header) or sheet.width
    for index, row in enumerate(rows):
        if any(cell.strip() for cell in row[most:]):
            raise UserError(
                f"{sheet.line(index)} has {len(row)} cells, but the header has {most}. "
                f"Put quotes around values that contain '{sheet.delimiter}'."
            )
    if len(rows[-1]) < width and not text.endswith(("\n", "\r")):
        notes.warn("cut_short", f"{sheet.line(len(rows) - 1)} is cut short, and was left out.")
        rows.pop()
    return rows


def _delimiter(head: str) -> str:
    if declared := DECLARATION.match(head):
        return declared[1]
    lines = [line for line in head.splitlines()[:SAMPLE_ROWS] if line.strip()][-40:]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    present = [d for d in DELIMITERS if sum(d in line for line in unquoted) > len(lines) / 2]
    # A delimiter that only occurs inside one field is missing from the header.
    whole = [re.sub(r'"[^"]*"', "", line) for line in head.splitlines()[:SAMPLE_ROWS]]
    usual = {d: Counter(line.count(d) for line in unquoted).most_common(1)[0] for d in present}
    for delimiter in present:
        counts, agreeing = usual[delimiter]
        rivals = [other for other in present if other not in (delimiter, " ")]
        # One that separates the items of a list in a field comes a varying number of times.
        if agreeing < 0.8 * len(lines) and any(usual[d][1] == len(lines) for d in rivals):
            continue
        if not any(_heads_table(whole, other, delimiter, counts) for other in rivals):
            return delimiter
    return ","


def _heads_table(lines: Sequence[str], other: str, delimiter: str, count: int) -> bool:
    """Whether some line without `delimiter` has as many of `other` as the rows have."""
    rows = Counter(line.count(other) for line in lines if line.count(delimiter) == count)
    usual = rows.most_common(1)[0][0]
    headed = any(line.count(delimiter) == count and other not in line for line in lines[:20])
    return (
        not headed
        and usual > count
        and any(delimiter not in line and line.count(other) == usual for line in lines)
    )


def _page(name: str, text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    rows = [[cell.strip() for cell in row] for row in _split(name, text, delimiter, most)]
    return [[], *rows[1:]] if DECLARATION.match(text) else rows


def _split(name: str, text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    if delimiter == " ":
        # A date and the time after it are one cell.
        cell = re.compile(r"\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+")
        return [cell.findall(line) for line in text.splitlines()[:most]]
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(islice(reader, most))
    except csv.Error as error:
        raise NoReadingsError(
            f"{name}, line {reader.line_num} cannot be read ({error}). Look for an unclosed quote."
        ) from None
