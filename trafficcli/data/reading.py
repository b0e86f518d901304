"""How a file was understood, for showing it and for reading the next one alike."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# Those that `dataset.columns` has without a `+`.
_USUAL_ROLES = ("time", "sensor", "lane", "speed", "flow", "occupancy", "journey_time", "rain")


@dataclass(frozen=True)
class Example:
    """A few `cells` of a file, by column name, and the `values` that they went into."""

    line: str
    cells: Mapping[str, str]
    time: pd.Timestamp
    sensor: str
    values: Mapping[str, float]


@dataclass(frozen=True)
class Reading:
    """keys: those under `dataset.` that give this reading without a guess, as in `columns.time`.

    unused: the columns that were not read.
    column_ids: the ids that were given to the columns of an array.
    cells: how many of the file's met each fate. passed_over: the sheets and files not read.
    words: for a column of words, those that each became a column of 0 and 1.
    last_lines: where the file has the times that lie beyond the end of most sensors' data.
    """

    keys: Mapping[str, Any] = field(default_factory=dict)
    unused: Sequence[str] = ()
    examples: Sequence[Example] = ()
    column_ids: Sequence[str] = ()
    cells: Mapping[str, int] = field(default_factory=dict)
    passed_over: Sequence[str] = ()
    words: Mapping[str, Sequence[str]] = field(default_factory=dict)
    last_lines: Mapping[pd.Timestamp, str] = field(default_factory=dict)

    def to_remember(self) -> dict[str, Any]:
        """What a run stores."""
        learned = {"column_ids": list(self.column_ids), "words": dict(self.words)}
        return {**self.keys} | {name: value for name, value in learned.items() if value}


def as_word(key: str, value: Any) -> str:
    """A key as it is typed on the command line, with the quotes that it and the shell need."""

    def spelled(item: Any) -> str:
        if isinstance(item, list):
            return f"[{','.join(map(spelled, item))}]"
        if not isinstance(item, str):
            return str(item).lower()
        is_bare = re.fullmatch(r"[A-Za-z][\w/-]*|0|[1-9]\d*[a-z]*", item, re.ASCII)
        is_word = item.lower() not in ("null", "true", "false", "inf", "nan")
        quote = "'" if '"' in item else '"'
        return item if is_bare and is_word else quote + item + quote

    is_new = key.startswith("columns.") and key.removeprefix("columns.") not in _USUAL_ROLES
    return shlex.quote(f"{'+' * is_new}dataset.{key}={spelled(value)}")
