"""The report of a comparison."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration
from trafficcli.evaluation.common_points import ALL
from trafficcli.evaluation.comparison import LAST_VALUE, TESTED, ComparedScores
from trafficcli.exhibits import Axes, Chart, Series, Table
from trafficcli.notices import notify
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.study_verdicts import best_model
from trafficcli.reporting.plots import leaderboard
from trafficcli.reporting.plots.overlay import overlay_chart
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.kinds.leaderboard_scores import first_run, on_own_points
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.runs.reports import review_of

# The most sensors that the report tables, unless they are named.
TABLED_SENSORS = 8


def forecasts_page(
    contenders: Contenders,
    result: ComparedScores,
    settings: LeaderboardSettings,
    table: Table,
    by_sensor: Table,
) -> Page:
    first, board = first_run(contenders), result.leaderboard
    layout, data, equal_points = first.layout, _data_label(first), on_own_points(result, settings)
    # In one order, a model has one colour throughout the page.
    ranked = {name: contenders[name] for name in board["model"] if name in contenders}
    review = review_of(ranked)
    exhibits = [
        table,
        *_overlays(ranked, settings.sensors or _most_eventful(result.sensors)[:1], layout),
        *leaderboard.comparison_exhibits(
            result, _curves(ranked), layout.unit, duration(layout.interval)
        ),
        *_chosen_by_step(ranked, settings.scores or (), layout, equal_points),
        *review.by_hour(),
        by_sensor,
    ]
    facts = _facts(first, int(board["points"].iloc[0]))
    if speed := settings.congested_below:
        facts["Scored"] = f"only within 20 minutes of a speed under {speed:g} {layout.unit}"
    verdict = [best_model(board, layout.task.level, layout.unit, equal_points), *review.verdict()]
    has_seeds = any(len(seeds) > 1 for seeds in contenders.values())
    explorer = review.explorer("The lines are those of each model's first seed." * has_seeds)
    return Page(f"Comparison on {data}", facts, exhibits, data, verdict, explorer)


def paths_page(contenders: Contenders, table: Table) -> Page:
    data = _data_label(first_run(contenders))
    return Page(f"Comparison on {data}", {"Data": data}, [table], data)


def sensors_table(result: ComparedScores, layout: Layout, settings: LeaderboardSettings) -> Table:
    eventful = _most_eventful(result.sensors)[:TABLED_SENSORS]
    tabled = settings.sensors or [sensor for sensor in layout.sensors if sensor in eventful]
    return leaderboard.sensors_table(result.sensors, tabled, settings.hours)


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
            text = f"Sensor {sensor} has no forecasts in the test period to draw."
            notify("nothing_to_draw", text, [sensor])


def _chosen_by_step(
    contenders: Contenders, scores: Sequence[str], layout: Layout, equal_points: bool
) -> list[Chart]:
    """The chosen point scores that the usual chart lacks, as in Bouyahia et al., figs. 3 and 9."""
    task, step = layout.task, f"steps of {duration(layout.interval)} ahead"
    wanted = [name for name in scores if name in leaderboard.POINT_SCORES and name not in TESTED]
    if not (wanted and equal_points and task.horizon > 1):
        return []
    by_step = {
        name: pd.concat(pd.DataFrame(run.metrics["test"]["per_step"]).T for run in seeds)
        .astype(float)
        .groupby(level=0, sort=False)
        .mean()
        for name, seeds in contenders.items()
    }
    axes = []
    for score in wanted:
        curves = {name: of_model[score].to_numpy() for name, of_model in by_step.items()}
        series = [Series(name, task.steps, curve, "marked") for name, curve in curves.items()]
        axes.append(Axes(step, leaderboard.column_label(score, layout.unit), series))
    return [Chart("scores_by_step", "Other scores by step", "Means over seeds.", axes)]


def _curves(contenders: Contenders) -> dict[str, dict[str, np.ndarray]]:
    curves: dict[str, dict[str, np.ndarray]] = {"raw": {}, "calibrated": {}}
    for name, seeds in contenders.items():
        tests = [run.metrics["test"] for run in seeds]
        if "calibration_curve" in tests[0]:
            for kind, scores in ("raw", [test["raw"] for test in tests]), ("calibrated", tests):
                curves[kind][name] = np.mean([seed["calibration_curve"] for seed in scores], axis=0)
    return curves


def _data_label(run: RunFolder) -> str:
    return run.record["dataset"] + (" (simulated)" if run.record["simulated"] else "")


def _facts(run: RunFolder, points: int) -> dict[str, str]:
    layout, data = run.layout, _data_label(run)
    task = layout.task
    return {
        "Data": f"{data}: {len(layout.sensors)} sensors every {duration(layout.interval)}",
        "Task": f"{task.target}, {task.horizon} steps ahead, with {100 * task.level:g}% intervals",
        **{name.title(): " to ".join(span) for name, span in run.record["periods"].items()},
        "Points": f"{points:,}, the same for every model",
    }
