"""Steps of months, quarters and years, which have no one length.

Such a step is held as so many average months. On the *steady clock* every month has that length,
so that steps can be counted as for any other interval, and then be given their true dates.
"""

import re

import numpy as np
import pandas as pd

from trafficcli.arrays import Array

MONTH = pd.Timedelta(seconds=2_629_746)
NAMES = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}
# From this day of a month, a stamp marks its end.
LATE_DAY = 25
_SPELLED = re.compile(r"(\d*)\s*(?:(mo|months?)|(q|quarters?)|(y|years?))", re.IGNORECASE)


def months_in(span: pd.Timedelta) -> int:
    """0 unless it is a number of calendar months."""
    return 0 if span % MONTH else span // MONTH


def span_of(text: str) -> pd.Timedelta:
    """A length of time as pandas reads it, or one such as `1mo`, `1q` or `2y`."""
    if found := _SPELLED.fullmatch(text.strip()):
        return int(found[1] or 1) * (1 if found[2] else 3 if found[3] else 12) * MONTH
    return pd.Timedelta(re.sub(r"(?<=\d)\s*d$", "D", text))


def month_count(times: Array) -> Array:
    """Since January 1970."""
    return times.astype("datetime64[M]").astype(np.int64)


def to_steady(times: Array) -> Array:
    return np.datetime64(0, "ns") + month_count(times) * MONTH.to_timedelta64()


def from_steady(instants: Array) -> Array:
    months = (instants - np.datetime64(0, "ns")) // MONTH.to_timedelta64()
    return months.astype("datetime64[M]").astype("datetime64[ns]")


def starts_of(times: Array, interval: pd.Timedelta) -> Array:
    """The start of the step of this length in which each of `times` lies."""
    if months := months_in(interval):
        return (month_count(times) // months * months).astype("datetime64[M]").astype(times.dtype)
    return pd.DatetimeIndex(times).floor(interval).to_numpy()


def ends_of(starts: Array, interval: pd.Timedelta) -> Array:
    if months := months_in(interval):
        return (starts.astype("datetime64[M]") + months).astype(starts.dtype)
    return starts + interval.to_timedelta64()


def calendar_interval(times: Array) -> pd.Timedelta | None:
    """If sorted times come a month or more apart, all at its start, its end or on one day."""
    days, months = pd.DatetimeIndex(times).day, np.unique(month_count(times))
    keeps_its_day = (days == days[0]).all() or (days <= 7).all() or (days >= LATE_DAY).all()
    if len(months) < max(2, len(times) / 1.5) or not keeps_its_day:
        return None
    step = int(np.gcd.reduce(np.diff(months)))
    is_usual = (step in NAMES or step % 12 == 0) and np.mean(np.diff(months) == step) > 0.2
    return step * MONTH if is_usual else None
