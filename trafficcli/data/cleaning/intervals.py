"""Counts whose interval differs from sensor to sensor, or from period to period."""

from dataclasses import replace
from math import lcm

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.calendar.months import starts_of
from trafficcli.data.cleaning.joining import adding_up, joined
from trafficcli.data.panel import Panel
from trafficcli.data.resampling import on_instants
from trafficcli.data.units import duration, is_counted
from trafficcli.errors import abridge, counted
from trafficcli.notices import notify, period_of

# So many readings in a row at a longer interval are no accident of gaps.
LEAST_RUN = 12
# An interval that covers less of the data does not decide that of the rest.
LEAST_SHARE = 0.2


def at_one_interval(panel: Panel, wanted: pd.Timedelta | None, usual: pd.Timedelta | None) -> Panel:
    """Where sensors or periods were counted at different intervals, all at one of them.

    wanted: the user's interval. usual: failing that, a run's. Otherwise it is the shortest that
    fits most of the data. A count that is longer than a step is never split, but left out.
    """
    counts = [v for v in adding_up(panel) if is_counted(panel, v) or v not in panel.units]
    if not counts or (lengths := _lengths(panel, counts[0])) is None:
        return joined(panel, wanted) if wanted else panel
    found, readings = np.unique(np.abs(lengths[lengths != 0]), return_counts=True)
    shares = found * readings / (found @ readings)
    common = lcm(*found[shares >= min(LEAST_SHARE, shares.max())].tolist()) * panel.interval
    interval = wanted or (usual if usual and not usual % panel.interval else common)

    too_long = np.isin(np.abs(lengths), [n for n in found if interval % (n * panel.interval)])
    sensors, rows = np.array(panel.sensors), (np.abs(lengths) > 1).any(axis=1)
    longer = sensors[(np.abs(lengths) > 1).any(axis=0)]
    outcome = f"All are added up to steps of {duration(interval)} (dataset.interval)."
    if too_long.any():
        fitting = duration(lcm(*found.tolist()) * panel.interval).replace(" ", "")
        outcome = (
            f"The {counted(too_long.sum(), 'count')} that fit no step of {duration(interval)} are "
            f"left out; dataset.interval={fitting} keeps them."
        )
    intervals = " and ".join(duration(n * panel.interval) for n in found)
    text = f"The counts have intervals of {intervals}, the longer at {abridge(longer)}. {outcome}"
    notify("mixed_intervals", text, longer, period_of(panel.times[rows]))
    values = np.where(too_long[..., None], np.nan, panel.values)
    spread = _spread(replace(panel, values=values), np.where(too_long, 0, lengths), counts[0])
    return joined(spread, interval)


def _lengths(panel: Panel, variable: str) -> Array | None:
    """[time, sensor]: how many steps each count covers; None if all cover one.

    It is negative for a count that ends with its row, and 0 where there is none.
    """
    known = ~np.isnan(panel.readings(variable))
    step = panel.interval.to_timedelta64()
    places, lengths = (panel.instants - panel.instants[0]) // step, known.astype(np.int32)
    is_whole = known.all(axis=0) & (places[-1] < len(panel))
    for sensor in np.flatnonzero(~is_whole):
        rows = np.flatnonzero(known[:, sensor])
        gaps = np.diff(places[rows])
        comes_thrice = (gaps[2:] == gaps[1:-1]) & (gaps[2:] == gaps[:-2]) & (gaps[2:] > 1)
        for length in np.unique(gaps[2:][comes_thrice]):
            for run in _runs(gaps, length):
                times, span = panel.times.to_numpy()[rows[run]], length * panel.interval
                room = np.concatenate([[length], gaps, [length]])
                # A count begins or ends where its interval does, and reaches no other.
                if np.mean(starts_of(times, span) == times) > 0.5:
                    lengths[rows[run[room[run + 1] >= length]], sensor] = length
                elif np.mean(starts_of(times + step, span) == times + step) > 0.5:
                    lengths[rows[run[room[run] >= length]], sensor] = -length
        if (np.abs(lengths[:, sensor]) > 1).any():
            counts = pd.Series(panel.readings(variable)[rows, sensor], panel.times[rows])
            lengths[rows[_are_samples(counts, np.abs(lengths[rows, sensor]))], sensor] = 1
    return lengths if (np.abs(lengths) > 1).any() else None


def _are_samples(counts: pd.Series, lengths: Array) -> Array:
    """[reading]: whether its stretch is no larger than the sensor's short counts at those hours.

    Then the interval stayed the same, and the readings in between are merely absent.
    """
    short = counts[lengths == 1]
    usual = short.groupby(short.index.hour).mean().reindex(counts.index.hour).to_numpy()
    stretch, is_judged = np.cumsum(np.diff(lengths, prepend=0) != 0), ~np.isnan(usual)
    found, expected, judged, size = (
        np.bincount(stretch, x)[stretch]
        for x in (counts * is_judged, np.nan_to_num(usual), is_judged, np.ones(len(counts)))
    )
    # Years of gaps have short stretches by chance. Only the last can mislead a forecast.
    beyond_doubt = np.maximum(lengths**0.8 * expected, expected + 5 * np.sqrt(expected))
    if_short = np.where(stretch == stretch[-1], beyond_doubt, np.inf)
    least = np.where(size >= LEAST_RUN, np.sqrt(lengths) * expected, if_short)
    is_rare = np.sum(lengths > 1) < min(LEAST_RUN, len(counts))
    return np.where((2 * judged > size) & (len(short) >= LEAST_RUN), found < least, is_rare)


def _runs(gaps: Array, length: int) -> list[Array]:
    """The stretches of readings that mostly lie so far apart, and never by anything between."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(gaps % length == 0)) + 1, [len(gaps)]])
    exact = np.add.reduceat(gaps == length, edges[:-1], dtype=int)
    runs = []
    for k in np.flatnonzero((exact >= 3) & (2 * exact > np.diff(edges))):
        own = edges[k] + np.flatnonzero(gaps[edges[k] : edges[k + 1]] == length)
        # At either end of the data, no shorter interval can lie beyond a longer gap.
        first, last = own[0] if k else 0, own[-1] if k < len(exact) - 1 else len(gaps) - 1
        runs.append(np.arange(first, last + 2))
    return runs


def _spread(panel: Panel, lengths: Array, variable: str) -> Panel:
    """Each longer count in equal parts on the short steps, only to be joined again."""
    row, sensor = np.nonzero(np.abs(lengths) > 1)
    sizes = np.abs(lengths[row, sensor])
    within = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
    row, sensor, sizes = (np.repeat(x, sizes) for x in (row, sensor, sizes))
    covered = panel.instants[row] + np.sign(lengths[row, sensor]) * within * panel.interval
    every, parts = on_instants(panel, covered), panel.values[row, sensor]
    parts[:, panel.variables.index(variable)] /= sizes
    every.values[np.searchsorted(every.instants, covered), sensor] = parts
    return every
