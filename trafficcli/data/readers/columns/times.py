"""Each row's time, read from the columns that hold its parts."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells import clocks
from trafficcli.data.readers.cells.clocks import DAY, HOUR, MINUTE, NOON, SECOND, as_numbers
from trafficcli.data.readers.cells.coded import Coded, distinct, hyphenated
from trafficcli.data.readers.cells.date_order import DateHints, day_number
from trafficcli.data.readers.cells.midnight import past_midnight, with_midnight_last, with_next_days
from trafficcli.data.readers.cells.numbers import is_blank
from trafficcli.data.readers.cells.sheets import Columns, Sheet
from trafficcli.data.readers.cells.stamps import (
    from_utc,
    has_clock,
    month_number,
    parse_stamps,
    spell,
    with_separators,
)
from trafficcli.data.readers.cells.titles import CLERICAL, dates_in
from trafficcli.data.readers.columns import time_columns
from trafficcli.data.readers.columns.time_columns import CALENDAR, GLANCE, HOUR_PARTS, TimeParts
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import DateOrder, ReadOptions

# A longer cell is prose, and a longer range of hours is a total of the rows above it.
LONGEST_CELL, LONGEST_RANGE = 60, 4 * HOUR
# So many labels show whether a column holds ranges, such as 08:00-08:15.
RANGE_GLANCE = 5
# A date's dummy time of day differs at most by summer time.
MOST_DUMMY_CLOCKS = 2
# The share of weekdays and months that must fit the dates; the rest may be slips of the pen.
AGREEMENT = 0.95


@dataclass(frozen=True)
class Times:
    """stamps: milliseconds, NaN where a row has no time. parts: those that were needed.

    ends: the stamps mark the ends of their intervals. order: of day and month, if it was chosen.
    """

    stamps: Coded
    parts: TimeParts
    ends: bool = False
    order: DateOrder | None = None

    @property
    def is_dated(self) -> bool:
        return "clock" not in self.parts or bool({"stamp", "day"} & set(self.parts))


def read_times(
    columns: Columns, parts: TimeParts, usual: DateOrder | None, options: ReadOptions, notes: Notes
) -> Times:
    """usual: the order of day and month in the table's format."""
    sheet = columns.sheet
    if "day" in parts:
        days = Times(_calendar_days(columns, parts), parts)
    elif "stamp" in parts:
        days = _stamps(columns, parts, usual, options, notes)
    else:
        start = pd.Timestamp(options.start or "1970-01-01").value // 10**6
        rows = len(columns[parts["clock"]])
        days = Times(Coded(np.array([float(start)]), np.zeros(rows, np.int32)), parts)

    if "clock" in parts and "stamp" in parts and _has_own_clocks(days.stamps, columns, parts):
        days = replace(days, parts={"stamp": parts["stamp"]})
    if "clock" not in days.parts:
        return replace(days, ends=days.ends or _named_end(sheet, days.parts))

    clock, parts = _clock(columns, parts, notes)
    labels = columns.labels(parts["clock"])
    if sheet.unfolding.copies == 1 and not any(map(_is_range, labels.values[:RANGE_GLANCE])):
        clock = with_midnight_last(clock, days.stamps)
    ends = clocks.ends_the_day(clock.values) or _named_end(sheet, parts)
    clock = with_next_days(clock, labels)
    if sheet.unfolding.date_from_title or not days.is_dated:
        clock = past_midnight(clock, sheet.unfolding.copies)
    midnights = Coded(np.floor(days.stamps.values / DAY) * DAY, days.stamps.codes)
    return Times(midnights.joined(clock, np.add), parts, ends, days.order)


def _stamps(
    columns: Columns, parts: TimeParts, usual: DateOrder | None, options: ReadOptions, notes: Notes
) -> Times:
    sheet, column = columns.sheet, parts["stamp"]
    cells, codes = distinct(columns[column])
    if sheet.kinds[column] == "number" and time_columns.is_coded_date(sheet, column):
        labels = columns.labels(column)
        if separated := with_separators(labels.values):
            cells, codes = pa.array(separated, pa.string()), labels.codes
    timed = "clock" in parts or any(map(has_clock, sheet.cells(column)))
    hints = DateHints(usual, timed, partial(_confirms, sheet, column))
    stamps = parse_stamps(cells, sheet.name, options, hints, notes)
    values = stamps.values
    if timed and "clock" not in parts and options.clock_changes and _is_utc_by_name(sheet, column):
        values = from_utc(values, options, notes)
    return Times(Coded(values, codes), parts, stamps.ends, stamps.order)


def _is_utc_by_name(sheet: Sheet, column: int) -> bool:
    """A column such as `time_utc` is in UTC even where its cells do not say so."""
    name, cells = sheet.header[column], map(spell, sheet.cells(column)[:GLANCE])
    is_plain = all(cell is None or cell.offset is None for cell in cells)
    return is_plain and bool(re.search(r"(?i)(?<![a-z])utc(?!\s*[+-]|[a-z])", name))


def _calendar_days(columns: Columns, parts: TimeParts) -> Coded:
    if "month" not in parts:
        return _ordinal_days(columns.labels(parts["year"]), columns.labels(parts["day"]))

    def day(text: str) -> float:
        year, month, number = [*text.split("-"), "", ""][:3]
        month = month if month.isdecimal() else str(month_number(month))
        if not all(part.isdecimal() and len(part) <= len("yyyy") for part in (year, month, number)):
            return np.nan
        return day_number((int(year), int(month), int(number)), "ymd")

    spelled = hyphenated(columns.labels(parts[part]) for part in CALENDAR)
    return Coded(np.array(list(map(day, spelled.values)), dtype=float), spelled.codes)


def _ordinal_days(year: Coded, day: Coded) -> Coded:
    new_years = [
        day_number((int(text), 1, 1), "ymd") if re.fullmatch(r"\d{1,4}", text) else np.nan
        for text in year.values
    ]
    numbers = as_numbers(day.values)
    passed = np.where((numbers >= 1) & (numbers <= 366), (numbers - 1) * DAY, np.nan)
    return Coded(np.array(new_years), year.codes).joined(Coded(passed, day.codes), np.add)


def _has_own_clocks(stamps: Coded, columns: Columns, parts: TimeParts) -> bool:
    """Whether the stamps have true times of day, so that the clock's column adds nothing."""
    own = np.unique(stamps.values[~np.isnan(stamps.values)] % DAY)
    if len(own) > MOST_DUMMY_CLOCKS:
        return True
    return bool(own.any()) and len(columns.labels(parts["clock"]).values) <= len(own)


def _clock(columns: Columns, parts: TimeParts, notes: Notes) -> tuple[Coded, TimeParts]:
    """Milliseconds since midnight, and the parts without those that repeat what another says."""
    sheet, clock_labels = columns.sheet, columns.labels(parts["clock"])
    name, numbers = sheet.header[parts["clock"]], as_numbers(clock_labels.values)
    is_number, is_filled = ~np.isnan(numbers)[clock_labels.codes], ~clock_labels.where(is_blank)
    if is_number.sum() > is_filled.sum() / 2:
        values, how = clocks.numbers_as_clocks(numbers, names.matches(names.SLOT_NAMES, name))
        if how:
            notes.guess(f"The numbers in '{name}' are {how}.")
    else:
        values = np.array(list(map(_clock_of, clock_labels.values)), dtype=float)
    clock = Coded(values, clock_labels.codes)

    if "half" in parts:
        afternoon = columns.labels(parts["half"]).renamed(lambda t: names.matches("p ?m|aft.*", t))
        clock = clock.joined(afternoon, lambda time, late: time % NOON + NOON * late.astype(float))
    for part, size, coarser in (("minute", MINUTE, HOUR), ("second", SECOND, MINUTE)):
        if part in parts and not np.nansum(clock.values % coarser):
            finer = columns.labels(parts[part])
            numbers = as_numbers(finer.values)
            if names.matches(HOUR_PARTS, sheet.header[parts[part]]):
                numbers = _minutes(numbers)
            clock = clock.joined(Coded(size * numbers, finer.codes), np.add)
        else:
            parts = {kept: column for kept, column in parts.items() if kept != part}
    return clock, parts


def _minutes(numbers: Array) -> Array:
    """The numbers, unless they count the parts of an hour."""
    known = np.unique(numbers[~np.isnan(numbers)])
    if time_columns.counts_slots(known):
        return (numbers - known[0]) * 60 / len(known)
    return numbers


def _clock_of(text: str) -> float:
    if len(text) >= LONGEST_CELL:
        return np.nan
    if spelled := spell(text):
        return np.nan if spelled.clock is None else spelled.clock
    start, end = clocks.clock_range(text) or (np.nan, None)
    return start if end is None or 0 < (end - start) % DAY <= LONGEST_RANGE else np.nan


def _is_range(text: str) -> bool:
    return (span := clocks.clock_range(text[:LONGEST_CELL])) is not None and span[1] is not None


def _named_end(sheet: Sheet, parts: TimeParts) -> bool:
    return any(
        names.matches(names.END_NAMES, name) and not names.mentions("from|start|von", name)
        for name in (sheet.header[column] for column in parts.values())
    )


def _confirms(sheet: Sheet, column: int, order: DateOrder) -> bool:
    """Whether weekdays, a column of months or a title's date agree with the dates in this order."""
    months = time_columns.named_parts(sheet, dict(enumerate(sheet.header)), ("month",))
    weekdays = [k for k in range(sheet.width) if time_columns.holds(sheet, k, names.WEEKDAY)]
    checks, days = [], set()
    for row in sheet.sample:
        spelled = len(row) > max([column, *months.values(), *weekdays]) and spell(row[column])
        if not spelled or not spelled.day or np.isnan(number := day_number(spelled.day, order)):
            continue
        days.add(number)
        day = pd.Timestamp(np.datetime64(int(number), "ms"))
        for word in names.words(" ".join(row[k] for k in (column, *weekdays))).split():
            if names.matches(names.WEEKDAY, word):
                checks.append(names.matches(names.WEEKDAYS[day.day_of_week], word))
        checks += [
            row[k].lstrip("0") == str(day.month) for k in months.values() if row[k].isdigit()
        ]
    if checks:
        return bool(np.mean(checks) > AGREEMENT)

    titles = sheet.titles
    lines = [line for line in titles.above.splitlines() if not names.mentions(CLERICAL, line)]
    stated = (
        spell(text) for title in (*lines, titles.sheet, titles.file) for text in dates_in(title)
    )
    return any(
        spelled.order and day_number(spelled.day, spelled.order) in days
        for spelled in stated
        if spelled and spelled.day
    )
