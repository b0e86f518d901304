"""Single vehicles' journeys, cleaned and averaged by the interval in which they end."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trafficcli.data.cleaning.st_dbscan import StDbscan
from trafficcli.data.readers.assemble.naming import name_sensors
from trafficcli.data.readers.assemble.records import Records
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.columns.readings import ColumnSeries
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.data.units import conversion
from trafficcli.errors import UserError

SERIES = ColumnSeries("journey_time")


def clean_trips(
    records: Sequence[Records], options: ReadOptions, method: StDbscan, notes: Notes
) -> pd.DataFrame:
    """A row for each trip: its sensor, departure, arrival, journey_time in s, and whether kept."""
    if not options.interval or any(SERIES not in part.series for part in records):
        raise UserError(
            "dataset.clean=st_dbscan needs a row for each trip with its journey time "
            "(dataset.columns.journey_time), and an interval such as dataset.interval=5min."
        )
    tables = []
    for part in name_sensors(records, notes):
        assert part.sensor is not None
        seconds = part.series[SERIES] * conversion(
            "journey_time", part.units.get("journey_time", "s"), "s"
        )
        at_end = options.stamp == "end" or (options.stamp is None and part.stamps_end)
        notes.guess(
            f"A trip's stamp is its {'arrival' if at_end else 'departure'} (dataset.stamp)."
        )
        arrival = part.time.values[part.time.codes] + (0 if at_end else 1000 * seconds)
        sensor = part.sensor.values[part.sensor.codes]
        tables.append(pd.DataFrame({"sensor": sensor, "arrival": arrival, "journey_time": seconds}))
    trips = pd.concat(tables).query("journey_time > 0").reset_index(drop=True)

    interval, kept = pd.Timedelta(options.interval).total_seconds(), np.zeros(len(trips), bool)
    for _, route in trips.groupby("sensor"):
        arrivals, durations = route["arrival"].to_numpy() / 1000, route["journey_time"].to_numpy()
        kept[route.index] = method.keep(arrivals, durations, interval)
    notes.guess(f"ST-DBSCAN removed {np.sum(~kept):,} of {len(kept):,} trips.")
    arrival = pd.to_datetime(trips["arrival"].round(), unit="ms")
    departure = arrival - pd.to_timedelta((1000 * trips["journey_time"]).round(), "ms")
    return trips.assign(departure=departure, arrival=arrival, kept=kept)


def mean_journeys(trips: pd.DataFrame, interval: pd.Timedelta) -> Records:
    kept = trips[trips["kept"]]
    means = kept.groupby(
        [(kept["arrival"].dt.floor(interval) - pd.Timestamp(0)) / pd.Timedelta("1ms"), "sensor"]
    )["journey_time"].mean()
    time, sensor = (
        Coded(level.to_numpy(), codes.astype(np.int32))
        for level, codes in zip(means.index.levels, means.index.codes, strict=True)
    )
    series: dict = {SERIES: means.to_numpy()}
    return Records("the trips", time, sensor, series, {"journey_time": "s"}, lambda _: "A trip")
