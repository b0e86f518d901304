"""Numbers as they are spelled in different places."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trafficcli.arrays import Array
from trafficcli.data.readers.cells.coded import Coded, as_text, distinct
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import UndecidedError
from trafficcli.errors import UserError

BLANKS = {
    "",
    "-",
    "--",
    "---",
    "*",
    "–",
    "—",
    ".",
    "?",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "nat",
}
NUMBER = re.compile(r"[-+]?(\d+|\d{1,3}([.,]\d{3})+)?([.,]\d*)?([eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
UNIT = re.compile(
    r"(?<=\d)\s*(%|km/hr?|kmh|kph|mph|mi/h|m/s|veh(/\w+)?|vph|mm(/h)?)$|(?<=\d)\s+(s|sec|min|km|mi|m)$",
    re.IGNORECASE,
)
DECORATION = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))|^['=]?\"?|\"$")
# Only these are ever in the thousands, so only in these can 1.234 mean 1234.
LARGE = ("flow", "journey_time", "distance")


@lru_cache(2**16)
def is_blank(cell: str) -> bool:
    return cell.strip().lower() in BLANKS


def looks_numeric(cell: str) -> bool:
    bare = _bare(cell)
    return bool(NUMBER.fullmatch(bare) and re.match(r"[-+]?[.,]?\d", bare))


class NumberParser:
    """Parses the numeric columns of one sheet, which share a decimal mark.

    line: names a row for messages. codes: the user's marks of a missing value.
    strict: even one cell that is no number is an error, and no key can name the decimal mark.
    """

    def __init__(
        self,
        sample: Sequence[str],
        delimiter: str,
        decimal: str | None,
        codes: Sequence[float | str],
        line: Callable[[int], str],
        notes: Notes,
        strict: bool = False,
    ) -> None:
        self.delimiter, self.line, self.notes, self.strict = delimiter, line, notes, strict
        self.decimal, self.chosen = decimal or _evident_mark(sample), decimal is not None
        self.words = {str(code).strip().lower() for code in codes}
        self.codes = [
            float(code) for code in map(str, codes) if re.fullmatch(r"-?\d+(\.\d+)?", code)
        ]

    def parse(self, column: pa.ChunkedArray, variable: str, name: str, counted: Array) -> Array:
        """Floats [row], NaN where missing. Only the `counted` [row] rows have to make sense."""
        return self.parse_with_units(column, variable, name, counted)[0]

    def parse_with_units(
        self, column: pa.ChunkedArray, variable: str, name: str, counted: Array
    ) -> tuple[Array, Coded | None]:
        """As `parse`, with the unit that each cell spells out, if any does."""
        values, units = self._plain(column, variable), None
        if values is None:
            cells, codes = distinct(column)
            texts = [as_text(cell).strip() for cell in cells.to_pylist()]
            values = self._spelled(texts, codes, variable, name, counted)
            if any(spelled := [_unit(text) for text in texts]):
                units = Coded(np.array(spelled, dtype=object), codes).renamed(str)
        values[~np.isfinite(values) | np.isin(values, self.codes)] = np.nan
        return values, units

    def _plain(self, column: pa.ChunkedArray, variable: str) -> Array | None:
        """The quick way, for numbers that can only be read one way."""
        is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        in_doubt = self.decimal is None and self.delimiter not in (",", "") and variable in LARGE
        try:
            if is_text and (self.decimal == "," or in_doubt):
                column = pc.cast(column, pa.int64())
            return np.array(pc.cast(column, pa.float64(), safe=False).to_numpy())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None

    def _spelled(
        self, texts: Sequence[str], codes: Array, variable: str, name: str, counted: Array
    ) -> Array:
        used = np.bincount(codes[counted], minlength=len(texts)) > 0
        numeric = {
            k: _bare(text) for k, text in enumerate(texts) if used[k] and looks_numeric(text)
        }
        mark = self._mark(numeric, variable, name, codes)
        if mark == "," and not self.strict:
            self.notes.guess("Numbers have a decimal comma (dataset.decimal).")

        values = np.full(len(texts), np.nan)
        for index, text in numeric.items():
            values[index] = _value(text, mark)
        understood = [is_blank(text) or text.lower() in self.words for text in texts]
        strange = np.flatnonzero(counted & (np.isnan(values) & ~np.array(understood))[codes])
        if len(strange):
            cell = texts[codes[strange[0]]][:40]
            first = f"{self.line(strange[0])}: '{cell}' in '{name}' is not a number"
            if self.strict:
                raise UserError(f"{first}. Give it a number, or leave it empty.")
            if len(strange) > max(0.05 * counted.sum(), 3):
                marks = sorted({texts[code] for code in np.unique(codes[strange])[:20]})
                are_codes = len(marks) < 4 and not re.search(r"\d", "".join(marks))
                raise UndecidedError(
                    f"{first}, nor are {len(strange) - 1} more. If it marks a missing reading, "
                    "list it in dataset.missing; otherwise check dataset.columns.",
                    [{"missing": marks}] * are_codes,
                )
            self.notes.warn(
                "unreadable_cells", f"{first}. Such cells ({len(strange)}) count as missing."
            )
        return values[codes]

    def _mark(self, numeric: Mapping[int, str], variable: str, name: str, codes: Array) -> str:
        if self.chosen and self.decimal:
            return self.decimal
        if mark := _evident_mark(list(numeric.values())) or self.decimal:
            return mark
        grouped = {k: text for k, text in numeric.items() if GROUPED.fullmatch(text)}
        if not grouped:
            return "."
        index, example = next(iter(grouped.items()))
        seen = example[-4]
        if variable not in LARGE:
            return seen
        if self.delimiter in (",", ""):
            return "."
        if any(len(text) == 3 and text.isdigit() for text in numeric.values()):
            self.notes.guess(f"In '{name}', {example} is over a thousand (dataset.decimal).")
            return "," if seen == "." else "."
        remedy = (
            "Save the file without thousands separators, or with other than three decimals."
            if self.strict
            else "Name the decimal mark: dataset.decimal=. or dataset.decimal=,"
        )
        raise UndecidedError(
            f"{self.line(int(np.argmax(codes == index)))}: in '{example}', '{seen}' may mark "
            f"decimals or thousands. {remedy}",
            [{"decimal": "."}, {"decimal": ","}],
        )


@lru_cache(2**16)
def _bare(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    return UNIT.sub("", DECORATION.sub("", plain))


def _unit(cell: str) -> str:
    found = UNIT.search(unicodedata.normalize("NFKC", cell).strip())
    return found[0].strip() if found else ""


def _evident_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that most of the numbers that can be read only one way agree on."""
    votes = {".": 0, ",": 0}
    marked = (cell for cell in cells if "." in cell or "," in cell)
    for text in map(_bare, filter(looks_numeric, marked)):
        marks = re.findall(r"[.,]", text)
        if len(marks) > 1 and len(set(marks)) == 1:
            votes["," if marks[0] == "." else "."] += 1
        elif len(marks) > 1 or (marks and not GROUPED.fullmatch(text)):
            votes[marks[-1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _value(text: str, mark: str) -> float:
    other = "," if mark == "." else "."
    whole, found, fraction = text.partition(mark)
    if other in text and not GROUPED.fullmatch(whole):
        # A stray number in the other convention, such as 12.5 among decimal commas.
        return np.nan if found else float(text.replace(other, "."))
    try:
        return float(
            f"{whole.replace(other, '')}.{fraction}" if found else whole.replace(other, "")
        )
    except ValueError:
        return np.nan


# No mean speed is higher, in km/h or in mph.
FASTEST = 200


def judge_numbers(values: Array) -> str | None:
    """`flow` or `speed`, if only one of them could have these readings.

    Counts are whole, and either fall far below their peak at night or exceed any speed.
    """
    known = values[values > 0]
    known = known[:: len(known) // 100_000 + 1]
    if not len(known):
        return None
    low, middle, high = np.percentile(known, [10, 50, 90])
    if not (known % 1).any():
        return "flow" if high > FASTEST or (low < high / 4 and middle < 0.8 * high) else None
    return "speed" if 5 < high <= FASTEST and middle > high / 2 else None
