"""The scores of a leaderboard, from the folders of its runs."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from trafficcli.errors import UserError
from trafficcli.evaluation.common_points import TableReader, near_jams
from trafficcli.evaluation.comparison import LAST_VALUE, ComparedScores, compare
from trafficcli.evaluation.trajectory_scores import rank
from trafficcli.reporting.plots.leaderboard import CALIBRATED, MASKED
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.settings import class_named_in

# A forecast table is not enough for these, nor for raw scores: they come from `metrics.json`.
RUNS_OWN = ("crps", "nll", "ece", "ece_squared", "missed_share", "exact_share")


def score_forecasts(
    contenders: Contenders, groups: Mapping[str, list[str]], settings: LeaderboardSettings
) -> ComparedScores:
    readers = {
        name: [_reader(run, settings.congested_below) for run in seeds]
        for name, seeds in contenders.items()
    }
    level = first_run(contenders).layout.task.level
    result = compare(readers, level, groups, settings.hours, _on_one_seed(contenders))
    board = result.leaderboard
    board.insert(3, "fit_seconds", board["model"].map(_fit_seconds(contenders)))
    _add_runs_own_scores(board, contenders, on_own_points(result, settings))
    return result


def score_paths(contenders: Contenders) -> pd.DataFrame:
    cases = {name: [_read(run, None) for run in seeds] for name, seeds in contenders.items()}
    board = rank(cases, _on_one_seed(contenders))
    return board.assign(fit_seconds=board["model"].map(_fit_seconds(contenders)))


def first_run(contenders: Contenders) -> RunFolder:
    return next(iter(contenders.values()))[0]


def on_own_points(result: ComparedScores, settings: LeaderboardSettings) -> bool:
    """Whether the board scores the same points as each run's `metrics.json`."""
    return not (result.points_left_out or settings.congested_below)


def _reader(run: RunFolder, congested_below: float | None) -> TableReader:
    reader, layout = partial(_read, run), run.layout
    if congested_below is None:
        return reader
    if layout.task.target != "speed":
        raise UserError(
            f"compare.congested_below is a speed, and the runs forecast {layout.task.target}. "
            "Leave it out."
        )
    return near_jams(reader, congested_below, layout.interval)


def _read(run: RunFolder, columns: list[str] | None) -> pd.DataFrame:
    return pd.read_parquet(run.forecasts, columns=columns)


def _on_one_seed(contenders: Contenders) -> list[str]:
    """The models that another seed would change, and that have only one."""

    def uses_seed(run: RunFolder) -> bool:
        # A plug-in that may not be imported cannot say, and gets the mark.
        return getattr(class_named_in(run.config.get("model", {})), "uses_seed", True)

    return [
        name
        for name, runs in contenders.items()
        if len({run.config.get("seed") for run in runs}) == 1 and uses_seed(runs[0])
    ]


def _fit_seconds(contenders: Contenders) -> dict[str, float]:
    return {
        name: pd.Series([run.record.get("fit_seconds") for run in seeds], dtype=float).mean()
        for name, seeds in contenders.items()
    }


def _add_runs_own_scores(board: pd.DataFrame, contenders: Contenders, equal_points: bool) -> None:
    """They compare only on equal points; the raw coverage is given in any case."""
    tests = {name: [run.metrics["test"] for run in seeds] for name, seeds in contenders.items()}
    tests[LAST_VALUE] = [first_run(contenders).metrics["test"]["last_value"]]

    def value(test: Mapping[str, Any], name: str) -> float | None:
        part, _, score = name.partition("_")
        return test.get(part, {}).get(score) if part in ("raw", "masked") else test.get(name)

    raw = [f"raw_{score}" for score in CALIBRATED]
    masked = MASKED if "masked" in first_run(contenders).metrics["test"] else ()
    for name in ["mape", *RUNS_OWN, *raw, *masked] if equal_points else ["raw_picp"]:
        means = {
            model: pd.Series([value(test, name) for test in seeds], dtype=float).mean()
            for model, seeds in tests.items()
        }
        board[name] = board["model"].map(means)
