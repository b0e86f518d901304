"""Readings of fixed detectors, and journey times."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from trafficcli.data.datasets.base import Dataset, DataSource
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.splits import Periods
from trafficcli.errors import UserError
from trafficcli.exhibits import Table
from trafficcli.notices import Notice
from trafficcli.reporting.page.review import Review
from trafficcli.reporting.page.verdict import Finding, days_named
from trafficcli.reporting.page.weak_spots import worst_days
from trafficcli.reporting.plots.future_forecast import future_chart, future_table
from trafficcli.reporting.text import tables
from trafficcli.reporting.text.cautions import score_notices
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.base import Contenders, FutureForecast, Kind, Rescoring
from trafficcli.runs.kinds.leaderboards import check_detector_settings, rank_forecasts
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.runs.reports import review_of
from trafficcli.runs.spec import Spec
from trafficcli.runs.trained import Readings, TrainedModel, of_sensors


class Detectors(Kind):
    compare = staticmethod(rank_forecasts)

    def prepare(self, spec: Spec, loaded: Panel | None) -> DetectorRun:
        return DetectorRun.load(spec, loaded)

    def rescoring(self, source: RunFolder, spec: Spec, split_given: bool) -> Rescoring:
        """The data set's split; but of new files, all that the model has not seen is the test."""
        trained, record = TrainedModel.load(source.model), source.record
        predictor = trained.predictor
        model = predictor.model.to(spec.device)
        aligned = model.layout.align(trained.load_as_trained(spec.dataset), model.inputs)
        panel = spec.dataset.smooth(spec.dataset.without_excluded(aligned))
        periods = record["periods"]
        fitted_on = record.get("fitted_on") or [periods["train"][0], periods["validation"][1]]
        own_data = panel.fingerprint() == record["data_hash"] and "validation" in periods
        if split_given or own_data or not isinstance(spec.dataset, Files):
            periods = spec.dataset.split.periods(panel)
            if source.scored_model != source.model:
                predictor = TrainedModel.load(source.scored_model, spec.device).predictor
        else:
            fitted_on = record.get("refitted_on", fitted_on)
            periods = _unseen(panel, *map(pd.Timestamp, fitted_on))
        return Rescoring(DetectorRun(spec, panel, periods), predictor, fitted_on)

    def load(self, model_folder: Path, device: str) -> TrainedModel:
        return TrainedModel.load(model_folder, device)

    def reading_options(self, trained: TrainedModel) -> dict[str, Any]:
        return Files().model_dump(mode="json") | trained.reading

    def outlook(
        self, trained: TrainedModel, data: Readings | DataSource, options: Mapping[str, Any]
    ) -> FutureForecast:
        options = dict(options)
        quantiles = options.pop("quantiles", None)
        if isinstance(data, DataSource):
            assert isinstance(data, Dataset)
            recent = trained.conform(data.load_latest(), data)
        else:
            recent = trained.read(data, **options)
        table, model = trained.forecast_panel(recent, quantiles), trained.predictor.model
        if chosen := options.get("sensors"):
            table = of_sensors(table, chosen)
            recent = recent.select(list(table["sensor"].unique()))
        picture = partial(future_chart, table, recent, model.layout)
        summary = future_table(table, model.layout)
        return FutureForecast(table, summary, picture, model, recent=recent)

    def check_comparison(
        self, job: DetectorRun, groups: Mapping[str, list[str]], settings: LeaderboardSettings
    ) -> None:
        check_detector_settings(job.panel.sensors, groups, settings)

    def headline(self, run: RunFolder) -> Table:
        layout, scores = run.layout, run.metrics["test"]
        return tables.headline(run.record["model"], scores, layout.unit, layout.task.level)

    def facts(self, run: RunFolder) -> dict[str, str]:
        if run.record.get("command") != "evaluate":
            return {}
        return {"Worst days": days_named(worst_days(run.forecasts), run.layout.unit)}

    def score_notices(self, run: RunFolder) -> list[Notice]:
        return score_notices(run.metrics["test"], run.layout.task.level, run.record)

    def verdict(self, run: RunFolder) -> list[Finding]:
        return review_of({run.record["model"]: [run]}).verdict(with_hours=False)

    def review(self, contenders: Contenders) -> Review:
        return review_of(contenders)


def _unseen(panel: Panel, first: pd.Timestamp, last: pd.Timestamp) -> Periods:
    start = 0 if panel.times[-1] < first else int(panel.times.searchsorted(last, side="right"))
    if start == len(panel):
        raise UserError(
            f"The data ends within the period that the model was fitted on ({first} to {last}). "
            "Give later data, or set dataset.split.test to score it all the same."
        )
    return Periods(range(0), range(0), range(start, len(panel)))
