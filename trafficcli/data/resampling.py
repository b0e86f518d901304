"""Changing which rows a panel has."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trafficcli.arrays import Array, ratio
from trafficcli.data.calendar.zones import stepping_zone, to_instants, to_local
from trafficcli.data.panel import Panel
from trafficcli.data.units import count_unit, duration
from trafficcli.errors import UserError
from trafficcli.notices import notify, period_of

# A longer absence of all sensors is a skip in time, and a shorter one is missing readings.
LONGEST_BRIDGED_STEPS = 12
# Within an hour, traffic is steady enough for a part of a step to stand for the rest.
HARMLESS_SHORTFALL = pd.Timedelta(hours=1)


def resample(panel: Panel, interval: pd.Timedelta) -> Panel:
    """Means over a longer interval. Counts of vehicles stay counts, of the longer interval."""
    if interval == panel.interval:
        return panel
    if interval < panel.interval or interval % panel.interval:
        raise UserError(
            f"Steps of {duration(panel.interval)} cannot be turned into steps of "
            f"{duration(interval)}. Give data at that interval, or at one that divides it."
        )
    starts, zone = panel.times.floor(interval).to_numpy(), stepping_zone(panel.zone, interval)
    if zone:
        starts = panel.instants - (panel.times.to_numpy() - starts)
    instants, group = np.unique(starts, return_inverse=True)
    membership = csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    counts = [
        name for name in panel.variables if panel.units.get(name) == count_unit(panel.interval)
    ]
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


def joined(panel: Panel, interval: pd.Timedelta) -> Panel:
    """As `resample`, with a warning where the result is not what a user may take it for."""
    result = resample(panel, interval)
    if interval == panel.interval:
        return result
    if "flow" in panel.variables and "flow" not in panel.units:
        notify(
            "flow_without_unit",
            f"The flows have no unit, so they were averaged over each {duration(interval)}. To add "
            "them up as counts, set dataset.units.flow=veh.",
        )
    covered = panel.times[-1] + panel.interval - result.times[-1]
    if interval - covered > HARMLESS_SHORTFALL:
        notify(
            "unfinished_step",
            f"The data ends {duration(covered)} into its last step of {duration(interval)}, and "
            f"that part stands for the whole step. Cut the data at "
            f"{result.times[-1]:%Y-%m-%d %H:%M}, unless the rest of the step is like it.",
            period=period_of([result.times[-1], panel.times[-1]]),
        )
    return result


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

    def spread(series: Array) -> Array:
        result = series[source]
        result[offset > 0] = np.nan
        return result

    instants = panel.instants[source] + offset * panel.interval.to_timedelta64()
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
