"""The points that several forecast tables share, and named subsets of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.panel import MOST_TRIPS_PER_INTERVAL
from trafficcli.data.regimes import JAM_REACH, PERIODS, REGIMES, UNKNOWN, period_of
from trafficcli.data.seasonal.profile import day_fraction
from trafficcli.errors import UserError, suggest

POINT = ["time", "sensor", "step"]
ALL = "all"
# The subsets that every comparison has, where they hold any points.
STANDARD_SLICES = (ALL, *PERIODS, *REGIMES[:UNKNOWN])

# Gives the named columns of one run's forecast table, or all of them.
TableReader = Callable[[list[str] | None], pd.DataFrame]
# By name, the hour of the day at which a period begins and the one at which it ends.
Hours = Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class CommonPoints:
    """keys: [point], which name each one in any table. left_out: by the table that has most."""

    times: pd.Index
    sensors: pd.Index
    keys: Array
    left_out: int

    @classmethod
    def of(cls, readers: Sequence[TableReader]) -> Self:
        first = readers[0](POINT)
        times, sensors = pd.Index(np.unique(first["time"])), pd.Index(first["sensor"].unique())
        own_keys = [_keys(reader(POINT), times, sensors) for reader in readers]
        common = reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), own_keys)
        if not len(common):
            raise UserError("The runs have no forecast point in common. Train them on one task.")
        return cls(times, sensors, common, max(map(len, own_keys)) - len(common))

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table's rows at the common points, in their order."""
        return table.iloc[pd.Index(_keys(table, self.times, self.sensors)).get_indexer(self.keys)]


def subsets(
    table: pd.DataFrame, groups: Mapping[str, Sequence[str]], hours: Hours
) -> dict[str, Array]:
    """Masks [point] by name: the standard slices, groups of sensors and hours. None is empty."""
    times = table["time"].to_numpy()
    period = period_of(times)
    masks = {ALL: np.ones(len(table), bool)}
    masks |= {name: period == index for index, name in enumerate(PERIODS)}
    masks |= {name: (table["regime"] == name).to_numpy() for name in REGIMES[:UNKNOWN]}
    for name, members in groups.items():
        require_sensors("compare.groups", members, table["sensor"].unique())
        masks[name] = table["sensor"].isin(members).to_numpy()
    hour = np.round(24 * day_fraction(times), 6)
    for name, (start, end) in hours.items():
        begun, not_ended = hour >= start, hour < end
        masks[name] = begun & not_ended if start < end else begun | not_ended
    return {name: mask for name, mask in masks.items() if mask.any()}


def near_jams(reader: TableReader, below: float, interval: pd.Timedelta) -> TableReader:
    """Of the forecasts made within `JAM_REACH` of a truth under `below` (Li, section 4.4)."""
    table = reader(["time", "step", "truth"])
    jams = pd.DatetimeIndex(np.unique(table.loc[table["truth"] < below, "time"]))
    if jams.empty:
        raise UserError(f"No speed is under compare.congested_below={below:g}. Raise it.")
    origins = pd.DatetimeIndex(table["time"] - table["step"].astype(int) * interval)
    near = jams.get_indexer(origins, method="nearest", tolerance=JAM_REACH) >= 0
    return lambda columns: reader(columns)[near]


def require_sensors(key: str, named: Iterable[str], sensors: Iterable[str]) -> None:
    known = list(sensors)
    if absent := [sensor for sensor in named if sensor not in known]:
        raise UserError(f"{key} names sensor '{absent[0]}'. {suggest(absent[0], known)}")


def _keys(table: pd.DataFrame, times: pd.Index, sensors: pd.Index) -> Array:
    """A number for each row; a negative one where its time or sensor is not among those given."""
    time, sensor = times.get_indexer(table["time"]), sensors.get_indexer(table["sensor"])
    point = (table["step"].to_numpy() * len(times) + time) * len(sensors) + sensor
    # Single trips and a repeated hour give a point several rows, in the same order in every run.
    row, repeat = np.arange(len(table)), pd.Series(point).groupby(point).cumcount().to_numpy()
    return np.where((time < 0) | (sensor < 0), -1 - row, point * MOST_TRIPS_PER_INTERVAL + repeat)
