"""Dates and times as they are spelled, to milliseconds on the local clock."""

import re
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trafficcli.arrays import Array
from trafficcli.data.readers.numbers import looks_numeric
from trafficcli.data.readers.options import AmbiguousDatesError, DateOrder, Notes, ReadOptions
from trafficcli.data.readers.vocabulary import words

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
EPOCH = date(1970, 1, 1).toordinal()
EXCEL_EPOCH = date(1899, 12, 30).toordinal() - EPOCH
MONTHS = (
    *(
        "jan|ene|gen",
        "feb|fev",
        "mar|mrt|mrz|maa",
        "apr|avr|abr",
        "may|mai|mei|mag",
        "jun|juin|giu",
    ),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic"),
)
CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2})(?:[:h](\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?=\s*[ap]\.?m\b))\s*(?:([ap])\.?m\.?)?"
    r"\s*(z\b|(?:utc|gmt)?\s*[+-][01]\d(?::?(?:00|30|45))?(?![\d:])|utc|gmt)?",
    re.IGNORECASE,
)
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)?(\d\d)?)?(Z?)")
NUMERIC_DATE = re.compile(r"(?<!\d)(\d{1,4})\s?([-/.年])\s?(\d{1,2})\s?[-/.月]\s?(\d{1,4})(?!\d)")


class Spelled(NamedTuple):
    """One cell. day: three numbers as written, if it has a date. clock, offset: milliseconds."""

    day: tuple[int, int, int] | None
    order: DateOrder | None
    clock: int | None
    offset: int | None


def looks_like_time(cell: str) -> bool:
    return len(cell) < 60 and _spell(cell) is not None


def has_date(cell: str) -> bool:
    return (spelled := _spell(cell)) is not None and spelled.day is not None


def has_clock(cell: str) -> bool:
    return (spelled := _spell(cell)) is not None and bool(spelled.clock)


def parse_stamps(
    cells: pa.Array, name: str, options: ReadOptions, usual: DateOrder | None, notes: Notes
) -> Array:
    """Milliseconds since 1970 for distinct `cells`, as floats; NaN for what is no time.

    usual: the order of day and month to fall back on where the cells do not settle it.
    """
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(cells.type):
        if cells.type.tz:
            zone = pa.timestamp(cells.type.unit, options.timezone or cells.type.tz)
            cells = pc.local_timestamp(cells.cast(zone))
        return _floats(cells)
    cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    try:
        return _floats(cells.cast(pa.timestamp("ms")))
    except pa.ArrowInvalid:
        texts = [cell or "" for cell in cells.to_pylist()]
    if sum(map(looks_numeric, texts[:50])) > sum(map(bool, texts[:50])) / 2:
        return _from_numbers(texts, options, notes)
    return _from_text(texts, name, options, usual, notes)


def parse_clocks(cells: pa.Array, unit: int = HOUR) -> Array:
    """Milliseconds since midnight, from times, counts of `unit`, HHMM, or fractions of a day."""
    texts = [str(cell if cell is not None else "").strip() for cell in cells.to_pylist()]
    numbers = _numbers(texts)
    if np.isnan(numbers).mean() > 0.5:
        clocks = (spelled and spelled.clock for spelled in map(_spell, texts))
        return np.array([np.nan if clock is None else clock for clock in clocks], dtype=float)
    if unit == HOUR and np.nanmax(numbers) > 24:
        return numbers // 100 * HOUR + numbers % 100 * MINUTE
    fractions = np.nanmax(numbers) <= 1 and np.nansum(numbers % 1) > 0
    return np.round(numbers * DAY, -3) if fractions else numbers * unit


def _floats(stamps: pa.Array) -> Array:
    whole = pc.cast(stamps, pa.timestamp("ms"), safe=False).cast(pa.int64())
    return whole.to_numpy(zero_copy_only=False).astype(float)


def _numbers(texts: list[str]) -> Array:
    series = pd.Series(texts, dtype="str").str.replace(",", ".")
    return pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _from_numbers(texts: list[str], options: ReadOptions, notes: Notes) -> Array:
    numbers = _numbers(texts)
    typical, known = np.nanmedian(numbers), numbers[~np.isnan(numbers)]
    if all(COMPACT.fullmatch(text) and len(text) % 2 == 0 for text in texts[:20] if text.isdigit()):
        stamps = _from_text(texts, "", options, None, notes)
        if np.isnan(stamps[~np.isnan(numbers)]).mean() < 0.5:
            return stamps
    if typical > 3e8:
        notes.guess("Times are Unix times, so in UTC unless dataset.timezone is set.")
        per_second = 1000 ** np.round(np.log(typical / 1.5e9) / np.log(1000))
        return _to_zone(numbers * SECOND / per_second, options.timezone)
    # Seconds of a simulation are whole, and further apart than days would be.
    steps = np.diff(np.unique(known))
    if (
        25_000 < typical < 75_000
        and (not len(steps) or np.median(steps) <= 1)
        and not options.start
    ):
        notes.guess("Times are Excel dates.")
        return np.round((numbers + EXCEL_EPOCH) * DAY, -3)
    start = pd.Timestamp(options.start or "1970-01-01")
    notes.guess(f"Times are seconds from {start} (dataset.start).")
    return numbers * SECOND + start.value // 10**6


def _from_text(
    texts: list[str], name: str, options: ReadOptions, usual: DateOrder | None, notes: Notes
) -> Array:
    cells = [_spell(text) for text in texts]
    open_days = {
        cell.day: text
        for cell, text in zip(cells, texts, strict=True)
        if cell and cell.day and not cell.order
    }
    order = options.date_order or (
        _date_order(open_days, name, usual, notes) if open_days else "ymd"
    )
    first_day = pd.Timestamp(options.start or "1970-01-01").value // 10**6

    stamps, offsets = np.full((2, len(cells)), np.nan)
    for index, cell in enumerate(cells):
        if cell and cell.day:
            stamps[index] = _day(cell.day, cell.order or order) + (cell.clock or 0)
            offsets[index] = np.nan if cell.offset is None else cell.offset
    if np.isnan(stamps).all():
        return np.array([first_day + (c.clock or 0) if c and not c.day else np.nan for c in cells])
    if np.isnan(offsets).all():
        return stamps
    if options.timezone is None:
        notes.guess("Times keep the clock they are written in; dataset.timezone converts them.")
        return stamps
    return np.where(np.isnan(offsets), stamps, _to_zone(stamps - offsets, options.timezone))


def _date_order(
    days: dict[tuple[int, int, int], str], name: str, usual: DateOrder | None, notes: Notes
) -> DateOrder:
    day_first = [text for day, text in days.items() if day[0] > 12 >= day[1]]
    month_first = [text for day, text in days.items() if day[1] > 12 >= day[0]]
    example = next(iter(days.values()))
    advice = "Set dataset.date_order=dmy or dataset.date_order=mdy."
    if day_first and month_first:
        raise AmbiguousDatesError(
            f"{name} has both '{day_first[0]}' and '{month_first[0]}', so day and month have no "
            "one order. Export it again with ISO dates, or set dataset.date_order."
        )
    if day_first or month_first:
        notes.date_order = order = "dmy" if day_first else "mdy"
    elif notes.date_order or usual:
        order = notes.date_order or usual  # type: ignore[assignment]
    elif re.search(r"\d\.\s?\d+\.\s?\d", example) or all(day[0] == day[1] for day in days):
        order = "dmy"
    else:
        raise AmbiguousDatesError(
            f"In {name}, '{example}' may be day first or month first. {advice}"
        )
    notes.guess(f"Dates are {'day' if order == 'dmy' else 'month'} first (dataset.date_order).")
    return order  # type: ignore[return-value]


def _to_zone(utc: Array, zone: str | None) -> Array:
    if zone is None:
        return utc
    known = np.abs(utc) < 2**43
    stamps = pa.array(np.where(known, utc, 0).astype(np.int64), pa.timestamp("ms", zone))
    return np.where(known, _floats(pc.local_timestamp(stamps)), utc)


@cache
def _day(numbers: tuple[int, int, int], order: str) -> float:
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return float((date(year, month, day).toordinal() - EPOCH) * DAY)
    except ValueError:
        return np.nan


def _spell(text: str) -> Spelled | None:
    """Of a range such as `[08:00, 08:20)`, the start."""
    if text.startswith("["):
        text = text[1:].partition(",")[0]
    if compact := COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups()[:6])
        clock = hour * HOUR + minute * MINUTE + second * SECOND
        return Spelled((year, month, day), "ymd", clock, 0 if compact[7] else None)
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


@cache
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
    months = [n for part in parts for n, name in enumerate(MONTHS, 1) if re.match(name, part)]
    if len(numerals) != 2 or not months or len(parts) > 6 or max(map(len, numerals)) > 4:
        return None
    day, year = numerals[::-1] if len(numerals[0]) == 4 else numerals
    return Spelled((int(year), months[-1], int(day)), "ymd", None, None)


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * HOUR + int(digits[2:]) * MINUTE)
