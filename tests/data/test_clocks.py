"""Time zones, and the nights in which the clocks change."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trafficcli
from tests.support.demand import counts, long, trained
from tests.support.helpers import read
from trafficcli.data.calendar.zones import instants_in_order, to_local
from trafficcli.data.resampling import resample

ZONE = "Europe/Amsterdam"


def as_csv(table, path="counts.csv"):
    long(table).to_csv(path, index=False)
    return path


@given(
    st.sampled_from([ZONE, "America/Chicago", "Australia/Sydney", "Asia/Kolkata"]),
    st.sampled_from(["5min", "15min", "1h"]),
)
def test_a_year_of_local_times_gives_back_its_instants(zone, step):
    instants = pd.date_range("2024-01-01", "2025-01-01", freq=step).to_numpy()
    assert (instants_in_order(to_local(instants, zone), zone) == instants).all()


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("form", ["offsets", "parquet", "utc", "unix", "ends"])
def test_the_repeated_hour_is_two_hours(form, step):
    table = counts(3, start="2024-10-26", step=step, tz=ZONE)
    options = {} if form in ("offsets", "parquet", "ends") else {"timezone": ZONE}
    written = {
        "utc": table.tz_convert("UTC"),
        "unix": table.set_axis(pd.Index(table.index.as_unit("s").asi8, name="time")),
        "ends": table.shift(freq=step),
    }.get(form, table)
    if form == "parquet":
        long(written).to_parquet(path := "counts.parquet")
    else:
        path = as_csv(written)
    panel = read(path, stamp="end" if form == "ends" else None, **options)
    assert (panel.times == table.index.tz_localize(None)).all()
    np.testing.assert_array_equal(panel.readings("flow"), table)
    assert not panel.segments.any()
    assert panel.to_frame()["time_utc"].nunique() == len(table)
    np.testing.assert_allclose(
        resample(panel, pd.Timedelta("1h")).readings("flow"), table.resample("1h").mean()
    )


@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_column_that_is_named_utc_is_in_utc(suffix, offsets):
    table = counts(3, start="2024-06-03", tz=ZONE)
    written = long(table.tz_convert("UTC" if offsets else None))
    getattr(written.rename(columns={"time": "time_utc"}), f"to_{suffix}")(
        f"a.{suffix}", index=False
    )
    assert (read(f"a.{suffix}", timezone=ZONE).times == table.index.tz_localize(None)).all()


def test_daily_counts_stay_on_their_local_days():
    times = pd.date_range("2024-10-01", "2024-11-30", tz=ZONE, name="time")
    table = pd.DataFrame({"a": np.arange(len(times)) + 900}, times.tz_convert("UTC"))
    assert (read(as_csv(table), timezone=ZONE).times == times.tz_localize(None)).all()


def test_a_time_that_the_zone_skips_is_named_and_left_out(caplog):
    path = as_csv(counts(3, start="2024-03-30"))
    assert len(read(path, timezone=ZONE)) == 71
    assert "dataset.clock_changes=false" in caplog.text
    assert len(read(path, timezone=ZONE, clock_changes=False)) == 72


@pytest.mark.parametrize("start", ["2024-10-01", "2024-11-04"], ids=["changing", "one offset"])
def test_the_same_instants_in_any_zone_give_the_same_forecast(start):
    table = counts(start=start, tz=ZONE)
    run = trained(as_csv(table))
    latest = table.iloc[:-17]
    local = run.forecast(as_csv(latest, "local.csv"))
    assert local["time"].iloc[0] == table.index[-17].tz_localize(None)
    for other in (latest.tz_convert("UTC"), latest.tz_convert("Asia/Tokyo")):
        pd.testing.assert_frame_equal(run.forecast(as_csv(other, "other.csv")), local)
    # Without offsets, the two passes of the repeated hour are averaged.
    pd.testing.assert_frame_equal(run.forecast(long(latest.tz_localize(None))), local, rtol=0.01)


def test_a_run_that_knows_only_an_offset_takes_summer_time_as_written(caplog):
    run = trained(as_csv(counts(start="2024-01-01", tz=ZONE)))
    summer = counts(7, start="2024-06-03", tz=ZONE)
    assert run.forecast(as_csv(summer, "summer.csv"))["time"].iloc[0] == pd.Timestamp("2024-06-10")
    assert "dataset.timezone" in caplog.text


def test_a_forecast_names_the_times_that_the_clock_will_show():
    run = trained(counts(tz=ZONE), horizon=3)
    for last, hours in (("2024-03-31 00:00", [1, 3, 4]), ("2024-10-27 01:00", [2, 2, 3])):
        start = pd.Timestamp(last).normalize() - pd.Timedelta(days=2)
        latest = counts(3, start=start, tz=ZONE)[:last]
        forecast = run.forecast(latest).query("sensor == 'a'")
        assert forecast["time"].dt.hour.tolist() == hours
        assert (forecast["time_utc"].diff().dropna() == pd.Timedelta("1h")).all()


def test_utc_gets_a_hint_and_with_the_zone_the_local_score(caplog):
    table = counts(start="2024-09-25", tz=ZONE)
    in_utc = trained(table.tz_convert("UTC")).metrics["test"]["mae"]
    assert "dataset.timezone=" in caplog.text
    named = trained(table.tz_convert("UTC"), overrides={"dataset.timezone": ZONE})
    assert named.metrics == trained(table).metrics
    assert named.metrics["test"]["mae"] < 0.8 * in_utc


def test_runs_whose_test_period_has_the_repeated_hour_are_reported_and_compared():
    table = counts(28, start="2024-10-02", tz=ZONE)
    runs = [trained(table, "kf", {"report": True}), trained(table, "seasonal_naive")]
    assert runs[0].forecasts["time"].nunique() + 1 == runs[0].forecasts["time_utc"].nunique()
    board = trafficcli.compare(runs, overrides={"mlflow.enabled": False})
    maes = board.leaderboard.set_index("model")["mae"]
    assert maes["seasonal_naive"] == pytest.approx(runs[1].metrics["test"]["mae"])
