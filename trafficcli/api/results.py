"""What the public functions return. Each result shows itself in a terminal and in Jupyter."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import pandas as pd

from trafficcli._serving.forecast_page import forecast_page
from trafficcli.data.panel import Panel
from trafficcli.errors import UserError, abridge, counted
from trafficcli.exhibits import Exhibit
from trafficcli.notices import Notice, collected
from trafficcli.reporting.text import export
from trafficcli.reporting.text.data_summary import time_space
from trafficcli.reporting.text.export import PAGE_SUFFIXES, PICTURE_SUFFIXES, TABLE_SUFFIXES
from trafficcli.reporting.text.summary import Summary
from trafficcli.runs.isolation import isolated
from trafficcli.runs.kinds.base import FutureForecast
from trafficcli.runs.results import PathLike, Result, shown_path


@dataclass(frozen=True, repr=False, eq=False)
class TableResult(Result):
    """A result that writes nothing until it is asked to, and never over one of its `inputs`."""

    inputs: Sequence[Path] = field(default=(), kw_only=True)
    notices: Sequence[Notice] = field(default_factory=collected, kw_only=True)
    _maker: ClassVar[str | None] = None

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the table as `.csv`, `.tsv`, `.parquet` or `.json`."""
        path = self._destination(path, TABLE_SUFFIXES, overwrite)
        export.save_table(self.table, path)

    def plot(self, path: PathLike, overwrite: bool = False) -> None:
        """Draw it as `.png`, `.svg` or `.pdf`."""
        from trafficcli.reporting.plots.drawing import draw

        path = self._destination(path, PICTURE_SUFFIXES, overwrite)
        with isolated():
            picture, source = self._picture()
            draw(picture, path, source, self._maker)

    def _destination(self, path: PathLike, suffixes: tuple[str, ...], overwrite: bool) -> Path:
        export.check_destination(path := Path(path).expanduser(), suffixes, overwrite, self.inputs)
        return path

    @abstractmethod
    def _picture(self) -> tuple[Exhibit, str]:
        """The exhibit, and the words that say where it comes from."""


@dataclass(frozen=True, repr=False, eq=False)
class ForecastResult(TableResult):
    """A forecast of the future."""

    _outlook: FutureForecast
    _run: Path | None = None
    _maker = export.FORECAST_MARK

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
        path = self._destination(path, (*TABLE_SUFFIXES, *PAGE_SUFFIXES), overwrite)
        if path.suffix.lower() in PAGE_SUFFIXES:
            with isolated():
                page = forecast_page(self._outlook, self._source, self._run)
                replace(page, notices=self.notices).save(path)
        else:
            export.save_table(self.table, path)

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
    notices: Sequence[Notice] = field(default_factory=collected, kw_only=True)

    @property
    def summary(self) -> Summary:
        facts = {
            "MLflow": self.store,
            "Brought up to date": counted(len(self.changed), "run"),
            "Already up to date": counted(len(self.unchanged), "run"),
        }
        if self.busy:
            facts["Left out, still at work"] = abridge(map(shown_path, self.busy))
        return Summary(facts=facts)
