"""A run on vehicle tracks, and forecasting with one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from trafficcli.arrays import batches
from trafficcli.data.trajectories.cases import Cases, latest_cases
from trafficcli.data.trajectories.datasets import TrackData, TrackFiles, TrackSet, fingerprint
from trafficcli.data.trajectories.recording import STEP_SECONDS, Recording
from trafficcli.errors import TrainingError, UserError, abridge, counted
from trafficcli.evaluation import trajectory_scores as scores
from trafficcli.files import write_json
from trafficcli.models.trajectory.base import PathForecast, TrajectoryModel
from trafficcli.models.trajectory.kinematic import drive
from trafficcli.reporting.text.export import save_table
from trafficcli.runs.folder import RunFolder, model_folder
from trafficcli.runs.isolation import isolated, with_notices
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.runner import BaseRun
from trafficcli.runs.spec import Spec
from trafficcli.settings import parse
from trafficcli.training.settings import FitOptions

CASES_PER_BLOCK = 64


@dataclass(frozen=True)
class TrajectoryRun(BaseRun[TrajectoryModel]):
    """parts: the recordings of `train`, `validation` and `test`; or of `test` alone.

    fitted_on: when a trained model is scored again, the recordings that it has learned from.
    """

    spec: Spec[TrackSet, TrajectoryModel]
    parts: Mapping[str, Sequence[Recording]]
    cases: Mapping[str, Cases]
    fitted_on: Sequence[str] = field(default=())

    @classmethod
    def load(cls, spec: Spec, recordings: Sequence[Recording] | None = None) -> Self:
        parts = spec.dataset.divide(recordings or spec.dataset.load())
        cases = {name: spec.dataset.cases(part, name) for name, part in parts.items()}
        return cls(spec, parts, cases)

    @classmethod
    def unseen_by(cls, record: Mapping[str, Any], spec: Spec) -> Self:
        """The data set's test part; but of a user's files, all that the model has not learned."""
        periods, recordings = record["periods"], spec.dataset.load()
        fitted_on = record.get("fitted_on") or [*periods["train"], *periods["validation"]]
        if isinstance(spec.dataset, TrackFiles):
            test = [recording for recording in recordings if recording.name not in set(fitted_on)]
        else:
            test = spec.dataset.divide(recordings)["test"]
        if not test:
            raise UserError("The model has learned from all these recordings. Give others.")
        return cls(spec, {"test": test}, {"test": spec.dataset.cases(test, "test")}, fitted_on)

    @property
    def unit(self) -> str:
        return "m"

    @property
    def facts(self) -> dict[str, str]:
        parts = {
            name.title(): f"{counted(len(cases), 'case')} from "
            f"{counted(len(self.parts[name]), 'recording')} at " + abridge(np.unique(cases.site))
            for name, cases in self.cases.items()
        }
        return {"Data": self.data_label, "Task": "3 s of a vehicle's path, from 1 s", **parts}

    @cached_property
    def provenance(self) -> dict[str, Any]:
        recordings = [recording for part in self.parts.values() for recording in part]
        names = {name: [recording.name for recording in part] for name, part in self.parts.items()}
        simulated = self.spec.dataset.simulated
        return {"simulated": simulated, "data_hash": fingerprint(recordings), "periods": names}

    def _fit(self, options: FitOptions) -> TrajectoryModel:
        data = TrackData(self.cases["train"], self.cases["validation"], self.spec.dataset.simulated)
        return self.spec.model.fit(data, options)

    def _score(self, model: TrajectoryModel, folder: RunFolder, tracker: Tracker) -> None:
        model.save(folder.model)
        tables = {k: assess(model, cases) for k, cases in self.cases.items() if k != "train"}
        metrics = {name: scores.summarise(table) for name, table in tables.items()}
        test, table = self.cases["test"], tables["test"]
        coasting = scores.path_scores(test, drive(test.velocity(), 0, 0)[:, None])
        coasted = table[["group", "site"]].assign(**coasting)
        metrics["test"]["constant_velocity"] = scores.summarise(coasted)
        save_table(table, folder.forecasts)
        write_json(folder.path / "metrics.json", metrics)
        tracker.log_scores(metrics)
        if self.spec.report:
            from trafficcli.reporting.page.document import Page
            from trafficcli.reporting.page.study_verdicts import against_coasting
            from trafficcli.reporting.plots.trajectories import trajectory_exhibits
            from trafficcli.runs.reports import publish

            exhibits = list(trajectory_exhibits(model, test, table, metrics["test"]))
            title = f"{model.name} on {self.data_label}"
            verdict = [against_coasting(model.name, metrics["test"])]
            publish(folder, Page(title, self.facts, exhibits, self.data_label, verdict))


def assess(model: TrajectoryModel, cases: Cases) -> pd.DataFrame:
    """A row for each case, with its scores, and its end points in the map's coordinates."""
    tables = []
    for batch in batches(len(cases), CASES_PER_BLOCK):
        block = cases[batch]
        forecast = _predict(model, block)
        in_frame = np.concatenate([block.future[:, -1:], forecast.paths[:, :, -1]], axis=1)
        ends = block.on_map(in_frame)
        names = ["truth", *(f"end{rank}" for rank in range(1, ends.shape[1]))]
        columns = {
            "site": block.site,
            "group": np.where(np.isin(block.site, model.layout.sites), "seen", "unseen"),
            **{key: getattr(block, key) for key in ("recording", "vehicle", "seconds", "speed")},
            **scores.path_scores(block, forecast.paths),
            **(scores.map_scores(block, forecast.maps) if forecast.maps else {}),
        }
        for k, name in enumerate(names):
            columns[f"{name}_x"], columns[f"{name}_y"] = ends[:, k].T
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class TrackForecaster:
    model: TrajectoryModel

    def __repr__(self) -> str:
        return f"<{self.model.name}: vehicles' paths, 3 s ahead>"

    @classmethod
    def load(cls, path: Path, device: str = "cpu") -> Self:
        return cls(TrajectoryModel.load(model_folder(path)).to(device))

    def forecast(self, data: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
        """The paths of the vehicles that are present when each recording in a file ends.

        options: `map` and `origin`, as the `dataset.*` keys.
        """
        with isolated():
            return with_notices(self.forecast_cases(self.read(data, **options)))

    def read(self, data: str | os.PathLike[str], **options: Any) -> Cases:
        if not isinstance(data, str | os.PathLike):
            raise UserError("Vehicle tracks are read from files, beside their map. Give a path.")
        recordings = parse(TrackFiles, options, "dataset").read_from(os.fspath(data))
        return last_frames(recordings, os.fspath(data))

    def forecast_cases(self, cases: Cases) -> pd.DataFrame:
        """A row for each vehicle, guess and step, in the map's coordinates."""
        tables = []
        for batch in batches(len(cases), CASES_PER_BLOCK):
            block = cases[batch]
            forecast = _predict(self.model, block)
            case, guess, step = np.indices(forecast.paths.shape[:3]).reshape(3, -1)
            x, y = block.on_map(forecast.paths).reshape(-1, 2).T
            about = scores.uncertainties(forecast.maps) if forecast.maps else {}
            columns = {
                "recording": block.recording[case],
                "vehicle": block.vehicle[case],
                "guess": guess + 1,
                "seconds": np.round(block.seconds[case] + STEP_SECONDS * (step + 1), 3),
                "x": x,
                "y": y,
            }
            tables.append(pd.DataFrame(columns | {k: values[case] for k, values in about.items()}))
        return pd.concat(tables, ignore_index=True)


def last_frames(recordings: Sequence[Recording], source: str) -> Cases:
    """A case for each vehicle that is present when its recording ends."""
    present = [r for r in recordings if not np.isnan(r.positions[r.is_vehicle, -1]).all()]
    if not present:
        raise UserError(f"No vehicle is present in the last frame of {source}. Cut it earlier.")
    return Cases.join([latest_cases(recording) for recording in present])


def _predict(model: TrajectoryModel, cases: Cases) -> PathForecast:
    forecast = model.predict(cases)
    if not np.isfinite(forecast.paths).all():
        raise TrainingError(
            f"{model.name} gave a path that is not finite in {cases.recording[0]}. "
            "Check the tracks there for absurd positions."
        )
    return forecast
