"""Training, validation and test periods, in that order in time."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from trafficcli.data.panel import Panel
from trafficcli.data.routes import finished_by
from trafficcli.data.seasonal.effects import Effects
from trafficcli.data.seasonal.expectation import Expectation
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.settings import Settings


@dataclass(frozen=True)
class Periods:
    """The rows of each split."""

    train: range
    validation: range
    test: range


class Split(Settings):
    """Where validation and test begin: a date or time, or a fraction of the rows."""

    validation: float | str = 0.7
    test: float | str = 0.85
    end: float | str | None = None
    """Where the test period ends; null is with the data."""

    def training_rows(self, times: pd.DatetimeIndex) -> slice:
        """Those before validation; all of data that begins after it."""
        return slice(_first_row(times, "validation", self.validation) or None)

    def periods(self, panel: Panel) -> Periods:
        validation = _first_row(panel.times, "validation", self.validation)
        test = _first_row(panel.times, "test", self.test)
        end = len(panel) if self.end is None else _first_row(panel.times, "end", self.end)
        if not 0 < validation < test < end:
            raise UserError(
                f"dataset.split.validation={self.validation} and dataset.split.test={self.test} "
                f"leave a split empty: the data has {len(panel)} steps, from {panel.times[0]} to "
                f"{panel.times[-1]}. Let both begin within it, validation first"
                + ("." if self.end is None else f", and before dataset.split.end={self.end}.")
            )
        return Periods(range(validation), range(validation, test), range(test, end))


def _first_row(times: pd.DatetimeIndex, name: str, start: float | str) -> int:
    if isinstance(start, float):
        if 0 <= start <= 1:
            return round(start * len(times))
    else:
        try:
            time = pd.to_datetime(start, format="ISO8601")
            return int(times.searchsorted(time.tz_localize(None)))
        except (ValueError, TypeError):
            pass
    raise UserError(
        f"dataset.split.{name}={start} is not valid: give a fraction between 0 and 1, "
        "or a date or time such as 2024-09-20 or 2024-09-20T06:00."
    )


@dataclass(frozen=True, eq=False)
class FitData:
    """All that fitting may see. The panel ends where the test period begins."""

    panel: Panel
    task: Task
    train: range
    validation: range

    @classmethod
    def before_test(cls, panel: Panel, task: Task, periods: Periods) -> "FitData":
        known = panel.rows(slice(periods.validation.stop))
        known = finished_by(known, panel.times[periods.validation.stop])
        return cls(known, task, periods.train, periods.validation)

    @classmethod
    def whole(cls, panel: Panel, task: Task, periods: Periods) -> "FitData":
        """For a refit: all rows train. Those of the test period stand in for validation."""
        rows = range(periods.test.stop)
        return cls(panel.rows(slice(len(rows))), task, rows, periods.test)

    @cached_property
    def training_panel(self) -> Panel:
        return self.panel.rows(slice(self.train.stop))

    def profile(self, held_out: bool = False) -> Profile:
        """The training period's usual values by weekday."""
        panel = self._effects.taken_out(self.training_panel, self.task.target)
        fit = Profile.held_out if held_out else Profile.fit
        labels = panel.ordinary_labels(self.task.target)
        return fit(panel.times.to_numpy(), labels, panel.interval, panel.holidays.weekend)

    @cached_property
    def expectation(self) -> Expectation | None:
        """How those change from date to date, where the task has the long memory."""
        if not self.task.remembers(self.training_panel):
            return None
        held_out = self.profile(held_out=True)
        return Expectation.fit(self.training_panel, self.task, held_out, self._effects)

    @cached_property
    def _effects(self) -> Effects:
        return Effects.fit(self.training_panel, self.task.target)

    def usual(self, held_out: bool = False) -> Profile:
        """The usual values over the whole panel: by date with the long memory, else by weekday."""
        profile, expectation = self.profile(held_out), self.expectation
        return expectation.over(self.panel, self.task, profile) if expectation else profile
