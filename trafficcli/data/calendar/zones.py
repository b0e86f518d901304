"""Between the local clock, which traffic follows, and instants, which never skip or repeat."""

from functools import cache

import numpy as np
import pandas as pd

from trafficcli.arrays import Array

# What a change of the clocks moves them by. Longer steps stay on the local clock throughout.
CLOCK_CHANGE = pd.Timedelta(hours=1)


def stepping_zone(zone: str | None, interval: pd.Timedelta) -> str | None:
    """The zone, if steps of this length are told apart by its clock changes."""
    return zone if zone and interval <= CLOCK_CHANGE and _keeps_grid(zone, interval) else None


@cache
def _keeps_grid(zone: str, interval: pd.Timedelta) -> bool:
    """Lord Howe Island moves its clocks by half an hour, which would shift hourly steps."""
    winter, summer = (pd.Timestamp(year=2024, month=month, day=15, tz=zone) for month in (1, 7))
    return not (summer.utcoffset() - winter.utcoffset()) % interval


def to_local(instants: Array, zone: str | None) -> Array:
    """The clock times of `instants`, which are in UTC and of any shape."""
    if zone is None:
        return instants
    local = pd.DatetimeIndex(instants.ravel(), tz="UTC").tz_convert(zone).tz_localize(None)
    return local.to_numpy().reshape(instants.shape)


def to_instants(times: Array, zone: str | None, second_pass: Array | bool = False) -> Array:
    """The instants, in UTC, of clock `times` [time]; NaT for one that the clock skips.

    second_pass: of a time that the clock shows twice, whether the later one is meant.
    """
    if zone is None:
        return times
    summer = ~np.broadcast_to(second_pass, times.shape)
    aware = pd.DatetimeIndex(times).tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    return aware.tz_convert(None).to_numpy()


def instants_in_order(times: Array, zone: str | None) -> Array:
    """As `to_instants`, for times in the order in which they came."""
    if zone is None or not len(times):
        return times
    first, second = (to_instants(times, zone, later) for later in (False, True))
    twice = np.flatnonzero(second > first)
    days = times[twice].astype("datetime64[D]")
    for day in np.unique(days):
        rows = twice[days == day]
        went_back = np.flatnonzero(np.diff(times[rows]) <= np.timedelta64(0))
        if len(went_back):
            rows = rows[went_back[0] + 1 :]
        elif rows[0] > 0:
            continue
        # Data that begins within the hour and shows it once has begun in its second pass.
        first = first.copy()
        first[rows] = second[rows]
    return first


def may_repeat(times: pd.DatetimeIndex, zone: str | None) -> Array:
    """Whether each clock time is in the hour that comes twice; with no zone, in a likely one."""
    if zone is None or is_fixed_offset(zone):
        return (times.day_of_week == 6) & (times.hour < 4) & times.month.isin([3, 4, 10, 11])
    first, second = (to_instants(times.to_numpy(), zone, later) for later in (False, True))
    return second > first


def is_fixed_offset(zone: str) -> bool:
    """Whether it is a mere distance from UTC, such as UTC+01:00, and not the zone of a place."""
    return zone.startswith(("UTC+", "UTC-"))
