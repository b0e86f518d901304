"""Times of day as they are spelled, to milliseconds since midnight."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from trafficcli.arrays import Array

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
NOON = 12 * HOUR
# The numbers of intervals into which agencies divide a day.
SLOTS_A_DAY = (24, 48, 72, 96, 144, 240, 288, 480, 720, 1440)

_POINT = (
    r"(\d\d?)(?:[:.h]?(\d\d)(?::(\d\d))?)?\s*(?:h|hrs?|uhr|[时時시])?"
    r"\s*(?:([ap])\.?m?\.?|(noon|midnight))?"
)
POINT_OR_RANGE = re.compile(
    rf"{_POINT}(?:\s*(?:[-–—_~/]|to|bis|a|à|tot)\s*{_POINT})?", re.IGNORECASE
)


@lru_cache(2**16)
def clock_range(text: str) -> tuple[int, int | None] | None:
    """The start and any end of `7`, `0715`, `7:15 pm`, `07-08` or `11:00-12:00PM`.

    >>> [hours // HOUR for hours in clock_range("11-12 AM")]
    [23, 0]
    """
    spelled = re.sub(r"(?i)(?<![\d ])\s*\b(noon|midnight)|^(noon|midnight)", r"12 \1\2", text)
    if not (found := POINT_OR_RANGE.fullmatch(spelled.strip())):
        return None
    first, second = found.groups()[:5], found.groups()[5:]
    start, end = _point(*first), _point(*second) if second[0] else None
    if start is None or (second[0] and end is None):
        return None
    if end is not None and any(second[3:]) and not any(first[3:]):
        # The one AM or PM belongs to the end.
        start = (end - (end - start) % NOON) % DAY
    return start, end


def looks_like_hhmm(cells: Sequence[str]) -> bool:
    """Whether whole numbers are hours and minutes: regular when read so, and only then."""
    if len(cells) < 4 or not all(cell.isdecimal() and len(cell) <= 4 for cell in cells):
        return False
    numbers = np.unique(np.array(cells, dtype=int))
    steps = np.diff(numbers // 100 * 60 + numbers % 100)
    if len(steps) < 3 or (numbers % 100 >= 60).any() or not 100 <= numbers[-1] <= 2400:
        return False
    step = np.median(steps)
    padded = any(len(cell) == 4 and cell[0] == "0" for cell in cells)
    return step in (5, 10, 15, 20, 30) or (step == 60 and (padded or numbers[-1] in (2300, 2400)))


def as_numbers(texts: Sequence[str] | Array) -> Array:
    series = pd.Series(texts, dtype="str").str.replace(",", ".")
    return pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def numbers_as_clocks(numbers: Array, counts_slots: bool) -> tuple[Array, str]:
    """Milliseconds since midnight for a column's different numbers, and how they were read.

    counts_slots: the column's name says that it numbers the day's intervals.
    """
    known = np.unique(numbers[~np.isnan(numbers)])
    top, whole = known[-1], not (known % 1).any()
    if not whole:
        if top <= 1:
            return np.round(numbers * DAY, -3), "fractions of a day"
        hundredths = np.round(known % 1 * 100)
        if (hundredths < 60).all() and not set(hundredths) <= {0, 25, 50}:
            return numbers // 1 * HOUR + np.round(numbers % 1 * 100) * MINUTE, "hours and minutes"
    if top <= 24 and (not counts_slots or top >= 23):
        return np.round(numbers * HOUR, -3), ""
    if len(known) > 1 and np.median(np.diff(known)) == 1:
        # Numbered from 1, the last interval ends the day, as the hour 24 does.
        slots = top + (known[0] == 0)
        if slots in SLOTS_A_DAY:
            return numbers * (DAY // slots), f"intervals, {slots:.0f} to a day"
        if counts_slots or top < 100:
            return np.full(len(numbers), np.nan), ""
    if top <= 2400 and (known % 100 < 60).all():
        return numbers // 100 * HOUR + numbers % 100 * MINUTE, "hours and minutes"
    if top <= 1440:
        return numbers * MINUTE, "minutes of the day"
    if top <= 240_000 and (known % 100 < 60).all() and (known // 100 % 100 < 60).all():
        seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
        return seconds * SECOND, "hours, minutes and seconds"
    return np.where(numbers <= 86_400, numbers * SECOND, np.nan), "seconds of the day"


def ends_the_day(clocks: Array) -> bool:
    """Whether times of day run to 24:00 and not from 00:00, so that they mark intervals' ends."""
    return bool((clocks == DAY).any() and not (clocks == 0).any())


def as_clock(milliseconds: float) -> str:
    minutes, seconds = divmod(round(milliseconds / SECOND), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def _point(
    hours: str, minutes: str | None, seconds: str | None, half: str | None, word: str | None
) -> int | None:
    hour, minute, second = int(hours), int(minutes or 0), int(seconds or 0)
    if half or word:
        hour = hour % 12 + 12 * ((half or word or "").lower() in ("p", "noon"))
    if hour > 24 or minute > 59 or second > 59:
        return None
    return hour * HOUR + minute * MINUTE + second * SECOND
