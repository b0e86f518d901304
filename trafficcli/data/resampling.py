"""Changing which rows a panel has."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trafficcli.arrays import Array, ratio
from trafficcli.data.calendar.months import months_in, starts_of
from trafficcli.data.calendar.zones import stepping_zone, to_instants, to_local
from trafficcli.data.panel import Panel
from trafficcli.data.units import count_unit, duration, is_counted
from trafficcli.errors import UserError

# A longer absence of all sensors is a skip in time, and a shorter one is missing readings.
LONGEST_BRIDGED_STEPS = 12


def resample(panel: Panel, interval: pd.Timedelta) -> Panel:
    """Means over a longer interval. Counts are scaled to it, gaps and all; `joined` adds them."""
    if interval == panel.interval:
        return panel
    months_of_days = months_in(interval) and not pd.Timedelta(days=1) % panel.interval
    if interval < panel.interval or (interval % panel.interval and not months_of_days):
        raise UserError(
            f"Steps of {duration(panel.interval)} cannot be turned into steps of "
            f"{duration(interval)}. Give data at that interval, or at one that divides it."
        )
    instants, group = step_of_each_row(panel, interval)
    zone = stepping_zone(panel.zone, interval)
    membership = csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    counts = [name for name in panel.variables if is_counted(panel, name)]
    scale = np.where(np.isin(panel.variables, counts), interval / panel.interval, 1)

    def mean(series: Array) -> Array:
        flat = series.reshape(len(series), -1)
        missing = np.isnan(flat)
        means = ratio(membership @ np.where(missing, 0, flat), membership @ ~missing)
        return means.reshape(-1, *series.shape[1:])

    return replace(
        panel,
        times=pd.DatetimeIndex(to_local(instants, zone)),
        interval=interval,
        values=scale * mean(panel.values),
        truth=None if panel.truth is None else scale * mean(panel.truth),
        covariates={name: mean(series) for name, series in panel.covariates.items()},
        units={**panel.units, **dict.fromkeys(counts, count_unit(interval))},
    )


def step_of_each_row(panel: Panel, interval: pd.Timedelta) -> tuple[Array, Array]:
    """The starts of the longer steps in which the panel has rows, and each row's index in them."""
    times = panel.times.to_numpy()
    starts = starts_of(times, interval)
    if stepping_zone(panel.zone, interval):
        starts = panel.instants - (times - starts)
    return np.unique(starts, return_inverse=True)


def bridge_gaps(panel: Panel) -> Panel:
    """Insert rows of missing readings where a few steps are absent."""
    absent = np.diff(panel.instants) // panel.interval.to_timedelta64() - 1
    return _with_blank_rows(
        panel, np.append(np.where(absent <= LONGEST_BRIDGED_STEPS, absent, 0), 0)
    )


def extended(panel: Panel, steps: int) -> Panel:
    """With so many rows of missing readings after the last."""
    return _with_blank_rows(panel, np.append(np.zeros(len(panel) - 1, int), steps))


def _with_blank_rows(panel: Panel, added: Array) -> Panel:
    """added: [time], how many to insert after each row."""
    if not added.any():
        return panel
    source = np.repeat(np.arange(len(panel)), added + 1)
    offset = np.arange(len(source)) - np.searchsorted(source, source)
    return on_instants(panel, panel.instants[source] + offset * panel.interval.to_timedelta64())


def on_instants(panel: Panel, wanted: Array) -> Panel:
    """A copy with a row of missing readings for each of these instants that the panel lacks."""
    instants = np.union1d(panel.instants, wanted)
    rows = np.searchsorted(instants, panel.instants)

    def spread(series: Array) -> Array:
        result = np.full((len(instants), *series.shape[1:]), np.nan, series.dtype)
        result[rows] = series
        return result

    return replace(
        panel,
        times=pd.DatetimeIndex(panel.local(instants)),
        values=spread(panel.values),
        truth=None if panel.truth is None else spread(panel.truth),
        covariates={name: spread(series) for name, series in panel.covariates.items()},
    )


def in_zone(panel: Panel, zone: str) -> Panel:
    """The same instants on that zone's clock. Times without a zone are taken to be on it."""
    if panel.stepping_zone is None:
        exists = ~np.isnat(to_instants(panel.times.to_numpy(), stepping_zone(zone, panel.interval)))
        return replace(panel.rows(exists), zone=zone)
    return replace(panel, times=pd.DatetimeIndex(to_local(panel.instants, zone)), zone=zone)
