"""From stamps as they were recorded to the starts of regular intervals. All in milliseconds."""

from collections.abc import Sequence
from math import gcd

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.calendar.months import LATE_DAY, calendar_interval, months_in, starts_of
from trafficcli.data.cleaning.intervals import LEAST_RUN
from trafficcli.data.readers.assemble.records import Records
from trafficcli.data.readers.cells.clocks import DAY, HOUR, MINUTE, SECOND
from trafficcli.data.readers.notes import Notes
from trafficcli.data.units import duration

ROUND_INTERVALS = np.concatenate(
    [
        SECOND * np.array([1, 2, 5, 10, 15, 20, 30]),
        MINUTE * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]),
        HOUR * np.array([1, 2, 3, 4, 6, 12, 24]),
    ]
)
# The years that pandas can hold, about 1700 to 2200.
EARLIEST, LATEST = -8.5e12, 7.3e12


def strays(records: Sequence[Records], notes: Notes) -> Array:
    """The few stamps that lie a month or more from all the others, such as one in 1970."""
    stamps = np.unique(np.concatenate([part.time.values for part in records]))
    gaps = np.diff(stamps)
    far = max(30 * DAY, 100 * np.median(gaps)) if len(gaps) else np.inf
    group = np.cumsum(np.append(0, gaps > far))
    sizes = np.bincount(group)
    # Decades away, even a day of stamps is a clock that has lost its date.
    is_remote = np.abs(stamps - np.median(stamps)) > 20 * 365 * DAY
    few = sizes[group] <= np.where(is_remote, sizes.max() / 4, min(12, sizes.max() / 4))
    found = stamps[few | (stamps < EARLIEST) | (stamps > LATEST)]
    for part in records:
        if len(own := np.intersect1d(found, part.time.values)):
            shown = np.datetime64(int(np.clip(own[0], -1e15, 1e15)), "ms").astype("datetime64[s]")
            more = f", as were {len(own) - 1} more" * (len(own) > 1)
            notes.warn(
                "stray_time",
                f"{part.line(own[0])}: {shown} is far from all other times and was left out{more}.",
            )
    return found


def find_interval(records: Sequence[Records]) -> int | None:
    """The usual time between a sensor's readings; None if there is none, as for single trips."""
    stamps = np.unique(np.concatenate([part.time.values for part in records]))
    dates = stamps[(stamps > EARLIEST) & (stamps < LATEST)].astype("datetime64[ms]")
    if 1 < len(dates) < 6000 and (months := calendar_interval(dates)):
        return months // pd.Timedelta("1ms")
    by_series = [gap for part in records[:: len(records) // 200 + 1] for gap in _gaps(part)]
    gaps = np.concatenate(by_series)
    if not len(gaps):
        # A live feed has a file for each time.
        gaps = np.diff(np.unique([part.time.values.max() for part in records]))
    if not len(gaps):
        return None
    nearest = ROUND_INTERVALS[np.abs(np.log(gaps[:, None] / ROUND_INTERVALS)).argmin(axis=1)]
    gaps = np.where(np.abs(gaps / nearest - 1) < 0.15, nearest, gaps)
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = lengths[counts.argmax()]
    # With many readings absent, the commonest gap can be a multiple of the interval.
    divides = (usual % lengths == 0) & (lengths >= usual / 4) & (counts >= counts.max() / 3)
    interval = lengths[divides][0]
    # Other sensors or periods may have an interval of their own, and the grid must hold them all.
    steady = {int(length) for own in by_series for length in _steady_gaps(own)}
    if len(steady) > 1 and (common := gcd(*steady)) in ROUND_INTERVALS:
        return common
    misfit = np.abs(gaps / interval - np.maximum(np.round(gaps / interval), 1))
    regular = np.mean(misfit < 0.25) > 0.8 and np.mean(gaps == interval) > 0.2
    return int(interval) if regular else None


def _steady_gaps(gaps: Array) -> Array:
    """The round intervals that a series keeps for a dozen readings on end."""
    if len(gaps) < LEAST_RUN:
        return gaps[:0]
    windows = np.lib.stride_tricks.sliding_window_view(gaps, LEAST_RUN)
    return np.intersect1d(windows[np.ptp(windows, axis=1) == 0, 0], ROUND_INTERVALS)


def calendar_starts(
    stamps: Array, interval: pd.Timedelta, convention: str | None, regular: bool
) -> Array:
    """The first day of the month, quarter or year that each stamp stands for."""
    times = stamps.clip(EARLIEST, LATEST).astype("datetime64[ms]")
    if not regular:
        return starts_of(times, interval).astype(float)
    months = times.astype("datetime64[M]")
    # A year need not begin in January, so only a stamp that ends its step is moved far.
    if (times >= months + np.timedelta64(LATE_DAY - 1, "D")).all():
        months = months + 1 - months_in(interval)
    elif convention == "end":
        months = months - months_in(interval)
    return months.astype("datetime64[ms]").astype(float)


def usual_gap(records: Sequence[Records]) -> pd.Timedelta:
    """A round interval in which most sensors have a reading, where they come irregularly."""
    gaps = np.concatenate([[MINUTE], *(gap for part in records[:50] for gap in _gaps(part))])
    offered = np.array([1, 5, 10, 15, 30, 60, 120, 360, 1440]) * MINUTE
    return pd.Timedelta(offered[offered[:-1].searchsorted(0.85 * np.median(gaps))], "ms")


def interval_starts(
    stamps: Array, interval: int, convention: str | None, named_end: bool, notes: Notes
) -> Array:
    """The start of the interval that each stamp stands for.

    convention: `start` or `end` from the user. named_end: the column's name says `end`.
    """
    offsets = (stamps + interval / 2) % interval - interval / 2
    just_before = (offsets < 0) & (offsets >= -min(2 * MINUTE, interval / 5))
    if convention is None and interval > MINUTE and just_before.mean() > 0.95:
        notes.guess("Stamps mark the last minute of their interval (dataset.stamp).")
        return stamps // interval * interval

    # Hourly readings at half past are on a grid too.
    phase = 0.0
    has_punctual = np.mean(np.abs(offsets) < interval / 100) > 0.2
    if np.median(np.abs(offsets)) > interval / 8 and not has_punctual:
        angle = np.angle(np.exp(2j * np.pi * stamps / interval).mean())
        resolution = MINUTE if interval >= 5 * MINUTE else min(SECOND, interval // 10 or 1)
        phase = np.round(angle / 2 / np.pi * interval / resolution) * resolution
    starts = np.round((stamps - phase) / interval) * interval + phase
    if moved := np.abs(starts - stamps).max(initial=0):
        most = duration(pd.Timedelta(milliseconds=moved))
        notes.guess(f"Stamps were moved onto the grid, by at most {most}.")
    if convention == "end" or (convention is None and named_end):
        notes.guess("Stamps mark the end of their interval (dataset.stamp).")
        return starts - interval
    return starts


def _gaps(part: Records) -> list[Array]:
    """Between successive stamps, for a few of the sensors."""
    if part.sensor is None:
        return [np.diff(np.unique(np.floor(part.time.values)))[:20_000]]
    codes = part.sensor.codes[:500_000]
    busiest = np.argsort(-np.bincount(codes))[:5]
    by_sensor = (part.time.values[part.time.codes[part.sensor.codes == code]] for code in busiest)
    return [np.diff(np.unique(np.floor(stamps)))[:20_000] for stamps in by_sensor]
