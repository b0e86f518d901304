"""From finished run folders to a leaderboard."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration
from trafficcli.errors import UserError
from trafficcli.evaluation.comparison import compare
from trafficcli.evaluation.trajectory_scores import rank
from trafficcli.exhibits import Table
from trafficcli.files import write_text
from trafficcli.reporting import leaderboard
from trafficcli.reporting.export import save_table
from trafficcli.reporting.page import write_report
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.tracking import Tracker
from trafficcli.settings import Settings

log = logging.getLogger(__name__)

Contenders = Mapping[str, Sequence[RunFolder]]


class CompareSettings(Settings):
    """The `compare` section of the config. groups: sets of sensors that are also scored apart."""

    groups: dict[str, list[str]] = Field(default_factory=dict)


def check_comparable(runs: Sequence[RunFolder]) -> None:
    def terms(run: RunFolder) -> dict[str, Any]:
        record, task = run.record, run.config.get("task", {})
        shared = {
            f"task.{key}": task.get(key) for key in ("target", "horizon", "level", "min_truth")
        }
        return {"data": record["data_hash"][:12], "split": record["periods"], **shared}

    expected = terms(runs[0])
    for run in runs[1:]:
        for name, value in terms(run).items():
            if value != expected[name]:
                raise UserError(
                    f"{runs[0].path} and {run.path} differ in their {name}: {expected[name]} and "
                    f"{value}. Scores compare only on the same data, split and task; train again."
                )


def group_by_settings(runs: Sequence[RunFolder]) -> Contenders:
    """Runs that differ in their seed alone are one contender."""
    groups: dict[str, list[RunFolder]] = {}
    for run in runs:
        settings = {
            key: run.config.get(key) for key in ("model", "task", "training", "calibration")
        }
        groups.setdefault(to_yaml(settings), []).append(run)
    names = [group[0].record["model"] for group in groups.values()]
    return {
        name if names.count(name) == 1 else f"{name} ({group[0].path})": group
        for name, group in zip(names, groups.values(), strict=True)
    }


def write_comparison(
    folder: RunFolder, contenders: Contenders, settings: CompareSettings, tracker: Tracker
) -> list[Table]:
    """Write the tables and the report; return the tables that are worth printing."""
    runs = [run for seeds in contenders.values() for run in seeds]
    check_comparable(runs)
    if runs[0].has_trajectories:
        return _compare_trajectories(folder, contenders, tracker)
    layout, record = runs[0].layout, runs[0].record
    readers = {name: [partial(_read, run) for run in seeds] for name, seeds in contenders.items()}
    result = compare(readers, layout.task.level, settings.groups)
    board, tests = result.leaderboard, {run.path: run.metrics["test"] for run in runs}

    def mean_over_seeds(value: Any) -> pd.Series:
        means = {
            name: pd.Series(map(value, seeds), dtype=float).mean()
            for name, seeds in contenders.items()
        }
        return board["model"].map(means)

    board.insert(3, "fit_seconds", mean_over_seeds(lambda run: run.record.get("fit_seconds")))
    if result.points_left_out:
        log.info("%d points that not every run has are left out.", result.points_left_out)
    else:
        # These come from the runs themselves, so they compare only on equal points.
        for score in ("crps", "nll", "ece", "mape", "missed_share", "exact_share"):
            board[score] = mean_over_seeds(lambda run, score=score: tests[run.path].get(score))
    board["raw_picp"] = mean_over_seeds(lambda run: tests[run.path]["raw"]["picp"])

    for name, frame in {
        "leaderboard": board,
        "slices": result.slices,
        "tests": result.tests,
    }.items():
        save_table(frame, folder.path / f"{name}.csv")
    table = _publish(folder, leaderboard.leaderboard_table(board, layout.unit))
    for row in board.to_dict("records"):
        scores = ("mae", "rmse", "interval_score", "picp")
        tracker.log_metrics({f"{row['model']}/{s}": row[s] for s in scores if not np.isnan(row[s])})

    data = _data_label(runs[0])
    pictures = leaderboard.comparison_exhibits(
        result, _curves(contenders), layout.unit, duration(layout.interval)
    )
    facts = _facts(data, layout, record, int(board["points"].iloc[0]))
    write_report(
        folder.path,
        f"Comparison on {data}",
        facts,
        [table, *pictures],
        to_yaml(folder.config),
        data,
    )
    grouped = result.slices[result.slices["slice"].isin(list(settings.groups))]
    return [table, leaderboard.slices_table(grouped)] if len(grouped) else [table]


def _compare_trajectories(
    folder: RunFolder, contenders: Contenders, tracker: Tracker
) -> list[Table]:
    board = rank({name: [_read(run, None) for run in seeds] for name, seeds in contenders.items()})
    seconds = {
        name: pd.Series([run.record.get("fit_seconds") for run in seeds], dtype=float).mean()
        for name, seeds in contenders.items()
    }
    board["fit_seconds"] = board["model"].map(seconds)
    save_table(board, folder.path / "leaderboard.csv")
    table = _publish(folder, leaderboard.trajectory_leaderboard(board))
    tracker.log_metrics({f"{r.model}/{r.group}/miss_rate": r.miss_rate for r in board.itertuples()})
    data = _data_label(next(iter(contenders.values()))[0])
    write_report(
        folder.path, f"Comparison on {data}", {"Data": data}, [table], to_yaml(folder.config), data
    )
    return [table]


def _publish(folder: RunFolder, table: Table) -> Table:
    write_text(folder.path / "leaderboard.md", leaderboard.as_markdown(table))
    write_text(folder.path / "leaderboard.tex", leaderboard.as_latex(table))
    return table


def _data_label(run: RunFolder) -> str:
    return run.record["dataset"] + (" (simulated)" if run.record["simulated"] else "")


def _read(run: RunFolder, columns: list[str] | None) -> pd.DataFrame:
    return pd.read_parquet(run.forecasts, columns=columns)


def _curves(contenders: Contenders) -> dict[str, dict[str, np.ndarray]]:
    curves: dict[str, dict[str, np.ndarray]] = {"raw": {}, "calibrated": {}}
    for name, seeds in contenders.items():
        tests = [run.metrics["test"] for run in seeds]
        if "calibration_curve" in tests[0]:
            curves["raw"][name] = np.mean(
                [test["raw"]["calibration_curve"] for test in tests], axis=0
            )
            curves["calibrated"][name] = np.mean(
                [test["calibration_curve"] for test in tests], axis=0
            )
    return curves


def _facts(data: str, layout: Layout, record: Mapping[str, Any], points: int) -> dict[str, str]:
    task = layout.task
    return {
        "Data": f"{data}: {len(layout.sensors)} sensors every {duration(layout.interval)}",
        "Task": f"{task.target}, {task.horizon} steps ahead, with {100 * task.level:g}% intervals",
        **{name.title(): " to ".join(span) for name, span in record["periods"].items()},
        "Points": f"{points:,}, the same for every model",
    }
