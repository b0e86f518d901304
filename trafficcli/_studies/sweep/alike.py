"""Scoring a sweep's trials on the same validation points, where their tasks allow that."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from trafficcli._studies.children import load_run
from trafficcli.arrays import Array, observed_mean
from trafficcli.calibration.predictor import POINTS_HELD, Predictor, validation_origins
from trafficcli.data.splits import FitData
from trafficcli.evaluation.assessment import assess
from trafficcli.evaluation.tally import Scores
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.spec import Config, restored
from trafficcli.runs.trained import TrainedModel


@dataclass(frozen=True, eq=False)
class _Points:
    """truth: [origin, step, sensor], NaN where no point is scored. origins: their instants."""

    origins: pd.Index
    sensors: pd.Index
    truth: Array

    @classmethod
    def of(cls, job: DetectorRun) -> Self:
        panel, task, period = job.panel, job.spec.task, job.periods.validation
        origins = task.origins(panel, period)
        truth = observed_mean(task.scored(panel, origins, period), axis=3)
        return cls(pd.Index(panel.instants[origins]), pd.Index(panel.sensors), truth)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.truth)))

    def at(self, other: Self) -> Array:
        """These truths, in the shape of the other's."""
        # An absent origin or sensor has the index -1, which finds the padding.
        padded = np.pad(self.truth, ((0, 1), (0, 0), (0, 1)), constant_values=np.nan)
        rows = self.origins.get_indexer(other.origins)
        return padded[rows][..., self.sensors.get_indexer(other.sensors)]

    def shared_with(self, other: Self) -> "_Points":
        """None are shared if the two disagree on a truth."""
        theirs = other.at(self)
        both = ~np.isnan(self.truth + theirs)
        agree = np.allclose(self.truth[both], theirs[both])
        return _Points(self.origins, self.sensors, np.where(both & agree, self.truth, np.nan))


class CommonGround:
    """The validation points that all the configs share, among those with the same task.

    A longer history leaves out the start of each stretch of data, and other `dataset` keys leave
    out other points, so a trial's own scores could be lower for that reason alone.
    """

    def __init__(self, configs: Iterable[Config]) -> None:
        self._points: dict[str, _Points] = {}
        self._terms: dict[str, dict[str, Any]] = {}
        self._most: dict[str, int] = {}
        distinct = {_key(config): config for config in configs}
        for config in distinct.values() if len(distinct) > 1 else ():
            job = _load(config)
            if not isinstance(job, DetectorRun):
                self._terms[_key(config)] = {"data": job.provenance["periods"]["validation"]}
                continue
            task, points = json.dumps(terms := _terms(job)), _Points.of(job)
            self._terms[task] = terms
            self._most[task] = max(points.count, self._most.get(task, 0))
            self._points[task] = self._points.get(task, points).shared_with(points)

    @property
    def obstacle(self) -> str | None:
        """Why no trial can be called the best, if that is so."""
        tasks = list(self._terms.values())
        if differing := [key for task in tasks for key in task if task[key] != tasks[0].get(key)]:
            return f"the trials differ in their {differing[0]}, so their scores cannot be ranked"
        if any(points.count == 0 for points in self._points.values()):
            return "the trials share no validation points with the same truths"
        return None

    def scores(self, run: RunFolder) -> Scores:
        """A finished trial's validation scores; on its own points, if it shares none."""
        job = _load(restored(run.config)) if self._points else None
        if isinstance(job, DetectorRun):
            task, own = json.dumps(_terms(job)), _Points.of(job)
            shared = own.shared_with(self._points.get(task, own))
            if 0 < shared.count < max(own.count, self._most.get(task, 0)):
                kept = ~np.isnan(shared.truth)
                predictor = _calibrated_on(kept, run, job)
                return assess(predictor, job.panel, job.periods.validation, kept=kept).scores
        return run.metrics["validation"]


def _calibrated_on(kept: Array, run: RunFolder, job: DetectorRun) -> Predictor:
    """kept: [origin, step, sensor]. Else a trial that has no other points would be favoured."""
    predictor, spec = TrainedModel.load(run.scored_model).predictor, job.spec
    if not spec.calibration.enabled:
        return predictor
    data = FitData.before_test(job.panel, spec.task, job.periods)
    origins = spec.task.origins(job.panel, job.periods.validation)[kept.any(axis=(1, 2))]
    # As many as a fit holds, evenly spread.
    origins = origins[:: -(-len(origins) // len(validation_origins(data, POINTS_HELD)))]
    held_out = predictor.model.predict(data.panel, origins)
    # Intervals that follow the latest errors would also learn from the points left out.
    settings = spec.calibration.model_copy(update={"window": 0})
    return Predictor.calibrated(predictor.model, data, settings, origins, held_out)


def _key(config: Config) -> str:
    return json.dumps([config["dataset"], config.get("task")], sort_keys=True)


def _load(config: Config) -> Any:
    return load_run(config | {"device": "cpu", "init": None})


def _terms(job: DetectorRun) -> dict[str, Any]:
    task = job.spec.task
    return {
        "data": job.spec.dataset.name,
        "interval": str(job.panel.interval),
        **{f"task.{key}": getattr(task, key) for key in ("target", "horizon", "level")},
    }
