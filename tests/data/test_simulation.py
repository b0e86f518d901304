import numpy as np
import pytest

from trafficcli.data.journeys import finished_journey_times
from trafficcli.data.simulation.cell_transmission import CAPACITY, CAPACITY_DROP, CELL_KM, propagate
from trafficcli.data.simulation.corridor import simulate_corridor


def road(demand, bottleneck=CAPACITY, cells=12):
    inflow, capacity = np.zeros((len(demand), cells)), np.full((len(demand), cells), CAPACITY)
    inflow[:, 0], capacity[:, -2] = demand, bottleneck
    return propagate(inflow, np.zeros(cells), capacity, np.full_like(inflow, 110), 25)


def test_every_vehicle_that_enters_leaves():
    demand = np.r_[np.full(12, 2500.0), np.zeros(40)]
    flow, density = road(demand, bottleneck=1500)
    assert flow[:, -1].sum() == pytest.approx(demand.sum())
    assert density[-1].sum() * CELL_KM < 1e-6


def test_a_queue_grows_upstream_and_discharges_below_capacity():
    flow, density = road(np.full(24, 1700.0), bottleneck=1500)
    assert flow[-1, -1] == pytest.approx(1500 * (1 - CAPACITY_DROP))
    jammed_from = (density[:, :-2] > 40).argmax(axis=0)
    assert (np.diff(jammed_from) <= 0).all()
    assert jammed_from[0] > jammed_from[-1] > 0


def test_a_journey_through_a_slowdown_takes_the_time_worked_out_by_hand():
    speeds = np.array([[60.0, 60], [60, 60], [30, 30], [30, np.nan]])
    # Arriving at 150 s: 30 s at 30 km/h make 250 m, and the other 750 m take 45 s at 60 km/h.
    seconds = finished_journey_times(speeds, np.array([0.4, 0.6]), 60.0)
    np.testing.assert_allclose(seconds, [np.nan, 60, 75, np.nan])


def test_the_corridor_is_seeded_and_has_the_features_of_real_traffic():
    panel = simulate_corridor(detectors=5, days=28, seed=0)
    assert panel.simulated
    assert panel.fingerprint() == simulate_corridor(5, 28, 0).fingerprint()
    assert panel.fingerprint() != simulate_corridor(5, 28, 1).fingerprint()

    speed, times = panel.labels("speed")[:, 3], panel.times
    assert speed[(times.hour == 8) & (times.day_of_week < 5)].mean() < 70
    assert speed[(times.hour == 8) & (times.day_of_week >= 5)].mean() > 95
    night, wet = times.hour < 5, panel.covariates["rain"] > 1
    assert speed[night & wet].mean() < speed[night & ~wet].mean() - 5
    assert 0.005 < np.isnan(panel.readings("speed")).mean() < 0.05
    assert 2 < np.nanstd(panel.readings("speed")[:, 3] - speed) < 3


def test_the_corridor_can_be_any_length():
    panel = simulate_corridor(detectors=40, days=1, seed=0)
    assert (len(panel.sensors), len(panel.graph.source)) == (41, 39)
