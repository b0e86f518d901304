"""The public functions, which `import trafficcli` offers. Each does what its command does.

They share these arguments:

data: a DataFrame, long or wide; a file, folder or glob; or a data set's name, such as "m6".
model: a config's name, such as "gru_kf"; or the class of your own network or forecaster.
overrides: any keys of the config, as in {"model.lam": 0.8}; or words in Hydra's grammar.
target, history, horizon, level: short for the keys of `task`.
output: the folder to write, by default a new one under `outputs/`.
config_dir: a folder with configs of your own.

A mistake raises `UserError`, and a training that cannot go on raises `TrainingError`.
"""

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from trafficcli.api import backtesting, comparing, forecasting, inspecting, sweeping, training
from trafficcli.api.arguments import (
    Data,
    ModelChoice,
    Overrides,
    model_words,
    names_a_dataset,
    path_of,
    requesting,
)
from trafficcli.api.results import (
    Backtest,
    Comparison,
    ForecastResult,
    Inspection,
    PathLike,
    RunResult,
    SweepResult,
    SyncResult,
)
from trafficcli.api.spelling import spelled_for
from trafficcli.api.syncing import sync_runs
from trafficcli.errors import UserError
from trafficcli.runs.folder import model_folder
from trafficcli.runs.guest import as_guest
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.spec import check_device
from trafficcli.runs.trained import TrainedModel
from trafficcli.runs.trajectories import TrackForecaster


def train(
    data: Data | None = None,
    model: ModelChoice | None = None,
    *,
    target: str | None = None,
    history: int | str | None = None,
    horizon: int | str | None = None,
    level: float | None = None,
    refit: bool | None = None,
    init: PathLike | None = None,
    seed: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    overrides: Overrides | None = None,
    output: PathLike | None = None,
    resume: PathLike | None = None,
    config: PathLike | None = None,
    config_dir: PathLike | None = None,
    progress: bool = True,
) -> RunResult:
    """Fit a model, calibrate its intervals, score it, and keep it all in a run folder.

        run = trafficcli.train(frame, model="gru_kf", horizon=4, overrides={"model.lam": 0.8})
        run.metrics["test"]["mae"]

    data: a DataFrame, a path or a data set's name; by default the simulated corridor.
    model: a config's name, or the class of your own network.
    history, horizon: steps of the data, or a duration such as "24h".
    refit: after scoring, fit on all the data. init: a run to start from, on grown data.
    overrides: any keys of the config.
    resume: a run to go on with. config: a run's `config.yaml` to start from.
    """
    task = {"target": target, "history": history, "horizon": horizon, "level": level}
    places = {"output": output, "resume": resume, "config_file": config, "config_dir": config_dir}
    named: dict[str, Any] = {**task, **places, "seed": seed, "device": device, "jobs": jobs}
    with requesting(data, model, overrides, progress, refit=refit, init=init, **named) as request:
        return training.train(request)


def evaluate(
    run: PathLike,
    data: Data | None = None,
    *,
    device: str | None = None,
    overrides: Overrides | None = None,
    output: PathLike | None = None,
    config_dir: PathLike | None = None,
) -> RunResult:
    """Score a trained run again, without fitting anything, into a new run folder.

        trafficcli.evaluate(run, next_month).metrics["test"]["picp"]

    data: by default the run's own. Of a DataFrame or file, all that the model has not seen counts.
    """
    named: dict[str, Any] = {"device": device, "output": output, "config_dir": config_dir}
    with requesting(data, None, overrides, **named) as request:
        return training.evaluate(_run_path(run), request)


def forecast(
    data: Data,
    run: PathLike | None = None,
    *,
    target: str | None = None,
    horizon: int | str | None = None,
    level: float | None = None,
    quantiles: Sequence[float] | None = None,
    device: str = "auto",
    overrides: Overrides | None = None,
    config_dir: PathLike | None = None,
) -> ForecastResult:
    """Forecast the steps after the last reading in `data`.

        trafficcli.forecast(frame, horizon="1h").table
        trafficcli.forecast(latest, run="outputs/mine").table

    run: a trained run, which has fixed the target, horizon and level. Without one, anyroad's
        shipped weights forecast, calibrated on the past of `data`.
    quantiles: further levels, such as [0.1, 0.9], for the columns q0.1 and q0.9.
    overrides: the reader's options, such as {"dataset.units.speed": "mph"}.
    """
    task = {"target": target, "horizon": horizon, "level": level, "quantiles": quantiles}
    more: dict[str, Any] = {"config_dir": config_dir, **task}
    if run is None:
        with requesting(data, None, overrides, device=device, **more) as request:
            return forecasting.forecast_without_run(request)
    path, named = _run_path(run), names_a_dataset(data, config_dir)
    readings = pd.DataFrame(data) if isinstance(data, pd.DataFrame | pd.Series) else path_of(data)
    with requesting(data if named else None, None, overrides, **more) as request:
        return forecasting.forecast(path, None if named else readings, request, device)


def compare(
    runs: Sequence[PathLike] | PathLike | Data | None = None,
    *,
    data: Data | None = None,
    models: Sequence[ModelChoice] | Mapping[str, ModelChoice] | None = None,
    target: str | None = None,
    history: int | str | None = None,
    horizon: int | str | None = None,
    level: float | None = None,
    seeds: int | Sequence[int] | None = None,
    device: str | None = None,
    jobs: int | None = None,
    overrides: Overrides | None = None,
    output: PathLike | None = None,
    resume: PathLike | None = None,
    config_dir: PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Rank runs that exist, or train `models` on `data` over several seeds and rank those.

        trafficcli.compare([run, "outputs/other"]).leaderboard
        trafficcli.compare(frame, models=["akf", "gbdt", "gru_kf model.lam=0.8"], seeds=3)

    runs: results, folders or globs. With `models`, the first argument is the data.
    models: each a config's name with any overrides, or a class; a mapping gives them labels.
    """
    if models is not None and data is None and not isinstance(runs, list | tuple):
        runs, data = None, runs
    task = {"target": target, "history": history, "horizon": horizon, "level": level}
    places = {"output": output, "resume": resume, "config_dir": config_dir}
    named: dict[str, Any] = {**task, **places, "seeds": seeds, "device": device, "jobs": jobs}
    with requesting(data, None, overrides, progress, **named) as request:
        return comparing.compare(request, _patterns(runs), _lineup(models))


def sweep(
    data: Data | None = None,
    model: ModelChoice | None = None,
    params: Mapping[str, Iterable[Any] | str] | None = None,
    *,
    trials: int | None = None,
    target: str | None = None,
    history: int | str | None = None,
    horizon: int | str | None = None,
    level: float | None = None,
    seed: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    overrides: Overrides | None = None,
    output: PathLike | None = None,
    resume: PathLike | None = None,
    config: PathLike | None = None,
    config_dir: PathLike | None = None,
    progress: bool = True,
) -> SweepResult:
    """Try many settings, and choose the best on the validation period.

        found = trafficcli.sweep(frame, "gru_kf", {"model.lam": [0.6, 0.8, 1.0]})
        found.trials, found.best.forecast(latest)

    params: for each key a list of values, or text in Hydra's grammar, such as "interval(0,0.5)".
    trials: search with Optuna for so many trials, in place of the whole grid.
    """
    if not isinstance(params or {}, Mapping):
        raise UserError('params maps keys to values, as in {"model.lam": [0.6, 1.0]}.')
    swept = [_swept_word(key, values) for key, values in (params or {}).items()]
    task = {"target": target, "history": history, "horizon": horizon, "level": level}
    places = {"output": output, "resume": resume, "config_file": config, "config_dir": config_dir}
    named: dict[str, Any] = {**task, **places, "seed": seed, "device": device, "jobs": jobs}
    with requesting(data, model, overrides, progress, swept, trials=trials, **named) as request:
        return sweeping.sweep(request)


def backtest(
    data: Data | None = None,
    model: ModelChoice | None = None,
    *,
    folds: int | None = None,
    target: str | None = None,
    history: int | str | None = None,
    horizon: int | str | None = None,
    level: float | None = None,
    seed: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    overrides: Overrides | None = None,
    output: PathLike | None = None,
    resume: PathLike | None = None,
    config: PathLike | None = None,
    config_dir: PathLike | None = None,
    progress: bool = True,
) -> Backtest:
    """Train again and again as the test period goes by, and score each stretch as it comes.

        trafficcli.backtest(frame, "akf", folds=4, horizon="24h").folds

    folds: into how many stretches the test period is cut.
    """
    task = {"target": target, "history": history, "horizon": horizon, "level": level}
    places = {"output": output, "resume": resume, "config_file": config, "config_dir": config_dir}
    named: dict[str, Any] = {**task, **places, "seed": seed, "device": device, "jobs": jobs}
    with requesting(data, model, overrides, progress, folds=folds, **named) as request:
        return backtesting.backtest(request)


def inspect(
    data: Data,
    *,
    target: str | None = None,
    overrides: Overrides | None = None,
    config_dir: PathLike | None = None,
) -> Inspection:
    """Read data as training would, and say what was understood and what was guessed.

        trafficcli.inspect("export.xlsx", overrides={"dataset.date_order": "dmy"}).table

    target: the variable that `plot` draws, and that a table holds whose columns do not say.
    """
    with requesting(data, None, overrides, target=target, config_dir=config_dir) as request:
        return inspecting.inspect(request)


def sync(
    runs: Sequence[PathLike] | PathLike | None = None, *, experiment: str | None = None
) -> SyncResult:
    """Make the MLflow store agree with run folders. It can be repeated at any time.

        trafficcli.sync("outputs/*").changed

    runs: results, folders or globs; by default all under `outputs/`. A study brings its children.
    experiment: the MLflow experiment, in place of each run's own.
    """
    with as_guest():
        return sync_runs(_patterns(runs), experiment)


def load(run: PathLike, device: str = "cpu") -> TrainedModel | TrackForecaster:
    """The model of a run folder, to keep in memory and forecast with many times.

    trafficcli.load("outputs/mine").forecast(frame)
    """
    folder = model_folder(_run_path(run))
    return kind_of(folder).load(folder, check_device(device))


def _run_path(run: Any) -> Path:
    if not isinstance(run, str | os.PathLike):
        raise UserError(
            f"The run is a {type(run).__name__}. Give what `train` returned, or a run folder, as "
            "in forecast(frame, run=run) and evaluate(run, frame)."
        )
    return Path(run).expanduser()


def _patterns(runs: Any) -> list[str] | None:
    if runs is None:
        return None
    if isinstance(runs, pd.DataFrame | pd.Series):
        raise UserError('Name the models to train on this data, as in models=["akf", "gbdt"].')
    listed = [runs] if isinstance(runs, str | os.PathLike) else runs
    return [str(_run_path(run)) for run in listed]


def _lineup(
    models: Sequence[ModelChoice] | Mapping[str, ModelChoice] | None,
) -> dict[str, str] | None:
    """By label, as the config's `models` has them."""

    def entry(model: ModelChoice) -> str:
        return (
            model
            if isinstance(model, str)
            else shlex.join(model_words(model)).removeprefix("model=")
        )

    def label(model: ModelChoice) -> str:
        kind = getattr(model, "func", model)
        return model if isinstance(model, str) else getattr(kind, "__name__", type(kind).__name__)

    if models is None:
        return None
    if isinstance(models, Mapping):
        return {name: entry(model) for name, model in models.items()}
    listed = models if isinstance(models, Sequence) and not isinstance(models, str) else [models]
    if len(labels := set(map(label, listed))) < len(listed):
        raise UserError(
            f"Some of the models have one name ({', '.join(sorted(labels))}). Give them labels, "
            'as in models={"small": ..., "large": ...}.'
        )
    return {label(model): entry(model) for model in listed}


def _swept_word(key: str, values: Iterable[Any] | str) -> str:
    if isinstance(values, str):
        return f"{key}={values}"
    if not isinstance(values, Iterable) or not (spelled := [spelled_for(key, v) for v in values]):
        raise UserError(f"params needs a list of values for {key}. A single one goes in overrides.")
    return f"{key}={','.join(spelled)}" if len(spelled) > 1 else f"{key}=choice({spelled[0]})"
