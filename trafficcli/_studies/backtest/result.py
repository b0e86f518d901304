"""What `backtest` returns."""

from functools import cached_property
from typing import Any

import pandas as pd

from trafficcli.runs.results import FolderResult, RunResult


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
