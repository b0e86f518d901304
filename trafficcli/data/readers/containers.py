"""Turning any supported file into sheets. Its kind is told from its content, not its name."""

import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficcli.data.readers.delimited import as_utf8, read_delimited
from trafficcli.data.readers.options import NoReadingsError, Notes, ReadOptions
from trafficcli.data.readers.sheets import Sheet, as_text, from_arrow, from_frame, from_rows
from trafficcli.data.readers.sources import Source
from trafficcli.errors import UserError, suggest

MOST_CELLS = 300_000_000
MOST_SHEET_CELLS = 50_000_000
# The arrays hold no times; these are the first days of the published sets.
PEMS_STARTS = {"03": "2018-09-01", "04": "2018-01-01", "07": "2017-05-01", "08": "2016-07-01"}
PEMS_CHANNELS = ("flow (veh/5min)", "occupancy", "speed (mph)")


def read_sheets(source: Source, options: ReadOptions, notes: Notes) -> list[Sheet]:
    read: Callable[[Source, ReadOptions, Notes], Iterator[Sheet]]
    head = source.read(8)
    if not head:
        raise NoReadingsError(f"{source.name} is empty. Export it again.")
    if head.startswith(b"\x80") or source.name.endswith((".pkl", ".pickle")):
        raise NoReadingsError(
            f"{source.name} is a pickle, which could run code when opened. Export the table as "
            "Parquet or CSV; a DCRNN graph goes in dataset.graph."
        )
    if head.startswith(b"PAR1"):
        read = _parquet
    elif head.startswith(b"\x89HDF"):
        read = _hdf5
    elif head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        read = _npz if b".npy" in source.read(256) else _workbook
    else:
        read = _text
    try:
        return list(read(source, options, notes))
    except (UserError, PermissionError):
        raise
    except Exception as error:
        # Each library has its own errors for a damaged file.
        cause = (str(error) or type(error).__name__).splitlines()[0][:200]
        raise UserError(f"{source.name} cannot be read ({cause}). Export it again.") from error


def check_size(name: str, cells: float, most: int = MOST_CELLS) -> None:
    if cells > most:
        raise UserError(
            f"{name} would take {cells:,.0f} cells, and the limit is {most:,}. "
            "Use fewer sensors, a shorter period or a longer interval."
        )


def _text(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    source = as_utf8(source, options.encoding, notes)
    head = source.read(4096).decode("utf-8-sig", errors="ignore").lstrip()
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', head):
        yield _json(source)
    elif re.match(r"<[?!]|<\w[^\n]*>\s*(<|$)", head):
        yield _xml(source)
    else:
        yield read_delimited(source, notes)


def _parquet(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    import pyarrow.parquet

    with source.open() as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        check_size(source.name, file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
    counters = [f.name for f in table.schema if "__index" in f.name and pa.types.is_integer(f.type)]
    yield from_arrow(source.name, table.drop_columns(counters))


def _workbook(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    """Every sheet with a table; the others may name the station."""
    from python_calamine import CalamineWorkbook

    content = source.read()
    if content.startswith(b"PK"):
        _check_extent(source.name, content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if options.sheet and options.sheet not in book.sheet_names:
        hint = suggest(options.sheet, book.sheet_names)
        raise UserError(f"{source.name} has no sheet '{options.sheet}'. {hint}")
    pages = {
        title: [list(map(as_text, row)) for row in book.get_sheet_by_name(title).to_python(False)]
        for title in book.sheet_names
    }
    for title in [options.sheet] if options.sheet else pages:
        others = [",".join(row) for key, rows in pages.items() if key != title for row in rows[:40]]
        try:
            sheet = from_rows(f"{source.name} [{title}]" if others else source.name, pages[title])
        except NoReadingsError:
            continue
        yield replace(sheet, title=title, preamble="\n".join([sheet.preamble, *others]))


def _check_extent(name: str, workbook: bytes) -> None:
    """One cell in the far corner of a sheet would make the library fill all those before it."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        for part in archive.namelist():
            cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(part))
            if cells:
                letters = max({column for column, _ in cells}, key=lambda c: (len(c), c))
                columns = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
                check_size(name, columns * max(int(row) for _, row in cells), MOST_SHEET_CELLS)


def _hdf5(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    """A pandas frame as in METR-LA and PEMS-BAY. PyTables would unpickle its attributes."""
    import h5py

    with source.open() as stream, h5py.File(stream) as file:
        groups = [key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)]
        frames = [file[key] for key in groups if isinstance(file[key], h5py.Group)]
        frame = next((group for group in frames if "block0_values" in group), None)
        if frame is None:
            raise NoReadingsError(f"{source.name} is not laid out like METR-LA. Export it as CSV.")

        def array(name: str) -> Any:
            stored = frame[name]
            if stored.external or stored.is_virtual or stored.file != file:
                raise UserError(f"{source.name} points at other files. Export it as CSV.")
            check_size(source.name, stored.size)
            return stored[()]

        blocks = [key.removesuffix("values") for key in frame if key.endswith("_values")]
        items = [item for block in blocks for item in array(f"{block}items")]
        values = np.hstack([array(f"{block}values") for block in blocks]).astype(float)
        unit = re.search(r"\[(\w+)", str(frame["axis1"].attrs.get("kind")))
        times = array("axis1").astype(f"datetime64[{unit[1] if unit else 'ns'}]")
    notes.guess("Read as METR-LA or PEMS-BAY: speeds in mph, where 0 is missing.")
    ids = [item.decode() if isinstance(item, bytes) else str(item) for item in items]
    table = pd.DataFrame(np.where(values == 0, np.nan, values), pd.DatetimeIndex(times), ids)
    yield replace(from_frame(source.name, table.rename_axis("time")), title="speed (mph)")


def _npz(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    """PEMS03, 04, 07 and 08: `data` is [time, sensor, channel]."""
    with source.open() as stream, np.load(stream, allow_pickle=False) as arrays:
        data = np.atleast_3d(arrays["data"]) if "data" in arrays else np.empty(0)
    if data.ndim != 3 or data.shape[2] not in (1, 3):
        raise NoReadingsError(
            f"{source.name} has no array 'data' of [time, sensor, 1 or 3]. Export it as CSV."
        )
    named = re.search(r"pems\D?0?(\d)", source.name.lower())
    start = options.start or (named and PEMS_STARTS.get(f"0{named[1]}"))
    if not start:
        start = "2018-01-01"
        notes.warn(
            f"{source.name} has no times. They start at {start} unless you set dataset.start."
        )
    notes.guess(f"Read as PEMS0x: 5-minute steps from {start} (dataset.start).")
    times = pd.date_range(start, periods=len(data), freq="5min", name="time")
    for channel, title in zip(data.transpose(2, 0, 1), PEMS_CHANNELS, strict=False):
        yield replace(from_frame(source.name, pd.DataFrame(channel, times)), title=title)


def _json(source: Source) -> Sheet:
    text = source.read().decode("utf-8-sig")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        document = [json.loads(line) for line in text.splitlines() if line.strip()]

    if isinstance(document, Mapping) and {"columns", "data"} <= set(document):
        frame = pd.DataFrame(document["data"], columns=document["columns"], dtype=object)
        index = document.get("index", [])
    elif records := max(_record_lists(document), key=len, default=None):
        frame, index = pd.json_normalize(records), []
    else:
        frame = pd.DataFrame(document, dtype=object)
        index = list(frame.index)
    if not all(str(label).isdigit() and len(str(label)) < 9 for label in index):
        frame.insert(0, "index", index, allow_duplicates=True)
    return from_frame(source.name, frame.reset_index(drop=True))


def _record_lists(node: Any) -> Iterator[list[dict]]:
    if isinstance(node, list) and all(isinstance(item, dict) for item in node):
        yield node
    elif isinstance(node, Mapping):
        for child in node.values():
            yield from _record_lists(child)


def _xml(source: Source) -> Sheet:
    """A row for each of the commonest kind of element, from its attributes and simple children."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(source.read().decode("utf-8-sig"))
    except DefusedXmlException:
        raise UserError(
            f"{source.name} defines XML entities, which can expand without limit. Remove its "
            "DOCTYPE."
        ) from None
    by_tag: dict[str, list[dict[str, str]]] = {}
    for element in root.iter():
        fields = {child.tag: child.text for child in element if child.text and not len(child)}
        if fields := {**element.attrib, **fields}:
            named = {key.rpartition("}")[2]: value for key, value in fields.items()}
            by_tag.setdefault(element.tag, []).append(named)
    return from_frame(source.name, pd.DataFrame(max(by_tag.values(), key=len, default=[])))
