"""The sensors, hours and days at which a model does worse than it claims."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from trafficcli.arrays import Array
from trafficcli.data.task import Task
from trafficcli.evaluation.scores import covered
from trafficcli.evaluation.tally import Scores
from trafficcli.reporting.page.page_sample import ROWS_AT_ONCE
from trafficcli.reporting.text.tables import stronger_baseline

# Among many sensors and hours, smaller shortfalls than these are common by chance.
UNDER_COVERED_BY, STANDARD_ERRORS, WORSE_BY = 0.05, 2, 0.1
DAYS_NAMED = 3
UNSCORED, UNCHANGING = "not scored", "never changes"
TOO_NARROW, BEATEN = "intervals too narrow", "simple rule is better"


def is_under_covered(coverage: float, points: float, task: Task) -> bool:
    # All the steps forecast the same readings, so they add little evidence.
    readings = max(points / task.horizon, 1)
    chance = STANDARD_ERRORS * np.sqrt(task.level * (1 - task.level) / readings)
    return bool(task.level - coverage > max(UNDER_COVERED_BY, chance))


def sensor_doubts(scores: Scores, task: Task) -> dict[str, list[str]]:
    """For every sensor, what is wrong there, if anything."""
    rival, last = stronger_baseline(scores)[1]["per_sensor"], scores["last_value"]["per_sensor"]

    def doubts(sensor: str, of_sensor: Scores) -> list[str]:
        if not of_sensor["points"]:
            return [UNSCORED]
        # A stuck detector is forecast perfectly, and would otherwise look like the best.
        if last[sensor]["mae"] == 0:
            return [UNCHANGING]
        found = {
            TOO_NARROW: is_under_covered(of_sensor["picp"], of_sensor["points"], task),
            BEATEN: of_sensor["mae"] > (1 + WORSE_BY) * rival[sensor]["mae"],
        }
        return [doubt for doubt, holds in found.items() if holds]

    return {sensor: doubts(sensor, of_sensor) for sensor, of_sensor in scores["per_sensor"].items()}


def scores_by_hour(forecasts: Path) -> pd.DataFrame:
    """The points, MAE and coverage in each hour of the day that has any, by the time forecast."""
    return _scores_by(forecasts, lambda time: time.astype("datetime64[h]").astype(np.int64) % 24)


def worst_days(forecasts: Path) -> pd.DataFrame:
    """The points, MAE and coverage of the days with the largest errors, and `times` the usual."""
    days = _scores_by(forecasts, lambda time: time.astype("datetime64[D]"))
    days = days[days["points"] >= days["points"].median() / 4]
    return days.assign(times=days["mae"] / days["mae"].median()).nlargest(DAYS_NAMED, "mae")


def _scores_by(forecasts: Path, group_of: Callable[[Array], Array]) -> pd.DataFrame:
    parts, names = [], ["time", "truth", "median", "lower", "upper"]
    with pq.ParquetFile(forecasts) as file:
        for batch in file.iter_batches(ROWS_AT_ONCE, columns=names):
            time, truth, median, lower, upper = (
                batch[name].to_numpy(zero_copy_only=False) for name in names
            )
            losses = {"mae": np.abs(median - truth), "picp": covered(truth, lower, upper)}
            parts.append(pd.DataFrame({"points": 1.0, **losses}).groupby(group_of(time)).sum())
    sums = pd.concat(parts).groupby(level=0).sum()
    return sums.assign(mae=sums["mae"] / sums["points"], picp=sums["picp"] / sums["points"])
