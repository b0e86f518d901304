"""What a model knows of the data it was fitted on, and making other data match."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field

from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.calendar.months import months_in
from trafficcli.data.calendar.zones import CLOCK_CHANGE, is_fixed_offset
from trafficcli.data.cleaning.joining import joined
from trafficcli.data.ids import find_ids
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import UNNAMED, Panel
from trafficcli.data.resampling import in_zone
from trafficcli.data.task import Task
from trafficcli.data.units import conversion, duration
from trafficcli.data.variables import variable_named
from trafficcli.errors import UserError, abridge
from trafficcli.notices import notify
from trafficcli.settings import Settings

log = logging.getLogger(__name__)


class Layout(Settings):
    """edges: source, target and weight, by position in `sensors`.

    known_ranges: the least and the greatest value of each input that is known ahead.
    """

    task: Task
    sensors: tuple[str, ...]
    variables: tuple[str, ...]
    covariates: tuple[str, ...]
    units: dict[str, str]
    interval_seconds: float
    simulated: bool
    positions: tuple[float | None, ...] | None
    edges: tuple[tuple[int, ...], tuple[int, ...], tuple[float, ...]]
    holidays: Holidays = Holidays()
    known_ahead: tuple[str, ...] = ()
    known_ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    zone: str | None = None
    coordinates: dict[str, tuple[float, float]] = Field(default_factory=dict)

    @classmethod
    def of(cls, panel: Panel, task: Task) -> Self:
        graph, km = panel.graph or Graph.from_edges([]), panel.positions
        return cls(
            task=task,
            sensors=panel.sensors,
            variables=panel.variables,
            covariates=tuple(panel.covariates),
            units=dict(panel.units),
            interval_seconds=panel.interval.total_seconds(),
            simulated=panel.simulated,
            positions=None if km is None else tuple(None if np.isnan(x) else x for x in km),
            edges=(graph.source.tolist(), graph.target.tolist(), graph.weight.tolist()),
            holidays=panel.holidays,
            known_ahead=panel.known_ahead,
            known_ranges={
                name: (np.nanmin(series), np.nanmax(series))
                for name in panel.known_ahead
                if not np.isnan(series := panel.series(name)).all()
            },
            zone=panel.zone,
            coordinates={k: panel.coordinates[k] for k in panel.sensors if k in panel.coordinates},
        )

    @property
    def interval(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=self.interval_seconds)

    @property
    def unit(self) -> str:
        """The unit of the target, or nothing where it is unknown."""
        return self.units.get(self.task.target, "")

    def inputs(self, others: bool) -> tuple[str, ...]:
        """The target, and with `others` every other variable and covariate."""
        rest = (*self.variables, *self.covariates) if others else ()
        return tuple(dict.fromkeys([self.task.target, *rest]))

    @cached_property
    def graph(self) -> Graph:
        source, target, weight = self.edges
        return Graph(np.array(source, np.int64), np.array(target, np.int64), np.array(weight))

    def widened(self, panel: Panel) -> Self:
        """With the panel's other sensors after its own, those without any reading left out."""
        if self._is_lone_match(panel) or self.task.target not in panel.variables:
            return self
        columns = find_ids(self.sensors, panel.sensors)
        is_new = np.array(~np.isnan(panel.readings(self.task.target)).all(axis=0))
        is_new[[column for column in columns if column >= 0]] = False
        # Data that shares no sensor with the model is of another road, or wrongly read.
        if max(columns) < 0 or not is_new.any():
            return self
        new = tuple(np.array(panel.sensors)[is_new].tolist())
        log.info("Sensor %s was not in training, and is forecast from its own past.", abridge(new))
        positions = self.positions and (*self.positions, *[None] * len(new))
        return self.model_copy(update={"sensors": self.sensors + new, "positions": positions})

    def align(self, panel: Panel, needed: Sequence[str]) -> Panel:
        """The panel in this layout's sensors, variables, units and interval.

        Absent sensors and variables become missing, with a warning if the model `needed` them.
        The first of those it cannot do without.
        """
        needed = [*needed, *(name for name in self.known_ahead if name not in needed)]
        # Sensors come first: for the wrong road, no other complaint would help.
        columns, panel = self._columns(panel), self._at_interval(self._on_clock(panel), needed)
        absent = [name for name in needed if name not in (*panel.variables, *panel.covariates)]
        if needed[0] in absent:
            raise UserError(
                f"The model needs {absent[0]}, and the data has {abridge(panel.variables)}. "
                f"Name the column with dataset.columns.{absent[0]}=NAME."
            )
        if absent:
            text = f"The data has no {abridge(absent)}, which the model uses; it counts as missing."
            notify("missing_input", text)

        values = np.full((2, len(panel), len(self.sensors), len(self.variables)), np.nan)
        for index, name in enumerate(self.variables):
            if name in panel.variables:
                factor = self._factor(panel, name, needed)
                for both, series in zip(
                    values, (panel.readings(name), panel.labels(name)), strict=True
                ):
                    both[:, columns >= 0, index] = factor * series[:, columns[columns >= 0]]
        unknown = np.full(len(panel), np.nan)
        return replace(
            panel,
            sensors=self.sensors,
            variables=self.variables,
            values=values[0],
            truth=None if panel.truth is None else values[1],
            units=self.units,
            covariates={name: panel.covariates.get(name, unknown) for name in self.covariates},
            graph=self.graph,
            coordinates={**self.coordinates, **panel.coordinates},
            holidays=self.holidays,
            known_ahead=self.known_ahead,
            positions=None if self.positions is None else np.array(self.positions, dtype=float),
        )

    def _on_clock(self, panel: Panel) -> Panel:
        if self.zone in (None, panel.zone):
            return panel
        assert self.zone is not None
        moved = in_zone(panel, self.zone)
        if panel.zone is None or not is_fixed_offset(self.zone):
            return moved
        if (shift := abs(moved.times[-1] - panel.times[-1])) == pd.Timedelta(0):
            return panel
        # An offset says nothing of summer time, which is the likeliest cause of one hour.
        summer_time = shift == CLOCK_CHANGE and panel.zone != "UTC"
        notify(
            "other_utc_offset",
            f"The training data's times were in {self.zone}, and these are in {panel.zone}; they "
            f"are {'taken as written' if summer_time else 'converted'}. Train with "
            "dataset.timezone to leave no doubt.",
        )
        return panel if summer_time else moved

    def _at_interval(self, panel: Panel, needed: Sequence[str]) -> Panel:
        if panel.interval == self.interval:
            return panel
        given, trained = duration(panel.interval), duration(self.interval)
        steps = f"The data has steps of {given}, and the model of {trained}"
        if self.interval % panel.interval and not (
            months_in(self.interval) > months_in(panel.interval)
        ):
            raise UserError(f"{steps}. Give data at the model's interval, or train on this data.")
        shared = [name for name in needed if name in panel.variables]
        counts = [name for name in shared if variable_named(name).adds_up]
        if any(name not in panel.units or name not in self.units for name in counts):
            raise UserError(
                f"{steps}, and it is unknown whether flows are counts or rates. Give data at the "
                "model's interval, or set dataset.units.flow both here and in training."
            )
        notify("steps_joined", f"{steps}. Its steps were joined.")
        return joined(panel, self.interval)

    def _factor(self, panel: Panel, name: str, needed: Sequence[str]) -> float:
        given, wanted = panel.units.get(name), self.units.get(name)
        if not given or not wanted or given == wanted:
            return 1.0
        try:
            factor = conversion(name, given, wanted)
        except UserError:
            if name in needed:
                raise
            return np.nan
        log.info("Converted %s from %s to the model's %s.", name, given, wanted)
        return factor

    def _is_lone_match(self, panel: Panel) -> bool:
        both = self.sensors + panel.sensors
        return len(both) == 2 and UNNAMED in both

    def _columns(self, panel: Panel) -> np.ndarray:
        """Where each of the model's sensors is in the panel, or −1."""
        if self._is_lone_match(panel):
            return np.zeros(1, dtype=int)
        columns = np.array(find_ids(self.sensors, panel.sensors))
        if (columns < 0).all():
            raise UserError(
                f"The data has none of the model's sensors: it has {abridge(panel.sensors, 4)}, "
                f"and the model {abridge(self.sensors, 4)}. Check dataset.columns.sensor."
            )
        if len(lacking := np.array(self.sensors)[columns < 0]):
            notify("missing_sensor", f"The data lacks sensor {abridge(lacking)}.", lacking)
        if extra := sorted(set(panel.sensors) - {panel.sensors[k] for k in columns if k >= 0}):
            notify(
                "unknown_sensor",
                f"The model does not know sensor {abridge(extra)}; ignored. A run of "
                "model=anyroad forecasts new sensors too.",
                extra,
            )
        return columns
