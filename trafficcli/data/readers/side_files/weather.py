"""Joining rain from a file of its own, without looking ahead."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from trafficcli.data.calendar.zones import CLOCK_CHANGE, is_fixed_offset, to_instants
from trafficcli.data.panel import Panel
from trafficcli.data.readers.assemble.assembly import assemble
from trafficcli.data.readers.assemble.tables import read_tables
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.data.resampling import in_zone
from trafficcli.errors import UserError


def attach_rain(
    panel: Panel, path: str, stamp: Literal["start", "end"], date_order: str | None
) -> Panel:
    """Each row gets the rain of the latest period that had ended when the row's own did."""
    options, notes = (
        ReadOptions.model_validate(
            {"stamp": stamp, "default_variable": "rain", "date_order": date_order}
            | _zone_keys(panel.zone)
        ),
        Notes(),
    )
    weather = assemble(read_tables(path, options, notes)[0], options, notes, None)
    if "rain" not in weather.covariates:
        raise UserError(f"{path} has no column of rain. Call it rain or precipitation.")
    if panel.zone:
        weather = in_zone(weather, panel.zone)
    rain = pd.Series(weather.covariates["rain"], _ends(weather)).dropna()
    if weather.interval < panel.interval:
        rain = rain.rolling(panel.interval).mean()
    reach = max(weather.interval, panel.interval) - pd.Timedelta("1ms")
    joined = rain.reindex(_ends(panel), method="ffill", tolerance=reach).to_numpy()
    if np.isnan(joined).all():
        raise UserError(f"The rain in {path} is for other times than the data. Check both periods.")
    units = {
        **panel.units,
        **{name: unit for name, unit in weather.units.items() if name == "rain"},
    }
    return replace(panel, covariates={**panel.covariates, "rain": joined}, units=units)


def _ends(panel: Panel) -> pd.DatetimeIndex:
    """Of the panel's intervals, as instants."""
    if panel.stepping_zone:
        return pd.DatetimeIndex(panel.instants) + panel.interval
    ends = to_instants((panel.times + panel.interval).to_numpy(), panel.zone)
    # Where the clocks skip the end of a long step, the hour after it will do.
    later = to_instants((panel.times + panel.interval + CLOCK_CHANGE).to_numpy(), panel.zone)
    return pd.DatetimeIndex(np.where(np.isnat(ends), later, ends))


def _zone_keys(zone: str | None) -> dict[str, object]:
    """The reader's options for a file that is to join data of this zone."""
    if zone is None:
        return {"clock_changes": False}
    return {} if is_fixed_offset(zone) else {"timezone": zone}
