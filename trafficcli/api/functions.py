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

from trafficcli._config.overrides import spelled_for
from trafficcli._studies.backtest import steps as backtesting
from trafficcli._studies.backtest.result import Backtest
from trafficcli._studies.compare import steps as comparing
from trafficcli._studies.compare.result import Comparison
from trafficcli._studies.sweep import steps as sweeping
from trafficcli._studies.sweep.result import SweepResult
from trafficcli.api import forecasting, inspecting, training
from trafficcli.api.arguments import (
    Data,
    ModelChoice,
    Overrides,
    model_words,
    names_a_dataset,
    path_of,
    requesting,
)
from trafficcli.api.results import ForecastResult, Inspection, SyncResult
from trafficcli.api.syncing import sync_runs
from trafficcli.data.readers.cells.sheets import in_pandas
from trafficcli.errors import UserError
from trafficcli.runs.folder import model_folder
from trafficcli.runs.isolation import isolated
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.results import PathLike, RunResult
from trafficcli.runs.spec import check_device
from trafficcli.runs.trained import TrainedModel
from trafficcli.runs.trajectory_run import TrackForecaster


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
    """Train a model on your data, score it on days that it has not seen, and keep it in a folder.

    ```python
    run = trafficcli.train(frame, model="anyroad", horizon="1h")
    run.metrics["test"]["mae"]
    run.forecast(latest)
    ```

    Args:
        data: A DataFrame, a path or a data set's name; by default a simulated motorway.
        model: A config's name, or the class of your own network; by default `"gru_kf"`.
        target: The variable to forecast, such as `"flow"` for counts.
        history: How far the model looks back, in steps or as a duration such as `"2h"`.
        horizon: How far it looks ahead, in the same form.
        level: The share of true values that the intervals should cover; by default 0.95.
        refit: Whether to fit again on all the data after scoring.
        init: A trained run to start from, when the data has grown.
        overrides: Any other keys of the config, as in `{"dataset.holidays": "NL"}`.
        output: The run folder; by default a new one under `outputs/`.
        resume: An interrupted run to go on with.
        config: A run's `config.yaml` to start from.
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
    """Check how well a trained run forecasts newer data.

    Nothing is fitted or calibrated anew. The scores and the report go into a new run folder.

    ```python
    trafficcli.evaluate(run, next_month).metrics["test"]["picp"]  # the coverage
    ```

    Args:
        run: What `train` returned, or a run folder.
        data: By default the run's own. In a DataFrame or file, everything after the run's
            training and validation periods is scored.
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
    """Forecast the steps after the last reading, at once or with a trained run.

    ```python
    trafficcli.forecast(frame, horizon="1h").table
    trafficcli.forecast(latest, run="outputs/mine").save("next_hour.csv")
    ```

    Args:
        data: The readings so far, as a DataFrame, a path or a data set's name.
        run: A trained run, which has fixed the target, horizon and level. Without one, the
            shipped network `anyroad` forecasts, and is calibrated on the past of `data`.
        target: The variable to forecast, such as `"flow"` for counts.
        horizon: How far to look ahead, in steps or as a duration such as `"24h"`.
        level: The share of true values that the intervals should cover; by default 0.95.
        quantiles: Further quantiles; `[0.1, 0.9]` adds the columns `q0.1` and `q0.9`.
        overrides: The reader's options, such as `{"dataset.units.speed": "mph"}`.
    """
    task = {"target": target, "horizon": horizon, "level": level, "quantiles": quantiles}
    more: dict[str, Any] = {"config_dir": config_dir, **task}
    if run is None:
        with requesting(data, None, overrides, device=device, **more) as request:
            return forecasting.forecast_without_run(request)
    data = in_pandas(data)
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
    """Rank models on the same forecasts, and test whether their differences are more than luck.

    It ranks runs that you already have, or first trains `models` on the data.

    ```python
    trafficcli.compare([run, "outputs/other"]).leaderboard
    trafficcli.compare(frame, models=["akf", "gbdt", "gru_kf model.lam=0.8"], seeds=3)
    ```

    Args:
        runs: Results, folders or patterns. With `models`, this first argument is the data.
        models: Each is a config's name with any overrides, or a class. A mapping from labels
            to those gives the rows of the leaderboard your own names.
        seeds: How often to train each model that has randomness, or a list of the seeds.
        jobs: How many runs to train at a time.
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
    """Try many settings of a model, and choose the best on the validation period.

    ```python
    found = trafficcli.sweep(frame, "gru_kf", {"model.lam": [0.6, 0.8, 1.0]})
    found.trials
    found.best.forecast(latest)
    ```

    Args:
        params: For each key, a list of values, or a range such as `"interval(0,0.5)"`.
        trials: Search with Optuna for this many trials, in place of trying every combination.
        jobs: How many trials to train at a time.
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
    """Replay the past as if you had retrained regularly, to see whether the scores last.

    ```python
    trafficcli.backtest(frame, "akf", folds=4, horizon="24h").folds
    ```

    Args:
        folds: Into how many stretches the test period is cut. For each, a new model is
            trained on the data before it.
        jobs: How many folds to train at a time.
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

    ```python
    found = trafficcli.inspect("export.xlsx", overrides={"dataset.date_order": "dmy"})
    found.guesses, found.faults, found.table
    ```

    Args:
        data: A DataFrame, a path or a data set's name.
        target: The variable to plot. It also says what the numbers are, if no column name does.
        overrides: The reader's options, which overrule its guesses.
    """
    with requesting(data, None, overrides, target=target, config_dir=config_dir) as request:
        return inspecting.inspect(request)


def sync(
    runs: Sequence[PathLike] | PathLike | None = None, *, experiment: str | None = None
) -> SyncResult:
    """Add to MLflow whatever it lacks of your run folders. It is safe to repeat.

    ```python
    trafficcli.sync("outputs/*").changed
    ```

    Args:
        runs: Results, folders or patterns; by default all under `outputs/`. A sweep, comparison
            or backtest is synced together with its runs.
        experiment: The MLflow experiment, in place of each run's own.
    """
    with isolated():
        return sync_runs(_patterns(runs), experiment)


def load(run: PathLike, device: str = "cpu") -> TrainedModel | TrackForecaster:
    """Open a run's model once, so that each later forecast is quick.

    ```python
    model = trafficcli.load("outputs/mine")
    model.forecast(frame)  # a DataFrame, as from `RunResult.forecast`
    ```
    """
    folder = model_folder(_run_path(run))
    with isolated():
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
