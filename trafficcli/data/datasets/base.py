"""What all data sets share: a source, a choice of sensors and times, and a split."""

import datetime
import logging
import os
import re
from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from platformdirs import user_cache_path
from pydantic import Field, field_validator

from trafficcli.arrays import Array
from trafficcli.data.calendar.holidays import (
    WEEKDAYS,
    WEEKEND,
    Holidays,
    public_holidays,
    weekend_of,
)
from trafficcli.data.calendar.months import ends_of
from trafficcli.data.calendar.periods import bounds_of, overlapping
from trafficcli.data.cleaning.calendar_checks import warn_of_missing_region, warn_of_other_weekend
from trafficcli.data.cleaning.corruption import Corruption
from trafficcli.data.cleaning.faults import without_faults
from trafficcli.data.cleaning.smoothing import AdaptiveSmoothing
from trafficcli.data.datasets.reference import with_reference
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel
from trafficcli.data.resampling import bridge_gaps
from trafficcli.data.routes import ROUTE, Route, known_on_arrival, with_trip_truth
from trafficcli.data.seasonal.profile import day_fraction
from trafficcli.data.splits import Periods, Split
from trafficcli.errors import UserError, abridge
from trafficcli.files import names_files
from trafficcli.notices import notify, period_of
from trafficcli.settings import Settings, Share

log = logging.getLogger(__name__)

REGION = re.compile(r"[A-Za-z]+(-[\w -]+)?(:[a-z_]+)?")
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Hour = Annotated[float, Field(ge=0, le=24)]


class DataSource(Settings, ABC):
    """What the `dataset` section of a config describes."""

    name: str = "data"

    # The kind of data, as `Model.kind` names it, and the config's sections that say nothing to it.
    holds: ClassVar[str] = "detectors"
    unused_sections: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def load(self) -> Any: ...


class Dataset(DataSource):
    """A source of detector data and the protocol by which it is used."""

    split: Split = Split()
    """Where each period begins: a date or time, or a fraction of the rows."""
    sensors: list[str] | None = Field(None, min_length=1)
    """The ids of the sensors to use; null is all."""
    weekdays_only: bool = False
    hours: tuple[Hour, Hour] | None = None
    """The hours of the day to keep, such as [7, 21]."""
    min_observed: Share = 0.0
    """Leave out sensors with a smaller share of their training readings."""
    graph: str | None = None
    """A file of edges, distances, weights, postmiles or coordinates."""
    graph_ids: str | None = None
    """A file with the sensor ids of a matrix that has none."""
    rain: str | None = None
    """A file of rain, at any interval."""
    rain_stamp: Literal["start", "end"] = "start"
    """Whether the rain's stamps are the start or the end of their interval."""
    holidays: str | list[str] | None = None
    """A country or region, as in US-MN or DE-NW:school; a file of dates; or a list of those."""
    weekend: list[Weekday] | None = Field(None, max_length=3)
    """The days off, such as [fri, sat]; null follows holidays, or is sat and sun."""
    exclude: list[str] = Field(default_factory=list)
    """Periods that nothing learns from or is scored on, such as [2020-03-15/2020-06-30]."""
    known_ahead: list[str] = Field(default_factory=list)
    """Columns that are known for the steps ahead, such as forecast rain or planned roadworks."""
    faults: Literal["drop", "keep"] = "keep"
    """drop treats a detector that is plainly broken as missing; keep takes it at its word."""
    journeys_by: Literal["arrival", "departure"] = "arrival"
    """Whether measured journey times are filed under arrival or departure."""
    route: Route = Route()
    """Derive the journey time along these sensors from their speeds."""
    clean: Literal["st_dbscan", "adaptive_smoothing"] | None = None
    """st_dbscan for single trips, adaptive_smoothing for gaps along a road."""
    adaptive_smoothing: AdaptiveSmoothing = AdaptiveSmoothing()
    """The wave speeds and widths of that smoothing, in km/h."""
    spoil: Corruption = Corruption()
    """Add simulated bias, noise and outages to the readings, and score against the clean ones."""
    truth: str | None = None
    """A file or a column of reference values, to train on and score against."""

    @field_validator("sensors")
    @classmethod
    def _distinct(cls, sensors: list[str] | None) -> list[str] | None:
        if sensors and len(set(sensors)) < len(sensors):
            raise ValueError("name each sensor once")
        return sensors

    @field_validator("exclude", mode="before")
    @classmethod
    def _periods(cls, given: Any) -> list[str]:
        periods = list(map(str, [given] if isinstance(given, str | int) else given or []))
        return [period for period in periods if bounds_of(period)]

    @field_validator("weekend", mode="before")
    @classmethod
    def _short_names(cls, given: Any) -> Any:
        days = [given] if isinstance(given, str) else given
        return days and [str(day).lower()[:3] for day in days]

    @abstractmethod
    def read(self) -> Panel:
        """Everything that the source holds."""

    def load(self) -> Panel:
        """The sensors and times that the protocol chooses."""
        return self.choose(self.read())

    def load_latest(self) -> Panel:
        """As `load`, to forecast from its end."""
        if not self.route.sensors:
            return self.load()
        return self._completed(self.driven_until_now(self._selected(self.read())))

    def driven_until_now(self, panel: Panel) -> Panel:
        """With a route, its journey times up to the present, also past a silent detector."""
        if not self.route.sensors or panel.sensors == (ROUTE,):
            return panel
        panel = replace(self._sound(bridge_gaps(panel)), known_ahead=tuple(self.known_ahead))
        return self.route.drive(self.route.latest(panel, self.fill_gaps))

    def choose(self, panel: Panel) -> Panel:
        return self._completed(self._selected(panel))

    def _selected(self, panel: Panel) -> Panel:
        if self.graph:
            from trafficcli.data.readers.side_files.graphs import attach_graph

            panel = attach_graph(panel, self.graph, self.graph_ids)
        if self.sensors is not None:
            panel = panel.select(self.sensors)
        return self._with_truth(panel)

    def _completed(self, panel: Panel) -> Panel:
        panel = self.with_calendar(self.derive(panel))
        kept = self.covers(panel)
        if not kept.any():
            raise UserError("dataset.hours and dataset.weekdays_only leave no data. Widen them.")
        return self.spoil.apply(panel if kept.all() else panel.rows(kept))

    def _with_truth(self, panel: Panel) -> Panel:
        if self.truth is None:
            return panel
        if panel.trips is not None or self.journeys_by == "departure":
            raise UserError(
                "Single trips, and journeys that are filed by departure, are their own truth. "
                "Leave out dataset.truth."
            )
        reference = self._read_truth(self.truth, panel)
        if self.faults == "drop":
            reference = without_faults(reference)
        source = Path(self.truth).name if names_files(self.truth) else self.truth
        return with_reference(panel, reference, source)

    def _read_truth(self, truth: str, panel: Panel) -> Panel:
        from trafficcli.data.readers.assemble.assembly import assemble
        from trafficcli.data.readers.assemble.tables import read_tables
        from trafficcli.data.readers.notes import Notes
        from trafficcli.data.readers.options import ReadOptions

        if not names_files(truth):
            raise UserError(f"There is no file {truth}. Check dataset.truth.")
        options = ReadOptions(timezone=panel.zone, default_variable=panel.resolve_target("auto"))
        notes = Notes()
        reference = assemble(read_tables(truth, options, notes)[0], options, notes, panel.interval)
        return replace(reference, notes=tuple(notes.guesses))

    def with_calendar(self, panel: Panel) -> Panel:
        """Add what is known of the future: the holidays, and the columns that are known ahead."""
        columns = [*panel.covariates, *panel.variables]
        # A column of words has become one for each word, as `event=match`.
        ahead = {n: [c for c in columns if c.partition("=")[0] == n] for n in self.known_ahead}
        if absent := [name for name, found in ahead.items() if not found]:
            raise UserError(
                f"dataset.known_ahead names '{absent[0]}', and the data has {abridge(columns)}. "
                f"Name its column with dataset.columns.{absent[0]}=NAME."
            )
        holidays = self.calendar()
        if holidays.dates and not holidays.on(panel.times.to_numpy()).any():
            notify(
                "no_holiday_in_data",
                f"No day in {self.holidays} is in the data, so none can be learned from.",
            )
        starts = panel.times.to_numpy()
        for period in self.exclude:
            if not overlapping(starts, ends_of(starts, panel.interval), [period]).any():
                notify("unused_setting", f"No time of the data lies in dataset.exclude={period}.")
        panel = replace(panel, holidays=holidays, known_ahead=tuple(chain(*ahead.values())))
        warn_of_missing_region(panel)
        if self.weekend is None:
            warn_of_other_weekend(panel)
        return panel

    def calendar(self) -> Holidays:
        sources = [self.holidays] if isinstance(self.holidays, str) else self.holidays or []
        regions = [s for s in sources if REGION.fullmatch(s) and not Path(s).is_file()]
        dates: set[datetime.date] = set()
        for source in sources:
            if source in regions:
                public_holidays(source, 2000, 2000)  # An unknown region is refused at once.
            else:
                from trafficcli.data.readers.side_files.holidays import read_dates

                dates.update(read_dates(source, getattr(self, "date_order", None)))
        first, *more = sorted(regions, key=lambda region: ":" in region) or [""]
        return Holidays(
            region=first or None,
            dates=tuple(sorted(dates)),
            more_regions=tuple(more),
            weekend=self._weekend(first),
        )

    def _weekend(self, region: str) -> tuple[int, ...]:
        if self.weekend is not None:
            return tuple(sorted(set(map(WEEKDAYS.index, self.weekend))))
        return weekend_of(region) if region else WEEKEND

    def derive(self, panel: Panel) -> Panel:
        """Bridge short gaps, and add what follows from the readings or joins them."""
        panel = bridge_gaps(panel)
        if self.route.sensors and panel.sensors != (ROUTE,):
            panel = self.route.drive(self.fill_gaps(self._sound(panel).select(self.route.sensors)))
        if panel.trips is not None:
            panel = with_trip_truth(panel)
        elif self.journeys_by == "departure":
            panel = known_on_arrival(panel)
        if self.rain:
            from trafficcli.data.readers.side_files.weather import attach_rain

            panel = attach_rain(
                panel, self.rain, self.rain_stamp, getattr(self, "date_order", None)
            )
        return panel

    def _sound(self, panel: Panel) -> Panel:
        """A route is driven past working detectors, since its journey time hides their faults."""
        if self.faults == "keep" or not self.route.sensors:
            return panel
        values, names = panel.values.copy(), self.route.sensors
        sound = without_faults(panel.select(names))
        values[:, [panel.sensors.index(name) for name in names]] = sound.values
        return replace(panel, values=values)

    def covers(self, panel: Panel) -> Array:
        """Which rows are within the protocol's days and hours."""
        kept = np.ones(len(panel), dtype=bool)
        if self.weekdays_only:
            kept &= ~panel.holidays.is_day_off(panel.times.to_numpy())
        if self.hours is not None:
            hour = np.round(24 * day_fraction(panel.times.to_numpy()), 9)
            kept &= (hour >= self.hours[0]) & (hour < self.hours[1])
        return kept

    def without_excluded(self, panel: Panel, spared: int = 0) -> Panel:
        """With no readings in the excluded periods, but for the last `spared` rows."""
        starts = panel.times.to_numpy()
        rows = overlapping(starts, ends_of(starts, panel.interval), self.exclude)
        if spared and rows[-1]:
            text = "The forecast starts in an excluded period, of which the model knows nothing."
            notify("untrained_time", text, period=period_of(starts[-1:]))
            rows[-spared:] = False
        if not rows.any():
            return panel
        blank = np.where(rows, np.nan, 0)[:, None, None]
        if panel.trips is not None:
            left, arrived = (panel.trips[end].to_numpy() for end in ("departure", "arrival"))
            panel = replace(panel, trips=panel.trips[~overlapping(left, arrived, self.exclude)])
        truth = None if panel.truth is None else panel.truth + blank
        return replace(panel, values=panel.values + blank, truth=truth)

    def smooth(self, panel: Panel) -> Panel:
        """Drop faults, and fill gaps on request. It comes last, so that a forecast matches."""
        return self.fill_gaps(without_faults(panel) if self.faults == "drop" else panel)

    def fill_gaps(self, panel: Panel) -> Panel:
        """A route's gaps were filled before it was driven."""
        is_wanted = self.clean == "adaptive_smoothing" and panel.sensors != (ROUTE,)
        return self.adaptive_smoothing.fill(panel) if is_wanted else panel

    def prepare(self, panel: Panel, target: str) -> tuple[Panel, Periods]:
        """Split the panel, drop sensors with too few training readings, and see to a graph."""
        if target in panel.known_ahead:
            raise UserError(f"{target} is what is forecast. Take it out of dataset.known_ahead.")
        panel, periods = self.without_excluded(panel), self.split.periods(panel)
        for name, rows in vars(periods).items():
            if self.exclude and np.isnan(panel.readings(target)[rows]).all():
                raise UserError(f"dataset.exclude leaves no {name} period. Move dataset.split.")
        observed = np.mean(~np.isnan(panel.readings(target)[: periods.train.stop]), axis=0)
        usable = (observed > 0) & (observed >= self.min_observed)
        if not usable.any():
            raise UserError(
                f"No sensor has enough readings of {target} in the training period. Choose "
                "another task.target or split, or lower dataset.min_observed."
            )
        if not usable.all():
            sensors = np.array(panel.sensors)
            text = f"Left out, with too few training readings: {abridge(sensors[~usable])}."
            if self.min_observed:
                log.info("%s", text)  # As was asked for.
            else:
                notify("sensor_left_out", text, sensors[~usable])
            panel = panel.select(sensors[usable].tolist())
        if self.truth:
            panel = _sensors_with_truth(panel, target, periods)
        if panel.graph is None:
            training = panel.readings(target)[: periods.train.stop]
            panel = replace(panel, graph=Graph.correlated(training))
        return self.smooth(panel), periods


def _sensors_with_truth(panel: Panel, target: str, periods: Periods) -> Panel:
    known = ~np.isnan(panel.labels(target))
    for name, rows in vars(periods).items():
        if not known[rows].any():
            raise UserError(
                f"dataset.truth has no {target} in the {name} period, which begins at "
                f"{panel.times[rows.start]}. Give it values there, or change task.target or "
                "dataset.split."
            )
    sensors, usable = np.array(panel.sensors), known[periods.train].any(axis=0)
    if len(lacking := sensors[~usable]):
        text = f"Left out, with no value in dataset.truth to train on: {abridge(lacking)}."
        notify("sensor_left_out", text, lacking)
    return panel.select(sensors[usable].tolist())


def data_folder() -> Path:
    """The folder that holds the named data sets."""
    return Path(os.environ.get("TRAFFIC_DATA") or user_cache_path("traffic")).expanduser()


class Published(DataSource):
    """A named data set, kept in its `folder` under `TRAFFIC_DATA`."""

    folder: ClassVar[str]
    downloadable: ClassVar[bool] = True

    def find(self, pattern: str) -> Path:
        """`pattern` within the data set's folder, if any file matches it."""
        root = data_folder() / self.folder
        if not any(root.glob(pattern)):
            fetch = f"Fetch it with `traffic download dataset={self.name}`"
            raise UserError(
                f"The data set is absent: there is no {root / pattern}. "
                f"{fetch if self.downloadable else 'Get it from its owner'}, "
                "or set TRAFFIC_DATA to the folder that holds it."
            )
        return root / pattern


class PublicDataset(Published, Dataset):
    """A named set of detector data."""
