"""Columns that repeat a few values, so that each value is worked on once."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficcli.arrays import Array


@dataclass(frozen=True)
class Coded:
    """A column of few different `values`, and each row's index into them."""

    values: Array
    codes: Array

    @classmethod
    def constant(cls, value: Any, rows: int) -> "Coded":
        return cls(np.array([value], dtype=object), np.zeros(rows, np.int32))

    def joined(self, other: "Coded", join: Callable[[Array, Array], Array]) -> "Coded":
        if len(other.values) == 1:
            return Coded(join(self.values, other.values.repeat(len(self.values))), self.codes)
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * len(other.values) + other.codes)
        left, right = np.divmod(pairs, len(other.values))
        return Coded(join(self.values[left], other.values[right]), codes.astype(np.int32))

    def rows(self, kept: Array) -> "Coded":
        """Only these rows, and only the values that they use."""
        codes = self.codes if kept.all() else self.codes[kept]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Coded(self.values[used], (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def where(self, test: Callable[[Any], Any]) -> Array:
        """[row]: whether the row's value passes the test."""
        return np.array([bool(test(value)) for value in self.values], dtype=bool)[self.codes]

    def renamed(self, rename: Callable[[Any], Any]) -> "Coded":
        merged, values = pd.factorize(np.array(list(map(rename, self.values)), dtype=object))
        return Coded(values, merged.astype(np.int32)[self.codes])

    def as_column(self) -> pa.ChunkedArray:
        texts = pa.array(self.values, pa.string())
        return pa.chunked_array(
            [pa.DictionaryArray.from_arrays(self.codes.astype(np.int32), texts)]
        )


def hyphenated(columns: Iterable[Coded]) -> Coded:
    """The labels of several columns as one."""
    return reduce(lambda left, right: left.joined(right, lambda a, b: a + "-" + b), columns)


def distinct(column: pa.ChunkedArray) -> tuple[pa.Array, Array]:
    """The column's different values, and each row's index into them. Null is a value too."""
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    coded = column.unify_dictionaries().combine_chunks()
    if not coded.null_count:
        return coded.dictionary, coded.indices.cast(pa.int32()).to_numpy()
    values = pa.concat_arrays([coded.dictionary, pa.nulls(1, coded.dictionary.type)])
    return values, coded.indices.cast(pa.int32()).fill_null(len(values) - 1).to_numpy()


def labels(column: pa.ChunkedArray) -> Coded:
    cells, codes = distinct(column)
    return Coded(cells.to_pylist(), codes).renamed(lambda cell: tidy(as_text(cell)))


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, timedelta):
        # A spreadsheet holds the time 24:00 as a duration.
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    return str(cell)


@lru_cache(2**16)
def tidy(text: str) -> str:
    """Without stray spaces, control characters, or what guards a cell against spreadsheets."""
    visible = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    spaced = re.sub(r"[\s\x00-\x1f]+", " ", visible).strip()
    return re.sub(r"^'(?=[-=+@])|^=\"(.*)\"$", r"\1", spaced)
