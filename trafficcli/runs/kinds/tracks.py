"""Tracks of single vehicles."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from trafficcli.data.datasets.base import DataSource
from trafficcli.data.trajectories.recording import Recording
from trafficcli.errors import UserError
from trafficcli.exhibits import Table
from trafficcli.reporting.page.study_verdicts import against_coasting
from trafficcli.reporting.page.verdict import Finding
from trafficcli.reporting.plots.trajectories import future_scenes, paths_table
from trafficcli.reporting.text.tables import trajectory_headline
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.base import FutureForecast, Kind, Rescoring
from trafficcli.runs.kinds.leaderboards import check_track_settings, rank_paths
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.runs.spec import Spec
from trafficcli.runs.trained import Readings
from trafficcli.runs.trajectory_run import TrackForecaster, TrajectoryRun, last_frames


class Tracks(Kind):
    compare = staticmethod(rank_paths)

    def prepare(self, spec: Spec, loaded: Sequence[Recording] | None) -> TrajectoryRun:
        if spec.refit or spec.init:
            raise UserError("refit and init are for detector data. Leave them out.")
        return TrajectoryRun.load(spec, loaded)

    def rescoring(self, source: RunFolder, spec: Spec, split_given: bool) -> Rescoring:
        model = TrackForecaster.load(source.path, spec.device).model
        job = TrajectoryRun.unseen_by(source.record, spec)
        return Rescoring(job, model, job.fitted_on)

    def load(self, model_folder: Path, device: str) -> TrackForecaster:
        return TrackForecaster.load(model_folder, device)

    def reading_options(self, trained: TrackForecaster) -> dict[str, Any]:
        return {"map": None, "origin": None}

    def outlook(
        self, trained: TrackForecaster, data: Readings | DataSource, options: Mapping[str, Any]
    ) -> FutureForecast:
        if "quantiles" in options:
            raise UserError("A vehicle's paths have no quantiles. Leave out task.quantiles.")
        if isinstance(data, DataSource):
            cases = last_frames(data.load(), data.name)
        else:
            cases = trained.read(data, **options)
        table, model = trained.forecast_cases(cases), trained.model
        return FutureForecast(
            table, paths_table(table), partial(future_scenes, model, cases), model
        )

    def check_comparison(
        self, job: TrajectoryRun, groups: Mapping[str, list[str]], settings: LeaderboardSettings
    ) -> None:
        check_track_settings(settings)

    def headline(self, run: RunFolder) -> Table:
        return trajectory_headline(run.record["model"], run.metrics["test"])

    def verdict(self, run: RunFolder) -> list[Finding]:
        return [against_coasting(run.record["model"], run.metrics["test"])]
