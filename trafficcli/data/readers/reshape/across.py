"""Tables whose times run along a row: a column for each time of day, date or quarter hour."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import (
    DAY,
    HOUR,
    MINUTE,
    NOON,
    SLOTS_A_DAY,
    as_clock,
    as_numbers,
    clock_range,
)
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.cells.midnight import NEXT_DAY
from trafficcli.data.readers.cells.sheets import Columns, Sheet
from trafficcli.data.readers.cells.stamps import has_clock, has_date, month_number
from trafficcli.data.readers.columns.names import is_total
from trafficcli.data.readers.columns.time_columns import HALVES, half_column, time_columns
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions, UndecidedError
from trafficcli.data.readers.reshape.unfolding import stacked, with_columns
from trafficcli.errors import UserError

CLOCK, DATE, MINUTES, HALF, VALUE = "time of day", "date", "minute", "half of day", "value"
MONTH, YEAR = "month", "year"
# A label's time, and the words around it.
LABEL = re.compile(
    r"(\D*?)(\d[\d:.]*(?:\s*(?:h|uhr|[ap]\.?m?\.?)(?![a-z]))?"
    r"(?:[\s_]*(?:[-–—_~]|to|bis)[\s_]*\d[\d:.]*(?:\s*(?:h|uhr|[ap]\.?m?\.?)(?![a-z]))?)?)(\D*)",
    re.IGNORECASE,
)
TIMELY = rf"{names.HOUR_NAMES}|time|t|interval|int|period|p|slot|{names.MEASURES['flow']}"
NOT_TIMELY = rf"{names.PLACES}|{names.MORE_PLACES}|{names.LANES}|channel|class|cls|bin|v?bin|mph"


@dataclass(frozen=True)
class ColumnRun:
    """Columns that differ only in their time. stem: the rest of their names, such as `Speed`."""

    columns: list[int]
    times: list[str]
    stem: str = ""


def unfold_times(sheet: Sheet, options: ReadOptions, notes: Notes) -> Sheet:
    """The sheet with a row for each of the times that run across it, if any do."""
    if options.across == []:
        return sheet
    halves = {k: name for k, name in enumerate(sheet.header) if names.matches(HALVES, name)}
    if len(halves) == 2 and "clock" in time_columns(sheet, dict(enumerate(sheet.header))):
        return _unfolded(sheet, [ColumnRun(list(halves), list(halves.values()))], HALF, notes)
    if periods := _periods_across(sheet):
        return _unfolded(sheet, [periods[0]], periods[1], notes)
    if not any(name and not name.isalpha() for name in sheet.header):
        return sheet
    candidates = range(sheet.width)
    if options.across:
        first, last = (sheet.require(name, "across") for name in options.across)
        candidates = range(first, last + 1)
    free = {k: sheet.header[k] for k in candidates if sheet.kinds[k] in ("number", "blank")}

    dates = {k: name for k, name in free.items() if has_date(name)}
    if dates and len(dates) >= min(len(free) / 2, 3):
        run = ColumnRun(list(dates), list(dates.values()))
        return _unfolded(sheet, [run], DATE, notes)
    runs = _runs(free)
    if _has_own_clock(sheet, {k for run in runs for k in run.columns}):
        quarters = [minutes for run in runs if (minutes := _minutes(run))]
        return _unfolded(sheet, quarters, MINUTES, notes) if quarters else _as_it_is(sheet, options)

    if timed := [minutes for run in runs if (minutes := _clocks(sheet, run, bool(options.across)))]:
        if _spans_half_a_day(timed[0]) and (halved := _with_halves(sheet, timed[0], notes)):
            mornings = [replace(run, times=_as_mornings(run.times)) for run in timed]
            return _unfolded(halved, mornings, CLOCK, notes)
        if whole := [run for run in timed if not _needs_halves(sheet, run)]:
            return _unfolded(sheet, whole, CLOCK, notes)
    return _as_it_is(sheet, options)


def with_days_numbered(sheet: Sheet, options: ReadOptions) -> Sheet:
    """A sheet without a header, its last columns named `#1`, `#2`, ... if they may make a day."""
    if options.across:
        first, last = (sheet.require(name, "across") for name in options.across)
        stated = list(range(first, last + 1))
    else:
        labels = [k for k, kind in enumerate(sheet.kinds) if kind in ("time", "text")]
        stated = [k for k in range(max(labels, default=0) + 1, sheet.width) if sheet.header[k]]
    header = [
        f"#{stated.index(k) + 1}" if k in stated else name for k, name in enumerate(sheet.header)
    ]
    fits = len(stated) in SLOTS_A_DAY and not _has_own_clock(sheet, set(stated))
    return replace(sheet, header=header) if fits else sheet


def _periods_across(sheet: Sheet) -> tuple[ColumnRun, str] | None:
    """Columns that are the months of a year or successive years, in a table without other times."""
    numeric = {k: name for k, name in enumerate(sheet.header) if sheet.kinds[k] != "text"}
    months = {k: name for k, name in numeric.items() if name.isalpha() and month_number(name)}
    years = {k: name for k, name in numeric.items() if re.fullmatch(r"(19|20)\d\d", name)}
    for label, found in ((MONTH, months), (YEAR, years)):
        order = [month_number(name) or int(name) for name in found.values()]
        follow_on = len(found) > 3 and set(np.diff(order)) == {1}
        if follow_on and not time_columns(sheet, dict(enumerate(sheet.header))):
            return ColumnRun(list(found), list(found.values())), label
    return None


def _as_it_is(sheet: Sheet, options: ReadOptions) -> Sheet:
    if options.across:
        raise UserError(
            f"In {sheet.name}, the columns from '{options.across[0]}' to '{options.across[1]}' "
            "are neither dates, nor times of day, nor a day's numbered intervals. "
            "Check dataset.across."
        )
    return sheet


def _unfolded(sheet: Sheet, runs: Sequence[ColumnRun], label: str, notes: Notes) -> Sheet:
    runs = [run for run in runs if run.times == max(runs, key=lambda r: len(r.times)).times]
    taken = {k for run in runs for k in run.columns}
    # A row's own totals say what its cells hold, but are no readings of theirs.
    sums = [k for k in range(sheet.width) if k not in taken and _is_sum(sheet, k)]
    kept = [k for k in range(sheet.width) if k not in taken and k not in sums]
    kept = [k for k in kept if sheet.header[k] or sheet.kinds[k] != "blank"]
    counted = any(names.variable_of(sheet.header[k]) == "flow" for k in sums)

    def name(run: ColumnRun) -> str:
        if len(runs) > 1 or (len(run.stem) > 2 and names.variable_of(run.stem)):
            return run.stem or VALUE
        return "count" if counted else VALUE

    ends = [sheet.reference(k) for k in (min(taken), max(taken))]
    what = {CLOCK: "times of day", DATE: "dates", MINUTES: "parts of an hour", HALF: "half days"}
    told = f" '{ends[0]}' to '{ends[1]}'" if label != DATE else ""
    notes.guess(f"The columns{told} are {what.get(label, label + 's')} (dataset.across).")
    if runs[0].times[-1].endswith(NEXT_DAY):
        notes.guess("The columns past midnight belong to the day after the row's date.")
    stacks = {name(run): run.columns for run in runs}
    long = stacked(sheet, kept, {label: runs[0].times}, stacks, {"across": ends})
    readings = tuple(range(long.width - len(stacks), long.width))
    return replace(long, unfolding=replace(long.unfolding, readings=readings))


def _is_sum(sheet: Sheet, column: int) -> bool:
    name = sheet.header[column]
    summed = names.variable_of(name) or is_total(name) or names.mentions("average|mean|avg", name)
    summed = summed or names.matches(names.WHOLE, name)
    return sheet.kinds[column] == "number" and bool(summed) and not names.is_place(name)


def _runs(free: Mapping[int, str]) -> list[ColumnRun]:
    """The columns whose names hold a number or a time, grouped by the words around it."""
    runs: dict[str, ColumnRun] = {}
    for column, name in free.items():
        spelled = re.sub(r"(?i)\b(?:12\s*)?(noon|midnight)\b", _twelve, name)
        if found := LABEL.fullmatch(spelled):
            stem = f"{found[1]} {found[3]}".strip(" _-:.()#")
            run = runs.setdefault(names.key(stem), ColumnRun([], [], stem))
            run.columns.append(column)
            run.times.append(re.sub(r"_(to)_", r" \1 ", found[2]))
    return [run for run in runs.values() if len(run.columns) > 1]


def _twelve(word: re.Match[str]) -> str:
    return "12 pm" if word[1].lower() == "noon" else "12 am"


def _has_own_clock(sheet: Sheet, across: set[int]) -> bool:
    parts = time_columns(sheet, {k: n for k, n in enumerate(sheet.header) if k not in across})
    if "clock" in parts:
        return len(set(sheet.cells(parts["clock"]))) > 2 or len(across) < 12
    if "stamp" not in parts:
        return False
    cells = sheet.cells(parts["stamp"])
    if sheet.kinds[parts["stamp"]] == "number":
        return not names.matches(names.DATE_NAMES, sheet.header[parts["stamp"]])
    # A date may carry a dummy time, which changes at most with the season.
    return len({re.sub(r"^\S+?[T ]", "", cell) for cell in cells if has_clock(cell)}) > 2


def _minutes(run: ColumnRun) -> ColumnRun | None:
    """Columns such as `:00`, `:15`, ... or `0-15`, `15-30`, ... beside a column of hours."""
    starts = [int(re.findall(r"\d+", time.removeprefix("00:"))[0]) for time in run.times]
    step = 60 // len(starts)
    if step not in (5, 10, 15, 30) or not names.matches(f"|min\\w*|m|{TIMELY}", run.stem):
        return None
    wanted = list(range(0, 60, step))
    ended = [start + step for start in wanted]
    return replace(run, times=list(map(str, wanted))) if starts in (wanted, ended) else None


def _clocks(sheet: Sheet, run: ColumnRun, stated: bool) -> ColumnRun | None:
    """The run with the start of each column's interval, if the columns are a day's intervals."""
    if names.mentions(NOT_TIMELY, run.stem) and not stated:
        return None
    if all(time.isdecimal() for time in run.times):
        numbers = np.array(run.times, dtype=int)
        if (np.diff(numbers) == 1).all():
            return _numbered(sheet, run, numbers, stated)
    spans = [clock_range(time.zfill(4) if time.isdecimal() else time) for time in run.times]
    # A total such as `7-19` may stand beside the hours.
    lengths = [span[1] and (span[1] - span[0]) % DAY for span in spans if span]
    usual = max(set(lengths), key=lengths.count, default=None)
    timed = {
        column: span[0]
        for column, span in zip(run.columns, spans, strict=True)
        if span and (not span[1] or (span[1] - span[0]) % NOON == (usual or 0) % NOON)
    }
    starts = np.array(list(timed.values()))
    evident = any(re.search(r"(?i)[:hm]", time) for time in run.times)
    if len(starts) < (2 if evident or stated else 12):
        return None
    steps = np.diff(starts) % NOON
    step = np.median(steps)
    if not 0 < step <= 6 * HOUR or (not evident and (steps != step).any()):
        return None
    if (steps == step).all():
        # Labels are careless about AM and PM around noon, but their order is not.
        starts = starts[0] + step * np.arange(len(starts))
        if starts[0] == NOON and len(starts) * step == DAY and not re.search("(?i)p", run.times[0]):
            starts -= NOON * ("13" not in "".join(run.times))
        if not usual and starts[0] == step and starts[-1] == DAY:
            starts -= step
    labels = [as_clock(start % DAY) + NEXT_DAY * bool(start >= DAY) for start in starts]
    return ColumnRun(list(timed), labels, run.stem)


def _numbered(sheet: Sheet, run: ColumnRun, numbers: Array, stated: bool) -> ColumnRun | None:
    """Columns numbered 0, 1, ... or 1, 2, ...: a day's intervals, or else so many sensors."""
    count = len(numbers)
    hours = names.matches(names.HOUR_NAMES, run.stem)
    if numbers[0] > 1 or count not in (12, *SLOTS_A_DAY):
        if (hours or stated) and numbers[-1] <= 24:
            return replace(run, times=[as_clock(hour * HOUR) for hour in numbers])
        return None
    step = HOUR if count == 12 else DAY // count
    timed = replace(run, times=[as_clock(k * step) for k in range(count)])
    if stated or count == 12 or names.mentions(TIMELY, run.stem) or _has_quiet_nights(sheet, run):
        return timed
    if not names.matches(r"|v|\w*[ ]?speed", run.stem):
        return None
    first, last = (sheet.reference(run.columns[k]) for k in (0, -1))
    raise UndecidedError(
        f"In {sheet.name}, the columns '{first}' to '{last}' may be a day's intervals or "
        f"{count} sensors (dataset.across).",
        [{"across": [first, last]}, {"across": []}],
    )


def _means(sheet: Sheet, columns: Sequence[int], rows: slice = slice(None)) -> float:
    cells = [row[k] for row in sheet.sample[rows][:60] for k in columns if k < len(row)]
    numbers = as_numbers(cells)
    return float(numbers[numbers >= 0].mean()) if (numbers >= 0).any() else np.nan


def _has_quiet_nights(sheet: Sheet, run: ColumnRun) -> bool:
    per_hour = len(run.columns) // 24
    night, day = (run.columns[a * per_hour : b * per_hour] for a, b in ((1, 5), (8, 19)))
    return _means(sheet, night) < 0.5 * _means(sheet, day)


def _spans_half_a_day(run: ColumnRun) -> bool:
    first, second = (clock_range(time) for time in run.times[:2])
    return bool(first and second and (second[0] - first[0]) % DAY * len(run.times) == NOON)


def _needs_halves(sheet: Sheet, run: ColumnRun) -> bool:
    """Twelve numbered columns are hours only where two rows make a day."""
    numbered = len(run.times) == 12 and run.times[0] == "00:00"
    return numbered and not any(":" in sheet.header[k] for k in run.columns)


def _as_mornings(times: Sequence[str]) -> list[str]:
    step = NOON // len(times) // MINUTE * MINUTE
    return [as_clock(k * step) for k in range(len(times))]


def _with_halves(sheet: Sheet, run: ColumnRun, notes: Notes) -> Sheet | None:
    """The sheet with a column of AM and PM, if each day takes two rows."""
    others = [k for k in range(sheet.width) if k not in run.columns and not _is_sum(sheet, k)]
    if half_column(sheet, others) is not None:
        return sheet
    columns = Columns(sheet)
    columns.fetch(others)
    labels = {k: columns.labels(k) for k in others}
    if not (marked := _half_mark(sheet, labels)):
        return None
    column, marks = marked
    first = np.array([row[column].endswith(marks[0]) for row in sheet.sample if column < len(row)])
    night = run.columns[len(run.columns) // 12 : 5 * len(run.columns) // 12]
    early, late = (
        _means(
            replace(
                sheet,
                sample=[r for r, f in zip(sheet.sample, first, strict=False) if f == side] or [[]],
            ),
            night,
        )
        for side in (True, False)
    )
    if not min(early, late) < 0.6 * max(early, late):
        return None
    morning, afternoon = marks if early < late else marks[::-1]
    notes.guess(
        f"A day takes two rows: in '{sheet.header[column]}', {morning} marks the morning and "
        f"{afternoon} the afternoon."
    )
    label = labels[column]
    half = label.renamed(lambda text: "AM" if text.endswith(morning) else "PM")
    changed = {column: label.renamed(lambda text: text[:-1].strip()), sheet.width: half}
    return with_columns(sheet, [*sheet.header, HALF], changed)


def _half_mark(sheet: Sheet, labels: Mapping[int, Coded]) -> tuple[int, tuple[str, str]] | None:
    """The column whose last character alone tells the two rows of a day apart, with the two."""
    top = [row for row in sheet.sample if len(row) > max(labels, default=0)]
    pairs = list(zip(top[::2], top[1::2], strict=False))
    for column in labels:
        marks = {(a[column][-1:], b[column][-1:]) for a, b in pairs}
        same = all(
            a[k] == b[k] if k != column else a[k][:-1] == b[k][:-1]
            for a, b in pairs
            for k in labels
        )
        if same and len(marks) == 1 and len(set(found := marks.pop())) == 2:
            return column, found
    return None
