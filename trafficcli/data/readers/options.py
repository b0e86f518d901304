"""What a user can say about a file when guessing cannot do it."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import AfterValidator, Field, PositiveInt, field_validator

from trafficcli.data.calendar.months import span_of
from trafficcli.errors import UserError
from trafficcli.settings import Settings


def _check_interval(text: str) -> str:
    if text.replace(".", "").isdigit() or not span_of(text) >= pd.Timedelta("1ms"):
        raise ValueError("it should be a length of time with its unit, such as 30s, 1h or 1mo")
    return text


def _check_span(columns: list[str]) -> list[str]:
    if len(columns) not in (0, 2):
        raise ValueError("it should name a first and a last column, as in [V00,V95]")
    return columns


def _check_pairs(items: list[str]) -> list[str]:
    if len(items) % 2:
        raise ValueError("it should name a column and a value, as in [Class,Car]")
    return items


Span = Annotated[list[str], AfterValidator(_check_span)]
Pairs = Annotated[list[str], AfterValidator(_check_pairs)]
Interval = Annotated[str, AfterValidator(_check_interval)]
DateOrder = Literal["dmy", "mdy", "ymd"]
# Options by their dotted names under `dataset.`, as in {"columns.flow": "Total"}.
Keys = dict[str, Any]
# Besides `columns`, these hold only for files of one layout.
NAMING_COLUMNS = ("header_rows", "across", "group", "only", "add_up")
_BY_ROLE = ("columns", "units")


class ReadOptions(Settings):
    """Whatever is left out is guessed from the file."""

    columns: dict[str, str | list[str] | None] = Field(default_factory=dict)
    """For each role a name, a number from 1, a list or a pattern; add other roles with a +."""
    units: dict[str, str | None] = Field(default_factory=dict)
    """km/h, mph or m/s; veh or a rate such as veh/h; fraction or %; s or min."""
    variable: str | None = None
    """What a table holds whose columns do not say."""
    default_variable: str = "auto"
    """The same, where the file's name does not say either; auto judges by the numbers."""
    date_order: DateOrder | None = None
    """The order of day, month and year: dmy, mdy or ymd."""
    timezone: str | None = None
    """The road's zone, such as Europe/Amsterdam; stamps in UTC or with an offset are converted."""
    clock_changes: bool = True
    """Follow the zone's changes of the clock; false takes every day to have 24 hours."""
    stamp: Literal["start", "end"] | None = None
    """Whether a stamp is the start or the end of its interval."""
    interval: Interval | None = None
    """The length of a step, such as 5min or 1mo; a longer one than the data's joins its steps."""
    start: str | None = None
    """The first time, for data without times or in seconds."""
    missing: list[float | str] | float | str = Field(default_factory=list)
    """Codes for a missing reading."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, a point or a comma."""
    encoding: str | None = None
    sheet: str | None = None
    """The sheet of a workbook to read; null is all."""
    header_rows: list[PositiveInt] | None = Field(None, max_length=2)
    """The first and last line of the header; [] for a table without one."""
    across: Span | None = None
    """The first and last of the columns that are times of day or dates; [] for none."""
    group: Span | None = None
    """The first and last column of the first of several repeated groups; [] for none."""
    records: str | None = None
    """The element of JSON or XML that makes a row."""
    each_row: Literal["interval", "vehicle"] | None = None
    """What a row stands for. Vehicles are counted into intervals."""
    only: Pairs | None = None
    """A column and a value, or several such pairs: the rows to read."""
    add_up: list[str] | None = None
    """Columns for lanes or vehicle classes that together make a sensor's flow."""
    repeats: Literal["mean", "last"] = "mean"
    """Of different values for one sensor and time, last takes the last one for a correction."""
    insist: bool = False
    """Accept a reading that the checks take for nonsense, with a warning."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, OSError, ValueError):
            raise ValueError("it should be a zone such as Europe/Amsterdam") from None

    @field_validator("start")
    @classmethod
    def _iso_time(cls, text: str | None) -> str | None:
        try:
            return text and str(pd.to_datetime(text, format="ISO8601"))
        except ValueError:
            raise ValueError("it should be a date or time such as 2024-09-20T06:00") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "ascii")
        except LookupError:
            raise ValueError("it should be an encoding such as cp1250 or utf-16") from None
        return name

    @property
    def missing_codes(self) -> list[float | str]:
        return self.missing if isinstance(self.missing, list) else [self.missing]

    def as_keys(self) -> Keys:
        """Those that differ from the defaults."""
        keys = {f"{kind}.{k}": v for kind in _BY_ROLE for k, v in getattr(self, kind).items() if v}
        changed = ((name, getattr(self, name), usual) for name, usual in ReadOptions())
        return keys | {k: v for k, v, usual in changed if v != usual and k not in _BY_ROLE}

    def with_keys(self, keys: Keys) -> Self:
        update: Keys = {kind: dict(getattr(self, kind)) for kind in _BY_ROLE}
        for key, value in keys.items():
            kind, _, name = key.rpartition(".")
            update.get(kind, update)[name] = value
        return self.model_copy(update=update)


class LayoutError(UserError):
    """The file opens, but its layout is not understood. Other keys may read it."""


class NoReadingsError(LayoutError):
    """The file is no table of readings. In a folder, such a file is passed over."""


class UndecidedError(LayoutError):
    """The table alone leaves a question open. Another table or the audit may settle it."""

    def __init__(self, message: str, answers: Iterable[Keys] = ()) -> None:
        super().__init__(message)
        self.answers = list(answers)
