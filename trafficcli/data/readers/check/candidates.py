"""Trying other keys on a sample of the data, and ranking what they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from trafficcli.data.panel import Panel
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.check.audit import Flaw
from trafficcli.data.readers.check.column_keys import meaning_keys, time_keys
from trafficcli.data.readers.check.series import MOST_PARTS, excerpt, resemblance
from trafficcli.data.readers.columns.time_columns import time_columns
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import Keys, UndecidedError
from trafficcli.errors import UserError
from trafficcli.notices import Notice

MOST_ATTEMPTS, MOST_OFFERED = 80, 3
# A rival is offered only with this share of the best score.
CLOSE_ENOUGH = 0.6
# The keys that say what a column means, which no numbers can prove.
MEANINGS = {f"columns.{name}": name for name in names.TRAFFIC} | {"add_up": "flow"}
COUNTS = ("columns.flow", "add_up")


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
        adds_up = "columns.lane" in self.keys or "add_up" in self.keys
        return float(sum(likeness or [1.0])) * (1.5 if adds_up else 1)


Try = Callable[[Keys], Attempt]


def decided(failed: Attempt, attempt: Try) -> Keys | None:
    """The answer to an open question, if the audit finds a flaw in every other."""
    answers = failed.error.answers if isinstance(failed.error, UndecidedError) else []
    tried = [attempt(keys) for keys in answers]
    sound = [each for each in tried if each.is_sound]
    is_contest = sum(each.is_doubted for each in tried) == len(tried) - 1 > 0
    # Almost any positive numbers could be journey times, so it takes more than being left over.
    if not is_contest or not sound or sound[0].keys.get("variable") == "journey_time":
        return None
    return sound[0].keys if sound[0].score else None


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
        is_close = each.score > CLOSE_ENOUGH * whole[0].score
        if is_close and not any(_adds_nothing(each, r) for r in rivals):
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
    free = [
        keys for keys in meaning_keys(counts.notes.table, counts.keys) if min(keys) not in COUNTS
    ]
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
        answers += time_keys(table)
    if not set(failed.keys) & {*MEANINGS, "variable"}:
        answers += meaning_keys(table, failed.keys)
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
    may_add_up = len(labels) < MOST_PARTS and (are_codes or not tried.is_sound)
    return [{"columns.sensor": sensor[:-1], "columns.lane": sensor[-1]}] * may_add_up
