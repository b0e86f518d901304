"""Results that have a run folder. Each shows itself in a terminal and in Jupyter."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from trafficcli.errors import UserError
from trafficcli.exhibits import Table
from trafficcli.notices import Notice
from trafficcli.reporting.text.summary import Summary
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.isolation import isolated, with_notices
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.spec import restored
from trafficcli.runs.trained import Readings, TrainedModel
from trafficcli.runs.trajectory_run import TrackForecaster

PathLike = str | os.PathLike[str]


class Result(ABC):
    """Anything that a public function returns.

    Attributes:
        notices: Every doubt that came up, as the terminal and the page list them.
    """

    notices: Sequence[Notice] = ()

    @property
    @abstractmethod
    def summary(self) -> Summary:
        """What the command prints."""

    def __repr__(self) -> str:
        return self._with_notices().as_text()

    def _repr_html_(self) -> str:
        return self._with_notices().as_html()

    def _with_notices(self) -> Summary:
        summary, texts = self.summary, list(map(str, self.notices))
        guesses = [guess for guess in summary.guesses if guess not in texts]
        return replace(summary, cautions=texts, guesses=guesses)


class FolderResult(Result):
    """A result that has a folder. It can stand wherever that folder's path is asked for."""

    def __init__(self, path: PathLike, tables: Sequence[Table] = ()) -> None:
        self._folder = RunFolder.open(Path(path).expanduser().absolute())
        self._tables = tables
        self.notices = self._folder.notices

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
        places = {"Run folder": shown_path(self.path)}
        if self.report:
            places["Report"] = shown_path(self.report)
        if self.mlflow_run_id:
            places["MLflow run"] = f"{self.mlflow_run_id} (see `traffic ui`)"
        return places


class RunResult(FolderResult):
    """A trained model with its scores, as `train` and `evaluate` return it.

    ```python
    run = trafficcli.RunResult("outputs/mine")  # opens one that was made earlier
    run.metrics["test"]["mae"], run.notices
    ```
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        if not self._folder.require_finished().model.exists():
            raise UserError(f"{path} holds no model. Name one of the runs in its folder runs/.")
        self.notices = self.notices or kind_of(self._folder).score_notices(self._folder)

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
        """The texts of the notices that come from the scores, such as low coverage."""
        return kind_of(self._folder).cautions(self._folder)

    @cached_property
    def model(self) -> TrainedModel | TrackForecaster:
        """The trained model, as `trafficcli.load` gives it."""
        with isolated():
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
        with isolated():
            return with_notices(kind_of(self._folder).outlook(self.model, data, options).table)

    @property
    def summary(self) -> Summary:
        kind = kind_of(self._folder)
        facts = kind.facts(self._folder) | self._places()
        return Summary([kind.headline(self._folder)], facts, self.cautions)


def shown_path(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
