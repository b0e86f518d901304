"""No vehicle and no date is made up, whatever the intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trafficcli
from tests.support.counts import save
from tests.support.helpers import panel_of
from trafficcli.data.datasets.files import Files
from trafficcli.errors import UserError
from trafficcli.notices import collecting


def counts(sensor, interval, start="2024-04-01", days=4, seed=0, zone=None):
    times = pd.date_range(
        start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=interval, tz=zone
    )[:-1]
    hourly = 60 + 600 * np.sin(np.pi * times.hour / 24) ** 4
    flow = np.random.default_rng(seed).poisson(
        hourly * (pd.Timedelta(interval) / pd.Timedelta("1h"))
    )
    return pd.DataFrame({"time": times, "sensor": sensor, "count": flow})


def read(table, **options):
    with collecting(held_back=True) as notices:
        panel = Files(**options).read_from(table)
    return panel, {notice.code: notice for notice in notices}


INTERVALS = st.sampled_from(["5min", "10min", "15min", "30min", "1h"])


@given(
    st.lists(st.tuples(INTERVALS, INTERVALS), min_size=1, max_size=3),
    st.sampled_from([None, "1h", "3h", "1D"]),
    st.sampled_from([None, "Europe/Berlin", "America/Chicago"]),
    st.sampled_from(["2024-03-08", "2024-03-29", "2024-10-25", "2024-11-01"]),
    st.integers(0, 99),
)
def test_counts_out_equal_counts_in(intervals, wanted, zone, start, seed):
    """Each sensor changes its interval after three days. Rows repeat, and hours are absent."""
    later = pd.Timestamp(start) + pd.Timedelta(days=3)
    table = pd.concat(
        counts(f"s{k}", interval, begin, 3, seed + k, zone)
        for k, pair in enumerate(intervals)
        for interval, begin in zip(pair, (start, later), strict=True)
    )
    local = table.time.dt.tz_localize(None)
    gap = pd.Timestamp(start) + pd.Timedelta(days=4, hours=seed % 20)
    table = table[(table.sensor != "s0") | (local < gap) | (local >= gap + pd.Timedelta("3h"))]
    panel, notices = read(pd.concat([table, table.sample(20, random_state=seed)]), interval=wanted)

    starts = pd.DatetimeIndex(panel.instants, tz="UTC") if panel.stepping_zone else panel.times
    stamps = table.time if panel.stepping_zone else table.time.dt.tz_localize(None)
    step = starts.searchsorted(stamps, "right") - 1
    expected = table.groupby([step, "sensor"])["count"].sum().unstack().reindex(range(len(panel)))
    found = panel.readings("flow")
    is_given = ~np.isnan(found)
    assert "gaps_filled" not in notices
    assert found[is_given].tolist() == expected.to_numpy()[is_given].tolist()
    assert is_given.mean() > 0.5


@given(INTERVALS, st.integers(0, 99))
def test_no_stamp_moves_by_half_a_step(interval, seed):
    table, step = counts("a", interval, days=2), pd.Timedelta(interval)
    jitter = np.random.default_rng(seed).uniform(-0.05, 0.05, len(table)) * step
    panel, _ = read(table.assign(time=(table.time + jitter).dt.round("s")))
    assert panel.times.tolist() == table.time.tolist()
    assert panel.values.ravel().tolist() == table["count"].tolist()


def test_an_hourly_sensor_among_quarter_hourly_ones_is_never_split():
    table = pd.concat([counts("a", "15min"), counts("b", "15min", seed=1), counts("c", "1h")])
    hourly = counts("c", "1h")["count"].tolist()
    panel, notices = read(table)
    assert panel.readings("flow")[:, 2].tolist() == hourly
    assert notices["mixed_intervals"].sensors == ["c"]
    panel, notices = read(table, interval="15min")
    assert np.isnan(panel.readings("flow")[:, 2]).all()
    assert "dataset.interval=1h keeps them" in notices["mixed_intervals"].text
    ended = table.time + pd.to_timedelta(np.where(table.sensor == "c", 60, 15), "min")
    assert read(table.assign(time=ended), stamp="end")[0].readings("flow")[:, 2].tolist() == hourly
    with pytest.raises(UserError, match="cannot be split"):
        read(table, interval="5min")


def test_a_short_spell_of_hourly_counts_is_told_by_their_size():
    table = pd.concat([counts("a", "15min"), counts("a", "1h", "2024-04-05", days=1)[:8]])
    panel, _ = read(table, interval="1h")
    assert panel.values[-8:].ravel().tolist() == table["count"][-8:].tolist()


def test_one_sensors_offset_moves_no_other():
    late = counts("b", "15min")
    panel, _ = read(
        pd.concat([counts("a", "15min"), late.assign(time=late.time + pd.Timedelta("5min"))])
    )
    assert panel.times.tolist() == late.time.tolist()


def test_months_or_years_across_the_columns():
    header = ",".join(f"{month:%b}" for month in MONTHS[:12])
    rows = [f"A,{2018 + k},{','.join(f'{n:.0f}' for n in SEASONAL[12 * k :][:12])}" for k in (0, 1)]
    panel, _ = read(save([f"site,year,{header}", *rows]))
    assert panel.times.tolist() == MONTHS[:24].tolist()
    assert panel.values.ravel().tolist() == SEASONAL[:24].round().tolist()
    panel, _ = read(
        save(["site,2019,2020,2021,2022", "A,9100,7200,8300,9400", "B,510,420,480,505"])
    )
    assert (panel.times[1], panel.values[1].ravel().tolist()) == (pd.Timestamp("2020"), [7200, 420])


def test_quarters_by_their_number():
    rows = [
        f"{year},{quarter},{900 + 7 * quarter}" for year in (2022, 2023) for quarter in (1, 2, 3, 4)
    ]
    panel, _ = read(save(["year,quarter,count", *rows]))
    assert panel.times.tolist() == pd.date_range("2022", periods=8, freq="QS").tolist()


def test_counts_of_every_other_hour_are_not_taken_for_those_of_two():
    table = counts("a", "1h", days=8)
    kept = table[(table.index < 96) | (table.index % 2 == 0)]
    panel, notices = read(kept)
    assert (panel.values.ravel().tolist(), notices) == (kept["count"].tolist(), {})


def test_a_small_gap_is_filled_by_the_usual_pattern_and_half_a_day_is_missing():
    table = counts("a", "1h", days=6)
    day, hour = table.time.dt.day, table.time.dt.hour
    lost = (
        ((day == 4) & hour.isin([1, 2])) | ((day == 5) & (hour < 12)) | ((day == 6) & (hour == 23))
    )
    panel, notices = read(table[~lost], interval="1D")
    totals, found = table.groupby(day)["count"].sum().to_numpy(), panel.values.ravel()
    # In proportion to the time, the two hours of the night would add 7% too much.
    assert found[:4] == pytest.approx(totals[:4], rel=0.01)
    assert np.isnan(found[4:]).all()
    assert notices["gaps_filled"].period[0] == pd.Timestamp("2024-04-04")
    assert notices["partly_counted"].period[1] == pd.Timestamp("2024-04-06")


def test_a_revision_replaces_its_reading_and_the_clocks_are_blamed_only_in_their_hour():
    table = counts("a", "1h", "2024-10-25")
    for row, blamed in ((50, True), (60, False)):
        revised = pd.concat([table, table.iloc[[row]].assign(count=7)])
        assert ("clocks" in read(revised)[1]["repeats_averaged"].text) == blamed
        panel, notices = read(revised, repeats="last")
        assert (panel.values[row].item(), notices) == (7, {})


def test_a_zone_that_moves_its_clocks_by_half_an_hour():
    for interval in ("1h", "15min"):
        table = counts("a", interval, "2024-10-04")
        panel, _ = read(table, timezone="Australia/Lord_Howe")
        assert panel.times[-1] == table.time.iloc[-1]


MONTHS = pd.date_range("2018-01-01", periods=66, freq="MS")
SEASONAL = (50_000 + 100 * np.arange(69)) * (1 + 0.2 * np.sin(np.arange(69) * np.pi / 6))


@pytest.mark.parametrize(
    ("header", "spelled"),
    [
        ("time", lambda t: f"{t:%Y-%m-%d}"),
        ("time", lambda t: f"{t + pd.offsets.MonthEnd():%Y-%m-%d}"),
        ("date", lambda t: (t - pd.Timestamp("1899-12-30")).days),
        ("date", lambda t: f"{pd.offsets.BDay().rollforward(t):%Y-%m-%d}"),
        ("end time", lambda t: f"{t + pd.offsets.MonthBegin():%Y-%m-%d}"),
        ("month", lambda t: f"{t:%Y-%m}"),
        ("period", lambda t: f"{t:%b %Y}"),
        ("year,month", lambda t: f"{t.year},{t.month}"),
    ],
)
def test_months_keep_their_dates(header, spelled):
    rows = [f"{spelled(time)},{count:.0f}" for time, count in zip(MONTHS, SEASONAL, strict=False)]
    panel, notices = read(save([f"{header},count", *rows]))
    assert (panel.times.tolist(), panel.units, notices) == (
        MONTHS.tolist(),
        {"flow": "veh/month"},
        {},
    )


def test_days_add_up_to_months_and_months_to_years():
    days = counts("a", "1D", "2023-01-01", days=730)
    monthly, _ = read(days, interval="1mo")
    assert monthly.values[1].item() == days["count"][31:59].sum()
    yearly, _ = read(monthly.to_frame(), interval="1y", units={"flow": "veh"})
    assert yearly.values[0].item() == days["count"][:365].sum()


def test_months_and_years_are_forecast_with_their_seasons_and_trend():
    monthly = pd.DataFrame({"time": MONTHS, "count": SEASONAL[:66].round()})
    forecast = trafficcli.forecast(monthly, horizon="3mo")
    assert (
        forecast.table["time"].tolist() == pd.date_range("2023-07", periods=3, freq="MS").tolist()
    )
    assert forecast.table["median"].tolist() == pytest.approx(SEASONAL[66:], rel=0.02)
    forecast.save("next.html")

    years = pd.DataFrame({"year": range(2000, 2024), "count": 50_000 + 400 * np.arange(24)})
    table = trafficcli.forecast(years, horizon=2).table
    assert table["time"].tolist() == [pd.Timestamp("2024"), pd.Timestamp("2025")]
    assert (table["lower"] < [59_600, 60_000]).all()
    assert (table["upper"] > [59_600, 60_000]).all()


def test_a_run_on_months_knows_the_usual_month_and_anyroad_says_that_it_does_not():
    flat = 50_000 * (1 + 0.2 * np.sin(np.arange(66) * np.pi / 6))
    monthly, quiet = (
        pd.DataFrame({"time": MONTHS, "count": flat.round()}),
        {"mlflow.enabled": False},
    )
    run = trafficcli.train(monthly, "historical_average", horizon=3, history=3, overrides=quiet)
    assert run.forecast(monthly)["median"].tolist() == pytest.approx(flat[6:9], rel=0.001)
    with pytest.raises(UserError, match="model=theta"):
        trafficcli.train(monthly, "anyroad", horizon=3, history=3, overrides=quiet)


def test_theta_is_that_of_statsmodels():
    from statsmodels.tsa.forecasting.theta import ThetaModel

    from trafficcli.models.baselines.theta import theta

    series = 500 + np.cumsum(np.random.default_rng(0).normal(3, 4, 60))
    expected = ThetaModel(series, deseasonalize=False).fit().forecast(6)
    mean, _, _ = theta(panel_of(series[:, None]).readings("speed")[None], np.arange(1, 7))
    assert mean.ravel() == pytest.approx(expected.to_numpy(), abs=1)
