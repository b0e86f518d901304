from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.helpers import panel_of, spec_of
from trafficcli.data.network.graph import Graph
from trafficcli.data.seasonal.profile import Profile, slot_of, weekday
from trafficcli.data.splits import Split
from trafficcli.data.task import Task
from trafficcli.errors import UserError


@given(
    st.lists(st.booleans(), min_size=5, max_size=40).filter(any),
    st.integers(1, 4),
    st.integers(1, 4),
)
def test_scored_points_equal_a_brute_force_search(present, history, horizon):
    ticks = np.flatnonzero(present)
    panel = panel_of(np.arange(len(present))[:, None]).rows(ticks)
    task, period = Task(history=history, horizon=horizon), range(len(ticks) // 2, len(ticks))
    expected = {
        (tick, tick + step)
        for tick in ticks
        for step in task.steps
        if set(range(tick - history + 1, tick + step + 1)) <= set(ticks)
        and tick + step in ticks[period]
    }
    origins = task.origins(panel, period)
    truth = task.outcomes(panel, origins, period)[..., 0]
    found = {(ticks[origins[o]], truth[o, s]) for o, s in np.argwhere(~np.isnan(truth))}
    assert found == expected


def test_the_last_value_reaches_back_through_the_history_and_no_further():
    panel = panel_of([[1], [2], [np.nan], [np.nan], [np.nan]])
    last = Task(history=3).last_values(panel, np.array([2, 3, 4]))
    np.testing.assert_array_equal(last[:, 0], [2, 2, np.nan])


def test_splits_take_dates_and_fractions():
    periods = Split(validation="2024-01-01T02:00", test=0.75).periods(panel_of(np.ones((100, 1))))
    assert (periods.train, periods.validation, periods.test) == (
        range(24),
        range(24, 75),
        range(75, 100),
    )


@pytest.mark.parametrize("test", [0.5, 1.0, 7.0, "2030-01-01", "soon", "01/02/2024"])
def test_a_bad_split_is_named(test):
    with pytest.raises(UserError, match=r"dataset\.split\.test"):
        Split(validation=0.6, test=test).periods(panel_of(np.ones((100, 1))))


def edges_of(graph):
    return dict(zip(zip(graph.source, graph.target, strict=True), graph.weight, strict=True))


def test_a_road_stays_joined_through_dropped_sensors():
    graph = Graph.from_edges([(0, 1), (1, 2), (1, 3), (3, 4)]).among([4, 0, 2, -1])
    assert set(edges_of(graph)) == {(1, 0), (1, 2)}


def ring(count):
    return Graph.from_edges([(node, (node + 1) % count) for node in range(count)])


def test_a_stretch_of_a_ring_is_not_closed_the_long_way_round():
    assert edges_of(ring(30).among([3, 6, 9, 12])) == {(0, 1): 1, (1, 2): 1, (2, 3): 1}


def test_a_ring_with_sensors_all_round_stays_closed_and_its_long_gap_weighs_less():
    edges = edges_of(ring(10).among([0, 2, 4, 6]))
    assert edges == {(0, 1): 1, (1, 2): 1, (2, 3): 1, (3, 0): 0.5}


def test_kilometres_decide_what_is_a_detour_where_they_are_known():
    graph = replace(ring(5), length=np.array([9.0, 9, 1, 1, 1])).among([0, 2])
    assert (set(edges_of(graph)), graph.length.tolist()) == ({(1, 0)}, [3])


@pytest.mark.parametrize("seed", range(20))
def test_any_subset_has_the_edges_that_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    km = np.where(rng.random((12, 12)) < 0.18, rng.uniform(1, 3, (12, 12)), np.inf)
    np.fill_diagonal(km, np.inf)
    source, target = np.nonzero(np.isfinite(km))
    kept = rng.permutation(12)[:5].tolist()

    def floyd(stops):
        distance = km.copy()
        for stop in stops:
            distance = np.minimum(distance, distance[:, [stop]] + distance[[stop]])
        return distance

    anyhow, through = floyd(range(12)), floyd(set(range(12)) - set(kept))
    no_detour = np.isfinite(through) & (through <= np.minimum(anyhow, anyhow.T) + 1e-9)
    joined = (np.isfinite(km) | no_detour)[np.ix_(kept, kept)] & ~np.eye(5, dtype=bool)
    graph = Graph(source, target, np.ones(len(source)), length=km[source, target]).among(kept)
    assert set(edges_of(graph)) == set(zip(*np.nonzero(joined), strict=True))


def test_the_fingerprint_follows_the_numbers():
    panel = panel_of([[1], [np.nan]])
    assert panel.fingerprint() == panel_of([[1], [-np.nan]]).fingerprint()
    assert panel.fingerprint() != panel_of([[1], [0]]).fingerprint()
    assert panel.fingerprint() != replace(panel, sensors=("other",)).fingerprint()


def test_the_clock_agrees_with_pandas():
    times = pd.date_range("1969-12-25", periods=3000, freq="7min")
    np.testing.assert_array_equal(weekday(times.to_numpy()), times.day_of_week)
    np.testing.assert_array_equal(
        slot_of(times.to_numpy(), 96), times.hour * 4 + times.minute // 15
    )


def test_the_profile_recovers_a_weekly_pattern_despite_gaps():
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=24 * 7 * 60, freq="h")
    pattern = np.asarray(80 + 10 * np.sin(times.hour / 4) - 15 * (times.day_of_week >= 5))[:, None]
    values = np.where(rng.random(pattern.shape) < 0.2, np.nan, rng.normal(pattern, 1))
    profile = Profile.fit(times.to_numpy(), values, pd.Timedelta("1h"))
    np.testing.assert_allclose(profile.at(times.to_numpy()), pattern, atol=0.5)


def test_a_day_does_not_inform_its_own_held_out_profile():
    times = pd.date_range("2024-01-01", periods=24 * 20, freq="h").to_numpy()
    values = np.ones((len(times), 1))
    values[48:72] = 1000
    usual = Profile.held_out(times, values, pd.Timedelta("1h")).at(times)
    np.testing.assert_allclose(usual[48:72], 1)
    assert usual[72:96].min() > 10


@pytest.mark.usefixtures("real_data")
def test_each_fold_of_amsnet_has_the_same_weeks_in_another_order():
    def weeks(fold):
        speeds = spec_of("dataset=amsnet", f"dataset.fold={fold}").dataset.load().readings("speed")
        return list(np.nansum(speeds.reshape(52, -1), axis=1))

    first, second = weeks(0), weeks(1)
    assert first != second
    assert sorted(first) == sorted(second)


@pytest.mark.parametrize(
    ("dataset", "sensors", "step", "mae", "rmse"),
    [
        ("amsterdam_corridor", 6, 1, 3.42, 6.41),
        ("amsterdam", 193, 10, 5.81, 13.35),
        ("m6", 6, 4, 10.85, 20.51),
        ("i5", 88, 6, 2.30, 4.16),
    ],
)
@pytest.mark.usefixtures("real_data")
def test_protocols_give_the_known_last_value_errors(dataset, sensors, step, mae, rmse):
    spec = spec_of(f"dataset={dataset}", "model=persistence")
    panel, periods = spec.dataset.prepare(spec.dataset.load(), "speed")
    origins = spec.task.origins(panel, periods.test)
    truth = spec.task.outcomes(panel, origins, periods.test)[:, step - 1]
    errors = truth - spec.task.last_values(panel, origins)
    assert len(panel.sensors) == sensors
    assert np.nanmean(np.abs(errors)) == pytest.approx(mae, rel=0.003)
    assert np.sqrt(np.nanmean(errors**2)) == pytest.approx(rmse, rel=0.003)
