"""Journey times as data. A forecast is for those who set out; it may use those who have arrived.

So a panel's readings of `journey_time` go by arrival, and its truth by departure.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, model_validator

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.cleaning.present import (
    GRACE,
    last_rows,
    present_row,
    warn_of_zeros,
    without_beyond,
)
from trafficcli.data.journeys import finished_journey_times, starting_journey_times
from trafficcli.data.panel import SPOT_SPEED, Panel
from trafficcli.data.units import conversion
from trafficcli.errors import UserError, abridge
from trafficcli.notices import notify, period_of
from trafficcli.settings import Settings

ROUTE, JOURNEY_TIME = "route", "journey_time"
LONGEST_JOURNEY = pd.Timedelta(hours=6)


class Route(Settings):
    """A journey past `sensors`, which are in driving order."""

    sensors: list[str] | None = None
    lengths: list[PositiveFloat] | None = None
    """The km of road for each sensor; null takes them from postmiles."""

    @model_validator(mode="after")
    def _one_length_each(self) -> Self:
        if self.lengths and len(self.lengths) != len(self.sensors or []):
            raise ValueError("give one length for each of its sensors")
        return self

    def measured(self, panel: Panel) -> Self:
        """With lengths: each sensor stands for the road half-way to its neighbours."""
        if self.lengths or not self.sensors:
            return self
        km = panel.select(self.sensors).positions
        if km is None or len(km) < 2 or not (np.abs(np.diff(km)) > 0).all():
            raise UserError(
                "The data does not give the route's lengths. Set dataset.route.lengths, in km."
            )
        return self.model_copy(update={"lengths": np.abs(np.gradient(km)).tolist()})

    def latest(self, panel: Panel, fill_gaps: Callable[[Panel], Panel]) -> Panel:
        """The route's sensors with a journey time at the present, also past a silent detector.

        fill_gaps: the user's own way. What it leaves is bridged from the neighbours on the route.
        """
        names, lengths = self.sensors or [], np.array(self.measured(panel).lengths)
        # What two of the route's own detectors have reached is the present, whatever the rest say.
        reached = np.sort(last_rows(panel.select(names).readings("speed")))[-2:][0]
        row = max(present_row(panel, panel.readings("speed")), reached)
        road = without_beyond(panel, "speed", row).select(names)
        road = road if road.known_ahead else road.rows(slice(row + 1))
        is_sound = np.arange(len(road))[:, None] <= row - warn_of_zeros(road.rows(slice(row + 1)))
        measured = np.where(is_sound, road.readings("speed"), np.nan)
        road = fill_gaps(_with_speeds(road, measured))
        speeds = road.readings("speed").copy()
        recent = slice(max(row - int(LONGEST_JOURNEY / road.interval) - 1, 0), row + 1)

        def arrives() -> bool:
            return not np.isnan(
                self.drive(_with_speeds(road, speeds).rows(recent)).values[-1]
            ).any()

        silent = np.isnan(measured[row])
        if not arrives():
            speeds = _bridged(speeds, lengths)
            silent |= np.isnan(measured[recent][-GRACE:]).any(axis=0)
        named = np.array(names)[silent]
        if not arrives():
            raise UserError(
                f"No journey time is known at {road.times[row]:%Y-%m-%d %H:%M}, as too little of "
                f"the route has speeds: none from {abridge(named) or 'just before'}. Give later "
                "data, or a shorter route."
            )
        if silent.any():
            since = max(last_rows(measured)[silent].min(), 0)
            notify(
                "route_bridged",
                f"Recent speeds of {abridge(named)} are missing, so the route takes those of the "
                "neighbours. A queue at that place alone is missed.",
                named,
                period_of(road.times[[since, row]]),
            )
        speeds[row + 1 :] = np.nan
        return _with_speeds(road, speeds)

    def drive(self, panel: Panel) -> Panel:
        """One sensor, `route`, with its journey time; the spot speeds become covariates."""
        if not self.sensors or panel.sensors == (ROUTE,):
            return panel
        if "speed" not in panel.units:
            raise UserError("A route needs speeds with a known unit. Set dataset.units.speed.")
        road, lengths = panel.select(self.sensors), np.array(self.measured(panel).lengths)
        to_kmh, seconds = (
            conversion("speed", panel.units["speed"], "km/h"),
            panel.interval.total_seconds(),
        )
        skips = np.flatnonzero(np.diff(panel.segments)) + 1

        def journeys(drive: Callable[..., Array], speeds: Array) -> Array:
            parts = np.split(np.ascontiguousarray(to_kmh * speeds), skips)
            return np.concatenate([drive(part, lengths, seconds) for part in parts])[:, None, None]

        spot = {
            SPOT_SPEED + name: to_kmh * road.readings("speed")[:, k]
            for k, name in enumerate(road.sensors)
        }
        return Panel(
            panel.times,
            (ROUTE,),
            (JOURNEY_TIME,),
            journeys(finished_journey_times, road.readings("speed")),
            panel.interval,
            {**panel.units, JOURNEY_TIME: "s", **dict.fromkeys(spot, "km/h")},
            truth=journeys(starting_journey_times, road.labels("speed")),
            covariates={**panel.covariates, **spot},
            simulated=panel.simulated,
            notes=panel.notes,
            reading=panel.reading,
            zone=panel.zone,
        )


def _with_speeds(panel: Panel, speeds: Array) -> Panel:
    values = panel.values.copy()
    values[:, :, panel.variables.index("speed")] = speeds
    return replace(panel, values=values)


def _bridged(speeds: Array, lengths: Array) -> Array:
    """[time, sensor]: along the road where half of it has speeds, and else for a few steps."""
    along = pd.DataFrame(speeds, columns=lengths.cumsum() - lengths / 2)
    between = along.interpolate("index", axis=1, limit_direction="both")
    has_half = ~np.isnan(speeds) @ lengths >= lengths.sum() / 2
    bridged = pd.DataFrame(np.where(has_half[:, None], between, speeds))
    return bridged.ffill(limit=GRACE).to_numpy(copy=True)


def known_on_arrival(panel: Panel) -> Panel:
    """For journey times that are filed by departure: make each a reading once it has ended.

    That is when a vehicle that left at the end of its interval has taken the mean time.
    """
    filed = panel.readings(JOURNEY_TIME)
    row, sensor = np.nonzero(~np.isnan(filed))
    seconds = filed[row, sensor] * conversion(JOURNEY_TIME, panel.units.get(JOURNEY_TIME, "s"), "s")
    steps = np.maximum(np.ceil(seconds / panel.interval.total_seconds()), 1).astype(int)
    ends = pd.Index(panel.instants).get_indexer(panel.instants[row] + steps * panel.interval)
    readings = np.full_like(filed, np.nan)
    # Rows are in order of time, so the latest departure wins.
    readings[ends[ends >= 0], sensor[ends >= 0]] = filed[row, sensor][ends >= 0]
    values = panel.values.copy()
    values[:, :, panel.variables.index(JOURNEY_TIME)] = readings
    return replace(panel, values=values, truth=panel.values)


def with_trip_truth(panel: Panel) -> Panel:
    """For a panel of single trips: the truth is their mean by interval of departure."""
    return replace(panel, truth=observed_mean(panel.all_labels(JOURNEY_TIME), axis=2)[..., None])


def finished_by(panel: Panel, end: pd.Timestamp) -> Panel:
    """Without the truths of journeys that are still under way at `end`."""
    if panel.trips is not None:
        return with_trip_truth(replace(panel, trips=panel.trips[panel.trips["arrival"] <= end]))
    if panel.truth is None or JOURNEY_TIME not in panel.variables:
        return panel
    truth = panel.truth.copy()
    journeys = truth[:, :, panel.variables.index(JOURNEY_TIME)]
    left = (end - panel.times - panel.interval / 2).total_seconds().to_numpy()[:, None]
    journeys[
        journeys * conversion(JOURNEY_TIME, panel.units.get(JOURNEY_TIME, "s"), "s") > left
    ] = np.nan
    return replace(panel, truth=truth)


def interval_as_journey(panel: Panel) -> float:
    """The length of one interval in the unit of the panel's journey times."""
    unit = panel.units.get(JOURNEY_TIME, "s")
    return panel.interval.total_seconds() / conversion(JOURNEY_TIME, unit, "s")
