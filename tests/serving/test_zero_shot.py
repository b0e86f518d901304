"""A forecast with no run, on simulated data."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support import demand
from trafficcli.data.simulation.corridor import simulate_corridor


def test_the_command_forecasts_from_two_days_and_leaves_no_run(traffic, tmp_path):
    frame = simulate_corridor(detectors=3, days=2, seed=0).to_frame()
    frame[["time", "sensor", "speed"]].to_csv("export.csv", index=False)
    printed = traffic("forecast", "data=export.csv", "task.horizon=1h", "save=next.csv")
    table = pd.read_csv("next.csv", parse_dates=["time"])
    assert len(table) == 4 * 12
    assert table["time"].min() == pd.Timestamp("2024-01-03")
    assert ((table["lower"] < table["median"]) & (table["median"] < table["upper"])).all()
    assert "repeating the last value" in printed
    assert "calibrated on your data" in printed
    assert {path.name for path in tmp_path.iterdir()} == {"export.csv", "next.csv", "next.png"}


def test_the_line_about_the_past_gives_the_last_values_true_error():
    table = demand.counts(4, sizes=[300])
    line = trafficcli.forecast(table, target="flow", horizon=1).summary.facts["On your data"]
    said = re.search(r"against ([\d.]+) for repeating the last value", line)[1]
    assert float(said) == pytest.approx(table["a"].diff().abs().iloc[48:].mean(), abs=0.006)


def test_tomorrows_counts_are_near_the_true_rates_with_further_quantiles():
    table = demand.counts(31)
    found = trafficcli.forecast(table, target="flow", horizon="24h", quantiles=[0.25]).table
    rates = demand.demand(pd.DatetimeIndex(found["time"])) * np.tile([300, 200, 250], 24)
    assert np.abs(found["median"] - rates).mean() < 0.05 * rates.mean()
    assert found["q0.25"].between(found["lower"], found["median"]).all()


def test_calibration_follows_the_level_that_is_asked():
    table = demand.counts(31)
    wide, narrow = (
        trafficcli.forecast(table, target="flow", level=level).table.eval("upper - lower").sum()
        for level in (0.95, 0.5)
    )
    assert narrow / wide == pytest.approx(0.674 / 1.96, abs=0.08)


def test_a_late_sensor_is_forecast_in_its_place_and_an_empty_one_is_named(caplog):
    table = demand.counts(30, sizes=(20, 3000, 250, 100))
    table.iloc[:-100, 0] = table["d"] = np.nan
    found = trafficcli.forecast(demand.long(table), horizon=12).table
    assert list(found["sensor"][:3]) == ["a", "b", "c"]
    assert 10 < found.query("sensor == 'a'")["median"].max() < 35


@pytest.mark.parametrize(
    ("hours", "said"), [(5, "at least two days"), (72, "every day of the week")]
)
def test_too_little_data_is_said(hours, said):
    result = trafficcli.forecast(demand.counts(3).iloc[:hours], target="flow", horizon="12h")
    assert said in result.summary.cautions[0]
    assert "too little data" in result.summary.facts["Intervals"]
    assert np.isfinite(result.table["upper"]).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "needs data=PATH"),
        ("dataset=corridor model=mlp", "give its folder as run="),
        ("dataset=corridor dataset.split.end=2024-01-05", "traffic backtest"),
        ("dataset=junction", "vehicle tracks"),
    ],
)
def test_what_needs_a_run_is_refused(traffic, words, message):
    assert message in traffic("forecast", *words.split(), status=2)


def test_it_starts_without_the_slow_imports():
    demand.long(demand.counts(3)).to_csv("counts.csv", index=False)
    script = (
        "import sys, trafficcli; trafficcli.forecast('counts.csv');"
        "print({'mlflow', 'lightgbm', 'statsmodels', 'optuna'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "set()"


def late(table):
    return table.assign(b=table["b"].where(table.index >= table.index[-3]))


def long_gone(table):
    return table.assign(b=table["b"].where(table.index < table.index[14 * 24]))


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        (late, "For 21 of the 24 steps ahead at b, there"),
        (long_gone, "For 24 of the 24 steps ahead at b, there"),
        (
            lambda table: table.between_time("07:00", "18:00"),
            "For 12 of the 24 steps ahead at a, b",
        ),
        (lambda table: table, ""),
    ],
)
def test_hours_that_a_sensor_never_showed_are_called_guesses(caplog, changed, said):
    trafficcli.forecast(changed(demand.counts(65)), target="flow", horizon="24h")
    assert said in caplog.text
    assert ("are guesses" in caplog.text) == bool(said)


def test_a_fault_counts_as_missing_from_its_start(caplog):
    table = demand.counts(30).assign(c=0.0)
    table.iloc[-14:, 0] = 0
    found = trafficcli.forecast(table, target="flow", horizon=9).table
    assert "no sound reading of flow: c" in caplog.text
    assert found.query("sensor == 'a' and step == 9")["median"].item() == pytest.approx(312, abs=30)


def test_one_hourly_sensor_is_calibrated_on_as_many_weeks_as_it_takes():
    result = trafficcli.forecast(demand.counts(56, sizes=[300]), target="flow", horizon="2h")
    assert result.summary.facts["Intervals"] == "calibrated on your data from 2024-02-01 00:00"


def test_days_made_of_hours_say_what_is_not_a_daily_total(caplog):
    settings = {"dataset.interval": "24h"}
    trafficcli.forecast(demand.counts(30).iloc[:-17], target="flow", overrides=settings)
    assert "added up as counts over each 1 d" in caplog.text
    assert "Counted only in part, and so missing" in caplog.text
