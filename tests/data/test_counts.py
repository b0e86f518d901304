"""Durations, the calendar, the long memory, inputs known ahead, and intervals for counts."""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support.demand import QUIET, counts, covered, demand, long, trained
from tests.support.helpers import panel_of
from tests.support.leaks import files_changed_by_the_test_period
from trafficcli import UserError
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.readers.side_files.holidays import read_dates
from trafficcli.data.seasonal.long_memory import Memory, seasonal_naive
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.task import Task

BRIEF = {"training.epochs": 6, "training.batches_per_epoch": 40}


def test_durations_become_steps_of_the_data():
    run = trained(counts(step="30min", days=21), "persistence", history="1d", horizon="90min")
    assert (run.config["task"]["history"], run.config["task"]["horizon"]) == (48, 3)


@pytest.mark.parametrize(("horizon", "advice"), [("90min", "such as 1h"), ("soon", "24h")])
def test_a_duration_that_does_not_fit_is_refused(horizon, advice):
    with pytest.raises(UserError, match=advice):
        trained(counts(), horizon=horizon)


def test_regions_have_their_own_holidays():
    days = np.array(["2024-05-30", "2024-12-25", "2024-07-04"], "datetime64[ns]")
    assert Holidays(region="DE-NW").on(days).tolist() == [True, True, False]
    assert Holidays(region="DE-BE").on(days).tolist() == [False, True, False]
    with pytest.raises(UserError, match="no region"):
        trained(counts(), overrides={"dataset.holidays": "DE-XX"})


def test_the_year_before_a_moving_holiday_is_that_holiday():
    easter_monday, plain = np.array(["2025-04-21", "2025-07-07"], "datetime64[D]")
    lags = Holidays(region="DE-NW").year_before(np.array([easter_monday, plain]))
    assert (str(easter_monday - lags[0]), lags[1]) == ("2024-04-01", 364)


def test_a_file_of_holidays_has_days_and_spans():
    Path("free.csv").write_text("name;from;to\nFair;29.02.2024;02.03.2024\nRace;14.05.2024;\n")
    days = [f"{day:%m-%d}" for day in read_dates("free.csv", None)]
    assert days == ["02-29", "03-01", "03-02", "05-14"]
    Path("spans.txt").write_text("2024-03-30 - 2024-03-31\n2024-05-01\n")
    assert [day.day for day in read_dates("spans.txt", None)] == [30, 31, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2024-05-01\nWhitsun\n", "line 2 has 0 dates"),
        ("2024-03-29,2024-04-01,2024-05-01\n", "line 1 has 3 dates"),
        ("01/04/2024\n01/05/2024\n", "dataset.date_order"),
    ],
)
def test_an_unclear_file_of_holidays_is_refused(text, message):
    Path("free.csv").write_text(text)
    with pytest.raises(UserError, match=message):
        read_dates("free.csv", None)


@pytest.mark.parametrize("model", ["kf", "gbdt", "mlp"])
def test_a_holiday_is_forecast_as_one(model):
    free = [datetime.date(2024, 1, 1) + datetime.timedelta(9 * k + 2) for k in range(10)]
    Path("free.txt").write_text("\n".join(map(str, free)))
    table = counts(84, holidays=free)
    settings = {"dataset.holidays": "free.txt"} | ({"model.trees": 20} if model == "gbdt" else {})
    run = trained(table, model, settings | (BRIEF if model == "mlp" else {}), horizon="12h")
    # 15 March is a Friday in the test period. The file is not needed again.
    Path("free.txt").unlink()
    for eve, expected in (("2024-03-14", 12), ("2024-03-13", 312)):
        forecast = run.forecast(table[:eve]).query("sensor == 'a' and step == 9")
        assert forecast["median"].item() == pytest.approx(expected, abs=60)
    Path("later.txt").write_text("2024-03-14\n")
    told = run.forecast(table[:"2024-03-13"], holidays="later.txt")
    assert told.query("sensor == 'a' and step == 9")["median"].item() < 100


def test_a_holiday_has_wider_intervals_where_validation_had_none():
    sunday = "2024-02-11"
    Path("free.txt").write_text(sunday)
    table, widths = counts(), []
    for settings in ({}, {"dataset.holidays": "free.txt"}):
        forecasts = trained(table, "persistence", settings, horizon="2h").forecasts
        own = forecasts[forecasts["time"].dt.normalize() == sunday]
        widths.append((own["upper"] - own["lower"]).mean())
    assert widths[1] / widths[0] == pytest.approx(1.6, abs=0.2)


def test_usual_values_follow_a_lasting_shift():
    table = counts(98)
    table.iloc[-28 * 24 :] = (table.iloc[-28 * 24 :] * 1.5).round()
    maes = {
        memory: trained(table, overrides={"task.memory": memory}, horizon="24h").metrics["test"]
        for memory in (True, False)
    }
    assert maes[True]["mae"] < 0.6 * maes[False]["mae"]


def test_daily_counts_are_forecast_better_than_by_last_year():
    days = pd.date_range("2020-01-01", "2024-12-31", name="time")
    level = 40_000 * (1 + 0.04 * np.arange(len(days)) / 365)
    season = 1 + 0.15 * np.sin(2 * np.pi * days.day_of_year / 365) - 0.25 * (days.day_of_week >= 5)
    flow = pd.Series(np.random.default_rng(0).normal(level * season, 800).round(), days, name="a")
    run = trained(flow.to_frame(), horizon="28d")
    last_year = (flow - flow.shift(364)).abs()[run.forecasts["time"].unique()].mean()
    assert run.metrics["test"]["mae"] < 0.8 * last_year


@pytest.mark.parametrize("horizon", [1, 5, 24, 170])
@pytest.mark.parametrize("start", ["2024-02-20", "2024-09-17"], ids=["spring", "autumn"])
def test_the_memory_of_a_step_holds_nothing_after_its_origin(start, horizon):
    table = counts(50, start=start, tz="Europe/Berlin")
    panel = replace(
        panel_of(table, "1h", "flow"), times=table.index.tz_localize(None), zone="Europe/Berlin"
    )
    task = Task(target="flow", horizon=horizon)
    profile = Profile.fit(panel.times.to_numpy()[:500], table.to_numpy()[:500], panel.interval)

    def known(panel, origin):
        memory, origins = Memory.of(panel, task, profile), np.array([origin])
        rows = memory.rows_at(panel.clock(origins, task.steps))
        said = [memory.base, *memory.hints.values(), *memory.scatter.values()]
        return [*(own[rows] for own in said), seasonal_naive(panel, task, origins)]

    # The clocks change at about row 962.
    for origin in (800, 940, 955, 959, 961, 962, 963):
        cut = panel.rows(slice(origin + 1))
        np.testing.assert_allclose(known(panel, origin), known(cut, origin), atol=1e-3)


@pytest.mark.parametrize("model", ["kf", "gbdt", "mlp"])
def test_the_calendar_memory_and_faults_keep_the_test_period_out(model):
    table = long(counts(35)).assign(works=lambda own: own["time"].dt.day % 5 == 0)
    table["works"] = table["works"].astype(int)
    in_test = table["time"] >= "2024-01-30"
    other = table.assign(
        flow=table["flow"].mask(in_test, (table["flow"] * 3.5).where(table["sensor"] != "a", 0)),
        works=table["works"].mask(in_test, 7),
    )
    settings = {
        "task.target": "flow",
        "dataset.split.validation": "2024-01-24",
        "dataset.split.test": "2024-01-30",
        "dataset.holidays": "US",
        "dataset.known_ahead": ["works"],
    }
    assert files_changed_by_the_test_period(model, (table, other), **settings) == []


def test_a_forecast_says_how_much_history_it_wants(caplog):
    run = trained(table := counts(63))
    run.forecast(table)
    assert "days of history" not in caplog.text
    run.forecast(table[-48:])
    assert "wants 56 days of history, and the data has 2.0" in caplog.text


def test_the_seasonal_naive_rule_is_the_week_before_and_leads_the_headline():
    run = trained(table := counts(), "seasonal_naive", horizon="24h")
    rows = run.forecasts
    week_before = long(table.shift(freq="7D")).set_index(["time", "sensor"])["flow"]
    expected = week_before[pd.MultiIndex.from_frame(rows[["time", "sensor"]])].to_numpy()
    by_step = (rows["truth"] - expected).abs().groupby(rows["step"]).mean()
    assert run.metrics["test"]["seasonal_naive"]["mae"] == pytest.approx(by_step.mean())
    assert "all steps: seasonal naive" in repr(run)


def with_roadworks(days=42):
    """Speeds that are 30 km/h lower while there are works, which come at random."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * days, freq="h")
    works = (rng.random(len(times) // 3) < 0.25).repeat(3).astype(int)
    speed = 100 - 30 * works + rng.normal(0, 2, len(times))
    return pd.DataFrame({"time": times, "sensor": "a", "speed": speed, "works": works})


@pytest.mark.parametrize("model", ["kf", "mlp"])
def test_rows_after_the_last_reading_supply_what_is_known_ahead(model, caplog):
    table, settings = with_roadworks(), QUIET | {"dataset.known_ahead": ["works"]}
    settings |= BRIEF if model == "mlp" else {}
    run = trafficcli.train(table, model, horizon=3, overrides=settings, progress=False)
    ahead = pd.date_range(table["time"].iloc[-1], periods=4, freq="h")[1:]
    plan = pd.DataFrame({"time": ahead, "sensor": "a", "works": [0, 1, 0]})
    forecast = run.forecast(pd.concat([table, plan]))
    assert (forecast["time"] == ahead).all()
    np.testing.assert_allclose(forecast["median"], [100, 70, 100], atol=6)
    assert "steps ahead" not in caplog.text
    absurd = run.forecast(pd.concat([table, plan.assign(works=[0, 100, 0])]))
    pd.testing.assert_frame_equal(absurd, forecast)
    assert "works goes beyond the 0 to 1" in caplog.text
    run.forecast(table)
    assert "works is not given for 3 of the 3 steps ahead" in caplog.text


def test_a_file_of_rain_may_reach_beyond_the_readings(traffic):
    table = with_roadworks().rename(columns={"works": "rain"})
    table[["time", "sensor", "speed"]][:-3].to_csv("speeds.csv", index=False)
    table.loc[len(table) - 3 :, "rain"] = [1, 0, 1]
    table[["time", "rain"]].to_csv("rain.csv", index=False)
    data = ["data=speeds.csv", "dataset.rain=rain.csv"]
    settings = ["dataset.known_ahead=[rain]", "task.horizon=3h", "report=false"]
    traffic("train", "model=kf", *data, *settings, "mlflow.enabled=false", "output=run")
    traffic("forecast", "run=run", *data, "save=next.csv", "plot=null")
    np.testing.assert_allclose(pd.read_csv("next.csv")["median"], [70, 100, 70], atol=6)


def test_a_column_that_is_not_used_is_named(caplog):
    table = with_roadworks()
    with caplog.at_level("INFO", "trafficcli"):
        trafficcli.train(table, "kf", overrides=QUIET)
    assert "Not used by kf: works" in caplog.text
    trafficcli.train(table, "persistence", overrides=QUIET | {"dataset.known_ahead": ["works"]})
    assert "persistence does not use works" in caplog.text


def test_peaks_are_covered_at_sensors_of_any_size():
    table = counts(126, sizes=(3, 100, 3000), step="15min")
    rows = trained(table, horizon=2).forecasts
    in_peaks = rows[demand(pd.DatetimeIndex(rows["time"])) > 0.7]
    assert covered(in_peaks).groupby(in_peaks["sensor"]).mean().min() >= 0.92
    assert covered(rows).mean() < 0.98
    bounds = rows[["lower", "median", "upper"]]
    assert (bounds >= 0).all(axis=None)
    assert (bounds == bounds.round()).all(axis=None)

    alike = trained(table, overrides={"calibration.by_level": False}, horizon=2).forecasts
    assert covered(alike.loc[in_peaks.index]).mean() < 0.9


def test_further_quantiles_are_given_in_training_and_at_forecast_time(traffic):
    run = trained(table := counts(84), overrides={"task.quantiles": [0.1, 0.9]})
    rows = run.forecasts
    assert rows["truth"].between(rows["q0.1"], rows["q0.9"]).mean() == pytest.approx(0.83, abs=0.05)
    asked = trafficcli.forecast(table, run, quantiles=[0.75, 0.975]).table
    assert (asked["q0.975"] == asked["upper"]).all()
    assert asked["q0.75"].between(asked["median"], asked["upper"]).all()

    long(table).to_csv("latest.csv", index=False)
    words = ["forecast", f"run={run.path}", "data=latest.csv", "plot=null"]
    assert "q0.25" in traffic(*words, "task.quantiles=[0.25]")
    assert "task.quantiles" in traffic(*words, "task.quantiles=[25]", status=2)
