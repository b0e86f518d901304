"""All that the runner must do differently for each kind of data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from trafficcli.data.datasets.base import DataSource
from trafficcli.data.panel import Panel
from trafficcli.exhibits import Exhibit, Table
from trafficcli.models.base import Model
from trafficcli.notices import Notice
from trafficcli.reporting.page.review import Review
from trafficcli.reporting.page.verdict import Finding
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.runner import BaseRun
from trafficcli.runs.spec import Spec
from trafficcli.runs.trained import Readings

Contenders = Mapping[str, Sequence[RunFolder]]


class Rescoring(NamedTuple):
    """A trained model, and the run that scores it again. fitted_on: what it has learned from."""

    job: BaseRun
    fitted: Any
    fitted_on: Sequence[str]


class FutureForecast(NamedTuple):
    """A forecast of the future: whole, in short, and as a picture that is made on demand.

    recent: the readings that it follows.
    """

    table: pd.DataFrame
    summary: Table
    picture: Callable[[], Exhibit]
    model: Model
    facts: Mapping[str, str] = {}
    cautions: Sequence[str] = ()
    guesses: Sequence[str] = ()
    recent: Panel | None = None


class Kind(ABC):
    @abstractmethod
    def prepare(self, spec: Spec, loaded: Any) -> BaseRun:
        """The run that trains the spec. loaded: what its data set loads, or None."""

    @abstractmethod
    def rescoring(self, source: RunFolder, spec: Spec, split_given: bool) -> Rescoring:
        """The model of `source` on the spec's data. split_given: the user has asked for a split."""

    @abstractmethod
    def load(self, model_folder: Path, device: str) -> Any:
        """The trained model, with a `forecast` method."""

    @abstractmethod
    def reading_options(self, trained: Any) -> dict[str, Any]:
        """The `dataset.*` keys that a forecast takes, with the values that it would use."""

    @abstractmethod
    def outlook(
        self, trained: Any, data: Readings | DataSource, options: Mapping[str, Any]
    ) -> FutureForecast:
        """Forecast from the end of the data."""

    @abstractmethod
    def headline(self, run: RunFolder) -> Table:
        """The main test scores."""

    def score_notices(self, run: RunFolder) -> list[Notice]:
        """Reasons in its scores not to trust the run."""
        return []

    def facts(self, run: RunFolder) -> dict[str, str]:
        """What to print beside the scores."""
        return {}

    def cautions(self, run: RunFolder) -> list[str]:
        return list(map(str, self.score_notices(run)))

    def verdict(self, run: RunFolder) -> list[Finding]:
        """How good the run is, in plain words, from its scores alone."""
        return []

    def review(self, contenders: Contenders) -> Review | None:
        """Their forecasts side by side, where a page can show those."""
        return None

    def check_comparison(
        self, job: Any, groups: Mapping[str, list[str]], settings: LeaderboardSettings
    ) -> None:
        """Refuse what `compare` could not show of runs like `job`, before they are trained."""
        return

    @abstractmethod
    def compare(
        self,
        folder: RunFolder,
        contenders: Contenders,
        groups: Mapping[str, list[str]],
        tracker: Tracker,
        settings: LeaderboardSettings | None = None,
    ) -> list[Table]:
        """Write a leaderboard and its report; return the tables that are worth printing."""
