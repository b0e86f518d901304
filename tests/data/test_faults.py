"""Broken detectors are named, and judged from the past alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trafficcli
from tests.support.demand import counts, trained
from tests.support.helpers import panel_of, spec_of
from trafficcli.data.cleaning.faults import CONSTANT, RESCALED, SPIKE, ZERO, Faults

DAY = 24
FAULTS = {
    ZERO: lambda values: 0 * values,
    CONSTANT: lambda values: 0 * values + 77,
    SPIKE: lambda values: np.where(np.arange(len(values)) % 50, values, 9999),
    RESCALED: lambda values: 3 * values,
}


def faults_of(table, step="1h"):
    return Faults.of(panel_of(table, step, "flow"))


def broken(kind, days=slice(30 * DAY, 36 * DAY)):
    table = counts(sizes=(300, 200, 250, 150))
    table.iloc[days, 1] = FAULTS[kind](table.iloc[days, 1].to_numpy())
    return table


@pytest.mark.parametrize("kind", FAULTS)
def test_each_kind_is_found_with_its_sensor_and_dates(kind):
    found = faults_of(broken(kind)).table().set_index("fault").loc[kind]
    assert found["sensor"] == "s1"
    assert f"{found['first']:%m-%d}" == "01-31"
    assert found["last"].day in (4, 5)
    assert found["plain"] == (kind != RESCALED)


def test_a_sensor_that_begins_at_zero_is_not_taken_for_an_empty_road():
    found = faults_of(broken(ZERO, slice(20 * DAY))).table()
    assert found[["fault", "readings"]].to_numpy().tolist() == [[ZERO, 20 * DAY]]


@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
def test_quiet_lanes_at_night_are_no_fault(step):
    table = counts(sizes=(0.3, 1, 3, 10, 300), step=step)
    assert (table == 0).mean().max() > 0.8
    removed = faults_of(table, step).removed().readings("flow")
    assert np.isnan(removed).mean() < 0.001


@given(st.sampled_from(list(FAULTS)), st.integers(29 * DAY, 38 * DAY))
def test_what_is_removed_does_not_depend_on_later_readings(kind, end):
    table = broken(kind)
    whole, so_far = (faults_of(own).removed().values for own in (table, table[:end]))
    np.testing.assert_array_equal(whole[:end], so_far)


@pytest.mark.parametrize("faults", ["drop", "keep"])
def test_one_dead_sensor_is_named_and_leaves_the_others_intervals_alone(faults, caplog):
    healthy, dead = counts(sizes=(300, 200, 250, 150)), broken(ZERO, slice(38 * DAY, None))
    run = trained(healthy[: 36 * DAY], overrides={"dataset.faults": faults})

    def widths(table):
        forecast = run.forecast(table[:-16]).query("sensor != 'b'")
        return (forecast["upper"] - forecast["lower"]).groupby(forecast["sensor"]).mean()

    before = widths(healthy)
    assert "reads zero" not in caplog.text
    np.testing.assert_allclose(widths(dead), before, rtol=0.1)
    assert "b reads zero" in caplog.text


def test_training_does_not_score_a_fault_unless_asked_to(caplog):
    table = broken(ZERO, slice(38 * DAY, None))
    dropped, kept = (trained(table, overrides={"dataset.faults": own}) for own in ("drop", "keep"))
    assert "b reads zero" in caplog.text
    zeros = [(run.forecasts.query("sensor == 'b'")["truth"] == 0).mean() for run in (dropped, kept)]
    assert zeros[0] < 0.15 < 0.5 < zeros[1]


def test_inspect_lists_a_fault_and_saves_what_the_file_says():
    table = broken(ZERO)
    seen = trafficcli.inspect(table, target="flow")
    assert "b reads zero" in seen.facts["Fault 1"]
    assert seen.faults["sensor"].tolist() == ["b"]
    assert seen.table["flow"].count() == table.size


@pytest.mark.parametrize("name", ["i5", "m6"])
def test_few_readings_of_sound_roads_are_flagged(name, real_data):
    panel = spec_of(f"dataset={name}", "model=persistence").dataset.load()
    flagged = Faults.of(panel).table()["readings"].sum()
    assert flagged < 0.01 * np.isfinite(panel.values).sum()
