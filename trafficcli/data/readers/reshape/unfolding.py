"""Stacking columns of a sheet under each other, and adding columns to it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from trafficcli.data.readers.cells.coded import Coded, as_text, distinct
from trafficcli.data.readers.cells.sheets import SAMPLE_ROWS, Columns, Sheet
from trafficcli.data.readers.limits import check_size


def stacked(
    sheet: Sheet,
    kept: Sequence[int],
    labels: Mapping[str, Sequence[str]],
    stacks: Mapping[str, Sequence[int | None]],
    keys: Mapping[str, Any],
) -> Sheet:
    """The sheet's rows once for each place in the stacks.

    kept: the columns that every copy repeats. labels: new columns, with a cell for each copy.
    stacks: new columns, with the old column that each copy takes, if it has one.
    """
    copies, source = len(next(iter(stacks.values()))), Columns(sheet)
    parts, texts = list(stacks.values()), list(labels.values())
    stacked_columns = [k for part in parts for k in part if k is not None]
    first_stack = len(kept) + len(labels)

    def load(wanted: Sequence[int], _: Collection[int]) -> dict[int, pa.ChunkedArray]:
        source.fetch(kept, stacked_columns)
        rows = len(source[stacked_columns[0]])
        check_size(sheet.name, rows * copies * (first_stack + len(parts)))
        counted.append(rows)

        def column(index: int) -> pa.ChunkedArray:
            if index < len(kept):
                cells, codes = distinct(source[kept[index]])
                spelled = np.array(list(map(as_text, cells.to_pylist())), dtype=object)
                return Coded(spelled, np.tile(codes, copies)).as_column()
            if index < first_stack:
                added = Coded(np.array(texts[index - len(kept)], dtype=object), np.arange(copies))
                added = added.renamed(str)
                return Coded(added.values, added.codes.repeat(rows)).as_column()
            nothing = pa.chunked_array([pa.nulls(rows, pa.string())])
            part = parts[index - first_stack]
            return _end_to_end([nothing if k is None else source[k] for k in part])

        return {index: column(index) for index in wanted}

    def cells(row: Sequence[str], copy: int) -> list[str]:
        wanted = (*kept, *(part[copy] for part in parts))
        cells = [row[k] if k is not None and k < len(row) else "" for k in wanted]
        return [*cells[: len(kept)], *(text[copy] for text in texts), *cells[len(kept) :]]

    counted: list[int] = []
    # Across both the rows and the copies, since either alone may be all alike.
    size = len(sheet.sample) * copies
    spread = np.unique(np.linspace(0, size - 1, min(size, SAMPLE_ROWS - 7)).astype(int))
    dropped = sorted(set(range(sheet.width)) - {*kept, *stacked_columns})
    unfolding = replace(
        sheet.unfolding,
        copies=sheet.unfolding.copies * copies,
        keys={**sheet.unfolding.keys, **keys},
        totals=(*sheet.unfolding.totals, *(sheet.header[k] for k in dropped if sheet.cells(k))),
    )
    return replace(
        sheet,
        header=[*(sheet.header[k] for k in kept), *labels, *stacks],
        sample=[cells(sheet.sample[index // copies], index % copies) for index in spread],
        load=load,
        line_of=lambda row: sheet.line_of(row % counted[0]),
        spans=(),
        unfolding=unfolding,
    )


def with_columns(sheet: Sheet, header: Sequence[str], changed: Mapping[int, Coded]) -> Sheet:
    """The sheet with these columns replaced or added. It must have no blank rows in its sample."""

    def load(wanted: Sequence[int], repetitive: Collection[int]) -> dict[int, pa.ChunkedArray]:
        others = [k for k in wanted if k not in changed]
        loaded = sheet.load(others, repetitive) if others else {}
        return loaded | {k: changed[k].as_column() for k in wanted if k in changed}

    def cell(index: int, row: Sequence[str], k: int) -> str:
        if k in changed:
            return changed[k].values[changed[k].codes[index]]
        return row[k] if k < len(row) else ""

    sample = [[cell(i, row, k) for k in range(len(header))] for i, row in enumerate(sheet.sample)]
    return replace(sheet, header=header, sample=sample, load=load)


def with_constant(sheet: Sheet, name: str, value: str) -> Sheet:
    """The sheet with one more column, which says the same in every row."""
    added = sheet.width

    def load(wanted: Sequence[int], repetitive: Collection[int]) -> dict[int, pa.ChunkedArray]:
        loaded = sheet.load([k for k in wanted if k != added] or [0], repetitive)
        rows = len(next(iter(loaded.values())))
        return loaded | {added: Coded.constant(value, rows).as_column()}

    sample = [[*row, *[""] * (added - len(row)), value] for row in sheet.sample]
    return replace(sheet, header=[*sheet.header, name], sample=sample, load=load)


def _end_to_end(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    kinds = {column.type for column in columns}
    if len(kinds) > 1 or pa.types.is_dictionary(columns[0].type):
        columns = [column.cast(pa.string()) for column in columns]
    return pa.chunked_array(
        [chunk for column in columns for chunk in column.chunks], columns[0].type
    )
