"""Which columns hold the parts of each row's time."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers, clock_range, looks_like_hhmm
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.cells.stamps import has_clock, month_number
from trafficcli.data.readers.cells.titles import CLERICAL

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
# A column whose median is larger holds something else, whatever its name.
LARGEST = {"year": 2200, "month": 12, "day": 31, "minute": 60, "second": 60}
CALENDAR = ("year", "month", "day")
SLOTS_AN_HOUR = (2, 4, 6, 12)
# So many cells show how a column is spelled.
GLANCE = 20
# Excel's day numbers have five digits, and `yymmdd` at least as many.
LEAST_DATE_DIGITS = 5


def time_columns(sheet: Sheet, free: Mapping[int, str]) -> TimeParts:
    """The columns that make the time, from their names and cells."""
    free = {k: name for k, name in free.items() if not _is_duration(sheet, k)}
    spelled = sorted((k for k in free if sheet.kinds[k] == "time"), key=partial(_rank, sheet))
    dated = [k for k in spelled if sheet.is_dated(k)]
    calendar = _calendar_parts(sheet, free, dated)
    rest = {k: name for k, name in free.items() if k not in calendar.values()}
    numeric = [k for k in rest if sheet.kinds[k] == "number" and not names.variable_of(rest[k])]
    stamps = dated or [k for k in numeric if is_coded_date(sheet, k)]
    date = calendar or ({"stamp": stamps[0]} if stamps else {})
    if clocks := [k for k in spelled if k not in dated] or _clock_columns(sheet, rest, date):
        return date | _clock_parts(sheet, rest, clocks[0])
    counted = [k for k in numeric if names.matches(names.TIME_NAMES, rest[k])]
    if date or not counted:
        return date
    return {"stamp": min(counted, key=partial(_rank, sheet))}


def half_column(sheet: Sheet, free: Iterable[int]) -> int | None:
    """The column that says AM or PM."""
    return next((k for k in free if sheet.kinds[k] == "text" and holds(sheet, k, HALVES)), None)


def parts_of(sheet: Sheet, columns: Sequence[int]) -> TimeParts:
    """The parts that the user's columns hold, from the largest to the smallest."""
    found = time_columns(sheet, {k: sheet.header[k] for k in columns})
    if set(found.values()) == set(columns):
        return found
    first = sheet.cells(columns[0])[:GLANCE]
    if len(columns) >= len(CALENDAR) and all(re.fullmatch(r"(19|20)?\d\d", year) for year in first):
        order = [*CALENDAR, "clock", "minute", "second"]
    elif sheet.kinds[columns[0]] == "time" and not sheet.is_dated(columns[0]):
        order = ["clock", "stamp"]
    else:
        order = ["stamp", "clock", "minute", "second"]
    return dict(zip(order, columns, strict=False))


def _calendar_parts(sheet: Sheet, free: Mapping[int, str], dated: Sequence[int]) -> TimeParts:
    """Year, month and day, unless the first of the `dated` columns says it better."""
    parts = named_parts(sheet, free, CALENDAR)
    is_whole = len(parts) == len(CALENDAR)
    if dated:
        return parts if is_whole and names.mentions(CLERICAL, free[dated[0]]) else {}
    ordinal = [k for k, name in free.items() if names.matches(DAY_OF_YEAR, name)]
    if ordinal and "year" in parts and not is_whole:
        return {"year": parts["year"], "day": ordinal[0]}
    return parts if "month" in parts and "day" in parts else {}


def _clock_parts(sheet: Sheet, free: Mapping[int, str], clock: int) -> TimeParts:
    others = {k: name for k, name in free.items() if k != clock}
    finer = named_parts(sheet, others, ("minute", "second"))
    if "minute" not in finer:
        slots = [k for k in others if _splits_hours(sheet, k)]
        finer = {"minute": slots[0]} if slots else {}
    half = half_column(sheet, free)
    return {"clock": clock, **finer, **({} if half is None else {"half": half})}


def _is_duration(sheet: Sheet, column: int) -> bool:
    name = sheet.header[column]
    lasting = names.variable_of(name) == "journey_time" or names.mentions(
        "duration|length|dauer|peak|headway|gap", name
    )
    return lasting and not sheet.is_dated(column)


def _rank(sheet: Sheet, column: int) -> tuple[bool, ...]:
    """Least for the column likeliest to say when an interval began, on the local clock."""
    name, cells = sheet.header[column], sheet.cells(column)
    return (
        names.mentions(CLERICAL, name),
        names.matches(names.END_NAMES, name),
        not any(map(has_clock, cells[:: len(cells) // GLANCE + 1])),
        len(set(cells)) == 1,
        names.mentions("utc|gmt", name),
    )


def holds(sheet: Sheet, column: int, pattern: str) -> bool:
    """Whether most of the distinct cells match."""
    cells = set(sheet.cells(column))
    return 2 * sum(names.matches(pattern, cell) for cell in cells) > len(cells)


def named_parts(sheet: Sheet, free: Mapping[int, str], wanted: Sequence[str]) -> TimeParts:
    """Taken in turn, so that of two columns `MM` the first is the month."""
    parts: TimeParts = {}
    for part in wanted:
        pattern = rf"((start|count|local|obs) )?({PART_NAMES[part]}){PART_SUFFIX}"
        named = [k for k, name in free.items() if names.matches(pattern, name)]
        for k in named or [k for k, name in free.items() if _speaks_of(part, name)]:
            if k in parts.values() or not sheet.cells(k):
                continue
            numbers = sheet.kinds[k] == "number"
            within = numbers and np.nanmedian(as_numbers(sheet.cells(k))) <= LARGEST[part]
            if within or (part == "month" and month_number(sheet.cells(k)[0])):
                parts[part] = k
                break
    return parts


def _speaks_of(part: str, name: str) -> bool:
    """As `year_record` does of the year, and `day_of_week` does not of the day."""
    spelled_out = "|".join(word for word in PART_NAMES[part].split("|") if len(word) > 2)
    other = rf"week\w*|wochen?|types?|typ|per|last|{CLERICAL}|{names.TOTALS}"
    return (
        part in CALENDAR
        and names.mentions(spelled_out, name)
        and not (names.mentions(other, name) or names.variable_of(name))
        and not (part == "day" and names.mentions("year|hour|time", name))
    )


def _splits_hours(sheet: Sheet, column: int) -> bool:
    """Whether a column such as `quarter` holds 1, 2, 3, 4, or 0, 15, 30, 45."""
    if not names.matches(HOUR_PARTS, sheet.header[column]) or sheet.kinds[column] != "number":
        return False
    slots = np.unique(as_numbers(sheet.cells(column)))
    are_minutes = len(slots) in SLOTS_AN_HOUR and list(slots) == [*range(0, 60, 60 // len(slots))]
    return are_minutes or counts_slots(slots)


def counts_slots(slots: Array) -> bool:
    """Whether distinct, sorted numbers count the parts of an hour, from 0 or 1."""
    return len(slots) in SLOTS_AN_HOUR and slots[0] <= 1 and set(np.diff(slots)) == {1}


def is_coded_date(sheet: Sheet, column: int) -> bool:
    """Whether numbers under a name such as `Date` are `yymmdd` or Excel's, rather than a count."""
    is_named = names.matches(names.DATE_NAMES, sheet.header[column])
    return is_named and all(len(cell) >= LEAST_DATE_DIGITS for cell in sheet.cells(column)[:GLANCE])


def _clock_columns(sheet: Sheet, free: Mapping[int, str], date: TimeParts) -> list[int]:
    """Those whose name says so. Without a date, a plain `time` may count a simulation's seconds."""
    found = []
    for k, name in free.items():
        cells = sheet.cells(k)
        slots = bool(date) and names.matches(names.SLOT_NAMES, name) and len(set(cells)) > 1
        if k in date.values() or not cells or not (slots or names.matches(names.CLOCK_NAMES, name)):
            continue
        if sheet.kinds[k] == "text":
            found += [k] if clock_range(cells[0]) else []
        elif date or names.mentions(names.HOUR_NAMES, name) or looks_like_hhmm(_digits(cells)):
            found.append(k)

    def rank(k: int) -> tuple[bool, bool]:
        return names.matches(names.SLOT_NAMES, free[k]), names.matches(names.END_NAMES, free[k])

    return sorted(found, key=rank)


def _digits(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if not re.search(r"[^\W\d]|\d-\d", cell)]
