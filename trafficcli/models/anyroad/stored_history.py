"""The latest readings that a fit saw. They stand in for the past that a short file lacks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.models.anyroad.transforms import transform_of
from trafficcli.models.base import Weights

# Counts are compared with last year's, where the run has room for that.
SPAN, SPAN_OF_COUNTS = pd.Timedelta(weeks=8), pd.Timedelta(weeks=60)
MOST_CELLS, LEAST_SPAN = 10_000_000, pd.Timedelta(days=8)


def history_to_store(panel: Panel, target: str) -> Weights:
    """times: [row], in milliseconds on the local clock. readings: [row, sensor]."""
    span = SPAN_OF_COUNTS if transform_of(target).is_count else SPAN
    since = panel.times.searchsorted(panel.times[-1] - pd.TimedeltaIndex([span, LEAST_SPAN]))
    first = min(max(since[0], len(panel) - MOST_CELLS // len(panel.sensors)), since[1])
    return {
        "times": panel.times[first:].to_numpy().astype("datetime64[ms]").astype(np.int64),
        "readings": panel.readings(target)[first:].astype(np.float32),
    }


def with_stored_history(panel: Panel, target: str, recalled: Weights) -> Panel:
    """The target and its companion alone, after the recalled rows that precede the panel."""
    times = recalled["times"].astype("datetime64[ms]")
    late = np.flatnonzero(times > panel.times[0] - panel.interval)
    count = late[0] if len(late) else len(times)
    names = [name for name in (target, transform_of(target).companion) if name in panel.variables]

    values: Array = np.full((len(names), count + len(panel), len(panel.sensors)), np.nan, "f4")
    values[0, :count, : recalled["readings"].shape[1]] = recalled["readings"][:count]
    for stored, name in zip(values, names, strict=True):
        stored[count:] = panel.readings(name)
    return replace(
        panel,
        times=pd.DatetimeIndex(np.concatenate([times[:count], panel.times.to_numpy()])),
        variables=tuple(names),
        values=np.moveaxis(values, 0, -1),
        truth=None,
        covariates={},
    )
