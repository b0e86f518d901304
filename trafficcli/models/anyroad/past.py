"""All that the network may know of each sensor at each row, in tables that examples are cut from.

Every entry rests on its own row and earlier ones, and is in units of the sensor's recent level.
So the tables of a motorway in km/h and of a lane in vehicles a minute look alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array, batches, carry_forward, fill, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.task import Task
from trafficcli.models.anyroad.days import Days
from trafficcli.models.anyroad.seasonal_features import GUESSES, SeasonalFeatures
from trafficcli.models.anyroad.transforms import Transform, transform_of

LAGS = 12
# The channels of `shown`. After these come three earlier changes and the companion's level.
PRESENT, LEVEL, DEPARTURE, CHANGE = range(4)
SHOWN = 7
# The first channels of `own`: readings over their usual values, less 1, for ever longer spans.
# Its last channels say how the sensor's jams have tended to move.
RATIOS, OWN, JAMS = 4, 19, 4
# What ends with a row: a duration with its least number of rows, or a decay from day to day.
Span = tuple[np.timedelta64, int] | float
HOURS, WHOLE_DAY = (np.timedelta64(3, "h"), 3), (np.timedelta64(24, "h"), 7)
# What is left of a day's weight after each further day.
LEVEL_DECAY, JAM_DECAY, RATIO_DECAYS = 0.95, 0.98, (0.75, 0.93)
# A reading under this share of the level is slow; and no level is under this share of the size.
SLOW, LEAST_LEVEL = 0.7, 0.05
CELLS_PER_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class Past:
    """The tables begin with the panel's row `first_row`, and with the grid's day `first_day`.

    values, departures, level: [row, sensor], on the gauge's scale.
    shown: [row, sensor + 1, channel], what neighbours see; the last sensor is a blank.
    own: [row, sensor, channel]. habits: [day, slot, sensor, channel].
    records: [day, sensor, rival], as from `Habits.records`.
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
        rows = _Rows(panel, days, max(origins.start - LAGS, 0), origins.stop)
        last_day = days.locate(panel.clock(np.array([origins[-1]]), task.steps))[0].max()
        kept_days = slice(days.day[rows.kept.start], last_day + 1)
        habits, count = SeasonalFeatures(days, gauge.is_count), len(panel.sensors)

        tables: dict[str, Array] = {}
        for block in batches(count, CELLS_PER_BLOCK // int(np.prod(days.shape))):
            values = gauge.forward(panel.readings(task.target)[:, block]).astype(np.float32)
            earlier_level = rows.level(values, gauge.power, size[block], earlier_days_only=True)
            is_slow = values < SLOW * earlier_level
            channels = habits.of(values, is_slow)
            usual = channels[0][days.day, days.slot]
            companion = _companion(panel, gauge, block)
            found = _tables(rows, values, usual, is_slow, gauge, size[block], companion)
            found["habits"] = np.stack(
                [channel[kept_days] for channel in channels], -1, dtype=np.float32
            )
            found["records"] = habits.records(values, channels[: len(GUESSES)])[kept_days]
            for name, table in found.items():
                axis = 2 if name == "habits" else 1
                shape = *table.shape[:axis], count + (name == "shown"), *table.shape[axis + 1 :]
                if name not in tables:
                    tables[name] = np.zeros(shape, np.float32)
                np.moveaxis(tables[name], axis, 0)[:count][block] = np.moveaxis(table, axis, 0)
        road = _road(tables["shown"][:, :count], tables["own"])
        return cls(panel, gauge, days, rows.kept.start, kept_days.start, road=road, **tables)


def typical_sizes(panel: Panel, target: str) -> Array:
    """The `size` that `Past.of` asks for. It matters only where a sensor has long been silent."""
    size = observed_mean(np.abs(transform_of(target).forward(panel.readings(target))), 0, empty=0.0)
    return np.where(size > 0, size, size.max() or 1).astype(np.float32)


class _Rows:
    """Ways of looking back from the rows that are kept. Each gives [kept row, sensor]."""

    def __init__(self, panel: Panel, days: Days, first: int, stop: int) -> None:
        self.panel, self.days, self.kept = panel, days, slice(first, stop)
        self.rows = np.arange(first, stop)

    def back(self, series: Array, lag: int) -> Array:
        return self.panel.window(series, self.rows, np.array([-lag]))[:, 0]

    def change(self, series: Array, lag: int) -> Array:
        """Over the last `lag` steps, for all rows."""
        segments, change = self.panel.segments, np.full_like(series, np.nan)
        change[lag:] = series[lag:] - series[:-lag]
        change[lag:][segments[lag:] != segments[:-lag]] = np.nan
        return change

    def latest(self, series: Array) -> Array:
        """The last reading within `LAGS` rows."""
        start = max(self.kept.start - LAGS, 0)
        recent, numbers = series[start : self.kept.stop], np.arange(start, self.kept.stop)[:, None]
        read_at = np.maximum.accumulate(np.where(np.isnan(recent), -LAGS, numbers), axis=0)
        segments = self.panel.segments
        fresh = (numbers - read_at < LAGS) & (segments[read_at.clip(0)] == segments[numbers])
        return np.where(fresh, carry_forward(recent), np.nan)[self.kept.start - start :]

    def total(self, series: Array, span: tuple[np.timedelta64, int]) -> Array:
        instants, (duration, least) = self.panel.instants, span
        starts = np.searchsorted(instants, instants[self.kept] - duration, side="right")
        starts = np.minimum(starts, self.rows + 1 - least).clip(0)
        sums = np.zeros((self.kept.stop - starts[0] + 1, series.shape[1]))
        np.cumsum(series[starts[0] : self.kept.stop], axis=0, dtype=float, out=sums[1:])
        return (sums[self.rows + 1 - starts[0]] - sums[starts - starts[0]]).astype(np.float32)

    def earlier_days(self, series: Array, decay: float, rows: slice | None = None) -> Array:
        """The total over the days before each row's, of which the latest weigh most."""
        daily = self.days.daily(series)
        totals, has_rows = np.zeros_like(daily), np.isin(np.arange(len(daily)), self.days.day)
        for day in range(1, len(daily)):
            totals[day] = (decay if has_rows[day - 1] else 1) * totals[day - 1] + daily[day - 1]
        return totals[self.days.day[rows or self.kept]]

    def mean(self, series: Array, span: Span) -> Array:
        """Over a span, or over earlier days with a decay; 0 without any reading."""
        seen = np.float32(1) * ~np.isnan(series)
        return self.sum(np.nan_to_num(series), span) / (self.sum(seen, span) + 1e-6)

    def sum(self, series: Array, span: Span) -> Array:
        if isinstance(span, tuple):
            return self.total(series, span)
        return self.earlier_days(series, span)

    def level(
        self, values: Array, power: int, size: Array, earlier_days_only: bool = False
    ) -> Array:
        """The power mean of the last weeks. With `earlier_days_only`, it is for all rows."""
        squares = np.square(np.nan_to_num(values / size))
        parts = squares if power == 2 else np.square(squares), np.float32(1) * ~np.isnan(values)
        if earlier_days_only:
            total, seen = (self.earlier_days(part, LEVEL_DECAY, slice(None)) for part in parts)
        else:
            total, seen = (
                self.sum(part, LEVEL_DECAY) + self.sum(part, WHOLE_DAY) for part in parts
            )
        root = np.sqrt((total + 1e-3) / (seen + 1e-3))
        return size * np.maximum(root if power == 2 else np.sqrt(root), LEAST_LEVEL)


def _companion(panel: Panel, gauge: Transform, block: slice) -> Array | None:
    if gauge.companion not in panel.variables:
        return None
    return transform_of(gauge.companion).forward(panel.readings(gauge.companion)[:, block])


def _tables(
    rows: _Rows,
    values: Array,
    usual: Array,
    is_slow: Array,
    gauge: Transform,
    size: Array,
    companion: Array | None,
) -> dict[str, Array]:
    """From `values`, `usual`, `is_slow` and `companion` [row, sensor] on all rows of the panel."""
    level, departures = rows.level(values, gauge.power, size), values - usual
    now, *before = (rows.back(values, lag) / level for lag in (0, 1, 2, 5))
    latest = rows.latest(values)
    last = fill(fill(latest, usual[rows.kept]), level) / level
    beside = np.zeros((4, *level.shape), np.float32)
    if companion is not None:
        beside = _companion_channels(rows, companion.astype(np.float32))
    shown = [
        ~np.isnan(latest),
        last,
        rows.latest(departures) / level,
        now - before[0],
        before[0] - before[1],
        before[1] - before[2],
        beside[1],
    ]

    # Holidays would pass for a change of level.
    ordinary = np.where(rows.days.is_ordinary[rows.days.day, None], departures, np.nan)
    spans: list[tuple[Array, Span]] = [(departures, HOURS), (departures, WHOLE_DAY)]
    spans += [(ordinary, decay) for decay in RATIO_DECAYS]
    ratios = [
        rows.sum(np.nan_to_num(summed), span)
        / (rows.sum(np.nan_to_num(np.abs(usual) + 0 * summed), span) + 0.2 * level)
        for summed, span in spans
    ]
    changes = np.abs(rows.change(values, 1))
    scatter = [
        rows.mean(series, span) / level
        for series in (changes, np.abs(departures))
        for span in (HOURS, WHOLE_DAY, LEVEL_DECAY)
    ]
    own = [*np.clip(ratios, -1, 2), *scatter, rows.mean(values, WHOLE_DAY) / level - 1, *beside]
    for lag in (1, 4):
        from_jam = np.where(np.roll(is_slow, lag, axis=0), rows.change(values, lag), np.nan)
        own += [rows.mean(series, JAM_DECAY) / level for series in (np.abs(from_jam), from_jam)]
    return {
        "values": values[rows.kept],
        "departures": departures[rows.kept],
        "level": level,
        "shown": np.nan_to_num(np.stack(shown, axis=-1, dtype=np.float32), copy=False),
        "own": np.stack(own, axis=-1, dtype=np.float32),
    }


def _companion_channels(rows: _Rows, values: Array) -> Array:
    """[channel, row, sensor]: whether it is there, its level and two changes."""
    level = rows.mean(np.abs(values), LEVEL_DECAY)
    level = np.where(level > 0, level, rows.mean(np.abs(values), WHOLE_DAY)) + 1e-6
    now, before, earlier = ((rows.back(values, lag) / level).clip(-5, 5) for lag in (0, 1, 3))
    return np.nan_to_num([0.1 * ~np.isnan(now), 0.3 * (now - 1), now - before, before - earlier])


def _road(shown: Array, own: Array) -> Array:
    reporting = shown[..., PRESENT].sum(axis=1) + 1e-6
    departures = shown[..., DEPARTURE]
    channels = [departures, np.abs(departures), shown[..., CHANGE], own[..., 0], own[..., 1]]
    means = [(channel * shown[..., PRESENT]).sum(axis=1) / reporting for channel in channels]
    jams = own[..., -JAMS:].sum(axis=1) / ((own[..., -JAMS] > 0).sum(axis=1, keepdims=True) + 1e-6)
    return np.column_stack([*means, np.log1p(reporting) / 50, jams])
