"""All that the network may know of each sensor at each row, in tables that examples are cut from.

Every entry rests on its own row and earlier ones, and is in units of the sensor's recent level.
So the tables of a motorway in km/h and of a lane in vehicles a minute look alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array, batches, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.task import Task
from trafficcli.models.anyroad import channels
from trafficcli.models.anyroad.channels import Companion
from trafficcli.models.anyroad.days import Days
from trafficcli.models.anyroad.lookback import LAGS, Lookback
from trafficcli.models.anyroad.seasonal_features import GUESSES, SeasonalFeatures
from trafficcli.models.anyroad.transforms import Transform, transform_of

# A reading under this share of the level is slow.
SLOW = 0.7
CELLS_PER_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class Past:
    """The tables begin with the panel's row `first_row`, and with the grid's day `first_day`.

    values, departures, level: [row, sensor], on the gauge's scale.
    shown: [row, sensor + 1, channel], what neighbours see; the last sensor is a blank.
    own: [row, sensor, channel]. habits: [day, slot, sensor, channel].
    records: [day, sensor, rival], as from `SeasonalFeatures.records`.
    road: [row, channel], means over all sensors.
    """

    panel: Panel
    gauge: Transform
    days: Days
    first_row: int
    first_day: int
    values: Array
    departures: Array
    level: Array
    shown: Array
    own: Array
    habits: Array
    records: Array
    road: Array

    @classmethod
    def of(cls, panel: Panel, task: Task, size: Array, origins: range) -> Self:
        """For forecasts from `origins`. size: [sensor], a typical reading on the gauge's scale."""
        gauge, days = transform_of(task.target), Days(panel, task.horizon)
        rows = Lookback(panel, days, max(origins.start - LAGS, 0), origins.stop)
        last_day = days.locate(panel.clock(np.array([origins[-1]]), task.steps))[0].max()
        kept_days = slice(days.day[rows.kept.start], last_day + 1)
        habits, count = SeasonalFeatures(days, gauge.is_count), len(panel.sensors)

        tables: dict[str, Array] = {}
        for block in batches(count, CELLS_PER_BLOCK // int(np.prod(days.shape))):
            values = gauge.forward(panel.readings(task.target)[:, block]).astype(np.float32)
            earlier_level = rows.level(values, gauge.power, size[block], earlier_days_only=True)
            level = rows.level(values, gauge.power, size[block])
            is_slow = values < SLOW * earlier_level
            seasonal = habits.of(values, is_slow)
            usual = seasonal[0][days.day, days.slot]
            companion = _companion(rows, gauge.companion, block, level.shape)
            found = {
                "values": values[rows.kept],
                "departures": (values - usual)[rows.kept],
                "level": level,
                "shown": channels.shown_channels(rows, values, usual, level, companion),
                "own": channels.own_channels(rows, values, usual, is_slow, level, companion),
                "habits": np.stack([part[kept_days] for part in seasonal], -1, dtype=np.float32),
                "records": habits.records(values, seasonal[: len(GUESSES)])[kept_days],
            }
            _store(found, tables, block, count)
        road = channels.road_channels(tables["shown"][:, :count], tables["own"])
        return cls(panel, gauge, days, rows.kept.start, kept_days.start, road=road, **tables)


def typical_sizes(panel: Panel, target: str) -> Array:
    """The `size` that `Past.of` asks for. It matters only where a sensor has long been silent."""
    size = observed_mean(np.abs(transform_of(target).forward(panel.readings(target))), 0, empty=0.0)
    return np.where(size > 0, size, size.max() or 1).astype(np.float32)


def _companion(rows: Lookback, name: str, block: slice, shape: tuple[int, ...]) -> Companion:
    if name not in rows.panel.variables:
        return Companion(*np.zeros((len(Companion._fields), *shape), np.float32))
    values = transform_of(name).forward(rows.panel.readings(name)[:, block])
    return channels.companion_channels(rows, values.astype(np.float32))


def _store(found: dict[str, Array], tables: dict[str, Array], block: slice, count: int) -> None:
    """Copy the tables of a block of sensors into those of all `count`."""
    for name, table in found.items():
        axis, blanks = 2 if name == "habits" else 1, int(name == "shown")
        if name not in tables:
            shape = *table.shape[:axis], count + blanks, *table.shape[axis + 1 :]
            tables[name] = np.zeros(shape, np.float32)
        np.moveaxis(tables[name], axis, 0)[:count][block] = np.moveaxis(table, axis, 0)
