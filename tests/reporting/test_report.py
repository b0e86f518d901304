"""What a report says and holds. `test_report_in_browser.py` uses it as a reader does."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.helpers import TASK, panel_of
from tests.support.pages import NAMES, PLAIN, explorer_in, road_table, words_in
from trafficcli._studies.sweep.page import best_trial
from trafficcli.data.layout import Layout
from trafficcli.exhibits import Axes, Chart, Series, Table
from trafficcli.reporting.page import page_sample, verdict, weak_spots
from trafficcli.reporting.page.document import Page, write_report
from trafficcli.reporting.page.explorer import Explorer
from trafficcli.reporting.page.roads import roads_of
from trafficcli.reporting.page.study_verdicts import best_model
from trafficcli.reporting.page.timeline import Timeline
from trafficcli.reporting.text.pooling import over_folds
from trafficcli.runs.coordinates import coordinates_in

pytestmark = pytest.mark.usefixtures("_quick")

ROAD = ["data=road.csv", "model=persistence", *PLAIN]


@pytest.fixture
def road():
    road_table().to_csv("road.csv", index=False)


def scores(mae=(1.0, 1.0), picp=0.95, points=5000):
    """Of two steps, against a last value with an MAE of 2."""

    def of(errors):
        steps = {
            str(k): {"mae": e, "picp": picp, "points": points} for k, e in enumerate(errors, 1)
        }
        return {"mae": np.mean(errors), "picp": picp, "points": 2 * points, "per_step": steps}

    return {**of(mae), "last_value": of((2.0, 2.0)), "per_regime": {}}


@pytest.mark.parametrize(
    ("mae", "answer"),
    [
        ((1, 1), "Yes"),
        ((1, 2.2), "Not at every step"),
        ((2, 1.98), "No, about the same"),
        ((2, 3), "No"),
    ],
)
def test_the_verdict_on_accuracy(mae, answer):
    assert verdict.accuracy("mine", scores(mae), "km/h").answer == answer


@pytest.mark.parametrize(
    ("changes", "answer"),
    [
        ({}, "Yes"),
        ({"picp": 0.9}, "No"),
        ({"picp": 0.99}, "Yes, but they are wider than needed"),
        ({"points": 20}, "On the whole, with doubts"),
    ],
)
def test_the_verdict_on_intervals(changes, answer):
    assert verdict.reliability(scores(**changes), TASK).answer == answer


def test_weak_sensors_are_named_and_chance_is_not():
    def sensor(mae=1.0, picp=0.95, points=3000):
        return {"mae": mae, "picp": picp, "points": points}

    own = {
        "fine": sensor(),
        "narrow": sensor(picp=0.85),
        "unlucky": sensor(picp=0.85, points=30),
        "beaten": sensor(mae=3.0),
        "stuck": sensor(mae=0.0),
        "dead": sensor(None, None, 0),
    }
    rule = {name: sensor(mae=2.0 * (name != "stuck")) for name in own}
    doubts = weak_spots.sensor_doubts(
        {"per_sensor": own, "last_value": {"mae": 2.0, "per_sensor": rule}}, TASK
    )
    found = verdict.trouble(doubts, None, TASK, "km/h")
    assert found.answer == "4 of 6 sensors"
    assert found.reasons == [
        "The intervals are too narrow at sensor narrow.",
        "The simple rule is clearly better at sensor beaten.",
        "The readings never change, as if stuck, at sensor stuck.",
        "Nothing could be scored at sensor dead.",
    ]


def test_weak_hours_are_named():
    times = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    truth = np.where(times.hour.isin([7, 8]), 13.0, 1.0)
    columns = {"time": times, "truth": truth, "median": 0.0, "lower": -2.0, "upper": 2.0}
    pd.DataFrame(columns).to_parquet("forecasts.parquet")
    found = verdict.trouble({}, weak_spots.scores_by_hour(Path("forecasts.parquet")), TASK, "mph")
    assert found.reasons == [
        "At 07:00-09:00, the intervals held only 0.0%.",
        "At 07:00-09:00, forecasts are off by 13.00 mph, 6.5 times the average.",
    ]


@pytest.mark.parametrize(
    ("p_value", "one_seed", "answer"),
    [
        (0.01, False, "a"),
        (0.2, False, "a, but not clearly"),
        (np.nan, False, "a, but not clearly"),
        (0.01, True, "a, but not clearly"),
    ],
)
def test_a_model_wins_clearly_only_beyond_chance(p_value, one_seed, answer):
    board = pd.DataFrame(
        {"model": ["a", "b"], "interval_score": [1.0, 2.0], "mae": 1, "picp": 0.95}
    )
    board = board.assign(interval_score_p_value=[np.nan, p_value], one_seed=one_seed)
    assert best_model(board, 0.95, "", on_own_points=True).answer == answer


@pytest.mark.parametrize(("errors", "at_an_end"), [([3, 2, 1], True), ([3, 1, 2], False)])
def test_a_sweep_says_when_its_best_value_is_the_last_one_tried(errors, at_an_end):
    trials = pd.DataFrame(
        {"trial": range(3), "eta": [1, 2, 4], "mae": errors, "status": "finished"}
    )
    assert ("at an end" in best_trial(trials, ["eta"], "mae").reasons[-1]) == at_an_end


def test_folds_are_pooled_by_their_points():
    folds = [{"mae": 1, "rmse": 1, "points": 3}, {"mae": 5, "rmse": 5, "points": 1}]
    assert over_folds(folds) == pytest.approx({"mae": 2, "rmse": 7**0.5, "points": 4})


def test_a_page_with_little_room_keeps_every_sensor_and_says_what_it_left_out(monkeypatch):
    layout = Layout.of(panel_of(np.ones((2, 5))), TASK)
    times = pd.date_range("2024-01-01", periods=2000, freq="5min")
    keys = pd.MultiIndex.from_product([times, layout.sensors, [1, 2, 3]])
    table = keys.to_frame(index=False, name=["time", "sensor", "step"])
    table[["truth", *page_sample.BAND]] = np.random.default_rng(0).uniform(0, 120, (len(table), 4))
    table.to_parquet("forecasts.parquet")
    monkeypatch.setattr(page_sample, "MOST_BYTES", 10_000)

    part = page_sample.PageSample.of_tables(
        {"m": Path("forecasts.parquet")}, layout.sensors, layout
    )
    assert 8_000 < sum(map(len, part.packed)) <= 10_000
    assert (part.steps, part.times.local[-1]) == ([1, 3], times[-1])
    expected = table.query("sensor == 's4' and step == 3")[-len(part.times) :]
    np.testing.assert_array_equal(part.values[4, -3:].T, expected[list(page_sample.BAND)])
    extent = Explorer(layout, part, Table("", "", "", [], [])).extent
    assert f"at steps 1, 3 of 3, from {expected['time'].iloc[0]:%Y-%m-%d %H:%M}" in extent
    assert "only a part" in extent


def test_the_hour_that_the_clock_repeats_keeps_both_passes():
    instants = pd.date_range("2024-10-27 00:00", periods=3, freq="h", tz="UTC")
    clocks = [instants.tz_convert(zone).tz_localize(None) for zone in ("UTC", "Europe/Berlin")]
    labels = Timeline.of([clocks], pd.Timedelta("1h")).labels()
    assert [label[15:] for label in labels] == ["02:00", "02:00 again", "03:00"]


def test_a_road_follows_the_heavier_branch_and_no_two_way_edge():
    edges = [(3, 0, 1), (0, 1, 0.2), (0, 2, 0.8), (4, 5, 1), (5, 4, 1), (5, 6, 1), (6, 5, 1)]
    layout = Layout.of(panel_of(np.ones((2, 7))), TASK)
    layout = layout.model_copy(update={"edges": tuple(zip(*edges, strict=True))})
    assert roads_of(layout) == [["s3", "s0", "s2"]]


def test_coordinates_come_from_a_list_beside_the_data_and_unknown_places_are_left_out():
    Path("data").mkdir()
    Path("data/speeds.csv").write_text("time,a,b,c\n2024-01-01 00:00,1,2,3\n")
    Path("data/sites.csv").write_text("sensor;lat;lon\nb;0;0\nA;52,5;4,25\n")
    found = coordinates_in([None, "gone.csv", "data"], ["a", "b", "c"])
    assert found.to_dict("index") == {"a": {"latitude": 52.5, "longitude": 4.25}}
    assert coordinates_in(["data/speeds.csv"], ["a"]) is None


@pytest.mark.usefixtures("road")
def test_a_sweeps_page_says_nothing_of_the_test_period(traffic):
    traffic("sweep", "calibration.enabled=true,false", *ROAD, "output=study")
    words = words_in("study/report.html")
    assert "Which settings" in words
    assert "Do the intervals hold?" not in words


@pytest.mark.usefixtures("road")
def test_a_backtest_has_a_verdict_an_explorer_and_scores_by_regime(traffic):
    traffic("backtest", "folds=2", *ROAD, "output=study", "plot_format=svg")
    words, explorer = words_in("study/report.html"), explorer_in("study/report.html")
    questions = "Does every fold match", "Do the intervals hold?", "Which days went worst?"
    assert all(part in words for part in (*questions, "By regime"))
    assert (explorer["sensors"], explorer["models"]) == (NAMES, ["persistence"])
    assert Path("study/plots/error_by_step.svg").exists()
    ids = re.findall(r'<section id="([^"]*)"', Path("study/report.html").read_text("utf-8"))
    assert len(set(ids)) == len(ids)


@pytest.mark.usefixtures("road")
def test_a_forecast_saves_its_page_and_overwrites_nothing_unasked(traffic):
    traffic("train", *ROAD, "report=false", "output=run")
    words = ["forecast", "run=run", "data=road.csv", "plot=null"]
    traffic(*words, "save=next.csv", "report=next.html")
    assert "In the run's test period: Do the intervals hold?" in words_in("next.html")
    assert len(explorer_in("next.html")["places"]) == len(NAMES)

    Path("next.html").write_text("mine")
    assert "overwrite=true" in traffic(*words, "save=other.csv", "report=next.html", status=2)
    assert "report=next.html" in traffic(*words, "report=true", status=2)
    assert Path("next.html").read_text() == "mine"
    assert not Path("other.csv").exists()


@pytest.mark.usefixtures("road")
def test_a_forecast_without_a_run_has_a_page_too(traffic):
    traffic("forecast", "data=road.csv", "task.horizon=1h", "save=next.html")
    assert "How far can it be trusted?" in words_in("next.html")
    assert explorer_in("next.html")["times"][-1] == "Thu 2024-01-11 00:45"
    assert not list(Path().rglob("*.png"))


def test_pictures_are_kept_as_png_and_in_the_chosen_format(monkeypatch, tmp_path):
    monkeypatch.undo()
    chart = Chart("line", "A line", "", [Axes("x", "y", [Series("z", np.arange(2), np.ones(2))])])
    Page("Title", {}, [chart], "data").save(tmp_path / "a.html", tmp_path / "plots", "pdf")
    starts = {file.name: file.read_bytes()[:4] for file in (tmp_path / "plots").iterdir()}
    assert starts == {"line.png": b"\x89PNG", "line.pdf": b"%PDF"}


def test_a_page_of_tables_alone_leaves_out_the_chart_library():
    write_report(Path(), "<i>", {}, [Table("t", "Table", "", ["a"], [["<b>"]])], "", "data")
    assert Path("report.html").stat().st_size < 100_000
    assert words_in("report.html").startswith("<i> Data and settings Table a <b>")
