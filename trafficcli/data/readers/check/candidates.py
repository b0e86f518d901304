"""Trying other keys on a sample of the data, and ranking what they give."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from trafficcli.data.panel import Panel
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.cells.stamps import has_date, month_number
from trafficcli.data.readers.check.audit import Flaw
from trafficcli.data.readers.check.series import excerpt, resemblance
from trafficcli.data.readers.columns.measures import WEATHER, counts_rows
from trafficcli.data.readers.columns.names import is_bin, is_statistic, parse_name
from trafficcli.data.readers.columns.time_columns import time_columns
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import Keys, UndecidedError
from trafficcli.errors import UserError
from trafficcli.notices import Notice

MOST_ATTEMPTS, MOST_COLUMNS, MOST_OFFERED = 80, 16, 3
# The keys that say what a column means, which no numbers can prove.
MEANINGS = {f"columns.{name}": name for name in names.TRAFFIC} | {"add_up": "flow"}
COUNTS = ("columns.flow", "add_up")
LASTING = r"duration|dauer|duree|duracion|time|secs?|seconds|mins?|minutes"


@dataclass
class Attempt:
    """The data as read with these `keys` besides the user's: a `panel`, or else an `error`."""

    keys: Keys
    notes: Notes
    notices: Sequence[Notice] = ()
    panel: Panel | None = None
    flaws: Sequence[Flaw] = field(default_factory=list)
    error: UserError | None = None

    @property
    def is_sound(self) -> bool:
        return self.panel is not None and not any(flaw.weight for flaw in self.flaws)

    @property
    def is_doubted(self) -> bool:
        """For more than a column that it leaves unused, which a further key may take."""
        return any(flaw.weight and flaw.code != "unused_column" for flaw in self.flaws)

    @cached_property
    def score(self) -> float:
        """Above 0 unless it is doubted, or a variable that its keys name behaves unlike one."""
        if self.panel is None or self.is_doubted:
            return 0.0
        named = {MEANINGS.get(key) for key in self.keys} | {self.keys.get("variable")}
        some = excerpt(self.panel)
        likeness = [resemblance(some, name) for name in some.variables if name in named]
        if "add_up" in self.keys and self.notes.account.parts:
            parts = pd.DataFrame(self.notes.account.parts[1])
            parts = parts.loc[:, parts.std() > 0]
            if (parts.corrwith(parts.sum(axis=1)) < -0.2).any():
                return 0.0  # A part that falls as the whole rises counts no vehicles.
        if not all(value > 0 for value in likeness):
            return 0.0
        # Classes that are added up come before the same classes kept apart.
        return float(sum(likeness or [1.0])) * (
            1.5 if {"columns.lane", "add_up"} & set(self.keys) else 1
        )


Try = Callable[[Keys], Attempt]


def decided(failed: Attempt, attempt: Try) -> Keys | None:
    """The answer to an open question, if the audit finds a flaw in every other."""
    answers = failed.error.answers if isinstance(failed.error, UndecidedError) else []
    tried = [attempt(keys) for keys in answers]
    sound = [each for each in tried if each.is_sound]
    is_contest = sum(each.is_doubted for each in tried) == len(tried) - 1 > 0
    return sound[0].keys if is_contest and len(sound) == 1 and sound[0].score else None


def best_keys(failed: Attempt, attempt: Try, sheets: Sequence[Sheet]) -> list[Keys]:
    """The few sets of keys that read the sample best, the best first."""
    titles = dict.fromkeys(sheet.titles.sheet for sheet in sheets)
    waiting = [*_answers(failed), *({"sheet": title} for title in titles if len(titles) > 1)]
    found: list[Attempt] = []
    for _ in range(MOST_ATTEMPTS):
        if not waiting:
            break
        tried = attempt(waiting.pop(0))
        if tried.score:
            found.append(tried)
        following = _parts(tried) + ([] if tried.is_sound else _answers(tried))
        waiting[:0] = [tried.keys | more for more in following if not set(more) & set(tried.keys)]
    found.sort(key=lambda each: -each.score)
    whole = [full for each in found[: 2 * MOST_OFFERED] for full in _completed(each, attempt)]
    whole = sorted((each for each in whole if each.is_sound), key=lambda each: -each.score)
    rivals: list[Attempt] = []
    for each in whole:
        if each.score > 0.6 * whole[0].score and not any(_adds_nothing(each, r) for r in rivals):
            rivals.append(each)
    return [each.keys for each in rivals]


def _adds_nothing(other: Attempt, better: Attempt) -> bool:
    """Whether it reads fewer of the same columns, splits them up, or mistakes the counts."""
    rest = {key: value for key, value in other.keys.items() if key not in (*MEANINGS, "missing")}
    if any(better.keys.get(key) != value for key, value in rest.items()):
        return False
    meant = {key: value for key, value in other.keys.items() if key in MEANINGS}
    counts = better.keys.get("columns.flow")
    mistaken = any(value == counts for key, value in meant.items() if key not in COUNTS)
    return mistaken or all(better.keys.get(key) == value for key, value in meant.items())


def _completed(counts: Attempt, attempt: Try) -> list[Attempt]:
    """With the column that behaves most like speeds or journey times, as each that it may be."""
    if not set(COUNTS) & set(counts.keys) or not counts.notes.table:
        return [counts]
    free = [keys for keys in _meanings(counts.notes.table, counts.keys) if min(keys) not in COUNTS]
    tried = sorted((attempt(counts.keys | keys) for keys in free), key=lambda each: -each.score)
    least = max([0.1, *((each.score - counts.score) / 2 for each in tried[:1])])
    return [each for each in tried[:2] if each.score - counts.score > least] or [counts]


def _answers(failed: Attempt) -> list[Keys]:
    """What may mend a reading: the answers to its open question, or other roles for columns."""
    table, error = failed.notes.table, failed.error
    answers = list(error.answers) if isinstance(error, UndecidedError) else []
    if table is None or (answers and not set(answers[0]) & {"variable", "interval"}):
        return answers
    if not {"stamp", "day"} & set(time_columns(table, dict(enumerate(table.header)))):
        answers += _times(table)
    if not set(failed.keys) & {*MEANINGS, "variable"}:
        answers += _meanings(table, failed.keys)
    if failed.panel and set(failed.keys) & set(MEANINGS) and "flow" not in failed.panel.variables:
        answers += [{"missing": [0]}]
    if failed.panel and "columns.sensor" not in failed.panel.reading.keys:
        texts = [k for k, kind in enumerate(table.kinds) if kind == "text"]
        answers += [{"columns.sensor": table.reference(k)} for k in texts[:4]]
    # Times that were only guessed must at least be regular, and come before all other roles.
    if "columns.time" in failed.keys:
        return [keys for keys in answers if "interval" not in keys]
    return [keys for keys in answers if "columns.time" not in keys or not failed.keys]


def _parts(tried: Attempt) -> list[Keys]:
    """The last of several columns that make a sensor may number its lanes or classes."""
    found, table = tried.panel.reading.keys if tried.panel else {}, tried.notes.table
    sensor = found.get("columns.sensor")
    if not isinstance(sensor, list) or "columns.flow" not in found or table is None:
        return []
    labels = set(table.cells(table.require(sensor[-1], "columns")))
    # Words, or just two codes, are likelier to be directions, unless the audit doubts that.
    are_codes = len(labels) > 2 and max(map(len, labels)) < 3
    may_add_up = len(labels) < MOST_COLUMNS and (are_codes or not tried.is_sound)
    return [{"columns.sensor": sensor[:-1], "columns.lane": sensor[-1]}] * may_add_up


def _times(table: Sheet) -> Iterator[Keys]:
    """Runs of columns that begin with a date or a year, and Unix times."""
    for k in range(table.width):
        first = next(iter(table.cells(k)), "")
        is_date = has_date(first) or re.fullmatch(r"\d{6}|\d{8}|1\d{9}(\d{3})?", first)
        is_year = re.fullmatch(r"(19|20)\d\d", first)
        for end in range(min(k + 5, table.width - 1), k, -1) if is_year or is_date else ():
            # After the date come the hour or the clock, and then the minute.
            clock = range(k + (3 if is_year else 1), end)
            numbers = [as_numbers(table.cells(column)) for column in clock]
            if clock.start <= end and len(clock) < 3 and all((n < 60).all() for n in numbers[1:]):
                yield {"columns.time": list(map(table.reference, range(k, end)))}


def _meanings(table: Sheet, keys: Keys) -> Iterator[Keys]:
    """Each free column of varied numbers, as each variable that it could be."""
    given = [name for value in keys.values() for name in np.ravel(value).astype(str).tolist()]
    taken = {*time_columns(table, dict(enumerate(table.header))).values(), *map(table.find, given)}
    others = f"{WEATHER}|{names.NEVER_A_MEASURE}|{names.ID_WORDS}|distance|length|lat|lon"
    # Numbered columns of one name are bins or classes, of which none is the flow alone.
    numbered = [name for name in table.header if re.search(r"\d", name)]
    counts: list[str] = []
    families: dict[str, list[str]] = {}
    for k, name in list(enumerate(table.header))[: 4 * MOST_COLUMNS]:
        is_other = k in taken or names.mentions(others, name) or is_statistic(name)
        is_period = names.matches(rf"{names.WEEKDAY}|(19|20)\d\d|year", name) or month_number(name)
        if is_other or is_period or table.kinds[k] != "number" or counts_rows(table, k):
            continue
        numbers = as_numbers(table.cells(k))
        stem = re.split(r"[\d_ ]", name)[0]
        if stem and sum(other.startswith(stem) for other in numbered) > 3:
            families.setdefault(stem, []).append(table.reference(k))
        if stem in families or len(np.unique(numbers)) < 4:
            continue
        named = names.variable_of(name) or ("journey_time" if names.mentions(LASTING, name) else "")
        named = "flow" if parse_name(name).mode or is_bin(name) else named
        is_whole = not np.nansum(numbers % 1)
        for variable in [named] if named else names.TRAFFIC[0 if is_whole else 1 :]:
            if variable in names.TRAFFIC:
                counts += [table.reference(k)] * (variable == "flow")
                yield {f"columns.{variable}": table.reference(k)}
    yield from ({"add_up": parts} for parts in (counts, *families.values()) if len(parts) > 1)
