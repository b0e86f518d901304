"""Joining steps so that no vehicle is lost or made up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, fill, ratio
from trafficcli.data.calendar.months import ends_of, months_in
from trafficcli.data.calendar.zones import to_instants
from trafficcli.data.panel import Panel
from trafficcli.data.resampling import on_instants, resample, step_of_each_row
from trafficcli.data.units import count_unit, duration, is_counted
from trafficcli.data.variables import variable_named
from trafficcli.errors import UserError, counted
from trafficcli.notices import notify, period_of

# Within an hour, traffic is steady enough for a part of a step to stand for the rest.
HARMLESS_SHORTFALL = pd.Timedelta(hours=1)
# A step that lacks more of its time or of its usual traffic is missing.
MOST_FILLED = 0.1


def joined(panel: Panel, interval: pd.Timedelta) -> Panel:
    """The panel in longer steps. Counts are added up, and other readings averaged."""
    if interval == panel.interval:
        return panel
    if unknown := [name for name in adding_up(panel) if name not in panel.units]:
        notify(
            "flow_without_unit",
            f"The flows have no unit, so they were added up as counts over each "
            f"{duration(interval)}. If they are rates, set dataset.units.flow=veh/h.",
        )
        panel = replace(panel, units={**panel.units, unknown[0]: count_unit(panel.interval)})
    result = resample(panel, interval)
    # A mean rate over a part of a day would make up vehicles, as a sum scaled up would.
    whole_only = [
        name
        for name in adding_up(panel)
        if is_counted(panel, name) or interval > HARMLESS_SHORTFALL
    ]
    for name in whole_only:
        result.values[:, :, panel.variables.index(name)] = _totals(panel, result, name)
    end = ends_of(panel.times.to_numpy()[-1:], panel.interval)[0]
    shortfall = ends_of(result.times.to_numpy()[-1:], interval)[0] - end
    if shortfall > HARMLESS_SHORTFALL and len(whole_only) < len(panel.variables):
        notify(
            "unfinished_step",
            f"The data ends {duration(end - result.times[-1])} into its last step of "
            f"{duration(interval)}, and that part stands for the whole step. Cut the data at "
            f"{result.times[-1]:%Y-%m-%d %H:%M}, unless the rest of the step is like it.",
            period=period_of([result.times[-1], panel.times[-1]]),
        )
    if np.isnan(result.values).all() and not np.isnan(panel.values).all():
        raise UserError(
            f"No step of {duration(interval)} was counted from its start to its end. Choose a "
            "shorter dataset.interval."
        )
    return result


def adding_up(panel: Panel) -> list[str]:
    return [name for name in panel.variables if variable_named(name).adds_up]


def _totals(short: Panel, long: Panel, variable: str) -> Array:
    """[long step, sensor]: what was counted, and the usual share of it for a small gap."""
    every = _unbroken(short, long)
    readings, (_, step) = every.readings(variable), step_of_each_row(every, long.interval)
    firsts, absent = np.flatnonzero(np.diff(step, prepend=-1)), np.isnan(readings)
    total, lacking = (np.add.reduceat(x, firsts) for x in (np.nan_to_num(readings), 1.0 * absent))
    lengths = np.bincount(step)[:, None]

    missed = lacking / lengths
    if (is_small := (missed > 0) & (missed <= MOST_FILLED)).any():
        # Without an earlier day to go by, NaN leaves the share of the time.
        usual = _usual(every.times, readings, short.interval)
        by_traffic = ratio(*(np.add.reduceat(x, firsts) for x in (usual * absent, usual)))
        missed = np.where(is_small, fill(by_traffic, missed), missed)
    is_given = missed <= MOST_FILLED
    # Its last readings may yet come.
    is_given[-1] &= ~absent[-1]
    _say_gaps(long, is_given & (lacking > 0), ~is_given & (lacking < lengths))

    totals = np.where(is_given, ratio(total, 1 - missed), np.nan)
    if np.allclose(total[lacking == 0], total[lacking == 0].round(), rtol=1e-12):
        totals = totals.round()
    if not np.isclose(total.sum(), np.nansum(short.readings(variable))):
        raise AssertionError("Joining the steps has lost or made up vehicles")
    return totals if is_counted(short, variable) else totals / lengths


def _unbroken(short: Panel, long: Panel) -> Panel:
    """The short panel with a row for every part of each of the long panel's steps."""
    starts, ends = long.instants, long.instants + long.interval.to_timedelta64()
    if not (long.stepping_zone or months_in(short.interval)):
        starts = long.times.to_numpy()
        starts, ends = (_instants(t, short) for t in (starts, ends_of(starts, long.interval)))
    step = short.interval.to_timedelta64()
    phase, counts = (short.instants[0] - starts[0]) % step, (ends - starts) // step
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return on_instants(short, np.repeat(starts + phase, counts) + within * step)


def _instants(times: Array, panel: Panel) -> Array:
    """A time that the clocks skip is the one at which they do."""
    later = to_instants(times + np.timedelta64(1, "h"), panel.stepping_zone)
    exact = to_instants(times, panel.stepping_zone)
    return np.where(np.isnat(exact), later, exact)


def _usual(times: pd.DatetimeIndex, readings: Array, interval: pd.Timedelta) -> Array:
    """[time, sensor]: the mean at that time of the earlier days; of daily counts, of the weeks."""
    slot = times - times.normalize() if interval < pd.Timedelta(days=1) else times.day_of_week
    known = np.nan_to_num(readings), 1.0 * ~np.isnan(readings)
    return ratio(*(pd.DataFrame(x).groupby(slot.to_numpy()).cumsum().to_numpy() - x for x in known))


def _say_gaps(panel: Panel, filled: Array, partial: Array) -> None:
    sensors, length = np.array(panel.sensors), duration(panel.interval)
    if filled.any():
        notify(
            "gaps_filled",
            f"In {counted(filled.sum(), 'step')} of {length}, up to {MOST_FILLED:.0%} was not "
            "counted, and was filled in by the pattern of the earlier days.",
            sensors[filled.any(axis=0)],
            period_of(panel.times[filled.any(axis=1)]),
        )
    if partial.any():
        times = panel.times[partial.any(axis=1)]
        notify(
            "partly_counted",
            f"Counted only in part, and so missing: {counted(partial.sum(), 'step')} of {length}, "
            f"the last at {times[-1]:%Y-%m-%d %H:%M}.",
            sensors[partial.any(axis=0)],
            period_of(times),
        )
