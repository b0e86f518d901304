"""Opening any supported file. Its kind is told from its content, not its name."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from trafficcli.data.readers.cells.coded import as_text
from trafficcli.data.readers.cells.sheets import Sheet, Titles, as_rows, from_arrow, numbers_in
from trafficcli.data.readers.files.arrays import read_hdf5, read_npz
from trafficcli.data.readers.files.blocks import lines_of, tables_in
from trafficcli.data.readers.files.delimited import read_delimited, read_rows
from trafficcli.data.readers.files.encodings import as_utf8
from trafficcli.data.readers.files.nested import read_json, read_xml
from trafficcli.data.readers.files.sources import Source
from trafficcli.data.readers.limits import MOST_SHEET_CELLS, check_size
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions
from trafficcli.errors import UserError, suggest

Page = list[list[str]]
Reader = Callable[[Source, ReadOptions, Notes], Iterable[Sheet]]


def read_sheets(source: Source, options: ReadOptions, notes: Notes) -> list[Sheet]:
    """Every table in a file."""
    with _naming_damage(source):
        source, read = _reader_of(source, options, notes)
        return list(read(source, options, notes))


def read_page(source: Source, notes: Notes) -> tuple[Page, str]:
    """Every row of a file as text, and any delimiter. Of a workbook, its longest sheet's rows."""
    options = ReadOptions()
    with _naming_damage(source):
        source, read = _reader_of(source, options, notes)
        if read is read_delimited:
            return read_rows(source)
        if read is _workbook:
            return max(_pages(source).values(), key=len, default=[]), ""
        sheet = next(iter(read(source, options, notes)))
        return [list(sheet.header), *as_rows(sheet.load(range(sheet.width), ()).values())], ""


def _reader_of(source: Source, options: ReadOptions, notes: Notes) -> tuple[Source, Reader]:
    """How to read the file; and the file, which if it is text is then in UTF-8."""
    head = source.read(256)
    if not head:
        raise NoReadingsError(f"{source.name} is empty. Export it again.")
    if is_pickle(source):
        raise NoReadingsError(
            f"{source.name} is a pickle, which could run code when opened. Export the table as "
            "Parquet or CSV; a DCRNN graph goes in dataset.graph."
        )
    if head.startswith(b"PAR1"):
        return source, _parquet
    if head.startswith(b"\x89HDF"):
        return source, read_hdf5
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return source, read_npz if b".npy" in head else _workbook
    source = as_utf8(source, options.encoding, notes)
    text = source.read(4096).decode("utf-8-sig", errors="ignore").lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', text):
        return source, read_json
    if text.startswith("<") and re.search(r"(?i)<html|<tr[ >]|office:spreadsheet", text):
        raise NoReadingsError(
            f"{source.name} is a web page or an XML spreadsheet. Open it in a spreadsheet program, "
            "and save it as CSV or .xlsx."
        )
    if re.match(r"<[?!]|<\w[^\n]*>\s*(<|$)", text):
        return source, read_xml
    return source, read_delimited


def is_pickle(source: Source) -> bool:
    marked = re.match(rb"\x80[\x01-\x05]", source.read(2))
    return bool(marked) or source.name.endswith((".pkl", ".pickle"))


@contextmanager
def _naming_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except (UserError, PermissionError):
        raise
    except Exception as error:
        # Each library has its own errors for a damaged file.
        cause = (str(error) or type(error).__name__).splitlines()[0][:200]
        raise UserError(f"{source.name} cannot be read ({cause}). Export it again.") from error


def _parquet(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    import pyarrow.parquet

    with source.open() as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        check_size(source.name, file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
    counters = [f.name for f in table.schema if "__index" in f.name and pa.types.is_integer(f.type)]
    yield from_arrow(source.name, table.drop_columns(counters))


def _workbook(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    """The tables of every sheet. The other sheets may name the station."""
    pages = _pages(source)
    if options.sheet and options.sheet not in pages:
        hint = suggest(options.sheet, pages)
        raise UserError(f"{source.name} has no sheet '{options.sheet}'. {hint}")
    # A sheet of readings is long, and what stands over it speaks of that sheet alone.
    notices = {title: "\n".join(lines_of(page)) for title, page in pages.items() if len(page) < 60}
    for title in [options.sheet] if options.sheet else pages:
        name = f"{source.name} [{title}]" if len(pages) > 1 else source.name
        elsewhere = "\n".join(text for other, text in notices.items() if other != title)
        try:
            titles = Titles(source.name, title, elsewhere=elsewhere)
            yield from tables_in(name, pages[title], titles, options)
        except NoReadingsError as refusal:
            notes.account.passed_over[name] = None
            if numbers_in(pages[title][:100]) > 50:
                notes.warn("table_passed_over", f"Passed over: {refusal}")


def _pages(source: Source) -> dict[str, Page]:
    from python_calamine import CalamineWorkbook

    content = source.read()
    if content.startswith(b"PK"):
        _check_extent(source.name, content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    cells = ((title, book.get_sheet_by_name(title).to_python(False)) for title in book.sheet_names)
    return {
        title: [[as_text(cell).strip() for cell in row] for row in rows] for title, rows in cells
    }


def _check_extent(name: str, workbook: bytes) -> None:
    """One cell in the far corner of a sheet would make the library fill all those before it."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        for part in archive.namelist():
            cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(part))
            if cells:
                letters = max({column for column, _ in cells}, key=lambda c: (len(c), c))
                columns = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
                check_size(name, columns * max(int(row) for _, row in cells), MOST_SHEET_CELLS)
