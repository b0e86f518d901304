"""A run on detector data."""

import hashlib
import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from trafficcli.calibration.predictor import Predictor
from trafficcli.data.datasets.base import Dataset
from trafficcli.data.datasets.benchmarks import Benchmark
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData, Periods
from trafficcli.errors import abridge
from trafficcli.evaluation.assessment import Assessment, assess, scorable_origins
from trafficcli.files import remove, write_json
from trafficcli.models.base import Forecaster, remembers
from trafficcli.models.ensemble import single
from trafficcli.notices import notify, pass_on
from trafficcli.reporting.text import tables
from trafficcli.reporting.text.cautions import score_notices
from trafficcli.reporting.text.data_summary import label, run_facts
from trafficcli.reporting.text.export import parquet_writer
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.model_files import describe_for_mlflow
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.runner import BaseRun
from trafficcli.runs.spec import Spec
from trafficcli.runs.trained import TrainedModel
from trafficcli.runs.warm_start import check_start, going_on_from
from trafficcli.training.settings import FitOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DetectorRun(BaseRun[Predictor]):
    spec: Spec[Dataset, Forecaster]
    panel: Panel
    periods: Periods

    def __post_init__(self) -> None:
        for name, period in vars(self.periods).items():
            if period:
                scorable_origins(self.panel, self.spec.task, period, name)

    @classmethod
    def load(cls, spec: Spec, panel: Panel | None = None) -> Self:
        """panel: what the spec's data set loads, where that is at hand."""
        panel = panel or spec.dataset.load()
        spec = spec.for_data(panel, single(spec.model).preferred_target)
        run = cls(spec, *spec.dataset.prepare(panel, spec.task.target))
        if spec.init:
            check_start(Path(spec.init), spec, run.panel, run.periods)
        return run

    @property
    def unit(self) -> str:
        return self.panel.units.get(self.spec.task.target, "")

    @property
    def facts(self) -> dict[str, str]:
        return run_facts(self.spec.dataset.name, self.panel, self.spec.task, self.periods)

    @property
    def provenance(self) -> dict[str, Any]:
        times = self.panel.times
        periods = {name: rows for name, rows in vars(self.periods).items() if rows}
        return {
            "simulated": self.panel.simulated,
            "data_hash": self.panel.fingerprint(),
            "context_hash": _context_hash(self.panel),
            "periods": {name: [str(times[r[0]]), str(times[r[-1]])] for name, r in periods.items()},
        }

    def wave_speed(self, hops: int) -> str:
        """Li, eq. 2.12."""
        km = pd.Series(self.panel.edge_lengths()).median()
        if not km > 0:
            return "unknown without link lengths"
        speed = hops * km / (self.panel.interval / pd.Timedelta("1h"))
        return f"{speed:.0f} km/h, with links of {km:.2g} km"

    def _fit(self, options: FitOptions) -> Predictor:
        data = FitData.before_test(self.panel, self.spec.task, self.periods)
        if self.spec.init:
            data, options = going_on_from(Path(self.spec.init), data, options)
        predictor = Predictor.fit(self.spec.model, data, options, self.spec.calibration)
        _name_unused(predictor.model, self.panel)
        return predictor

    def _refit(self, predictor: Predictor, folder: RunFolder, options: FitOptions) -> None:
        panel = replace(self.panel, graph=predictor.model.layout.graph)
        task = predictor.task.model_copy(update={"memory": remembers(predictor.model.weights)})
        refitted = predictor.refitted(FitData.whole(panel, task, self.periods), options)
        self._save(predictor, folder.model_before_refit)
        times = self.panel.times
        folder.update(refitted_on=[str(times[0]), str(times[self.periods.test[-1]])])
        self._save(refitted, folder.model)
        # They belong to this scored model, and would mislead the refit of one trained further.
        if options.checkpoints:
            remove(options.checkpoints)

    def _save(self, predictor: Predictor, model_folder: Path) -> None:
        TrainedModel.of(predictor, self.spec.dataset, self.panel.reading).save(model_folder)
        describe_for_mlflow(model_folder)

    def _score(self, predictor: Predictor, folder: RunFolder, tracker: Tracker) -> None:
        self._save(predictor, folder.model)
        metrics = {}
        score = partial(assess, masked=isinstance(self.spec.dataset, Benchmark))
        if period := self.periods.validation:
            validation = score(predictor, self.panel, period, forecast=predictor.held_out)
            metrics["validation"] = validation.scores
        with parquet_writer(folder.forecasts) as append:
            test = score(predictor, self.panel, self.periods.test, append)
        metrics["test"] = test.scores
        write_json(folder.path / "metrics.json", metrics)
        tracker.log_scores(metrics)
        pass_on(score_notices(test.scores, predictor.task.level, folder.record))
        if self.spec.report:
            self._report(predictor, folder, test)

    def _report(self, predictor: Predictor, folder: RunFolder, test: Assessment) -> None:
        from trafficcli.reporting.page.document import Page
        from trafficcli.reporting.plots.run import run_plots
        from trafficcli.runs.reports import publish, review_of

        model, data = predictor.model, label(self.spec.dataset.name, self.panel)
        review = review_of({model.name: [folder]})
        exhibits = [
            tables.headline(model.name, test.scores, model.layout.unit, model.task.level),
            *review.by_hour(),
            *run_plots(model, self.panel, test, folder.forecasts),
            *tables.details(test.scores),
        ]
        title, verdict = f"{model.name} on {data}", review.verdict()
        publish(folder, Page(title, self.facts, exhibits, data, verdict, review.explorer()))


def _context_hash(panel: Panel) -> str:
    """Of what a model learns from besides the readings. Runs that differ in it still compare."""
    digest = hashlib.sha256(repr(panel.holidays.dates).encode())
    arrays = [panel.positions]
    # A graph of correlations follows from the readings, and its last digits vary among machines.
    if (graph := panel.graph) and graph.basis != "training correlations":
        arrays += [graph.source, graph.target, graph.weight, graph.length]
    for array in arrays:
        if array is not None:
            digest.update(np.nan_to_num(array.astype(np.float32), nan=-np.inf).tobytes())
    return digest.hexdigest()


def _name_unused(model: Forecaster, panel: Panel) -> None:
    if panel.known_ahead and not model.reads_ahead:
        notify(
            "known_ahead_unused",
            f"{model.name} does not use {abridge(panel.known_ahead)} for the steps ahead. Choose a "
            "model that does, such as mlp.",
        )
    used = (*model.inputs, *(panel.known_ahead if model.reads_ahead else ()))
    columns = (*panel.variables, *panel.covariates, *panel.reading.unused)
    if unused := [name for name in columns if name not in used]:
        log.info("Not used by %s: %s.", model.name, abridge(unused))
