from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.helpers import panel_of, read
from trafficcli.data.cleaning.smoothing import AdaptiveSmoothing
from trafficcli.data.cleaning.st_dbscan import StDbscan
from trafficcli.errors import UserError


def trips(per_hour, seed=0):
    """Half a day of trips of 10 minutes, which take 25 in a sudden jam; 5% make a detour."""
    rng = np.random.default_rng(seed)
    departures = np.sort(rng.uniform(0, 12 * 3600, 12 * per_hour))
    usual = np.interp(departures / 3600, [4, 4.1, 6, 6.7], [600, 1500, 1500, 600])
    detour = rng.random(len(usual)) < 0.05
    durations = (
        usual
        * rng.lognormal(0, 0.06, len(usual))
        * np.where(detour, rng.uniform(1.7, 5, len(usual)), 1)
    )
    return departures, durations, detour, usual > 650


@pytest.mark.parametrize("per_hour", [120, 600, 3000])
def test_st_dbscan_removes_detours_and_keeps_a_sudden_jam(per_hour):
    departures, durations, detour, jam = trips(per_hour)
    kept = StDbscan().keep(departures + durations, durations, 300)
    assert 1 - kept[detour].mean() >= 0.95
    assert kept[~detour].mean() >= 0.98
    assert kept[~detour & jam].mean() >= 0.98


def test_st_dbscan_judges_a_trip_without_later_intervals():
    departures, durations, *_ = trips(200)
    arrivals = departures + durations
    whole = StDbscan().keep(arrivals, durations, 300)
    for end in (15_000, 15_600, 16_200):
        known = arrivals < end
        np.testing.assert_array_equal(
            StDbscan().keep(arrivals[known], durations[known], 300), whole[known]
        )


def test_trips_are_cleaned_then_averaged_by_arrival():
    starts = pd.date_range("2024-01-01 08:00", periods=40, freq="30s")
    seconds = np.where(np.arange(40) == 3, 900, 300)
    frame = pd.DataFrame({"route": "A", "start": starts, "travel time (s)": seconds})
    Path("trips.csv").write_text(frame.to_csv(index=False))
    panel = read("trips.csv", clean="st_dbscan", interval="5min")
    assert panel.times[0] == pd.Timestamp("2024-01-01 08:05")
    assert panel.values.ravel().tolist() == [300] * 4
    with pytest.raises(UserError, match=r"dataset\.interval=5min"):
        read("trips.csv", clean="st_dbscan")


def jam_waves():
    km, hours = np.arange(7) * 0.5, np.arange(240)[:, None] / 60
    field = 30 + 20 * np.sin(2 * np.pi * (hours + km / 15) * 6)
    return field, panel_of(field, "1min", units={"speed": "km/h"}, positions=km)


def test_smoothing_follows_a_jam_upstream_better_than_interpolation():
    field, panel = jam_waves()
    values = panel.values.copy()
    values[100:140, 3] = np.nan
    filled = AdaptiveSmoothing().fill(replace(panel, values=values))
    error = np.abs(filled.readings("speed") - field)[100:140, 3].mean()
    assert error < 0.5 * np.abs((field[:, 2] + field[:, 4]) / 2 - field[:, 3])[100:140].mean()
    np.testing.assert_array_equal(filled.labels("speed"), values[..., 0])
    np.testing.assert_array_equal(filled.values[:100], values[:100])


def test_smoothing_uses_the_past_only():
    _, panel = jam_waves()
    panel.values[np.random.default_rng(0).random(panel.values.shape) < 0.3] = np.nan
    whole, start = (AdaptiveSmoothing().fill(part) for part in (panel, panel.rows(slice(90))))
    np.testing.assert_allclose(start.values, whole.values[:90])
