"""What `sweep` returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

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
        """The run of the trial with the best validation score."""
        return RunResult(self._folder.children / f"{self._folder.record['best_trial']:03}")

    @property
    def best_parameters(self) -> dict[str, Any]:
        """The best trial's value for each swept key, ready to pass as `overrides`."""
        return RunFolder(self.best.path).record["labels"]

    @property
    def summary(self) -> Summary:
        again = f"traffic train config={shown_path(self.path / 'best.yaml')}"
        return Summary(self._tables, {**self._findings, "Train the best": again, **self._places()})
