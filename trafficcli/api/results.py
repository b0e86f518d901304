"""What the public functions return. Each result shows itself in a terminal and in Jupyter."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from trafficcli.api.forecast_page import forecast_page
from trafficcli.data.panel import Panel
from trafficcli.errors import UserError, abridge, counted
from trafficcli.exhibits import Exhibit, Table
from trafficcli.reporting.data_summary import time_space
from trafficcli.reporting.export import (
    FORECAST_MARK,
    PAGE_SUFFIXES,
    PICTURE_SUFFIXES,
    TABLE_SUFFIXES,
    check_destination,
    save_table,
)
from trafficcli.reporting.summary import Summary
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.kinds.base import Outlook
from trafficcli.runs.spec import restored
from trafficcli.runs.trained import Readings, TrainedModel
from trafficcli.runs.trajectories import TrackForecaster

PathLike = str | os.PathLike[str]


class Result(ABC):
    """Anything that a public function returns."""

    @property
    @abstractmethod
    def summary(self) -> Summary:
        """What the command prints."""

    def __repr__(self) -> str:
        return self.summary.as_text()

    def _repr_html_(self) -> str:
        return self.summary.as_html()


class FolderResult(Result):
    """A result that has a folder. It can stand wherever that folder's path is asked for."""

    def __init__(self, path: PathLike, tables: Sequence[Table] = ()) -> None:
        self._folder = RunFolder.open(Path(path).expanduser().absolute())
        self._tables = tables

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def path(self) -> Path:
        """The folder that holds all the files of this result."""
        return self._folder.path

    @property
    def report(self) -> Path | None:
        """The report's HTML file, unless `report` was off."""
        return self._folder.report if self._folder.report.exists() else None

    @property
    def mlflow_run_id(self) -> str | None:
        """The id under which MLflow has this result, or None if it was not recorded there."""
        return self._folder.record.get("mlflow_run_id")

    @property
    def summary(self) -> Summary:
        return Summary(self._tables, self._places())

    def _places(self) -> dict[str, str]:
        places = {"Run folder": _shown(self.path)}
        if self.report:
            places["Report"] = _shown(self.report)
        if self.mlflow_run_id:
            places["MLflow run"] = f"{self.mlflow_run_id} (see `traffic ui`)"
        return places


class RunResult(FolderResult):
    """A trained model with its scores, as `train` and `evaluate` return it.

    ```python
    run = trafficcli.RunResult("outputs/mine")  # opens one that was made earlier
    run.metrics["test"]["mae"], run.cautions
    ```
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        if not self._folder.require_finished().model.exists():
            raise UserError(f"{path} holds no model. Name one of the runs in its folder runs/.")

    @property
    def metrics(self) -> dict[str, Any]:
        """The scores of the validation and test periods, as in `run.metrics["test"]["mae"]`."""
        return self._folder.metrics

    @property
    def config(self) -> dict[str, Any]:
        """Every setting that the run was made with, as in `run.config["task"]["horizon"]`."""
        return restored(self._folder.config)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The test forecasts beside what was measured, a row for each origin, step and sensor."""
        return pd.read_parquet(self._folder.forecasts)

    @property
    def cautions(self) -> list[str]:
        """Reasons not to trust the run, such as intervals that did not hold."""
        return kind_of(self._folder).cautions(self._folder)

    @cached_property
    def model(self) -> TrainedModel | TrackForecaster:
        """The trained model, as `trafficcli.load` gives it."""
        return kind_of(self._folder).load(self._folder.model, "cpu")

    def forecast(self, data: Readings, **options: Any) -> pd.DataFrame:
        """Forecast the steps after the last reading, as a row for each step and sensor.

        ```python
        run.forecast(latest, quantiles=[0.1, 0.9], units={"speed": "mph"})
        ```

        Args:
            data: The readings so far, as a DataFrame or a path.
            **options: `quantiles`, and any `dataset.*` key without that prefix.
        """
        return kind_of(self._folder).outlook(self.model, data, options).table

    @property
    def summary(self) -> Summary:
        headline = kind_of(self._folder).headline(self._folder)
        return Summary([headline], self._places(), self.cautions)


class Comparison(FolderResult):
    """Models ranked on the same forecasts, as `compare` returns them.

    Attributes:
        runs: The runs that were compared, one for each model and seed.
    """

    def __init__(self, path: PathLike, tables: Sequence[Table], runs: Sequence[Path]) -> None:
        super().__init__(path, tables)
        self.runs = [RunResult(run) for run in runs]

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """The scores, with a row for each model and the best first."""
        return self._table("leaderboard")

    @cached_property
    def slices(self) -> pd.DataFrame:
        """Scores by peak, regime and group of sensors. Empty for vehicle tracks."""
        return self._table("slices")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A test of equal accuracy for each pair of models. Empty for vehicle tracks."""
        return self._table("tests")

    def _table(self, name: str) -> pd.DataFrame:
        path = self.path / f"{name}.csv"
        return pd.read_csv(path, dtype={"model": str}) if path.exists() else pd.DataFrame()


class Backtest(FolderResult):
    """The scores of a model that was retrained as time went by, as `backtest` returns them."""

    @property
    def metrics(self) -> dict[str, Any]:
        """The main scores over all folds, as in `backtest.metrics["test"]["mae"]`."""
        return self._folder.metrics

    @cached_property
    def folds(self) -> pd.DataFrame:
        """A row for each fold, with its dates and its test scores."""
        return pd.read_csv(self.path / "folds.csv", parse_dates=["first", "last"])

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The forecasts of all folds beside what was measured, with a `fold` column."""
        return pd.read_parquet(self._folder.forecasts)

    @property
    def runs(self) -> list[RunResult]:
        """The trained run of each fold."""
        return [RunResult(fold.path) for fold in self._folder.started]


class SweepResult(FolderResult):
    """The settings that `sweep` tried, and the best of them.

    Attributes:
        trials: A row for each trial, with its parameters and its validation scores.
    """

    def __init__(
        self,
        path: PathLike,
        tables: Sequence[Table],
        trials: pd.DataFrame,
        findings: Mapping[str, str],
    ) -> None:
        super().__init__(path, tables)
        self.trials, self._findings = trials, findings

    @cached_property
    def best(self) -> RunResult:
        """The run of the trial with the best validation score."""
        return RunResult(self._folder.children / f"{self._folder.record['best_trial']:03}")

    @property
    def best_parameters(self) -> dict[str, Any]:
        """The best trial's value for each swept key, ready to pass as `overrides`."""
        return RunFolder(self.best.path).record["labels"]

    @property
    def summary(self) -> Summary:
        again = f"traffic train config={_shown(self.path / 'best.yaml')}"
        return Summary(self._tables, {**self._findings, "Train the best": again, **self._places()})


@dataclass(frozen=True, repr=False, eq=False)
class TableResult(Result):
    """A result that writes nothing until it is asked to, and never over one of its `inputs`."""

    inputs: Sequence[Path] = field(default=(), kw_only=True)
    _maker: ClassVar[str | None] = None

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the table as `.csv`, `.tsv`, `.parquet` or `.json`."""
        check_destination(path := Path(path).expanduser(), TABLE_SUFFIXES, overwrite, self.inputs)
        save_table(self.table, path)

    def plot(self, path: PathLike, overwrite: bool = False) -> None:
        """Draw it as `.png`, `.svg` or `.pdf`."""
        from trafficcli.reporting.drawing import draw

        check_destination(path := Path(path).expanduser(), PICTURE_SUFFIXES, overwrite, self.inputs)
        picture, source = self._picture()
        draw(picture, path, source, self._maker)

    @abstractmethod
    def _picture(self) -> tuple[Exhibit, str]:
        """The exhibit, and the words that say where it comes from."""


@dataclass(frozen=True, repr=False, eq=False)
class ForecastResult(TableResult):
    """A forecast of the future."""

    _outlook: Outlook
    _run: Path | None = None
    _maker = FORECAST_MARK

    @property
    def table(self) -> pd.DataFrame:
        """A row for each step and sensor, with the median and the interval."""
        return self._outlook.table

    @property
    def summary(self) -> Summary:
        outlook = self._outlook
        return Summary([outlook.summary], outlook.facts, outlook.cautions, outlook.guesses)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the table as `.csv`, `.tsv`, `.parquet` or `.json`, or a report as `.html`."""
        path = Path(path).expanduser()
        check_destination(path, (*TABLE_SUFFIXES, *PAGE_SUFFIXES), overwrite, self.inputs)
        if path.suffix.lower() in PAGE_SUFFIXES:
            forecast_page(self._outlook, self._source, self._run, self.inputs).save(path)
        else:
            save_table(self.table, path)

    @property
    def _source(self) -> str:
        model = self._outlook.model
        return model.name + (", trained on simulated data" if model.layout.simulated else "")

    def _picture(self) -> tuple[Exhibit, str]:
        return self._outlook.picture(), self._source


@dataclass(frozen=True, repr=False, eq=False)
class Inspection(TableResult):
    """What the reader understood of your data, as `inspect` returns it.

    Attributes:
        facts: The lines that the command prints, by their labels.
        panel: The readings by time, sensor and variable; None for a file with only a graph.
        faults: A row for each sensor that looks broken, with the kind of fault and its dates.
    """

    facts: dict[str, str]
    panel: Panel | None = None
    _times_read: pd.DatetimeIndex | None = None
    _target: str = "auto"
    faults: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def guesses(self) -> list[str]:
        """What the reader had to guess, with the keys that overrule it."""
        return list(self.panel.notes) if self.panel is not None else []

    @property
    def table(self) -> pd.DataFrame:
        """The readings in long form: time, sensor, and a column for each variable."""
        panel = self._readings()
        return panel.rows(panel.times.isin(self._times_read)).to_frame()

    @property
    def summary(self) -> Summary:
        return Summary(facts=self.facts, guesses=self.guesses)

    def _picture(self) -> tuple[Exhibit, str]:
        panel = self._readings()
        return time_space(panel, panel.resolve_target(self._target)), self.facts["Data"]

    def _readings(self) -> Panel:
        if self.panel is None:
            raise UserError(
                "The file holds a graph and no readings. Give it as dataset.graph=FILE."
            )
        return self.panel


@dataclass(frozen=True, repr=False)
class SyncResult(Result):
    """What `sync` did with each run folder.

    Attributes:
        store: The address of the MLflow store.
        changed: The folders for which the store was brought up to date.
        unchanged: The folders for which it was up to date already.
        busy: The folders that were left out, because a process is still working in them.
    """

    store: str
    changed: Sequence[Path]
    unchanged: Sequence[Path]
    busy: Sequence[Path]

    @property
    def summary(self) -> Summary:
        facts = {
            "MLflow": self.store,
            "Brought up to date": counted(len(self.changed), "run"),
            "Already up to date": counted(len(self.unchanged), "run"),
        }
        if self.busy:
            facts["Left out, still at work"] = abridge(map(_shown, self.busy))
        return Summary(facts=facts)


def _shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
