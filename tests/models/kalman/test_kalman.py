from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as FilterPy
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsModels

from tests.support.helpers import fit_data, panel_of
from trafficcli.data.task import Task
from trafficcli.models.kalman.model import KalmanFilter
from trafficcli.models.kalman.recursion import StateEstimate, System, advance, condition, run_filter
from trafficcli.models.kalman.transition import Moments, Pairs


def random_covariance(rng, size):
    factor = rng.normal(size=(size, size))
    return factor @ factor.T + np.eye(size)


def filtered(system, start, readings, slots, window=0):
    output = run_filter(system, start, readings, slots, np.ones(len(readings), bool), window)
    return map(np.array, zip(*output, strict=True))


@pytest.mark.parametrize(("states", "sensors"), [(3, 3), (2, 5), (4, 2), (15, 14)])
def test_the_recursion_agrees_with_statsmodels_gaps_included(states, sensors):
    rng = np.random.default_rng(states)
    F, H = rng.normal(0, 0.8 / states**0.5, (4, states, states)), rng.normal(size=(sensors, states))
    Q, R, P = (random_covariance(rng, size) for size in (states, sensors, states))
    readings, slots = rng.normal(0, 3, (200, sensors)), np.arange(200) % 4
    readings[rng.random(readings.shape) < 0.3] = readings[50:55] = np.nan
    means, covariances, *_ = filtered(
        System(F, H, Q, R), StateEstimate(np.ones(states), P), readings, slots
    )

    other = StatsModels(sensors, states, tolerance=0)
    other.bind(readings)
    other["design"], other["obs_cov"], other["transition"] = H, R, F[slots].transpose(1, 2, 0)
    other["selection"], other["state_cov"] = np.eye(states), Q
    other.initialize_known(np.ones(states), P)
    expected = other.filter()
    np.testing.assert_allclose(means, expected.filtered_state.T, rtol=0, atol=1e-8)
    np.testing.assert_allclose(covariances, expected.filtered_state_cov.T, rtol=0, atol=1e-8)


def test_covariance_stays_positive_definite_over_100_000_ill_conditioned_steps():
    rng = np.random.default_rng(0)
    F = np.array([[[1, 1, 0], [0, 1, 1], [0, 0, 0.999]]])
    H = np.array([[1, 1, 1], [1, 1, 1 + 1e-4]])
    system = System(F, H, np.diag([1e-9, 1e-6, 1e2]), 1e-8 * np.eye(2))
    readings = rng.normal(size=(100_000, 2))
    readings[rng.random(readings.shape) < 0.2] = np.nan
    start = StateEstimate(np.zeros(3), 1e4 * np.eye(3))
    _, covariances, *_ = filtered(system, start, readings, np.zeros(len(readings), int))
    eigenvalues = np.linalg.eigvalsh(covariances)
    assert eigenvalues.min() > 0
    assert (eigenvalues[:, -1] / eigenvalues[:, 0]).max() > 1e10
    np.testing.assert_array_equal(covariances, covariances.mT)


def test_the_two_stages_on_their_own_agree_with_filterpy_and_leave_their_input_alone():
    rng = np.random.default_rng(0)
    F, H, reading = rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), rng.normal(size=2)
    Q, R, P = (random_covariance(rng, size) for size in (3, 2, 3))
    start = StateEstimate(np.ones(3), P.copy())
    found = condition(advance(start, F, Q), reading, H, R)
    other = FilterPy(3, 2)
    other.x, other.P = np.ones(3), P.copy()
    other.predict(F=F, Q=Q)
    other.update(reading, R, H)
    np.testing.assert_allclose(found.mean, other.x)
    np.testing.assert_allclose(found.covariance, other.P)
    np.testing.assert_array_equal(start.covariance, P)


@pytest.mark.parametrize("shrink_to", ["zero", "identity"])
def test_a_local_transition_is_a_ridge_regression_of_each_row_on_its_support(shrink_to):
    rng = np.random.default_rng(0)
    before, after = rng.normal(size=(2, 9, 3))
    times = np.datetime64("2024-01-01T08:00", "ns") + np.arange(9) * np.timedelta64(1, "D")
    pairs = Pairs(before, after, times, support=np.array([[0, 2], [1, 1], [2, 1]]))
    found = Moments.of(pairs, 24, 1.0).solve(4.0, shrink_to)

    expected = np.zeros((3, 3))
    for row, columns in enumerate([[0, 2], [1], [2, 1]]):
        prior = 2 * np.eye(len(columns))[0] * (shrink_to == "identity")
        design = np.vstack([before[:, columns], 2 * np.eye(len(columns))])
        expected[row, columns] = np.linalg.lstsq(design, np.r_[after[:, row], prior])[0]
    np.testing.assert_allclose(pairs.residuals(found), after - before @ expected.T)


def test_the_transition_minimises_equation_3():
    rng = np.random.default_rng(0)
    before, after = rng.normal(size=(2, 9, 3))
    times = np.datetime64("2024-01-01T08:00", "ns") + np.arange(9) * np.timedelta64(1, "D")
    eta, omega = 5.0, 0.8
    found = Moments.of(Pairs(before, after, times), 24, omega).solve(eta, "zero")[8]

    root = np.sqrt(omega ** np.arange(8, -1, -1))[:, None]
    design = np.vstack([root * before, np.sqrt(eta * omega**9) * np.eye(3)])
    expected = np.linalg.lstsq(design, np.vstack([root * after, np.zeros((3, 3))]))[0].T
    np.testing.assert_allclose(found, expected)


def linear_system(steps, H, seed=0):
    rng = np.random.default_rng(seed)
    F, Q = np.array([[0.8, 0.15], [-0.1, 0.9]]), np.array([[2, 0.6], [0.6, 1]])
    states = rng.multivariate_normal([0, 0], Q, steps)
    for row in range(1, steps):
        states[row] += F @ states[row - 1]
    truth = states @ H.T
    readings = rng.normal(truth, 0.7)
    readings[rng.random(readings.shape) < 0.1] = np.nan
    return panel_of(readings, "6h", truth=truth[..., None]), F, Q


@pytest.mark.parametrize("H", [np.eye(2), np.array([[1, 0], [0, 1], [0.5, 0.5]])])
def test_the_model_recovers_a_known_system_and_forecasts_as_filterpy_does(H):
    panel, F, Q = linear_system(30_000, H)
    task = Task(history=2, horizon=3)
    model = KalmanFilter(use_profile=False, observation=H.tolist()).fit(fit_data(panel, task))
    weights = model.weights
    np.testing.assert_allclose(weights["transitions"].mean(axis=0), F, atol=0.015)
    np.testing.assert_allclose(weights["process_noise"], Q, atol=0.05)
    np.testing.assert_allclose(weights["reading_noise"], 0.49 * np.eye(len(H)), atol=0.02)

    readings = np.nan_to_num(panel.values[:20])
    readings[7] = np.nan
    forecast = model.predict(replace(panel.rows(slice(20)), values=readings), np.array([19]))
    other = FilterPy(2, len(H))
    other.x, other.P, other.H = weights["start_mean"], weights["start_covariance"], H
    other.Q, other.R = weights["process_noise"], weights["reading_noise"]
    for row in range(22):
        other.update(readings[row, :, 0] if row < 20 and row != 7 else None)
        other.predict(F=weights["transitions"][row % 4])
    variance = np.diag(H @ other.P @ H.T + weights["unexplained"])
    np.testing.assert_allclose(forecast.mean[0, 2], H @ other.x, rtol=0, atol=1e-8)
    np.testing.assert_allclose(forecast.distribution.scale[0, 2] ** 2, variance, rtol=0, atol=1e-8)


def test_the_adaptive_filter_follows_a_change_of_noise():
    rng = np.random.default_rng(0)
    walk = rng.normal(0, np.repeat([1, 4], 4000)).cumsum()[:, None]
    one = np.ones((1, 1))
    system, start = System(one[None], one, one, 0.01 * one), StateEstimate(np.zeros(1), one)
    _, _, Q, R = filtered(system, start, walk, np.zeros(8000, int), window=200)
    innovation_variance = (Q + 2 * R)[:, 0, 0]
    assert innovation_variance[1000:4000].mean() == pytest.approx(1, rel=0.15)
    assert innovation_variance[5000:].mean() == pytest.approx(16, rel=0.15)
