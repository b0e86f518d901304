"""The one form that all detector data takes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.calendar.months import from_steady, months_in, to_steady
from trafficcli.data.calendar.zones import instants_in_order, stepping_zone, to_local
from trafficcli.data.network.graph import Graph
from trafficcli.data.reading import Reading
from trafficcli.errors import UserError, suggest

# The id of a lone sensor that its file does not name.
UNNAMED = "sensor"
# Begins the name of a covariate that is the speed at a place on a route.
SPOT_SPEED = "speed:"
MOST_TRIPS_PER_INTERVAL = 24


@dataclass(frozen=True, eq=False)
class Panel:
    """Readings by time, sensor and variable at one interval. NaN is the only mark of missing.

    times: the start of each interval on the local clock, increasing. Time may skip, as over
        nights and weekends; the rows between two skips are a *segment*.
    interval: for months, quarters and years, so many average months; see `calendar.months`.
    zone: where it is known, the times skip and repeat an hour as its clock does.
    values: [time, sensor, variable], what the detectors reported.
    truth: like `values`, where ground truth exists apart from the readings.
    covariates: series shared by all sensors, such as rain; each [time].
    positions: [sensor], km along the road in the direction of travel; NaN where unknown.
    coordinates: latitude and longitude, by the id of each sensor whose place is known.
    notes: what was guessed in reading the data.
    trips: single journeys, with their sensor, departure, arrival, journey_time, and whether kept.
    known_ahead: the covariates and variables that a forecast may read for the steps ahead too.
    upcoming: the rows after the last reading, which hold those.
    ages: before a forecast, the minutes since each sensor's last true reading.
    reading: how a file's cells became these readings.
    """

    times: pd.DatetimeIndex
    sensors: tuple[str, ...]
    variables: tuple[str, ...]
    values: Array
    interval: pd.Timedelta
    units: Mapping[str, str] = field(default_factory=dict)
    truth: Array | None = None
    covariates: Mapping[str, Array] = field(default_factory=dict)
    graph: Graph | None = None
    positions: Array | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()
    trips: pd.DataFrame | None = None
    holidays: Holidays = field(default_factory=Holidays)
    known_ahead: tuple[str, ...] = ()
    upcoming: "Panel | None" = None
    reading: Reading = field(default_factory=Reading)
    zone: str | None = None
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    ages: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", self.times.as_unit("ns"))
        shape = (len(self.times), len(self.sensors), len(self.variables))
        for array in (self.values, self.truth):
            if array is not None and array.shape != shape:
                raise ValueError(f"Expected [time, sensor, variable] = {shape}, not {array.shape}")
        if len(set(self.sensors)) < len(self.sensors):
            raise ValueError("Sensor ids must be unique")
        if not (np.diff(self.instants) >= self.interval).all():
            raise ValueError("Times must increase by at least the interval")

    def __len__(self) -> int:
        return len(self.times)

    def readings(self, variable: str) -> Array:
        """What a forecaster may look at: [time, sensor]."""
        return self.values[:, :, self._column(variable)]

    def labels(self, variable: str) -> Array:
        """What a forecast is judged by, the ground truth or else the readings: [time, sensor]."""
        return (self.values if self.truth is None else self.truth)[:, :, self._column(variable)]

    def ordinary_labels(self, variable: str) -> Array:
        """The labels, less those of holidays and worked weekends: what makes usual values."""
        labels = self.labels(variable)
        if not self.holidays:
            return labels
        return np.where(self.holidays.is_unusual(self.times.to_numpy())[:, None], np.nan, labels)

    def all_labels(self, variable: str) -> Array:
        """[time, sensor, k]: the labels; or each single trip that set out in the interval."""
        return self.labels(variable)[..., None] if self.trips is None else self._trips_by_departure

    @cached_property
    def _trips_by_departure(self) -> Array:
        assert self.trips is not None
        trips = self.trips[self.trips["kept"]].sort_values("departure", kind="stable")
        cells = pd.DataFrame(
            {
                "row": self.times.get_indexer(trips["departure"].dt.floor(self.interval)),
                "sensor": pd.Index(self.sensors).get_indexer(trips["sensor"]),
                "value": trips["journey_time"].to_numpy(),
            }
        ).query("row >= 0 and sensor >= 0")
        groups = cells.groupby(["row", "sensor"])["value"]
        # Of very many trips, an even selection stays.
        rank = (
            groups.cumcount()
            * MOST_TRIPS_PER_INTERVAL
            // groups.transform("size").clip(lower=MOST_TRIPS_PER_INTERVAL)
        )
        labels = np.full((len(self), len(self.sensors), MOST_TRIPS_PER_INTERVAL), np.nan)
        labels[cells["row"], cells["sensor"], rank] = cells["value"]
        return labels

    def series(self, name: str) -> Array:
        """The readings of a variable, or a covariate repeated for each sensor: [time, sensor]."""
        if name in self.covariates:
            return np.broadcast_to(self.covariates[name][:, None], self.values.shape[:2])
        return self.readings(name)

    def ahead(self, origins: Array, steps: Array, sensors: Array) -> Array:
        """The inputs that are known ahead, [point, step, input]; NaN where they are not given.

        origins, sensors: [point]. steps: [step], or [point, step].
        """
        rows, sensors = origins[:, None] + steps, sensors[:, None]
        within = self.connected(origins, steps)
        in_last_segment = (self.segments[origins] == self.segments[-1])[:, None]
        inputs = []
        for name in self.known_ahead:
            at_rows = np.where(
                within, self.series(name)[rows.clip(max=len(self) - 1), sensors], np.nan
            )
            if self.upcoming:
                later = (rows - len(self)).clip(0, len(self.upcoming) - 1)
                given = in_last_segment & (later == rows - len(self))
                at_rows = np.where(given, self.upcoming.series(name)[later, sensors], at_rows)
            inputs.append(at_rows)
        return np.stack(inputs, axis=-1)

    def resolve_target(self, target: str, first_choice: str = "speed") -> str:
        """`auto` is `first_choice`, speed, journey time or another: the first with any readings."""
        if target != "auto":
            return target
        preferred = [
            name for name in (first_choice, "speed", "journey_time") if name in self.variables
        ]
        candidates = [*preferred, *self.variables]
        return next((v for v in candidates if not np.isnan(self.readings(v)).all()), candidates[0])

    @cached_property
    def segments(self) -> Array:
        """The number of each row's segment: [time]."""
        return np.cumsum(np.diff(self.instants, prepend=self.instants[:1]) > self.interval)

    @cached_property
    def instants(self) -> Array:
        """[time]: the times on a clock that never changes, for counting steps between them."""
        if months_in(self.interval):
            return to_steady(self.times.to_numpy())
        return instants_in_order(self.times.to_numpy(), self.stepping_zone)

    @property
    def stepping_zone(self) -> str | None:
        return stepping_zone(self.zone, self.interval)

    def local(self, instants: Array) -> Array:
        """The inverse of `instants`."""
        if months_in(self.interval):
            return from_steady(instants)
        return to_local(instants, self.stepping_zone)

    def connected(self, origins: Array, offsets: Array) -> Array:
        """Whether row `origin + offset` exists in the origin's segment: [origin, offset]."""
        rows = origins[:, None] + offsets
        clipped = rows.clip(0, len(self) - 1)
        return (rows == clipped) & (self.segments[clipped] == self.segments[origins, None])

    def window(self, series: Array, origins: Array, offsets: Array) -> Array:
        """Cut [origin, offset, ...] from `series` [time, ...]; missing beyond a skip or an end.

        offsets: [offset], or [origin, offset].
        """
        cut = series[(origins[:, None] + offsets).clip(0, len(self) - 1)]
        cut[~self.connected(origins, offsets)] = np.nan
        return cut

    def clock(self, origins: Array, offsets: Array) -> Array:
        """The time `offsets` steps from each origin, with or without a row: [origin, offset]."""
        return self.local(self.instants_at(origins, offsets))

    def instants_at(self, origins: Array, offsets: Array) -> Array:
        return self.instants[origins, None] + offsets * self.interval.to_timedelta64()

    def in_utc(self, instants: Array) -> dict[str, pd.DatetimeIndex]:
        """For a table: the column that tells the two passes of a repeated hour apart, if any."""
        return {"time_utc": pd.DatetimeIndex(instants, tz="UTC")} if self.stepping_zone else {}

    def rows(self, which: slice | Array) -> Self:
        return replace(
            self,
            times=self.times[which],
            values=self.values[which],
            truth=None if self.truth is None else self.truth[which],
            covariates={name: series[which] for name, series in self.covariates.items()},
        )

    def select(self, sensors: Sequence[str]) -> Self:
        """The panel of these sensors, in this order."""
        number = {sensor: index for index, sensor in enumerate(self.sensors)}
        for sensor in sensors:
            if sensor not in number:
                raise UserError(f"The data has no sensor '{sensor}'. {suggest(sensor, number)}")
        kept = [number[sensor] for sensor in sensors]
        return replace(
            self,
            sensors=tuple(sensors),
            values=self.values[:, kept],
            truth=None if self.truth is None else self.truth[:, kept],
            graph=None if self.graph is None else self.graph.among(kept),
            positions=None if self.positions is None else self.positions[kept],
            upcoming=None if self.upcoming is None else self.upcoming.select(sensors),
        )

    def edge_lengths(self) -> Array:
        """In km for each edge of the graph; NaN where unknown."""
        graph = self.graph or Graph.from_edges([])
        if self.positions is not None:
            return np.abs(self.positions[graph.target] - self.positions[graph.source])
        return np.full(len(graph.source), np.nan) if graph.length is None else graph.length

    def to_frame(self) -> pd.DataFrame:
        """The readings in long form: time, sensor, and a column for each variable and covariate."""
        count = len(self.sensors)
        return pd.DataFrame(
            {
                "time": self.times.repeat(count),
                "sensor": pd.array(self.sensors, dtype="str").take(
                    np.tile(range(count), len(self))
                ),
                **{name: self.readings(name).ravel() for name in self.variables},
                **{name: series.repeat(count) for name, series in self.covariates.items()},
                **({} if self.times.is_unique else self.in_utc(self.instants.repeat(count))),
            }
        )

    def fingerprint(self) -> str:
        """A hash that is equal for panels with the same times, sensors and numbers."""
        digest = hashlib.sha256(repr((self.sensors, self.variables)).encode())
        digest.update(self.times.to_numpy().tobytes())
        for array in (self.values, self.truth, *self.covariates.values()):
            if array is not None:
                # NaN has many bit patterns, and the last bits of a double vary among machines.
                for rows in np.array_split(array, 1 + array.size // 10_000_000):
                    digest.update(np.nan_to_num(rows.astype(np.float32), nan=-np.inf).tobytes())
        return digest.hexdigest()

    def _column(self, variable: str) -> int:
        if variable not in self.variables:
            raise UserError(
                f"The data has no '{variable}'. Set task.target to a variable that it has. "
                + suggest(variable, self.variables)
            )
        return self.variables.index(variable)
