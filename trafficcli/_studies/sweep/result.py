"""What `sweep` returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from trafficcli.errors import UserError
from trafficcli.exhibits import Table
from trafficcli.reporting.text.summary import Summary
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.results import FolderResult, PathLike, RunResult, shown_path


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
        """The run of the trial with the best validation score.

        There is none if the trials differ in their horizon, level, target or data.
        """
        if obstacle := self._folder.record.get("no_winner"):
            raise UserError(f"This sweep has no best trial: {obstacle}. Sweep one task at a time.")
        return RunResult(self._folder.children / f"{self._folder.record['best_trial']:03}")

    @property
    def best_parameters(self) -> dict[str, Any]:
        """The best trial's value for each swept key, ready to pass as `overrides`."""
        return RunFolder(self.best.path).record["labels"]

    @property
    def summary(self) -> Summary:
        choice = {"Train the best": f"traffic train config={shown_path(self.path / 'best.yaml')}"}
        if obstacle := self._folder.record.get("no_winner"):
            choice = {"No winner": obstacle}
        return Summary(self._tables, {**self._findings, **choice, **self._places()})
