"""Each row's time, from whichever columns hold its parts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import (
    DAY,
    HOUR,
    MINUTE,
    NOON,
    SECOND,
    as_numbers,
    clock_range,
    ends_the_day,
    looks_like_hhmm,
    numbers_as_clocks,
)
from trafficcli.data.readers.cells.coded import Coded, distinct, hyphenated
from trafficcli.data.readers.cells.date_order import DateHints, day_number
from trafficcli.data.readers.cells.midnight import past_midnight, with_midnight_last, with_next_days
from trafficcli.data.readers.cells.numbers import is_blank
from trafficcli.data.readers.cells.sheets import Columns, Sheet
from trafficcli.data.readers.cells.stamps import (
    Stamps,
    from_utc,
    has_clock,
    month_number,
    parse_stamps,
    spell,
    with_separators,
)
from trafficcli.data.readers.cells.titles import CLERICAL, dates_in
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import DateOrder, ReadOptions

# A column for each of: stamp, or year, month and day; then clock, minute, second and half.
TimeParts = dict[str, int]

PART_NAMES = {
    "year": r"y|yr|yy|yyyy|year|jahr|annee|ano|anno|jaar|ar|vuosi|rok|год|年",
    "month": r"m|mm|mo|mon|month|monat|mois|mes|mese|maand|man[ae]d|kuukausi|miesiac|месяц|月",
    "day": r"d|dd|day|tag|jour|dia|giorno|dag|paiva|dzien|день|日",
    "minute": r"mm|mi|m|mins?|minute[ns]?|minuto|minuut|minut+|минута|分",
    "second": r"ss|sec|seconds?|sekunde|seconde|segundo",
}
PART_SUFFIX = r"( (of (data|month|count|hour)|no|number))?"
DAY_OF_YEAR = r"day of (the )?year|dayofyear|doy|yday|(julian|ordinal) da(y|te)"
HOUR_PARTS = rf"{names.SLOT_NAMES}|quarter( hour)?|qtr|viertel(stunde)?|kwartier"
HALVES = r"[ap] ?m|morning|afternoon"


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


def time_columns(sheet: Sheet, free: Mapping[int, str]) -> TimeParts:
    """The columns that make the time, from their names and cells."""
    free = {k: name for k, name in free.items() if not _is_duration(sheet, k)}
    spelled = sorted((k for k in free if sheet.kinds[k] == "time"), key=partial(_rank, sheet))
    dated = [k for k in spelled if sheet.is_dated(k)]
    calendar = _named_parts(sheet, free, ("year", "month", "day"))
    ordinal = [k for k, name in free.items() if names.matches(DAY_OF_YEAR, name)]
    if ordinal and "year" in calendar and len(calendar) < 3 and not dated:
        calendar = {"year": calendar["year"], "day": ordinal[0]}
    elif len(calendar) < 3:
        calendar = {} if dated or not {"month", "day"} <= set(calendar) else calendar
    elif dated and not names.mentions(CLERICAL, free[dated[0]]):
        calendar = {}

    rest = {k: name for k, name in free.items() if k not in calendar.values()}
    numeric = [k for k in rest if sheet.kinds[k] == "number" and not names.variable_of(rest[k])]
    coded = [k for k in numeric if _is_coded_date(sheet, k)]
    date = calendar or ({"stamp": (dated or coded)[0]} if dated or coded else {})
    clock = [k for k in spelled if k not in dated] or _clock_columns(sheet, rest, date)
    if clock:
        finer = _named_parts(
            sheet, {k: rest[k] for k in rest if k != clock[0]}, ("minute", "second")
        )
        if not finer and (slots := [k for k in rest if k != clock[0] and _splits_hours(sheet, k)]):
            finer = {"minute": slots[0]}
        half = half_column(sheet, rest)
        return {**date, "clock": clock[0], **finer, **({} if half is None else {"half": half})}
    counted = [k for k in numeric if names.matches(names.TIME_NAMES, rest[k])]
    if date or not counted:
        return date
    return {"stamp": min(counted, key=partial(_rank, sheet))}


def half_column(sheet: Sheet, free: Iterable[int]) -> int | None:
    """The column that says AM or PM."""
    return next((k for k in free if sheet.kinds[k] == "text" and _holds(sheet, k, HALVES)), None)


def parts_of(sheet: Sheet, columns: Sequence[int]) -> TimeParts:
    """The parts that the user's columns hold, from the largest to the smallest."""
    found = time_columns(sheet, {k: sheet.header[k] for k in columns})
    if set(found.values()) == set(columns):
        return found
    first = sheet.cells(columns[0])[:20]
    if len(columns) >= 3 and all(re.fullmatch(r"(19|20)?\d\d", cell) for cell in first):
        order = ["year", "month", "day", "clock", "minute", "second"]
    elif sheet.kinds[columns[0]] == "time" and not sheet.is_dated(columns[0]):
        order = ["clock", "stamp"]
    else:
        order = ["stamp", "clock", "minute", "second"]
    return dict(zip(order, columns, strict=False))


def read_times(
    columns: Columns, parts: TimeParts, usual: DateOrder | None, options: ReadOptions, notes: Notes
) -> Times:
    """usual: the order of day and month in the table's format."""
    sheet = columns.sheet
    if "day" in parts:
        days = Times(_calendar_days(columns, parts), parts)
    elif "stamp" in parts:
        timed = "clock" in parts or any(map(has_clock, sheet.cells(parts["stamp"])))
        hints = DateHints(usual, timed, partial(_confirms, sheet, parts["stamp"]))
        stamps, codes = _stamps(columns, parts["stamp"], hints, options, notes)
        if timed and "clock" not in parts and options.clock_changes:
            stamps = _heeding_utc_in_name(stamps, sheet, parts["stamp"], options, notes)
        days = Times(Coded(stamps.values, codes), parts, stamps.ends, stamps.order)
    else:
        start = pd.Timestamp(options.start or "1970-01-01").value // 10**6
        rows = len(columns[parts["clock"]])
        days = Times(Coded(np.array([float(start)]), np.zeros(rows, np.int32)), parts)

    clocks_of_stamps = np.unique(days.stamps.values[~np.isnan(days.stamps.values)] % DAY)
    if "clock" in parts and "stamp" in parts and _says_it_all(clocks_of_stamps, columns, parts):
        days = replace(days, parts={"stamp": parts["stamp"]})
    if "clock" not in days.parts:
        return replace(days, ends=days.ends or _named_end(sheet, days.parts))

    clock, parts = _clock(columns, parts, notes)
    labels = columns.labels(parts["clock"])
    if sheet.unfolding.copies == 1 and not any(map(_is_range, labels.values[:5])):
        clock = with_midnight_last(clock, days.stamps)
    ends = ends_the_day(clock.values) or _named_end(sheet, parts)
    clock = with_next_days(clock, labels)
    if sheet.unfolding.date_from_title or not days.is_dated:
        clock = past_midnight(clock, sheet.unfolding.copies)
    midnights = Coded(np.floor(days.stamps.values / DAY) * DAY, days.stamps.codes)
    return Times(midnights.joined(clock, np.add), parts, ends, days.order)


def _is_duration(sheet: Sheet, column: int) -> bool:
    name = sheet.header[column]
    lasting = names.variable_of(name) == "journey_time" or names.mentions(
        "duration|length|dauer|peak|headway|gap", name
    )
    return lasting and not sheet.is_dated(column)


def _rank(sheet: Sheet, column: int) -> tuple[bool, ...]:
    """Least for the column likeliest to say when an interval began, on the local clock."""
    name, cells = sheet.header[column], sheet.cells(column)
    constant = len(set(cells)) == 1
    return (
        names.mentions(CLERICAL, name),
        names.matches(names.END_NAMES, name),
        not any(map(has_clock, cells[:: len(cells) // 20 + 1])),
        constant,
        names.mentions("utc|gmt", name),
    )


def _holds(sheet: Sheet, column: int, pattern: str) -> bool:
    cells = set(sheet.cells(column))
    return 2 * sum(names.matches(pattern, cell) for cell in cells) > len(cells)


def _named_parts(sheet: Sheet, free: Mapping[int, str], wanted: Sequence[str]) -> TimeParts:
    """Taken in turn, so that of two columns `MM` the first is the month."""
    limits = {"year": 2200, "month": 12, "day": 31, "minute": 60, "second": 60}
    parts: TimeParts = {}
    for part in wanted:
        pattern = rf"((start|count|local|obs) )?({PART_NAMES[part]}){PART_SUFFIX}"
        named = [k for k, name in free.items() if names.matches(pattern, name)]
        for k in named or [k for k, name in free.items() if _speaks_of(part, name)]:
            if k in parts.values() or not sheet.cells(k):
                continue
            numbers = sheet.kinds[k] == "number"
            within = numbers and np.nanmedian(as_numbers(sheet.cells(k))) <= limits[part]
            if within or (part == "month" and month_number(sheet.cells(k)[0])):
                parts[part] = k
                break
    return parts if wanted[0] != "minute" or "minute" in parts else {}


def _speaks_of(part: str, name: str) -> bool:
    """As `year_record` does of the year, and `day_of_week` does not of the day."""
    spelled_out = "|".join(word for word in PART_NAMES[part].split("|") if len(word) > 2)
    other = rf"week\w*|wochen?|types?|typ|per|last|{CLERICAL}|{names.TOTALS}"
    return (
        part in ("year", "month", "day")
        and names.mentions(spelled_out, name)
        and not (names.mentions(other, name) or names.variable_of(name))
        and not (part == "day" and names.mentions("year|hour|time", name))
    )


def _splits_hours(sheet: Sheet, column: int) -> bool:
    """Whether a column such as `quarter` holds 1, 2, 3, 4, or 0, 15, 30, 45."""
    if not names.matches(HOUR_PARTS, sheet.header[column]) or sheet.kinds[column] != "number":
        return False
    numbers = np.unique(as_numbers(sheet.cells(column)))
    if len(numbers) not in (2, 4, 6, 12):
        return False
    steps = set(np.diff(numbers))
    return (steps == {1} and numbers[0] <= 1) or (steps == {60 / len(numbers)} and numbers[0] == 0)


def _minutes(numbers: Array) -> Array:
    """The numbers, unless they count the parts of an hour."""
    known = np.unique(numbers[~np.isnan(numbers)])
    if len(known) in (2, 4, 6, 12) and known[0] <= 1 and set(np.diff(known)) == {1}:
        return (numbers - known[0]) * 60 / len(known)
    return numbers


def _is_coded_date(sheet: Sheet, column: int) -> bool:
    """Whether numbers under a name such as `Date` are `yymmdd` or Excel's, rather than a count."""
    is_named = names.matches(names.DATE_NAMES, sheet.header[column])
    return is_named and all(len(cell) >= 5 for cell in sheet.cells(column)[:20])


def _clock_columns(sheet: Sheet, free: Mapping[int, str], date: TimeParts) -> list[int]:
    """Those whose name says so. Without a date, a plain `time` may count a simulation's seconds."""
    found = []
    for k, name in free.items():
        cells = sheet.cells(k)
        slots = bool(date) and names.matches(names.SLOT_NAMES, name) and len(set(cells)) > 1
        if k in date.values() or not cells or not (slots or names.matches(names.CLOCK_NAMES, name)):
            continue
        if sheet.kinds[k] == "text":
            found += [k] * bool(clock_range(cells[0]))
        elif date or names.mentions(names.HOUR_NAMES, name) or looks_like_hhmm(_digits(cells)):
            found.append(k)

    def rank(k: int) -> tuple[bool, bool]:
        return names.matches(names.SLOT_NAMES, free[k]), names.matches(names.END_NAMES, free[k])

    return sorted(found, key=rank)


def _digits(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if not re.search(r"[^\W\d]|\d-\d", cell)]


def _stamps(
    columns: Columns, column: int, hints: DateHints, options: ReadOptions, notes: Notes
) -> tuple[Stamps, Array]:
    sheet = columns.sheet
    cells, codes = distinct(columns[column])
    if sheet.kinds[column] == "number" and _is_coded_date(sheet, column):
        labels = columns.labels(column)
        if separated := with_separators(labels.values):
            cells, codes = pa.array(separated, pa.string()), labels.codes
    return parse_stamps(cells, sheet.name, options, hints, notes), codes


def _heeding_utc_in_name(
    stamps: Stamps, sheet: Sheet, column: int, options: ReadOptions, notes: Notes
) -> Stamps:
    """A column such as `time_utc` is in UTC even where its cells do not say so."""
    name, cells = sheet.header[column], map(spell, sheet.cells(column)[:20])
    is_plain = all(cell is None or cell.offset is None for cell in cells)
    if not (is_plain and re.search(r"(?i)(?<![a-z])utc(?!\s*[+-]|[a-z])", name)):
        return stamps
    return stamps._replace(values=from_utc(stamps.values, options, notes))


def _calendar_days(columns: Columns, parts: TimeParts) -> Coded:
    if "month" not in parts:
        return _ordinal_days(columns.labels(parts["year"]), columns.labels(parts["day"]))

    def day(text: str) -> float:
        year, month, number = [*text.split("-"), "", ""][:3]
        month = month if month.isdecimal() else str(month_number(month))
        if not all(part.isdecimal() and len(part) < 5 for part in (year, month, number)):
            return np.nan
        return day_number((int(year), int(month), int(number)), "ymd")

    spelled = hyphenated(columns.labels(parts[part]) for part in ("year", "month", "day"))
    return Coded(np.array(list(map(day, spelled.values)), dtype=float), spelled.codes)


def _ordinal_days(year: Coded, day: Coded) -> Coded:
    new_years = [
        day_number((int(text), 1, 1), "ymd") if re.fullmatch(r"\d{1,4}", text) else np.nan
        for text in year.values
    ]
    numbers = as_numbers(day.values)
    passed = np.where((numbers >= 1) & (numbers <= 366), (numbers - 1) * DAY, np.nan)
    return Coded(np.array(new_years), year.codes).joined(Coded(passed, day.codes), np.add)


def _says_it_all(clocks: Array, columns: Columns, parts: TimeParts) -> bool:
    """Whether the stamps have times of their own. Dummy ones differ at most by summer time."""
    if len(clocks) > 2:
        return True
    hours = len(columns.labels(parts["clock"]).values)
    return bool(clocks.any()) and hours <= len(clocks)


def _clock(columns: Columns, parts: TimeParts, notes: Notes) -> tuple[Coded, TimeParts]:
    """Milliseconds since midnight, and the parts without those that repeat what another says."""
    sheet, clock_labels = columns.sheet, columns.labels(parts["clock"])
    name, numbers = sheet.header[parts["clock"]], as_numbers(clock_labels.values)
    if np.sum(~np.isnan(numbers)[clock_labels.codes]) > np.sum(~clock_labels.where(is_blank)) / 2:
        values, how = numbers_as_clocks(numbers, names.matches(names.SLOT_NAMES, name))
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


def _clock_of(text: str) -> float:
    if spelled := len(text) < 60 and spell(text):
        return np.nan if spelled.clock is None else spelled.clock
    span = len(text) < 60 and clock_range(text)
    # A range of many hours is a total of the rows above it.
    if not span or (span[1] is not None and not 0 < (span[1] - span[0]) % DAY <= 4 * HOUR):
        return np.nan
    return span[0]


def _is_range(text: str) -> bool:
    return (span := clock_range(text[:60])) is not None and span[1] is not None


def _named_end(sheet: Sheet, parts: TimeParts) -> bool:
    def ends(column: int) -> bool:
        name = sheet.header[column]
        return names.matches(names.END_NAMES, name) and not names.mentions("from|start|von", name)

    return any(map(ends, parts.values()))


def _confirms(sheet: Sheet, column: int, order: DateOrder) -> bool:
    """Whether weekdays, a column of months or a title's date agree with the dates in this order."""
    months = _named_parts(sheet, dict(enumerate(sheet.header)), ("month",))
    weekdays = [k for k in range(sheet.width) if _holds(sheet, k, names.WEEKDAY)]
    checks, days = [], set()
    for row in sheet.sample:
        spelled = len(row) >= max([column, *months.values(), *weekdays]) + 1 and spell(row[column])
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
        return bool(np.mean(checks) > 0.95)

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
