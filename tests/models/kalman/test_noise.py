"""Q and R from the readings alone."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from tests.support.helpers import fit_data, panel_of
from trafficcli.data.task import Task
from trafficcli.models.kalman.model import KalmanFilter
from trafficcli.models.kalman.noise import NoiseModel
from trafficcli.models.kalman.recursion import StateEstimate

F, Q = np.array([[0.8, 0.15], [-0.1, 0.9]]), np.array([[2, 0.6], [0.6, 1]])
SQUARE, TALL = np.eye(2), np.array([[1, 0], [0, 1], [0.5, 0.5]])
TASK = Task(history=2, horizon=1)


def simulate(steps, H, R, F=F, Q=Q, gaps=0.1):
    """Readings [time, sensor] with gaps, and what they would be without noise."""
    rng = np.random.default_rng(0)
    states = rng.multivariate_normal(np.zeros(len(Q)), Q, steps)
    for row in range(1, steps):
        states[row] += F @ states[row - 1]
    readings = rng.normal(states @ H.T, np.sqrt(R))
    readings[rng.random(readings.shape) < gaps] = np.nan
    return readings, states @ H.T


def fitted(readings, **settings):
    return KalmanFilter(use_profile=False, **settings).fit(fit_data(panel_of(readings, "6h"), TASK))


def statsmodels_of(model, readings):
    other = KalmanSmoother(*model.H.shape, tolerance=0)
    other.bind(readings)
    other["design"], other["obs_cov"], other["transition"] = model.H, np.diag(model.R), model.F
    other["selection"], other["state_cov"] = np.eye(len(model.Q)), model.Q
    other.initialize_known(*model.start)
    return other


def test_the_smoother_agrees_with_statsmodels_in_each_segment():
    R = np.array([1, 0.5, 2])
    readings, _ = simulate(80, TALL, R, gaps=0.3)
    model = NoiseModel(F, TALL, Q, R, StateEstimate(np.ones(2), 3 * Q))
    means, covariances, lagged = model.smooth(readings, np.arange(80) // 40)
    for start in (0, 40):
        rows = slice(start, start + 40)
        expected = statsmodels_of(model, readings[rows].copy()).smooth()
        np.testing.assert_allclose(means[rows], expected.smoothed_state.T, atol=1e-9)
        np.testing.assert_allclose(covariances[rows], expected.smoothed_state_cov.T, atol=1e-9)
        across = expected.smoothed_state_autocov.transpose(2, 0, 1)[:-1]
        np.testing.assert_allclose(lagged[start : start + 39], across, atol=1e-9)


def test_em_ends_at_the_peak_of_statsmodels_likelihood():
    readings, _ = simulate(600, TALL, np.array([1, 0.5, 2]))
    found = NoiseModel.fit(readings, np.zeros(600, int), TALL)

    def cost(values):
        root = np.array([[values[4], 0], values[5:7]])
        model = replace(found, F=values[:4].reshape(2, 2), Q=root @ root.T, R=np.exp(values[7:]))
        return -statsmodels_of(model, readings).loglike()

    best = minimize(cost, np.r_[F.ravel(), 1, 0, 1, 0, 0, 0], method="L-BFGS-B")
    assert statsmodels_of(found, readings).loglike() == pytest.approx(-best.fun, abs=0.05)
    np.testing.assert_allclose(found.R, np.exp(best.x[7:]), rtol=0.02)


@pytest.mark.parametrize(("H", "R"), [(SQUARE, [3, 0.5]), (TALL, [3, 0.5, 1])])
def test_known_noises_are_recovered_without_a_truth(H, R):
    weights = fitted(simulate(20_000, H, R)[0], observation=H.tolist()).weights
    np.testing.assert_allclose(weights["reading_noise"], np.diag(R), rtol=0.08)
    np.testing.assert_allclose(weights["process_noise"], Q, rtol=0.1)
    np.testing.assert_allclose(weights["transitions"].mean(axis=0), F, atol=0.02)


@pytest.mark.parametrize("with_route", [False, True])
def test_a_network_is_fitted_in_groups_of_sensors_that_move_together(with_route):
    """Sensors k and k + 8 are a pair like the one above. A route spans all the groups."""
    H = np.vstack([np.eye(16), np.full((int(with_route), 16), 1 / 16)])
    R, pairs = np.linspace(0.5, 3, len(H)), np.eye(8)
    readings, _ = simulate(5000, H, R, np.kron(F, pairs), np.kron(Q, pairs))
    weights = fitted(readings, observation=H.tolist() if with_route else None).weights
    assert np.abs(np.diag(weights["reading_noise"]) / R - 1).mean() < 0.1
    by_pair = weights["process_noise"].reshape(2, 8, 2, 8)
    np.testing.assert_allclose(np.einsum("ikjk->ij", by_pair) / 8, Q, rtol=0.1)


def test_noisy_readings_are_forecast_better_than_from_the_residuals():
    readings, clean = simulate(6000, SQUARE, [8, 8])
    panel, origins = panel_of(readings, "6h"), np.arange(5100, 5999)

    def error(noise_from):
        forecast = fitted(readings, noise_from=noise_from).predict(panel, origins)
        return np.mean((forecast.mean[:, 0] - clean[origins + 1]) ** 2)

    assert error("likelihood") < 0.95 * error("residuals")


@pytest.mark.parametrize(("R", "said"), [(0, True), (0.5, False)])
def test_the_log_and_the_report_say_when_there_is_no_noise(caplog, monkeypatch, R, said):
    monkeypatch.setattr(logging.getLogger("trafficcli"), "propagate", True)
    caplog.set_level(logging.INFO, "trafficcli")
    readings, _ = simulate(20_000, SQUARE, R)
    table = fitted(readings).explain(panel_of(readings, "6h"), np.arange(100))[-1]
    assert ("no noise to filter at every sensor" in caplog.text) == said
    assert ("no noise to filter" in table.caption) == said


@pytest.mark.parametrize("observation", [None, [[1, 0, 0, 0, 1], *np.eye(5)[1:4].tolist()]])
def test_dead_stuck_and_repeated_sensors_still_give_a_forecast(observation):
    live = simulate(400, SQUARE, 1)[0][:, 0]
    readings = np.c_[live, live, np.full(400, 50), np.full(400, np.nan)]
    model = fitted(readings, observation=observation)
    forecast = model.predict(panel_of(readings, "6h"), np.arange(340, 399))
    assert np.isfinite(forecast.distribution.scale).all()
    np.testing.assert_allclose(forecast.mean[:, 0, 2], 50, atol=0.5)
