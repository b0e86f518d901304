"""The verdict and the explorer of scored forecasts: the same for a run and for any study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration
from trafficcli.evaluation.tally import Scores
from trafficcli.exhibits import Axes, Chart, Exhibit, Series, Table
from trafficcli.reporting.page import verdict, weak_spots
from trafficcli.reporting.page.explorer import Explorer
from trafficcli.reporting.page.page_sample import PageSample
from trafficcli.reporting.plots.run import step_series
from trafficcli.reporting.text import tables
from trafficcli.reporting.text.tables import BRIEF, LABELS, score_label, stronger_baseline

# With more lines than this, a chart cannot be read.
MOST_MODELS = 6


@dataclass(frozen=True)
class Tested:
    """A model's test scores, and its `forecasts.parquet`."""

    scores: Scores
    forecasts: Path


@dataclass(frozen=True, eq=False)
class Review:
    """models: by name. The verdict is on the first.

    locate: finds latitude and longitude, indexed by sensor.
    doubts: reasons from outside the scores not to trust the intervals.
    """

    layout: Layout
    models: Mapping[str, Tested]
    locate: Callable[[], pd.DataFrame | None]
    doubts: Sequence[str] = ()

    def verdict(self, with_hours: bool = True) -> list[verdict.Finding]:
        """with_hours: judge the hours and the days too, which takes a pass over the forecasts."""
        (name, first), task, unit = self._first, self.layout.task, self.layout.unit
        findings = [
            verdict.accuracy(name, first.scores, unit),
            verdict.reliability(first.scores, task, self.doubts),
            verdict.trouble(self._sensor_doubts, self._hours if with_hours else None, task, unit),
        ]
        if with_hours and len(days := weak_spots.worst_days(first.forecasts)) > 1:
            findings.append(verdict.worst_days(days, unit))
        return findings

    def explorer(self, remark: str = "") -> Explorer:
        shown, sensors = list(self.models)[:MOST_MODELS], list(self._sensor_doubts)
        if len(shown) < len(self.models):
            remark = f"It shows the best {len(shown)} of {len(self.models)} models. {remark}"
        paths = {name: self.models[name].forecasts for name in shown}
        excerpt = PageSample.of_tables(paths, sensors, self.layout)
        return Explorer(self.layout, excerpt, self._sensor_table(shown), self.locate(), remark)

    def by_hour(self) -> list[Exhibit]:
        """Nothing, where the data has no hours."""
        if self._hours is None:
            return []
        name, hours = self._first[0], self._hours.reindex(range(24))
        x, aim = hours.index.to_numpy(), np.full(24, 100 * self.layout.task.level)
        error = [Series(name, x, hours["mae"].to_numpy(), "marked")]
        coverage = [Series(name, x, 100 * hours["picp"].to_numpy(), "marked")]
        coverage.append(Series("aim", x, aim, "reference"))
        axes = [
            Axes("hour of the day", score_label("mae", self.layout.unit), error),
            Axes("hour of the day", "Coverage (%)", coverage),
        ]
        caption = (
            "By the hour that is forecast, over all sensors, steps and days of the test period."
        )
        return [Chart("error_by_hour", "Error and coverage by hour", caption, axes)]

    def by_step_and_regime(self) -> list[Exhibit]:
        scores = {name: tested.scores for name, tested in self.models.items()}
        rule, rival = stronger_baseline(self._first[1].scores)
        rivals, step = scores | {rule: rival}, f"steps of {duration(self.layout.interval)} ahead"
        lines = {
            score: [step_series(name, own, score) for name, own in rivals.items() if score in own]
            for score in ("mae", "interval_score", "picp")
        }
        task = self.layout.task
        aim = np.full(task.horizon, task.level)
        lines["picp"].append(Series("aim", task.steps, aim, "reference"))
        axes = [Axes(step, score_label(score, self.layout.unit), lines[score]) for score in lines]
        rows = {
            f"{regime}: {name}": of_model["per_regime"][regime]
            for regime in rival["per_regime"]
            for name, of_model in rivals.items()
            if regime in of_model["per_regime"]
        }
        caption = "On the test period."
        return [
            Chart("error_by_step", "Error and coverage by step", caption, axes),
            tables.score_table("regimes", "By regime", caption, rows, (*BRIEF, "points")),
        ]

    @property
    def _first(self) -> tuple[str, Tested]:
        return next(iter(self.models.items()))

    @cached_property
    def _sensor_doubts(self) -> dict[str, list[str]]:
        return weak_spots.sensor_doubts(self._first[1].scores, self.layout.task)

    @cached_property
    def _hours(self) -> pd.DataFrame | None:
        if self.layout.interval > pd.Timedelta(hours=1):
            return None
        return weak_spots.scores_by_hour(self._first[1].forecasts)

    def _sensor_table(self, shown: Sequence[str]) -> Table:
        name, first = self._first
        rule, rival = stronger_baseline(first.scores)
        columns = [(f"MAE, {model}", self.models[model].scores, "mae") for model in shown]
        columns.append((f"MAE, {rule}", rival, "mae"))
        others = ("picp",) if len(shown) > 1 else (*BRIEF[1:], "crps")
        for score in filter(first.scores.__contains__, (*others, "points")):
            columns.append((LABELS[score], first.scores, score))

        def cell(scores: Scores, score: str, sensor: str) -> str:
            return tables.format_score(score, scores["per_sensor"].get(sensor, {}).get(score))

        rows = [
            [sensor, *(cell(own, score, sensor) for _, own, score in columns), "; ".join(doubts)]
            for sensor, doubts in self._sensor_doubts.items()
        ]
        unit = self.layout.unit or "the units of the data"
        caption = f"Means over all steps of the whole test period, in {unit}."
        if len(shown) > 1:
            caption += f" The coverage and the doubts are those of {name}."
        header = ["Sensor", *(heading for heading, _, _ in columns), "Doubts"]
        return Table("by_sensor", "Sensors", caption, header, rows)
