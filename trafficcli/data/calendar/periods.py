"""Periods that a user names, such as `2020-03-15/2020-06-30`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trafficcli.arrays import Array


def bounds_of(period: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Its start and its end. A last day without a time belongs to it, and one day is a period."""
    first, slash, last = period.partition("/")
    try:
        start, end = (pd.to_datetime(time, format="ISO8601") for time in (first, last or first))
        if ":" not in (last or first):
            end = pd.Period(last or first).end_time.ceil("D")
        if bool(slash) == bool(last) and start.tz is None and end.tz is None and start < end:
            return start, end
    except ValueError:
        pass
    raise ValueError("each should be a day, or a first and a last as in 2020-03-15/2020-06-30")


def overlapping(starts: Array, ends: Array, periods: Sequence[str]) -> Array:
    """Whether each span of time has a part in any of the periods."""
    found = np.zeros(len(starts), bool)
    for first, last in map(bounds_of, periods):
        found |= (starts < last) & (ends > first)
    return found
