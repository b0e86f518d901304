"""What the commands tell a user about their data and their results."""

from pathlib import Path

import numpy as np
import pytest

from tests.support.helpers import panel_of
from trafficcli.data.highlights import liveliest
from trafficcli.reporting.text.cautions import cautions
from trafficcli.reporting.text.data_summary import panel_facts

PLAIN = ["mlflow.enabled=false", "task.history=3", "task.horizon=2"]


def write_drifting(path, days, interval="15min", sensor="s0"):
    """A random walk, on which nothing beats the last value."""
    values = 90 + np.random.default_rng(0).normal(0, 0.5, (96 * days, 1)).cumsum(axis=0)
    panel_of(values, interval).to_frame().assign(sensor=sensor).to_csv(path, index=False)
    return values[-1, 0]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, None),
        ({"mae": 1.1}, "lower MAE at step 2"),
        ({"covered": 0.9}, "95% intervals covered only 90.0%"),
        ({"in_jams": 0.7}, "covered only 70.0% of 40 points"),
        ({"until": "2024-01-01 07:00"}, "only 7 hours"),
        ({"until": "2024-01-01 07:00", "command": "evaluate"}, None),
    ],
)
def test_each_shortfall_has_its_own_caution(changes, expected):
    def of_run(mae=1.0, covered=0.94, in_jams=0.92, until="2024-01-05", command="train"):
        scores = {
            "picp": covered,
            "per_step": {"1": {"mae": 0.8, "points": 9}, "2": {"mae": mae, "points": 9}},
            "last_value": {"per_step": {"1": {"mae": 1.0}, "2": {"mae": 1.0}}},
            "per_regime": {"congested": {"picp": in_jams, "points": 40}},
        }
        record = {"command": command, "periods": {"validation": ["2024-01-01", until]}}
        return cautions(scores, 0.95, record)

    assert [expected in caution for caution in of_run(**changes)] == [True] * bool(expected)


def test_a_poor_run_says_so_in_the_terminal_and_the_report(traffic):
    write_drifting("week.csv", days=7)
    printed = traffic("train", "data=week.csv", "model=historical_average", "output=run", *PLAIN)
    assert "2 steps (30 min) ahead" in printed
    for text in (printed, Path("run/report.html").read_text()):
        assert "The last value has a lower MAE at every step" in text


def test_a_forecast_shows_the_last_reading_and_names_the_wrong_road_first(traffic):
    last = write_drifting("mine.csv", days=7)
    traffic("train", "data=mine.csv", "model=persistence", "output=run", "report=false", *PLAIN)
    assert f"{last:.1f}, free" in traffic("forecast", "run=run", "data=mine.csv", "plot=null")

    write_drifting("other.csv", days=1, interval="1h", sensor="elsewhere")
    printed = traffic("forecast", "run=run", "data=other.csv", status=2)
    assert "none of the model's sensors" in printed


@pytest.mark.parametrize("word", ["mine.csv", "dataset=mine.csv"])
def test_a_file_in_the_wrong_place_is_pointed_to_data(traffic, word):
    Path("mine.csv").touch()
    assert "data=mine.csv" in traffic("inspect", word, status=2)


def test_skipped_time_is_reported():
    whole = panel_of(np.ones((1000, 1)))
    assert "Skipped" not in panel_facts("road", whole)
    broken = whole.rows(np.arange(1000) // 250 != 1)
    assert panel_facts("road", broken)["Skipped"].startswith("25.0% of the period, in 1 long gap;")


def test_a_short_closure_is_livelier_than_a_long_wobble():
    speeds = np.full(300, 100.0)
    speeds[:100] += np.tile([8, -8], 50)
    speeds[250:254] = 5
    rows, _ = liveliest(panel_of(speeds[:, None]), "speed", np.arange(300), length=100)
    assert 250 in rows
