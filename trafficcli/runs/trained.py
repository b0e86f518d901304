"""Forecasting the future with a trained run. Nothing here needs MLflow or Hydra."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from trafficcli.calibration.predictor import Predictor
from trafficcli.data.calendar.zones import is_fixed_offset
from trafficcli.data.cleaning.present import (
    ages,
    present_row,
    warn_of_lateness,
    warn_of_zeros,
    without_beyond,
)
from trafficcli.data.datasets.base import Dataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.readers.cells.sheets import in_pandas
from trafficcli.data.readers.options import NAMING_COLUMNS, NoReadingsError
from trafficcli.data.reading import Reading
from trafficcli.data.resampling import bridge_gaps, extended
from trafficcli.data.task import Task
from trafficcli.data.units import duration
from trafficcli.errors import UserError, abridge, counted, suggest
from trafficcli.files import read_json, write_json
from trafficcli.migrations import migrated
from trafficcli.notices import notify, pass_on, period_of
from trafficcli.runs.folder import model_folder
from trafficcli.runs.isolation import isolated, with_notices
from trafficcli.settings import parse

Readings: TypeAlias = pd.DataFrame | str | os.PathLike[str]
# These chose or placed the training data, and say nothing about how to read new data.
NOT_INHERITED = {
    "name",
    "path",
    "keep_copy",
    "spoil",
    "split",
    "sensors",
    "min_observed",
    "graph",
    "graph_ids",
    "rain",
    "start",
    "holidays",
    "weekend",
    "truth",
}
FIXED_BY_TRAINING = ("split", "spoil", "min_observed", "graph", "graph_ids", "weekend", "truth")
# Of the speeds' 85th percentile to that in training; a mile is 1.6 km.
PLAUSIBLE_SPEEDS = (0.7, 1.35)


@dataclass(frozen=True)
class TrainedModel:
    """A predictor, and the settings with which its training data was read.

    guesses: the reader's own choices for that data, which hold for files with the same columns.
    """

    predictor: Predictor
    reading: dict[str, Any]
    guesses: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        model = self.predictor.model
        layout, task = model.layout, model.task
        return (
            f"<{model.name}: {task.target} at {counted(len(layout.sensors), 'sensor')}, "
            f"{counted(task.horizon, 'step')} of {duration(layout.interval)} ahead>"
        )

    @classmethod
    def of(cls, predictor: Predictor, dataset: Dataset, reading: Reading | None = None) -> Self:
        settings = Files().model_dump(mode="json") | dataset.model_dump(mode="json")
        return cls(predictor, _inherited(settings), reading.to_remember() if reading else {})

    @classmethod
    def load(cls, path: Path, device: str = "cpu") -> Self:
        """From a run folder, or from its `model/` alone."""
        path = model_folder(path)
        predictor = Predictor.load(path)
        predictor.model.to(device)
        stored = read_json(path / "reading.json")
        return cls(predictor, _inherited(migrated(stored, Files)), stored.get("guesses", {}))

    def save(self, folder: Path) -> None:
        self.predictor.save(folder)
        write_json(folder / "reading.json", {**self.reading, "guesses": self.guesses})

    def forecast(
        self, data: Readings, quantiles: Sequence[float] | None = None, **options: Any
    ) -> pd.DataFrame:
        """The steps after the last reading in a table or file: a row for each step and sensor.

        quantiles: further levels, such as [0.1, 0.9]; by default those of the training's task.
        options: as the `dataset.*` keys, for example `units={"speed": "mph"}`.
        The table's `attrs["notices"]` has the notices, each as a dict.
        """
        with isolated():
            table = self.forecast_panel(self.read(data, **options), quantiles)
            return with_notices(of_sensors(table, options.get("sensors")))

    def read(self, data: Readings, **options: Any) -> Panel:
        """`data` in the model's sensors, units and interval, up to its last reading."""
        layout = self.predictor.model.layout
        if fixed := [key for key in FIXED_BY_TRAINING if key in options]:
            raise UserError(f"dataset.{fixed[0]} is fixed by the run. Give it to `traffic train`.")
        source = _source(data)
        from_run = {"default_variable": layout.task.target, "timezone": self._zone}
        settings = {**self.reading, **from_run, **options}
        settings["units"] = self._units(settings["units"], settings["interval"])
        reader = parse(Files, settings, "dataset")
        try:
            panel = reader.read_from(source, layout.interval, remembered=self.guesses)
        except NoReadingsError:
            # The training file's column names need not be those of this one.
            unnamed: dict[str, Any] = {
                "columns": {},
                "known_ahead": [],
                **dict.fromkeys(NAMING_COLUMNS),
            }
            reader = parse(Files, {**settings, **unnamed, **options}, "dataset")
            panel = reader.read_from(source, layout.interval)
        if layout.known_ahead:
            # A file of rain may reach further than the readings do.
            panel = extended(panel, layout.task.horizon * (layout.interval // panel.interval))
        return self.conform(reader.derive(reader.driven_until_now(panel)), reader)

    def _units(self, given: dict[str, str | None], interval: str | None) -> dict[str, str | None]:
        """Releases before format 4 averaged flows of unknown unit, and their runs expect that."""
        layout = self.predictor.model.layout
        averaged = interval and "flow" in layout.variables and "flow" not in layout.units
        return given | {"flow": given.get("flow") or "mean"} if averaged else given

    @property
    def _zone(self) -> str | None:
        """The named zone in which the training data was read."""
        zone = self.predictor.model.layout.zone
        return self.reading["timezone"] if zone is None or is_fixed_offset(zone) else zone

    def load_as_trained(self, dataset: Dataset) -> Panel:
        """What `dataset` loads, with the training data's guesses where its files are alike."""
        if not isinstance(dataset, Files):
            return dataset.load()
        if dataset.default_variable == "auto" and not self.guesses:
            # Runs without guesses are from a release that took unnamed numbers for speeds.
            dataset = dataset.model_copy(update={"default_variable": "speed"})
        units = self._units(dataset.units, dataset.interval)
        dataset = dataset.model_copy(
            update={"timezone": dataset.timezone or self._zone, "units": units}
        )
        return dataset.choose(dataset.read(self.guesses))

    def conform(self, panel: Panel, reader: Dataset) -> Panel:
        """As `read`, for a panel that `reader` has loaded."""
        model, unit_given = self.predictor.model, "speed" in panel.units
        layout = model.layout.widened(panel) if model.takes_new_sensors else model.layout
        panel = bridge_gaps(layout.align(panel, model.inputs))
        if reader.holidays:
            if not layout.holidays:
                raise UserError(
                    "The model was trained without holidays, and knows nothing of them. Give "
                    "dataset.holidays to `traffic train`."
                )
            week = {name: getattr(layout.holidays, name) for name in ("weekend", "works_weekends")}
            panel = replace(panel, holidays=reader.calendar().model_copy(update=week))
        panel = up_to_last_reading(panel, model.inputs[0])
        covered = reader.covers(panel)
        if covered[-1]:
            panel = panel.rows(covered)
        else:
            text = f"The model was not trained on this day or hour ({panel.times[-1]})."
            notify("untrained_time", text, period=period_of(panel.times[-1:]))
        if layout.task.target == "speed" and not unit_given:
            self._check_speeds(panel)
        return reader.smooth(reader.without_excluded(panel, layout.task.history))

    def forecast_panel(
        self, panel: Panel, quantiles: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """Forecast from the last row of a panel that `read` gave."""
        task, model = self.predictor.task, self.predictor.model
        if (steps := np.sum(panel.segments == panel.segments[-1])) < task.history:
            notify(
                "short_history",
                f"The history is too short: the data ends with {steps} unbroken steps, and the "
                f"model uses {task.history}. The rest count as missing, so the intervals may not "
                "hold.",
                period=period_of(panel.times[-steps:]),
            )
        if wanted := model.history_wanted:
            _check_history(panel, wanted)
        if model.reads_ahead:
            check_known_ahead(panel, model.layout)
        return self.forecast_from_last_row(panel, quantiles)

    def forecast_from_last_row(
        self, panel: Panel, quantiles: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """As `forecast_panel`, without asking whether the panel holds all that the model reads."""
        predictor, origin = self.predictor.widened(panel), np.array([len(panel) - 1])
        (block,) = predictor.blocks(panel, origin)
        task, main = predictor.task, predictor.model.inputs[0]
        is_silent = np.isnan(task.last_values(panel, origin, main)[0])
        if len(silent := np.array(panel.sensors)[is_silent]):
            notify(
                "silent_sensor",
                f"No recent {main} from {abridge(silent)}. Forecasts there rest on usual values "
                "and other sensors.",
                silent,
                period_of(panel.times[-task.history :]),
            )
        minutes = pd.Series(panel.ages or ages(panel, main)).reindex(panel.sensors)
        warn_of_lateness(panel, minutes[~is_silent])
        pass_on(predictor.model.notices(panel))
        if quantiles is not None:
            quantiles = parse(Task, {"quantiles": quantiles}, "task").quantiles
        table = predictor.table(panel, block, quantiles=quantiles)
        return table.assign(age_minutes=table["sensor"].map(minutes).astype(float))

    def _check_speeds(self, panel: Panel) -> None:
        trained = self.predictor.regimes.free_flow
        now = pd.DataFrame(panel.readings("speed")[:, : len(trained)]).quantile(0.85)
        relative = (now / trained).median()
        if relative < PLAUSIBLE_SPEEDS[0] or relative > PLAUSIBLE_SPEEDS[1]:
            notify(
                "speed_without_unit",
                f"The speeds have no unit and are {relative:.2f} times the training data's. Unless "
                "the road is that slow or fast now, name their unit with dataset.units.speed.",
            )


def of_sensors(table: pd.DataFrame, sensors: Sequence[str] | None) -> pd.DataFrame:
    """The forecasts of these sensors, which have had the help of all the others. None is all."""
    known = list(table["sensor"].unique())
    for sensor in (wanted := list(map(str, sensors or known))):
        if sensor not in known:
            raise UserError(f"The run forecasts no sensor '{sensor}'. {suggest(sensor, known)}")
    return table[table["sensor"].isin(wanted)].reset_index(drop=True)


def up_to_last_reading(panel: Panel, variable: str) -> Panel:
    """Up to the present. The rows after it become `upcoming`, for the inputs known ahead."""
    end = present_row(panel, panel.readings(variable)) + 1
    panel = without_beyond(panel, variable, end - 1)
    upcoming = panel.rows(slice(end, None)) if panel.known_ahead else None
    panel = panel.rows(slice(end))
    warn_of_zeros(panel)
    return replace(panel, upcoming=upcoming, ages=ages(panel, variable))


def _check_history(panel: Panel, wanted: pd.Timedelta) -> None:
    given = panel.times[-1] - panel.times[0]
    # Data that leaves out the nights falls short by a part of a day.
    if given + panel.interval <= wanted - pd.Timedelta(days=1):
        notify(
            "short_memory",
            f"The model wants {wanted.days} days of history, and the data has "
            f"{(given + panel.interval) / pd.Timedelta(days=1):.1f}. It falls back on the training "
            "period's usual values, so a recent change of level may be missed.",
            period=period_of(panel.times),
        )


def check_known_ahead(panel: Panel, layout: Layout) -> None:
    task = layout.task
    for name in panel.known_ahead:
        ahead = panel.upcoming.series(name)[: task.horizon] if panel.upcoming else np.zeros((0, 1))
        low, high = layout.known_ranges.get(name, (-np.inf, np.inf))
        if ((ahead < low) | (ahead > high)).any():
            notify(
                "known_ahead_beyond_range",
                f"{name} goes beyond the {low:g} to {high:g} that the model has seen, and counts "
                "as the nearer of those. Check its unit.",
            )
        if lacking := task.horizon - np.sum(~np.isnan(ahead).all(axis=1)):
            or_file = ", or give dataset.rain=FILE" * (name == "rain")
            notify(
                "known_ahead_missing",
                f"{name} is not given for {lacking} of the {task.horizon} steps ahead, and counts "
                f"as average there. Add rows for them after the last reading{or_file}.",
            )


def _source(data: Readings | pd.Series) -> pd.DataFrame | str:
    if isinstance(data := in_pandas(data), pd.DataFrame | pd.Series):
        return pd.DataFrame(data)
    if not isinstance(data, str | os.PathLike):
        raise UserError(f"The data is a {type(data).__name__}. Give a DataFrame or a path.")
    return os.fspath(data)


def _inherited(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: settings[key] for key in Files.model_fields if key not in NOT_INHERITED}
