"""The tables on one page: a single one, or a block for each day, site or direction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.sheets import (
    SAMPLE_ROWS,
    Row,
    Sheet,
    Titles,
    columns_of,
    kind_of,
    numbers_in,
)
from trafficcli.data.readers.cells.titles import dates_in, without_dates
from trafficcli.data.readers.files.headers import Body, Header, find_table, header_above
from trafficcli.data.readers.limits import MOST_TABLES
from trafficcli.data.readers.options import ReadOptions
from trafficcli.errors import UserError

# Lines that follow a table, or repeat on each printed page, and so begin no new one.
FOOTERS = rf"{names.TOTALS}|average|mean|peak|max\w*|min\w*|page|seite|printed|generated|source"


@dataclass
class TableBlock:
    """captions: the lines that introduce it. rows: the page's rows that it holds."""

    header: Header
    captions: list[str]
    rows: list[int] = field(default_factory=list)


def tables_in(name: str, page: Sequence[Row], titles: Titles, options: ReadOptions) -> list[Sheet]:
    """page: every row of a file or worksheet, with its cells stripped."""
    header, body, start = find_table(name, page[:SAMPLE_ROWS], options.header_rows)
    first = TableBlock(
        header, lines_of([*page[: header.rows.start], *page[header.rows.stop : start]])
    )
    blocks = list(_blocks(page, first, body, start))
    if len(blocks) > MOST_TABLES:
        raise UserError(f"{name} holds over {MOST_TABLES:,} tables. Export it as one table.")
    sheets = []
    for block, label in zip(blocks, _labels(blocks), strict=True):
        # The page's own titles hold for every block, except for the first one's date.
        above = (
            block.captions
            if block is first
            else [*block.captions, *map(without_dates, first.captions)]
        )
        block_titles = replace(titles, above="\n".join(above), block=label)
        sheets.append(_sheet(name, page, block, block_titles))
    inside = {*header.rows, *(row for block in blocks for row in block.rows)}
    outside = numbers_in(row for index, row in enumerate(page) if index not in inside)
    return [replace(sheet, outside=outside * (sheet is sheets[0])) for sheet in sheets]


def has_blocks(page: Sequence[Row], header: Header, body: Body, start: int) -> bool:
    blocks = _blocks(page, TableBlock(header, []), body, start)
    return next(blocks, None) is not None and next(blocks, None) is not None


def lines_of(rows: Sequence[Row]) -> list[str]:
    return ["\t".join(filter(None, row)) for row in rows if any(row)]


def _sheet(name: str, page: Sequence[Row], block: TableBlock, titles: Titles) -> Sheet:
    rows = [page[index] for index in block.rows]
    return Sheet(
        name,
        block.header.names,
        rows[:SAMPLE_ROWS],
        partial(lambda rows, wanted, _: columns_of(rows, wanted), rows),
        titles,
        lambda row: block.rows[row] + 1,
        spans=block.header.spans,
    )


def _blocks(page: Sequence[Row], block: TableBlock, body: Body, start: int) -> Iterator[TableBlock]:
    """A new block begins after a header or a caption. Other rows that do not fit stay in place."""
    gap: list[int] = []
    for index in range(start, len(page)):
        row = page[index]
        if not body.fits(row):
            gap += [index] * any(row)
            continue
        if gap and block.rows:
            if following := _next_block([page[i] for i in gap], block, body):
                yield block
                block = following
            else:
                block.rows += [i for i in gap if _is_damaged(page[i], body)]
        block.rows.append(index)
        gap = []
    block.rows += [i for i in gap if _is_damaged(page[i], body)]
    if block.rows:
        yield block


def _is_damaged(row: Row, body: Body) -> bool:
    """Whether a row that does not fit may be meant as one, and is left to the later steps."""
    if body.key is None:
        return not _is_caption(row) and not body.is_header(row)
    return body.dated and not body.is_header(row)


def _is_caption(row: Row) -> bool:
    """A few words. They hold a number only after a label, as in `Site, 12`, unlike a short row."""
    cells = [cell for cell in row if cell]
    numbers = [k for k, cell in enumerate(row) if cell and kind_of(cell) == "number"]
    if len(cells) > 6 or names.mentions(FOOTERS, cells[0]):
        return False
    labels = (row[k - 1] if k else "" for k in numbers)
    return all(
        label.endswith(":") or (names.is_place(label) and not any(map(str.isdigit, label)))
        for label in labels
    )


def _next_block(gap: list[Row], block: TableBlock, body: Body) -> TableBlock | None:
    old = block.header
    heads = [k for k, row in enumerate(gap) if _heads_table(row, body)]
    header, before = old, gap
    if heads and old.names:
        top = max(heads[-1] - len(old.rows) + 1, 0)
        found = header_above(gap[top:], body)
        # Rows that span groups of columns are often printed over the first block only.
        same = all(a.endswith(b) for a, b in zip(old.names, found.names, strict=False))
        header = old if same and not found.spans else found
        # The first block's spanning row is no caption, so the same row over another is none.
        repeats_spans = found.spans and found.spans == old.spans and found.names != old.names
        before = gap[: top + found.rows.start if repeats_spans else heads[-1]]
    captions = lines_of([row for row in before if _is_caption(row) and not _heads_table(row, body)])
    # Where rows begin with a name, a name alone may be a row without readings.
    names_more = any(
        dates_in(line) or (body.key is not None and _says_where(line)) for line in captions
    )
    if header.names != old.names or names_more or (heads and captions):
        return TableBlock(header, captions or block.captions)
    return None


def _heads_table(row: Row, body: Body) -> bool:
    """Whether a row has names, dates or times of day over the body's numbers."""
    over = [cell for cell, kind in zip(row, body.kinds, strict=False) if kind == "number" and cell]
    numbers = body.kinds.count("number")
    named = sum(kind_of(cell) != "number" and any(map(str.isalnum, cell)) for cell in over)
    key = row[body.key] if body.key is not None and body.key < len(row) else ""
    return 2 * named > numbers and not key[:1].isdigit() and not names.mentions(FOOTERS, row[0])


def _says_where(line: str) -> bool:
    return names.is_place(line) or names.mentions(f"{names.HEADINGS}|{names.LANES}|direction", line)


def _labels(blocks: Sequence[TableBlock]) -> list[str]:
    """What each block's captions say beyond a date, and beyond what all of them say.

    A caption holds until another of its kind replaces it, as a site's does over several days.
    """
    said = [[text for line in b.captions if (text := without_dates(line))] for b in blocks]
    depth = max(map(len, said[1:]), default=0)
    if not depth:
        return [""] * len(blocks)
    current, stacks = said[0], []
    for lines in said:
        current = [*current[: max(len(current) - len(lines), 0)], *lines]
        stacks.append(current[-depth:])
    shared = set.intersection(*map(set, stacks))
    return [" ".join(_value(line) for line in stack if line not in shared) for stack in stacks]


def _value(line: str) -> str:
    """`12` of `Site: 12`."""
    return line.replace("\t", ":").partition(":")[2].strip(": ") or line
