"""What a spec and a run keep, so that nothing has to be worked out or read twice."""

from pathlib import Path

import numpy as np
import pytest

import trafficcli
from tests.notices.roads import page_of, road, train, written
from tests.support.helpers import panel_of, spec_of
from tests.support.pages import explorer_in

pytestmark = pytest.mark.usefixtures("_quick")
UNTRACKED = {"mlflow.enabled": False}


def test_a_duration_stays_one_until_the_data_is_known():
    spec = spec_of("model=kf", "task.horizon=1h", "task.history=6")
    assert (spec.task.history, spec.task.horizon) == (6, "1h")
    for interval, steps in (("5min", 12), ("15min", 4)):
        known = spec.for_data(panel_of(np.ones((3, 1)), interval))
        assert (known.task.history, known.task.horizon, known.task.target) == (6, steps, "speed")
        assert known.config["task"]["horizon"] == steps
    assert spec.config["task"]["horizon"] == "1h"


@pytest.mark.parametrize("where", ["data", "graph"])
def test_a_map_needs_no_second_reading_of_the_files(where):
    table = road()
    placed = table.assign(
        latitude=table.sensor.map({"a": 52.1, "b": 52.2, "c": 52.3}), longitude=4.8
    )
    more = {"report": False}
    if where == "graph":
        places = placed[["sensor", "latitude", "longitude"]].drop_duplicates()
        more["dataset.graph"] = written(places, "places.csv")
    run = train(written(placed if where == "data" else table), more=more)
    for path in Path().glob("*.csv"):
        path.unlink()
    for result in (trafficcli.compare([run], overrides=UNTRACKED), trafficcli.forecast(table, run)):
        assert explorer_in(page_of(result))["places"] == [
            [0, 52.1, 4.8],
            [1, 52.2, 4.8],
            [2, 52.3, 4.8],
        ]


def test_runs_are_compared_without_a_report():
    runs = [train(road(), name, {"report": False}) for name in ("persistence", "seasonal_naive")]
    result = trafficcli.compare(runs, overrides=UNTRACKED | {"report": False})
    assert {"persistence", "seasonal_naive"} <= set(result.leaderboard["model"])
    assert result.report is None
    assert not list(result.path.rglob("*.html")) + list(result.path.glob("plots"))
