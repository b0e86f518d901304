"""As much of some forecasts as a page has room for.

Every sensor is kept, so that anyone can look up their own. Time gives way first, then the steps.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from trafficcli.arrays import Array, ratio
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.reporting.page.packing import decimals_for, pack
from trafficcli.reporting.page.timeline import Timeline

BAND = ("median", "lower", "upper")
# With the chart library and the pictures, these keep a page of 200 sensors under 15 MB, and one
# of 5,000 under 30 MB.
BASE_BYTES, BYTES_PER_SENSOR, MOST_BYTES = 6_500_000, 2_200, 17_500_000
USUAL_BYTES_PER_VALUE = 1.2
# Steps are left out only to keep this many times: a day, at five minutes.
LEAST_TIMES = 288
# A browser draws no more at a comfortable speed.
MOST_TIMES = 20_000
ROWS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class PageSample:
    """values: [sensor, series, time]. The truth comes first, then `BAND` for each model and step.

    steps: those that are kept. A forecast of the future has none, as each time has its own step.
    whole: all the times that there were.
    averaged: some values are means of several rows, as with single trips.
    """

    sensors: Sequence[str]
    models: Sequence[str]
    steps: Sequence[int]
    times: Timeline
    values: Array
    whole: Timeline
    averaged: bool = False

    @classmethod
    def of_tables(cls, tables: Mapping[str, Path], sensors: Sequence[str], layout: Layout) -> Self:
        """The end of each model's `forecasts.parquet`, which is never read whole."""
        paths = list(tables.values())
        in_utc = all("time_utc" in pq.read_schema(path).names for path in paths)
        clock = "time_utc" if in_utc else "time"
        whole = Timeline.of((times for p in paths for times in _times(p, clock)), layout.interval)
        steps, count = _affordable(len(sensors), len(paths), layout.task.horizon, len(whole))
        times = whole[-count:]

        values = np.full((len(sensors), 1 + len(BAND) * len(paths) * len(steps), count), np.nan)
        averaged = False
        for model, path in enumerate(paths):
            means, repeats = _read(path, clock, sensors, steps, times)
            truth, band = np.fmax.reduce(means[:, :, 0], axis=1), means[:, :, 1:]
            first = 1 + model * len(steps) * len(BAND)
            values[:, 0] = np.fmax(values[:, 0], truth)
            series = band.reshape(len(sensors), -1, count)
            values[:, first : first + series.shape[1]] = series
            averaged |= repeats
        excerpt = cls(sensors, list(tables), steps, times, values, whole, averaged)
        return excerpt._within_room(present=count)

    @classmethod
    def of_outlook(cls, model: str, forecast: pd.DataFrame, recent: Panel, target: str) -> Self:
        """A forecast of the future, after the readings that it follows."""
        sensors = list(forecast["sensor"].unique())
        room = _values_per_sensor(len(sensors)) // (1 + len(BAND))
        week = pd.Timedelta(days=7) // recent.interval
        past = recent.rows(slice(-min(max(week, 3 * forecast["step"].max()), room), None))
        # From the whole panel, since a part may not know which pass of a repeated hour it is in.
        read_at = recent.instants[-len(past) :]
        ahead = read_at[-1] + forecast["step"].to_numpy() * recent.interval.to_timedelta64()
        parts = [(read_at, past.times.to_numpy()), (ahead, forecast["time"].to_numpy())]
        times = Timeline.of(parts, recent.interval)

        values = np.full((len(sensors), 1 + len(BAND), len(times)), np.nan)
        columns = pd.Index(past.sensors).get_indexer(sensors)
        values[:, 0, times.instants.get_indexer(read_at)] = past.readings(target)[:, columns].T
        rows = pd.Index(sensors).get_indexer(forecast["sensor"])
        values[rows, 1:, times.instants.get_indexer(ahead)] = forecast[list(BAND)].to_numpy()
        excerpt = cls(sensors, [model], (), times, values, times)
        return excerpt._within_room(present=times.instants.get_loc(read_at[-1]))

    @cached_property
    def packed(self) -> list[str]:
        """For each sensor."""
        # The truth and a median tell the sensor's size, even where one of them is missing.
        return [pack(table, decimals_for(table[:2])) for table in self.values]

    def _within_room(self, present: int) -> Self:
        """Noisy values pack badly. What gives way is the far past, and then the far future."""
        excess = sum(map(len, self.packed)) / _room(len(self.sensors))
        if (excess <= 1 and len(self.times) <= MOST_TIMES) or len(self.times) == 1:
            return self
        count = int(np.clip(0.97 * len(self.times) / excess, 1, MOST_TIMES))
        start = int(np.clip(present - count // 4, 0, len(self.times) - count))
        kept = slice(start, start + count)
        shorter = replace(self, times=self.times[kept], values=self.values[:, :, kept])
        return shorter._within_room(present - start)


def _room(sensors: int) -> int:
    return min(BASE_BYTES + BYTES_PER_SENSOR * sensors, MOST_BYTES)


def _values_per_sensor(sensors: int) -> int:
    return int(_room(sensors) / USUAL_BYTES_PER_VALUE / sensors)


def _affordable(sensors: int, models: int, horizon: int, times: int) -> tuple[list[int], int]:
    """The steps to keep, always with the first and the last; and how many times."""
    room, per_step = _values_per_sensor(sensors), len(BAND) * models
    count = min(max((room // min(times, LEAST_TIMES) - 1) // per_step, 2), horizon)
    steps = np.linspace(1, horizon, count).round().astype(int).tolist()
    return steps, int(np.clip(room // (1 + per_step * count), 1, min(times, MOST_TIMES)))


def _times(path: Path, clock: str) -> Iterator[tuple[Array, Array]]:
    """The instants and the local times in a table, a part at a time."""
    with pq.ParquetFile(path) as file:
        for batch in file.iter_batches(ROWS_AT_ONCE, columns=list({clock, "time"})):
            instants = batch[clock].to_numpy()
            first = ~pd.Index(instants).duplicated()
            yield instants[first], batch["time"].to_numpy()[first]


def _read(
    path: Path, clock: str, sensors: Sequence[str], steps: Sequence[int], times: Timeline
) -> tuple[Array, bool]:
    """[sensor, step, truth and `BAND`, time], and whether any cell is a mean of several rows."""
    names, shape = ["truth", *BAND], (len(sensors), len(steps), len(times))
    sums, counts = np.zeros((len(names), np.prod(shape))), np.zeros(np.prod(shape))
    start = times.instants[0] if clock == "time" else times.instants[0].tz_localize("UTC")
    wanted = (ds.field(clock) >= start) & ds.field("step").isin(steps)
    axes = pd.Index(sensors), pd.Index(steps), times.instants
    keys = ["sensor", "step", clock]
    for batch in ds.dataset(path).to_batches([*keys, *names], wanted, use_threads=False):
        labels = batch["sensor"].to_pandas(), *(batch[key].to_numpy() for key in keys[1:])
        place = np.array([axis.get_indexer(x) for axis, x in zip(axes, labels, strict=True)])
        known = (place >= 0).all(axis=0)
        cells = np.ravel_multi_index(tuple(place[:, known]), shape)
        np.add.at(counts, cells, 1.0)
        for total, name in zip(sums, names, strict=True):
            np.add.at(total, cells, batch[name].to_numpy(zero_copy_only=False)[known])
    return np.moveaxis(ratio(sums, counts).reshape(-1, *shape), 0, 2), bool(counts.max() > 1)
