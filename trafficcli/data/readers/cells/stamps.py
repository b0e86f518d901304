"""Dates and times as they are spelled, to milliseconds on the local clock."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trafficcli.arrays import Array
from trafficcli.data.calendar.zones import to_local
from trafficcli.data.readers.cells.clocks import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    as_numbers,
    clock_range,
    ends_the_day,
)
from trafficcli.data.readers.cells.date_order import (
    EPOCH,
    DateHints,
    Numbers,
    choose_order,
    day_number,
)
from trafficcli.data.readers.cells.numbers import looks_numeric
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import DateOrder, ReadOptions
from trafficcli.data.readers.vocabulary import words

EXCEL_EPOCH = date(1899, 12, 30).toordinal() - EPOCH
CALENDAR_STEPS = {*range(28, 32), *range(90, 93), 365, 366}
# Any three or more of a name's first letters stand for it too, and for the earliest such month.
MONTHS = (
    "january januari janvier janeiro janner enero gennaio stycznia styczen tammikuuta leden ledna "
    "января январь",
    "february februari fevrier fevereiro febrero febbraio lutego luty helmikuuta unora "
    "февраля февраль",
    "march marz maerz mrz mrt mars marts marzo marco maart marca marzec maaliskuuta brezen brezna "
    "марта",
    "april aprile avril abril kwietnia kwiecien huhtikuuta duben dubna апреля апрель",
    "mayo maio mei maggio maja toukokuuta kveten kvetna мая маи",
    "june juni juin junio junho giugno czerwca czerwiec kesakuuta cerven cervna июня июнь",
    "july juli juillet julio julho luglio lipca lipiec heinakuuta cervenec cervence июля июль",
    "augustus augusti aout agosto sierpnia sierpien elokuuta srpen srpna августа",
    "september septembre septiembre setembro settembre wrzesnia wrzesien syyskuuta zari "
    "сентября сентябрь",
    "october oktober octobre octubre ottobre outubro pazdziernika lokakuuta rijen rijna "
    "октября октябрь",
    "november novembre noviembre novembro listopada listopadu marraskuuta ноября ноябрь",
    "december decembre dezember dezembro desember diciembre dicembre grudnia grudzien joulukuuta "
    "prosinec prosince декабря декабрь",
)
MONTH_NUMBERS = {
    name[:length]: number
    for number, spellings in reversed(list(enumerate(MONTHS, 1)))
    for name in spellings.split()
    for length in range(3, len(name) + 1)
}
CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2})(?:[:h](\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?=\s*[ap]\.?m\b))\s*(?:([ap])\.?m\.?)?"
    r"\s*(z\b|(?:utc|gmt)?\s*[+-][01]\d(?::?(?:00|30|45))?(?![\d:])|utc|gmt)?",
    re.IGNORECASE,
)
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)?(\d\d)?)?(Z?)")
NUMERIC_DATE = re.compile(
    r"(?<!\d)(\d{1,4})\s?([-/._年년])\s?(\d{1,2})\s?[-/._月월]\s?(\d{1,4})(?!\d)"
)
MONTH_AND_YEAR = re.compile(
    r"(?P<year>(?:19|20)\d\d)(?:[-/M]|[- ]?(?=[Qq]))(?P<part>\d\d|[Qq]\d)"
    r"|(?P<first>\d\d|[Qq]\d|[^\W\d_]{3,12})[-/ ](?P<last>(?:19|20)\d\d)"
)
# A range of times of day at the end of a cell. Without spaces or AM, `-05:00` is a UTC offset.
RANGE = re.compile(
    r"(?:^|(?<=\s))(\d\d?(?::\d\d)?\s*(?:[ap]m)?\s*(?:-|–|to)\s*\d\d?(?::\d\d)?\s*[ap]m"
    r"|^\d\d?:\d\d\s*[-–]\s*\d\d?:\d\d|\d\d?:\d\d (?:-|–|to) \d\d?:\d\d)$",
    re.IGNORECASE,
)


class Spelled(NamedTuple):
    """One cell. day: three numbers as written, if it has a date. clock, offset: milliseconds."""

    day: Numbers | None
    order: DateOrder | None
    clock: int | None
    offset: int | None


class Stamps(NamedTuple):
    """values: milliseconds since 1970, as floats; NaN for what is no time.

    ends: they run to 24:00, and so mark the ends of intervals. order: if it had to be chosen.
    """

    values: Array
    ends: bool = False
    order: DateOrder | None = None


def looks_like_time(cell: str) -> bool:
    return len(cell) < 60 and spell(cell) is not None


def has_date(cell: str) -> bool:
    return len(cell) < 60 and (spelled := spell(cell)) is not None and spelled.day is not None


def has_clock(cell: str) -> bool:
    return len(cell) < 60 and (spelled := spell(cell)) is not None and bool(spelled.clock)


def month_number(text: str) -> int | None:
    """Of the last month in a text, since a weekday such as `mar.` comes before it."""
    return next(filter(None, map(MONTH_NUMBERS.get, reversed(words(text).split()))), None)


def with_separators(texts: Sequence[str] | Array) -> list[str] | None:
    """Dates such as `230101` or `31012023` as `23-01-01` or `31-01-2023`; None for others."""
    digits = [text for text in texts if text.isdecimal()]
    width = max(map(len, digits), default=0)
    # A spreadsheet drops a leading zero.
    width += width == 7
    if width not in (6, 8) or any(len(text) < width - 1 for text in digits):
        return None
    if width == 8 and all(not np.isnan(_compact_day(text)) for text in digits):
        return None
    padded = (text.zfill(width) if text.isdecimal() else "" for text in texts)
    return [text and f"{text[:2]}-{text[2:4]}-{text[4:]}" for text in padded]


def parse_stamps(
    cells: pa.Array, name: str, options: ReadOptions, hints: DateHints, notes: Notes
) -> Stamps:
    """cells: a column's different values."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(cells.type):
        utc, own_zone = _floats(cells), cells.type.tz
        if not own_zone:
            return Stamps(utc)
        if own_zone[0] not in "+-" and options.clock_changes:
            own_zone = notes.zones.named = notes.zones.named or own_zone
        return Stamps(notes.zones.mark(_to_zone(utc, options.timezone or own_zone), utc))
    cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    try:
        return Stamps(_floats(cells.cast(pa.timestamp("ms"))))
    except pa.ArrowInvalid:
        texts = [cell or "" for cell in cells.to_pylist()]
    if sum(map(looks_numeric, texts[:50])) > sum(map(bool, texts[:50])) / 2:
        return _from_numbers(texts, options, notes)
    return _from_text(texts, name, options, hints, notes)


def _compact_day(text: str) -> float:
    spelled = spell(text)
    return day_number(spelled.day, "ymd") if spelled and spelled.day else np.nan


def _floats(stamps: pa.Array) -> Array:
    whole = pc.cast(stamps, pa.timestamp("ms"), safe=False).cast(pa.int64())
    return whole.to_numpy(zero_copy_only=False).astype(float)


def _from_numbers(texts: list[str], options: ReadOptions, notes: Notes) -> Stamps:
    numbers = as_numbers(texts)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return Stamps(numbers)
    typical = np.median(known)
    if all(COMPACT.fullmatch(text) and len(text) % 2 == 0 for text in texts[:20] if text.isdigit()):
        stamps = _from_text(texts, "", options, DateHints(), notes)
        if np.isnan(stamps.values[~np.isnan(numbers)]).mean() < 0.5:
            return stamps
    if typical > 3e8:
        notes.guess("Times are Unix times, so in UTC unless dataset.timezone is set.")
        per_second = 1000 ** np.round(np.log(typical / 1.5e9) / np.log(1000))
        return Stamps(from_utc(numbers * SECOND / per_second, options, notes))
    # Seconds of a simulation are whole, and further apart than days would be.
    steps = np.diff(np.unique(known))
    daily = not len(steps) or np.median(steps) <= 1
    by_calendar = set(steps) == {7} or (len(set(steps)) > 1 and set(steps) <= CALENDAR_STEPS)
    if 25_000 < typical < 75_000 and (daily or by_calendar) and not options.start:
        notes.guess("Times are Excel dates.")
        return Stamps(np.round((numbers + EXCEL_EPOCH) * DAY, -3))
    start = pd.Timestamp(options.start or "1970-01-01")
    notes.guess(f"Times are seconds from {start} (dataset.start).")
    return Stamps(numbers * SECOND + start.value // 10**6)


def _from_text(
    texts: list[str], name: str, options: ReadOptions, hints: DateHints, notes: Notes
) -> Stamps:
    cells = [spell(text) if len(text) < 100 else None for text in texts]
    open_days = {
        cell.day: text
        for cell, text in zip(cells, texts, strict=True)
        if cell and cell.day and not cell.order
    }
    order = (
        (options.date_order or choose_order(open_days, name, hints, notes)) if open_days else None
    )

    days, clocks, offsets = np.full((3, len(cells)), np.nan)
    for index, cell in enumerate(cells):
        if cell and cell.day:
            days[index], clocks[index] = day_number(cell.day, cell.order or order), cell.clock or 0
            offsets[index] = np.nan if cell.offset is None else cell.offset
    stamps, utc = days + clocks, days + clocks - offsets
    if options.timezone:
        stamps = np.where(np.isnan(offsets), stamps, _to_zone(utc, options.timezone))
    elif not np.isnan(offsets).all():
        notes.guess("Times keep the clock they are written in; dataset.timezone converts them.")
    return Stamps(notes.zones.mark(stamps, utc), ends_the_day(clocks), order)


def from_utc(utc: Array, options: ReadOptions, notes: Notes) -> Array:
    return notes.zones.mark(_to_zone(utc, options.timezone), utc)


def _to_zone(utc: Array, zone: str | None) -> Array:
    if zone is None:
        return utc
    known = np.abs(utc) < 2**43
    instants = np.where(known, utc, 0).astype(np.int64).astype("datetime64[ms]")
    return np.where(known, to_local(instants, zone).astype("datetime64[ms]").astype(np.int64), utc)


@lru_cache(2**16)
def spell(text: str) -> Spelled | None:
    """Of a range such as `[08:00, 08:20)`, the start."""
    if text.startswith("["):
        text = text[1:].partition(",")[0]
    if compact := COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups()[:6])
        clock = hour * HOUR + minute * MINUTE + second * SECOND
        return Spelled((year, month, day), "ymd", clock, 0 if compact[7] else None)
    if first_day := _spell_month(text):
        return first_day
    if (span := RANGE.search(text)) and (clocks := clock_range(span[1])):
        dated = _spell_day(text[: span.start()])
        if dated or not span.start():
            return (dated or Spelled(None, None, None, None))._replace(clock=clocks[0])
    text = re.sub(
        r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$", lambda m: m[0].replace(".", ":"), text
    )
    found = CLOCK.search(text)
    if not found:
        return _spell_day(text)
    spelled = _spell_day(text[: found.start()]) or _spell_day(text[found.end() :])
    if not spelled and re.search(r"\w", text[: found.start()]):
        return None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[5]:
        hour = hour % 12 + 12 * (found[5].lower() == "p")
    if hour > 24 or minute > 59 or second > 60:
        return None
    clock = hour * HOUR + minute * MINUTE + round((second + float(f"0.{found[4] or 0}")) * SECOND)
    return (spelled or Spelled(None, None, None, None))._replace(
        clock=clock, offset=_offset(found[6])
    )


def _spell_month(text: str) -> Spelled | None:
    """The first day of `2024-03`, `03/2024`, `March 2024` or `2024 Q1`."""
    if not (found := MONTH_AND_YEAR.fullmatch(text)):
        return None
    year, part = int(found["year"] or found["last"]), found["part"] or found["first"]
    month = MONTH_NUMBERS.get(words(part)) or (int(part) if part.isdecimal() else 0)
    if re.fullmatch("[Qq][1-4]", part):
        month = 3 * int(part[1]) - 2
    return Spelled((year, month, 1), "ymd", None, None) if 1 <= month <= 12 else None


@lru_cache(2**16)
def _spell_day(text: str) -> Spelled | None:
    if found := NUMERIC_DATE.search(text):
        if len(re.findall(r"[^\W\d_]", text)) > 12 or re.search(r"\d", text.replace(found[0], "")):
            return None
        numbers = int(found[1]), int(found[3]), int(found[4])
        return Spelled(numbers, "ymd" if len(found[1]) == 4 else None, None, None)
    if compact := COMPACT.fullmatch(text.strip(" T")):
        return Spelled((int(compact[1]), int(compact[2]), int(compact[3])), "ymd", None, None)
    parts = words(text).split()
    numerals = [part for part in parts if part.isdecimal()]
    if len(numerals) != 2 or len(parts) > 7 or max(map(len, numerals)) > 4:
        return None
    if not (month := month_number(text)):
        return None
    day, year = numerals[::-1] if len(numerals[0]) == 4 else numerals
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    return Spelled((int(year), month, int(day)), "ymd", None, None)


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * HOUR + int(digits[2:]) * MINUTE)
