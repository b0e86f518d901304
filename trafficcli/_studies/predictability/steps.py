"""Estimating the least error that any model could reach."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from tqdm import tqdm

from trafficcli._config.composing import NO_MODEL, compose, detector_data
from trafficcli._config.request import Request
from trafficcli._config.sections import parallel_of
from trafficcli._studies.predictability import plots
from trafficcli._studies.predictability.gaps import against_bounds
from trafficcli._studies.resuming import open_runs
from trafficcli.data.panel import Panel
from trafficcli.errors import UserError
from trafficcli.evaluation.accumulation import ACCUMULATION, accumulated
from trafficcli.evaluation.predictability import LEAST_SAMPLES, Predictability, SensorBounds
from trafficcli.exhibits import Exhibit, Table, with_unit
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.text.data_summary import label
from trafficcli.reporting.text.export import save_table
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.tracking import tracked
from trafficcli.runs.reports import publish
from trafficcli.runs.results import FolderResult
from trafficcli.runs.spec import Config, Spec
from trafficcli.runs.trained import TrainedModel
from trafficcli.settings import parse

SECTIONS = (
    *("dataset", "task", "predictability", "seed"),
    *("mlflow", "jobs", "launcher", "plot_format"),
)


def bounds_config(request: Request) -> Config:
    reason = "the bounds need no model. To judge one, add runs=[DIR]."
    request.allow_only((*SECTIONS, "experiment"), reason)
    config = compose(request, [NO_MODEL])
    detector_data(config, "predictability")
    return config


def estimate_bounds(request: Request, judged: Sequence[str] | None = None) -> FolderResult:
    """judged: folders or globs of runs, whose errors are held against the bounds."""
    config = bounds_config(request)
    sections = {section: config[section] for section in SECTIONS}
    settings = parse(Predictability, config["predictability"], "predictability")
    parallel = parallel_of(config)
    job, derived = _load(Spec.of(config), settings)
    panel, task = job.panel, job.spec.task
    runs = [] if judged is None else open_runs(judged)
    for other in runs:
        same_data = other.record["data_hash"] == panel.fingerprint()
        if other.layout.task.target != task.target or not same_data:
            raise UserError(
                f"{other.path} has other data or another target. Give the same data= or dataset=, "
                "with the dataset.* and task.target of its config.yaml."
            )
    sampled = panel.rows(slice(job.periods.train.stop)) if settings.training_only else panel
    fullest = max(map(len, settings.windows(sampled.times.to_numpy()).values()))
    if fullest < LEAST_SAMPLES + settings.lags:
        raise UserError(
            f"No time of day has the {LEAST_SAMPLES} samples that an estimate needs. "
            "Give more days, or raise predictability.window_minutes."
        )

    folder = job.create_folder(request.output, "predictability", sections, model="bounds")
    unit = panel.units.get(task.target, "")
    facts = {"Data": job.facts["Data"], "Target": with_unit(task.target, unit)}
    request.announce(facts)
    with tracked(folder, job.spec.mlflow):
        count = len(panel.sensors)
        tasks = (SensorBounds.of(sampled, task, settings, k, job.spec.seed) for k in range(count))
        finished = tqdm(parallel.run(tasks, folder.path / "jobs"), "Sensors", count, unit="sensor")
        found = {task.sensor: outcome.result() for task, outcome in finished}
        bounds = pd.concat([found[sensor] for sensor in panel.sensors], ignore_index=True)
        if bounds.empty:
            raise UserError(
                "Too many readings are missing for any estimate. Raise "
                "predictability.window_minutes."
            )
        save_table(bounds, folder.path / "bounds.csv")
        if derived:
            save_table(panel.to_frame(), folder.path / f"{ACCUMULATION}.csv")

        main = bounds[bounds["subset"] == settings.subsets[0]]
        exhibits: list[Exhibit] = [plots.least_predictable(main, unit)]
        exhibits += plots.bounds_plots(bounds, settings.subsets[0], unit)
        if runs:
            joined = pd.concat(_judge(other, panel, main, settings) for other in runs)
            save_table(joined, folder.path / "runs.csv")
            exhibits += plots.against_runs(joined, unit)
            exhibits += plots.against_runs_in_nll(joined)
        data = label(job.spec.dataset.name, panel)
        publish(folder, Page(f"Predictability of {data}", facts, exhibits, data))
    tables = [exhibit for exhibit in exhibits if isinstance(exhibit, Table)]
    return FolderResult(folder.path, tables)


def _load(spec: Spec, settings: Predictability) -> tuple[DetectorRun, bool]:
    """The data, and whether its target had to be derived from speeds and flows."""
    panel = spec.dataset.load()
    if spec.task.target != ACCUMULATION or ACCUMULATION in panel.variables:
        return DetectorRun.load(spec, panel), False
    # Loaded as for flow, which leaves out the sensors that count nothing.
    task = spec.task.model_copy(update={"target": panel.resolve_target("auto", "flow")})
    counted = DetectorRun.load(replace(spec, task=task), panel)
    road = accumulated(counted.panel, settings.link_km, settings.lanes)
    return DetectorRun(spec.for_data(road), road, counted.periods), True


def _judge(
    run: RunFolder, panel: Panel, bounds: pd.DataFrame, settings: Predictability
) -> pd.DataFrame:
    first, last = panel.times.searchsorted(pd.to_datetime(run.record["periods"]["test"]))
    predictor = TrainedModel.load(run.scored_model).predictor
    cells = against_bounds(predictor, panel, range(first, last + 1), bounds, settings)
    return cells.assign(run=f"{run.record['model']} ({run.path.name})")
