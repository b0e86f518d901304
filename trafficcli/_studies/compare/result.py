"""What `compare` returns."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from trafficcli.exhibits import Table
from trafficcli.runs.results import FolderResult, PathLike, RunResult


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
