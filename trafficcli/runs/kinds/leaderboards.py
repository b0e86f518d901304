"""The leaderboard of each kind of data, with its files and its report."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration
from trafficcli.errors import UserError, suggest
from trafficcli.evaluation.common_points import ALL, TableReader, near_jams, require_sensors
from trafficcli.evaluation.comparison import LAST_VALUE, TESTED, ComparedScores, compare
from trafficcli.evaluation.trajectory_scores import rank
from trafficcli.exhibits import Axes, Chart, Series, Table
from trafficcli.files import write_text
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.study_verdicts import best_model
from trafficcli.reporting.plots import leaderboard
from trafficcli.reporting.plots.overlay import overlay_chart
from trafficcli.reporting.text.export import save_table
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.reports import publish, review_of
from trafficcli.settings import class_named_in

log = logging.getLogger(__name__)

# The most sensors that the report tables, unless they are named.
TABLED_SENSORS = 8
# A forecast table is not enough for these, nor for raw scores: they come from `metrics.json`.
RUNS_OWN = ("crps", "nll", "ece", "ece_squared", "missed_share", "exact_share")


def rank_forecasts(
    folder: RunFolder,
    contenders: Contenders,
    groups: Mapping[str, list[str]],
    tracker: Tracker,
    settings: LeaderboardSettings | None = None,
) -> list[Table]:
    """Of runs on detector data. groups: sets of sensors that are also scored apart."""
    settings = settings or LeaderboardSettings()
    first = next(iter(contenders.values()))[0]
    layout, data = first.layout, _data_label(first)
    check_detector_settings(layout.sensors, groups, settings)
    readers = {
        name: [_reader(run, settings.congested_below) for run in seeds]
        for name, seeds in contenders.items()
    }
    result = compare(readers, layout.task.level, groups, settings.hours, _on_one_seed(contenders))
    board, columns = result.leaderboard, settings.scores or leaderboard.USUAL_COLUMNS
    board.insert(3, "fit_seconds", board["model"].map(_fit_seconds(contenders)))
    on_own_points = not (result.points_left_out or settings.congested_below)
    _add_runs_own_scores(board, contenders, equal_points=on_own_points)
    _say_what_is_missing(result, columns, settings)

    for name, frame in {
        "leaderboard": board,
        "slices": result.slices,
        "sensors": result.sensors,
        "tests": result.tests,
    }.items():
        save_table(frame, folder.path / f"{name}.csv")
    table = _save_for_papers(folder, leaderboard.leaderboard_table(board, layout.unit, columns))
    rows, scores = board.to_dict("records"), ("mae", "rmse", "interval_score", "picp")
    tracker.log_summary({f"{row['model']}/{score}": row[score] for row in rows for score in scores})

    eventful = _most_eventful(result.sensors)
    tabled = [sensor for sensor in layout.sensors if sensor in eventful[:TABLED_SENSORS]]
    by_sensor = leaderboard.sensors_table(
        result.sensors, settings.sensors or tabled, settings.hours
    )
    # In one order, a model has one colour throughout the page.
    ranked = {name: contenders[name] for name in board["model"] if name in contenders}
    review = review_of(ranked)
    exhibits = [
        table,
        *_overlays(ranked, settings.sensors or eventful[:1], layout),
        *leaderboard.comparison_exhibits(
            result, _curves(ranked), layout.unit, duration(layout.interval)
        ),
        *_chosen_by_step(ranked, settings.scores or (), layout, on_own_points),
        *review.by_hour(),
        by_sensor,
    ]
    facts = _facts(data, layout, first.record, int(board["points"].iloc[0]))
    if speed := settings.congested_below:
        facts["Scored"] = f"only within 20 minutes of a speed under {speed:g} {layout.unit}"
    verdict = [best_model(board, layout.task.level, layout.unit, on_own_points), *review.verdict()]
    has_seeds = any(len(seeds) > 1 for seeds in contenders.values())
    explorer = review.explorer("The lines are those of each model's first seed." * has_seeds)
    publish(folder, Page(f"Comparison on {data}", facts, exhibits, data, verdict, explorer))

    printed = [table]
    if len(grouped := result.slices[result.slices["slice"].isin(list(groups))]):
        printed.append(leaderboard.slices_table(grouped))
    if settings.hours and by_sensor.rows:
        printed.append(by_sensor)
    return printed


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


def _chosen_by_step(
    contenders: Contenders, scores: Sequence[str], layout: Layout, equal_points: bool
) -> list[Chart]:
    """The chosen point scores that the usual chart lacks, as in Bouyahia et al., figs. 3 and 9."""
    task, step = layout.task, f"steps of {duration(layout.interval)} ahead"
    wanted = [
        score for score in scores if score in leaderboard.POINT_SCORES and score not in TESTED
    ]
    if not (wanted and equal_points and task.horizon > 1):
        return []
    by_step = {
        name: pd.concat(pd.DataFrame(run.metrics["test"]["per_step"]).T for run in seeds)
        .astype(float)
        .groupby(level=0, sort=False)
        .mean()
        for name, seeds in contenders.items()
    }
    axes = [
        Axes(
            step,
            leaderboard.column_label(score, layout.unit),
            [
                Series(name, task.steps, of_model[score].to_numpy(), "marked")
                for name, of_model in by_step.items()
            ],
        )
        for score in wanted
    ]
    return [Chart("scores_by_step", "Other scores by step", "Means over seeds.", axes)]


def rank_paths(
    folder: RunFolder,
    contenders: Contenders,
    groups: Mapping[str, list[str]],
    tracker: Tracker,
    settings: LeaderboardSettings | None = None,
) -> list[Table]:
    """Of runs on vehicle tracks, which have no sensors to group."""
    settings = settings or LeaderboardSettings()
    check_track_settings(settings)
    cases = {name: [_read(run, None) for run in seeds] for name, seeds in contenders.items()}
    board = rank(cases, _on_one_seed(contenders))
    board["fit_seconds"] = board["model"].map(_fit_seconds(contenders))
    save_table(board, folder.path / "leaderboard.csv")
    columns = settings.scores or leaderboard.USUAL_TRACK_COLUMNS
    table = _save_for_papers(folder, leaderboard.trajectory_leaderboard(board, columns))
    tracker.log_summary({f"{r.model}/{r.group}/miss_rate": r.miss_rate for r in board.itertuples()})
    data = _data_label(next(iter(contenders.values()))[0])
    publish(folder, Page(f"Comparison on {data}", {"Data": data}, [table], data))
    return [table]


def check_detector_settings(
    sensors: Sequence[str], groups: Mapping[str, list[str]], settings: LeaderboardSettings
) -> None:
    _require_columns(settings, leaderboard.DETECTOR_COLUMNS)
    require_sensors("compare.sensors", settings.sensors or (), sensors)
    for name, members in groups.items():
        require_sensors("compare.groups", members, sensors)
        if name in settings.hours:
            raise UserError(f"compare.groups and compare.hours both name '{name}'. Rename one.")


def check_track_settings(settings: LeaderboardSettings) -> None:
    _require_columns(settings, leaderboard.TRACK_COLUMNS)
    if settings.hours or settings.sensors or settings.congested_below:
        raise UserError(
            "compare.hours, compare.sensors and compare.congested_below are for detector data. "
            "Leave them out."
        )


def _require_columns(settings: LeaderboardSettings, known: Sequence[str]) -> None:
    for name in settings.scores or ():
        if name not in known:
            raise UserError(
                f"compare.scores names '{name}', which is no score of this data. "
                f"{suggest(name, known)}"
            )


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
    tests[LAST_VALUE] = [next(iter(tests.values()))[0]["last_value"]]

    def column(name: str) -> pd.Series:
        def value(test: Mapping[str, Any]) -> float | None:
            scores = test.get("raw", {}) if name.startswith("raw_") else test
            return scores.get(name.removeprefix("raw_"))

        means = {
            model: pd.Series(map(value, seeds), dtype=float).mean()
            for model, seeds in tests.items()
        }
        return board["model"].map(means)

    raw = [f"raw_{score}" for score in leaderboard.CALIBRATED]
    for name in ["mape", *RUNS_OWN, *raw] if equal_points else ["raw_picp"]:
        board[name] = column(name)


def _say_what_is_missing(
    result: ComparedScores, columns: Sequence[str], settings: LeaderboardSettings
) -> None:
    if result.points_left_out:
        log.info("%d points that not every run has are left out.", result.points_left_out)
    if absent := [name for name in columns if name not in result.leaderboard]:
        log.warning(
            "%s can be compared only among runs with the same points. Give them one task.history.",
            ", ".join(absent),
        )
    for name in settings.hours:
        if name not in set(result.slices["slice"]):
            log.warning("compare.hours.%s holds no point of the test period.", name)


def _most_eventful(scores: pd.DataFrame) -> list[str]:
    """The sensors, from that where the last value errs most."""
    naive = scores[(scores["period"] == ALL) & (scores["model"] == LAST_VALUE)]
    return list(naive.sort_values("rmse", ascending=False, kind="stable")["sensor"])


def _overlays(contenders: Contenders, sensors: Sequence[str], layout: Layout) -> Iterator[Chart]:
    for number, sensor in enumerate(sensors, 1):
        wanted = [("sensor", "==", sensor), ("step", "==", 1)]
        forecasts = {
            name: pd.read_parquet(seeds[0].forecasts, filters=wanted)
            for name, seeds in contenders.items()
        }
        if all(map(len, forecasts.values())):
            yield overlay_chart(f"overlay_{number}", sensor, forecasts, layout)
        else:
            log.warning("Sensor %s has no forecasts in the test period to draw.", sensor)


def _save_for_papers(folder: RunFolder, table: Table) -> Table:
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
