"""Text tables in any common encoding and with any common delimiter."""

import codecs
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

from trafficcli.data.readers.options import NoReadingsError, Notes
from trafficcli.data.readers.sheets import SAMPLE_ROWS, Sheet, columns_of, find_header
from trafficcli.data.readers.sources import Source
from trafficcli.errors import UserError

HEAD_BYTES = 2**21
MOST_COLUMNS = 20_000
# In order of preference: where a semicolon or tab is regular, commas are decimal marks.
DELIMITERS = "\t;|, "
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(source: Source, encoding: str | None, notes: Notes) -> Source:
    """The same text in UTF-8, or an error if the file is not text."""
    head = source.read(4096)
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    if head.startswith(codecs.BOM_UTF8):
        marked = "utf-8"
    elif not marked and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    encoding = marked or encoding
    text = head.decode(encoding or "latin-1", errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\ufffd]", text)) > len(text) / 100 + 1:
        raise NoReadingsError(
            f"{source.name} is a binary file of a kind that cannot be read. "
            "Export it as CSV, Excel, Parquet or JSON."
        )
    if encoding in (None, "utf-8") and _is_utf8(source):
        return source
    content = source.read()
    text = content.decode(encoding or _likely_encoding(content, notes), errors="replace")
    return Source(source.name, text.encode())


def _likely_encoding(content: bytes, notes: Notes) -> str:
    as_utf8 = content.decode(errors="replace")
    broken = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 4 * broken:
        notes.warn(f"{broken} bytes of the file are not UTF-8, and were replaced.")
        return "utf-8"
    # Western languages seldom have three accented letters in a row.
    tell = notes.warn if re.search(rb"[\x80-\xff]{3}", content) else notes.guess
    tell("The text was read as Windows-1252. If names look wrong, set dataset.encoding.")
    return "cp1252"


def read_rows(source: Source) -> list[list[str]]:
    """All the rows of a small UTF-8 file."""
    text = source.read().decode("utf-8-sig")
    return _split(source.name, text, _delimiter(text[:HEAD_BYTES]))


def read_delimited(source: Source, notes: Notes) -> Sheet:
    head = source.read(HEAD_BYTES).decode("utf-8-sig", errors="ignore")
    if source.size > HEAD_BYTES:
        head = head[: max(head.rfind("\n"), head.rfind("\r"), 0)]
    delimiter = _delimiter(head)
    top = _split(source.name, head, delimiter, SAMPLE_ROWS)
    if max(map(len, top), default=0) > MOST_COLUMNS:
        raise UserError(f"{source.name} has over {MOST_COLUMNS:,} columns. Use a long table.")
    sheet, start = find_header(source.name, top)
    sheet = replace(sheet, delimiter=delimiter)
    return replace(sheet, load=partial(_load, source, sheet, start, notes))


def _load(
    source: Source,
    sheet: Sheet,
    start: int,
    notes: Notes,
    wanted: Sequence[int],
    repetitive: Collection[int],
) -> dict[int, pa.ChunkedArray]:
    """Regular files go through Arrow; ragged ones through the slower standard library."""
    width = Counter(map(len, sheet.sample)).most_common(1)[0][0]
    coded = pa.dictionary(pa.int32(), pa.string())

    def skip_footer(row: pyarrow.csv.InvalidRow) -> str:
        return "error" if re.search(r"\d[-/.:]\d+[-/.:]\d|^\W*\d", row.text) else "skip"

    regular = width <= (len(sheet.header) or width) and sheet.delimiter != " "
    if regular and sheet.preamble.count("\n") < max(start, 1):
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
    return columns_of(_ragged_rows(source, sheet, start, width, notes), wanted)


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
        notes.warn(f"{sheet.line(len(rows) - 1)} is cut short, and was left out.")
        rows.pop()
    return rows


def _delimiter(head: str) -> str:
    if declared := re.match(r"\"?sep=(.)", head):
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


def _is_utf8(source: Source) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with source.open() as stream:
            while piece := stream.read(2**22):
                decoder.decode(piece)
    except UnicodeDecodeError:
        return False
    return True
