"""JSON and XML as a table: a row for each innermost record, with the fields of those around it."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd
import pyarrow as pa

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.coded import as_text
from trafficcli.data.readers.cells.sheets import Sheet, from_arrow, from_frame
from trafficcli.data.readers.cells.stamps import looks_like_time
from trafficcli.data.readers.files.sources import Source
from trafficcli.data.readers.limits import MOST_SHEET_CELLS, check_size, check_width
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.errors import UserError, suggest

Path = tuple[str, ...]
Record = dict[Path, Any]
# Names that mean little without that of the object they are in.
VAGUE = r"value|val|id|ref|name|code|type|units?|index|avg|mean|average|min|max|total|start|end"
NUMBERING = r"n|no|nr|num|number|index|id"
SIZE_OF_ALL_PAGES = (
    r"(total|row|record|result) ?(count|rows|records|results|items|elements)|total|count|nhits"
    r"|number matched"
)


def read_json(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    text = source.read().decode("utf-8-sig")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        document = [json.loads(line) for line in text.splitlines() if line.strip()]

    if isinstance(document, Mapping) and {"columns", "data"} <= set(document):
        frame = pd.DataFrame(document["data"], columns=document["columns"], dtype=object)
        yield _indexed(source.name, frame, document.get("index", []))
    elif _holds_list(document):
        yield _flattened(source.name, document, options, notes)
    else:
        rows = {key for column in document.values() if isinstance(column, dict) for key in column}
        check_size(source.name, len(document) * len(rows), MOST_SHEET_CELLS)
        frame = pd.DataFrame(document, dtype=object)
        yield _indexed(source.name, frame, list(frame.index))


def read_xml(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(source.read().decode("utf-8-sig"))
    except DefusedXmlException:
        raise UserError(
            f"{source.name} defines XML entities, which can expand without limit. Remove its "
            "DOCTYPE."
        ) from None
    repeated = {
        (parent.tag, tag)
        for parent in root.iter()
        if len(parent) > 1
        for tag, count in Counter(child.tag for child in parent).items()
        if count > 1
    }
    yield _flattened(source.name, _as_object(root, repeated), options, notes)


def _indexed(name: str, frame: pd.DataFrame, index: list[Any]) -> Sheet:
    if not all(str(label).isdigit() and len(str(label)) < 9 for label in index):
        frame.insert(0, "index", index, allow_duplicates=True)
    return from_frame(name, frame.reset_index(drop=True))


def _holds_list(node: Any) -> bool:
    return isinstance(node, list) or (
        isinstance(node, dict) and any(map(_holds_list, node.values()))
    )


def _as_object(element: Element, repeated: set[tuple[str, str]]) -> Any:
    """An element as JSON would hold it. A tag that repeats anywhere is a list everywhere."""
    fields: dict[str, Any] = {key.rpartition("}")[2]: text for key, text in element.attrib.items()}
    text = (element.text or "").strip()
    if not fields and not len(element):
        return text
    if text:
        fields["value"] = text
    for child in element:
        name, content = child.tag.rpartition("}")[2], _as_object(child, repeated)
        if (element.tag, child.tag) not in repeated:
            fields[name] = content
        elif isinstance(fields.get(name), list):
            fields[name].append(content)
        else:
            fields[name] = [content]
    return fields


def _flattened(name: str, document: Any, options: ReadOptions, notes: Notes) -> Sheet:
    document = _with_records(document)
    sizes = Counter[Path]()
    _count_records(document, (), sizes)
    chosen = _choose(name, sizes, options.records)
    if len(sizes) > 1:
        notes.guess(f"A row is one '{chosen[-1] if chosen else 'record'}' (dataset.records).")

    rows = list(_rows(document, (), chosen, ()))
    paths = list(dict.fromkeys(path for level in _levels(rows) for path in level))
    # What stands outside all records is about the file, unless it says where or when.
    outermost = rows[0][0] if rows and len(rows[0]) > 1 and isinstance(document, dict) else {}
    _note_page(outermost, len(rows), notes)
    paths = [path for path in paths if path not in outermost or _is_shared(path, outermost[path])]
    check_width(name, len(paths))
    check_size(name, len(rows) * len(paths), MOST_SHEET_CELLS)

    def column(path: Path) -> pa.Array:
        cells = (next((level[path] for level in row if path in level), None) for row in rows)
        return pa.array([as_text(cell) or None for cell in cells], pa.string())

    table = pa.Table.from_arrays(list(map(column, paths)), _short_names(paths, chosen))
    outside = sum(size for path, size in sizes.items() if path != chosen[: len(path)])
    return replace(from_arrow(name, table), line_of=lambda row: row + 1, outside=outside)


def _with_records(node: Any) -> Any:
    """Lists that run side by side, and lists that are filed under names, as lists of records."""
    if isinstance(node, list):
        items = list(map(_with_records, node))
        if items and all(isinstance(item, list) for item in items):
            headed = all(isinstance(cell, str) and not cell[:1].isdigit() for cell in items[0])
            keys = items.pop(0) if headed else range(1, max(map(len, items)) + 1)
            return [dict(zip(map(str, keys), item, strict=False)) for item in items]
        return items
    if not isinstance(node, dict):
        return node
    fields = {key: _with_records(value) for key, value in node.items()}
    lists = {key: value for key, value in fields.items() if isinstance(value, list) and value}
    plain = {key: items for key, items in lists.items() if not isinstance(items[0], dict)}
    if len(plain) > 1 and len({len(items) for items in plain.values()}) == 1:
        zipped = [dict(zip(plain, row, strict=True)) for row in zip(*plain.values(), strict=True)]
        return {key: value for key, value in fields.items() if key not in plain} | {"row": zipped}
    alike = (
        len(lists) > 1 and not plain and len({frozenset(items[0]) for items in lists.values()}) == 1
    )
    if alike:
        named = [{"name": key, "row": items} for key, items in lists.items()]
        return {key: value for key, value in fields.items() if key not in lists} | {"series": named}
    return fields


def _count_records(node: Any, path: Path, sizes: Counter[Path]) -> None:
    """The number of fields in the records of each list."""
    if isinstance(node, list):
        for item in node:
            if isinstance(item, dict):
                sizes[path] += len(_fields(item, path))
                _count_records(item, path, sizes)
    elif isinstance(node, dict):
        for key, value in node.items():
            if isinstance(value, dict | list):
                _count_records(value, (*path, key), sizes)


def _choose(name: str, sizes: Counter[Path], wanted: str | None) -> Path:
    """The list that, with those around it, holds the most fields."""
    paths = [path for path in sizes if wanted is None or path[-1:] == (wanted,)]
    if wanted and not paths:
        hint = suggest(wanted, [path[-1] for path in sizes if path])
        raise UserError(f"{name} has no repeated element '{wanted}' for dataset.records. {hint}")

    def held(path: Path) -> int:
        return sum(sizes[path[:depth]] for depth in range(len(path) + 1))

    return max(paths, key=held, default=())


def _fields(node: Mapping[str, Any], path: Path) -> Record:
    """The single values of an object and of the objects in it."""
    found: Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            found |= _fields(value, (*path, key))
        elif not isinstance(value, list):
            found[(*path, key)] = value
    return found


def _rows(
    node: Any, path: Path, chosen: Path, around: tuple[Record, ...]
) -> Iterator[tuple[Record, ...]]:
    """Each record of the chosen list, after the records that it lies in."""
    for item in node if isinstance(node, list) else [node]:
        if not isinstance(item, dict):
            continue
        levels = (*around, _fields(item, path))
        if path == chosen:
            yield levels
            continue
        inner: Any = item
        depth = len(path)
        while isinstance(inner, dict) and depth < len(chosen):
            inner, depth = inner.get(chosen[depth]), depth + 1
        yield from _rows(inner, chosen[:depth], chosen, levels)


def _levels(rows: list[tuple[Record, ...]]) -> Iterator[Record]:
    yield from {id(level): level for row in rows for level in row}.values()


def _is_shared(path: Path, value: Any) -> bool:
    name = " ".join(path[-2:] if names.matches(VAGUE, path[-1]) else path[-1:])
    roles = [*names.SENSOR_NAMES[:5], names.IDENTITIES["direction"], names.IDENTITIES["unit"]]
    return looks_like_time(as_text(value)) or names.matches("|".join(roles), name)


def _short_names(paths: list[Path], chosen: Path) -> list[str]:
    """Each field's own name, after as many of those around it as it needs to be clear."""
    depths = {p: 1 + (p[:-1] != chosen and names.matches(VAGUE, p[-1])) for p in paths}
    while True:
        counts = Counter(path[-depth:] for path, depth in depths.items())
        shared = [p for p, d in depths.items() if counts[p[-d:]] > 1 and d < len(p)]
        if not shared:
            short = [".".join(path[-depth:]) for path, depth in depths.items()]
            return _with_hour(paths, short)
        depths |= {path: depths[path] + 1 for path in shared}


def _with_hour(paths: list[Path], short: list[str]) -> list[str]:
    """In `<hour n="7">`, the element says what the number is, unless a field gives the clock."""
    if any(names.matches(names.CLOCK_NAMES, name) for name in short):
        return short

    def is_hour(path: Path) -> bool:
        in_hour = len(path) > 1 and names.matches(names.HOUR_NAMES, path[-2])
        return in_hour and names.matches(NUMBERING, path[-1])

    hour = next(filter(is_hour, paths), None)
    return [path[-2] if path == hour else name for path, name in zip(paths, short, strict=True)]


def _note_page(outermost: Record, rows: int, notes: Notes) -> None:
    totals = [
        int(value)
        for path, value in outermost.items()
        if names.matches(SIZE_OF_ALL_PAGES, path[-1]) and as_text(value).isdecimal()
    ]
    if totals:
        notes.pages.append((rows, max(totals)))
