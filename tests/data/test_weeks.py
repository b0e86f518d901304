"""Other countries' weekends, combined calendars, and periods that nothing learns from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trafficcli
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.datasets.files import Files
from trafficcli.errors import UserError

QUICK = {"mlflow.enabled": False, "report": False}


def traffic_with(weekend=(5, 6), start="2024-06-24", days=32, worked=()):
    times = pd.date_range(start, periods=24 * days, freq="h")
    is_off = times.day_of_week.isin(weekend) & ~times.normalize().isin(pd.to_datetime(worked))
    peaks = 600 * (np.exp(-((times.hour - 7.5) ** 2) / 3) + np.exp(-((times.hour - 17) ** 2) / 4))
    demand = 40 + np.where(is_off, 250 * np.exp(-((times.hour - 14) ** 2) / 16), peaks)
    return pd.DataFrame({"time": times, "count": np.random.default_rng(0).poisson(demand)})


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.mark.parametrize("model", ["anyroad model.tune=false", "kf", "historical_average"])
def test_a_friday_weekend_scores_like_its_western_twin(model):
    western, (name, *more) = traffic_with(), model.split()
    eastern = western.assign(time=western.time - pd.Timedelta(days=1))
    words = [*more, "mlflow.enabled=false", "report=false", "task.horizon=24"]
    ours = trafficcli.train(western, name, overrides=words)
    theirs = trafficcli.train(eastern, name, overrides=[*words, "dataset.weekend=[fri,sat]"])
    assert theirs.metrics["test"]["mae"] == pytest.approx(ours.metrics["test"]["mae"], rel=0.03)


def test_the_weekend_follows_the_country_or_is_doubted():
    table = traffic_with((4, 5))
    told = trafficcli.forecast(table, horizon=24, overrides={"dataset.holidays": "IL"})
    friday = table["count"][table.time.dt.day_of_week == 4].sum() / 4
    assert told.table["median"].sum() == pytest.approx(friday, rel=0.05)
    assert "other_weekend" not in codes(told)
    assert "dataset.weekend=[fri,sat]" in trafficcli.inspect(table).notices[0].text
    assert not trafficcli.inspect(traffic_with()).notices


@pytest.mark.parametrize("model", [None, "kf", "historical_average"])
def test_an_official_working_saturday_has_a_rush_hour(model):
    table = traffic_with(start="2024-08-05", days=68, worked=["2024-09-14", "2024-09-29"])
    keys = {"dataset.holidays": "CN", "task.horizon": 24}
    if model:
        found = trafficcli.train(table, model, overrides=keys | QUICK).forecast(table)
    else:
        found = trafficcli.forecast(table, overrides=keys).table
    assert found.set_index("time").loc["2024-10-12 07:00", "median"] == pytest.approx(592, rel=0.15)


@pytest.mark.parametrize(
    ("weekend", "places"), [((5, 6), "0123456"), ((4, 5), "1234560"), ((4,), "2234601")]
)
def test_each_day_has_its_place_in_a_western_week(weekend, places):
    week = pd.date_range("2024-01-01", periods=7).to_numpy()
    moved = pd.DatetimeIndex(Holidays(weekend=weekend).as_western(week))
    assert "".join(map(str, moved.day_of_week)) == places


def test_calendars_are_combined_and_a_country_may_need_a_region(traffic):
    Path("fair.txt").write_text("2024-07-02\n")
    calendar = Files(holidays=["DE-NW:school", "DE-NW", "fair.txt"]).calendar()
    days = np.array(["2024-07-01", "2024-07-02", "2024-07-15", "2024-11-01"], "datetime64[D]")
    assert calendar.on(days).tolist() == [False, True, True, True]
    traffic_with().to_csv("road.csv", index=False)
    assert "region_needed" in traffic("inspect", "data=road.csv", "dataset.holidays=[GB,fair.txt]")
    assert "region_needed" not in traffic("inspect", "data=road.csv", "dataset.holidays=GB-ENG")


def test_nothing_learns_from_an_excluded_period_and_evaluate_names_the_worst_day(traffic):
    table = traffic_with()
    closed = table.time.between("2024-07-01", "2024-07-07 23:00") | (table.time.dt.day == 18)
    excluded = "dataset.exclude=[2024-07-01/2024-07-07,2024-07-18]"
    words = ["mlflow.enabled=false", "report=false", "dataset.faults=keep", excluded]
    locked_down = table.assign(count=table["count"].where(~closed, table["count"] // 5))
    runs = [
        trafficcli.train(t, "historical_average", overrides=words) for t in (table, locked_down)
    ]
    pd.testing.assert_frame_equal(runs[0].forecasts, runs[1].forecasts)

    later = traffic_with(start="2024-07-29", days=7)
    later.loc[later.time.dt.day == 1, "count"] *= 2
    later.to_csv("later.csv", index=False)
    printed = traffic("evaluate", f"run={runs[0].path}", "data=later.csv", "report=false")
    assert "Worst days  Thu 2024-08-01" in printed
    with pytest.raises(UserError, match="2020-03-15/2020-06-30"):
        trafficcli.inspect(table, overrides=["dataset.exclude=[spring]"])
