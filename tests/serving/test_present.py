"""A forecast starts where most sensors end, and says which do not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trafficcli
from tests.support.helpers import panel_of
from trafficcli.data.cleaning.present import present_row
from trafficcli.errors import UserError

TIMES = pd.date_range("2024-04-08", "2024-04-11 16:00", freq="5min")
NEXT, QUICK = TIMES[-1] + TIMES.freq, {"mlflow.enabled": False, "report": False}


def feed():
    """Four sensors, 1.5 km apart, in a jam at the end."""
    rng, jam = np.random.default_rng(0), np.where(TIMES > "2024-04-11 15:00", 40, 100)
    columns = {"time": TIMES, "speed (km/h)": jam, "flow (veh)": 200}
    table = pd.concat(pd.DataFrame(columns | {"sensor": f"k{k}", "km": 1.5 * k}) for k in range(4))
    table[["speed (km/h)", "flow (veh)"]] += rng.integers(-4, 5, (len(table), 2))
    return table.sort_values("time", kind="stable", ignore_index=True)


@cache
def model():
    return trafficcli.train(feed(), "persistence", overrides=QUICK).model


@cache
def undisturbed():
    return forecast(feed())[0]


def forecast(table):
    found = model().forecast(table)
    return found, {notice["code"]: notice for notice in found.attrs["notices"]}


@given(st.integers(0, 3), st.integers(1, 16), st.sampled_from(["10min", "2h", "20D", "27000D"]))
def test_wrong_stamps_at_one_sensor_change_no_other_forecast(sensor, count, ahead):
    table = feed()
    wrong = table.index[table.sensor == f"k{sensor}"][-count:]
    table.loc[wrong, "time"] += pd.Timedelta(ahead)
    table.to_csv("feed.csv", index=False)
    (found, notices), expected = forecast("feed.csv"), undisturbed()
    others, columns = expected.sensor != f"k{sensor}", ["time", "median"]
    pd.testing.assert_frame_equal(found.loc[others, columns], expected.loc[others, columns])
    named = notices.get("beyond_present") or notices["stray_time"]
    assert any(f"line {row + 2}" in named["text"] for row in wrong)


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ([999, 999, 990], 999),
        ([999, 990, 990], 990),
        ([999, 997], 999),  # The other is late.
        ([999, 100, 100], 999),  # The others are long gone.
    ],
)
def test_the_present_is_where_most_living_sensors_end(ends, expected):
    readings = np.where(np.arange(1000)[:, None] <= ends, 80.0, np.nan)
    assert present_row(panel_of(readings), readings) == expected


def test_a_clock_that_was_always_days_ahead_or_a_last_row_that_jumps_is_named():
    table = feed()
    shifted = table.assign(
        time=table.time.mask(table.sensor == "k0", table.time + pd.Timedelta("2D"))
    )
    found, notices = forecast(shifted)
    assert (found.time[0], notices["beyond_present"]["sensors"]) == (NEXT, ["k0"])
    last = table.time == TIMES[-1]
    assert (
        "stray_time"
        in forecast(table.assign(time=table.time.mask(last, TIMES[-1] + pd.Timedelta("3D"))))[1]
    )
    table.loc[table.time > "2024-04-11 13:00", "speed (km/h)"] = np.nan
    assert "no sensor has a reading after" in forecast(table)[1]["late_sensor"]["text"]


@pytest.mark.parametrize("since", ["15:30", "10:00"])
def test_a_route_is_not_driven_through_a_detectors_zeros(since):
    table, keys = feed().drop(columns="flow (veh)"), {"dataset.route.sensors": ["k0", "k1", "k2"]}
    table.loc[(table.sensor == "k1") & (table.time > f"2024-04-11 {since}"), "speed (km/h)"] = 0
    found = trafficcli.forecast(table, horizon=1, overrides=keys)
    assert found.table["last_value"].item() == pytest.approx(4.5 / 40 * 3600, rel=0.1)
    assert "route_bridged" in {notice.code for notice in found.notices}


def test_a_late_sensor_has_its_age_and_a_notice():
    table = feed()
    found, notices = forecast(table[(table.sensor != "k1") | (table.time <= "2024-04-11 15:05")])
    assert found.groupby("sensor")["age_minutes"].first().tolist() == [0, 55, 0, 0]
    assert notices["late_sensor"]["sensors"] == ["k1"]
    assert not forecast(table)[1]


def test_fresh_zeros_are_named_and_todays_fault_comes_first():
    table, readings = feed(), ["speed (km/h)", "flow (veh)"]
    table.loc[(table.sensor == "k1") & (table.time > "2024-04-11 15:30"), readings] = 0
    assert forecast(table)[1]["reads_zero_now"]["sensors"] == ["k1"]
    table.loc[(table.sensor == "k1") & (table.time > "2024-04-11 10:00"), readings] = 0
    table.loc[(table.sensor == "k3") & (table.time.dt.day == 10), readings] = 0
    assert forecast(table)[1]["faulty_readings"]["sensors"] == ["k1", "k3"]


@pytest.mark.parametrize("clean", [None, "adaptive_smoothing"])
def test_a_route_bridges_a_dead_detector_and_never_goes_back(clean):
    table, keys = (
        feed(),
        {"dataset.route.sensors": ["k0", "k1", "k2", "k3"], "dataset.clean": clean},
    )
    dead = table.time > "2024-04-11"
    found = trafficcli.forecast(table[~dead | (table.sensor != "k2")], horizon=1, overrides=keys)
    row = found.table.iloc[0]
    assert (row["time"], row["regime"]) == (NEXT, "congested")
    assert row["last_value"] == pytest.approx(6 / 40 * 3600, rel=0.1)
    assert [n.sensors for n in found.notices if n.code == "route_bridged"] == [["k2"]]
    if not clean:
        late = trafficcli.forecast(table[table.time != TIMES[-2]], horizon=1, overrides=keys)
        assert late.table["time"].item() == NEXT
        with pytest.raises(UserError, match="No journey time is known at 2024-04-11 16:00"):
            trafficcli.forecast(
                table[(table.time < "2024-04-10") | (table.sensor == "k0")], overrides=keys
            )
