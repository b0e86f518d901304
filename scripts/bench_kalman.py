"""The `kf` recursion at six sensors, beside statsmodels and filterpy on the same readings."""

import timeit

import numpy as np
from filterpy.kalman import KalmanFilter as FilterPy
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsModels

from trafficcli.models.kalman.recursion import StateEstimate, System, run_filter

SENSORS, STEPS, SLOTS = 6, 20_000, 288

rng = np.random.default_rng(0)
IDENTITY = np.eye(SENSORS)
TRANSITIONS = 0.8 * IDENTITY + rng.normal(0, 0.03, (SLOTS, SENSORS, SENSORS))
READINGS, SLOT = rng.normal(size=(STEPS, SENSORS)), np.arange(STEPS) % SLOTS


def ours() -> np.ndarray:
    system = System(TRANSITIONS, IDENTITY, IDENTITY, IDENTITY)
    start, wanted = StateEstimate(np.zeros(SENSORS), IDENTITY), np.ones(STEPS, bool)
    return run_filter(system, start, READINGS, SLOT, wanted, 0)[-1][0]


def statsmodels() -> np.ndarray:
    model = StatsModels(SENSORS, SENSORS, tolerance=0)
    model.bind(READINGS)
    model["design"] = model["obs_cov"] = model["selection"] = model["state_cov"] = IDENTITY
    model["transition"] = TRANSITIONS[SLOT].transpose(1, 2, 0)
    model.initialize_known(np.zeros(SENSORS), IDENTITY)
    return model.filter().filtered_state[:, -1]


def filterpy() -> np.ndarray:
    model = FilterPy(SENSORS, SENSORS)
    model.H = IDENTITY
    for reading, transition in zip(READINGS, TRANSITIONS[SLOT], strict=True):
        model.update(reading)
        model.predict(F=transition)
    return model.x_post[:, 0]


if __name__ == "__main__":
    expected, our_seconds = ours(), min(timeit.repeat(ours, number=1, repeat=5))
    print(f"kf: {1e6 * our_seconds / STEPS:.1f} µs a step")
    for peer in (statsmodels, filterpy):
        np.testing.assert_allclose(peer(), expected, atol=1e-8)
        ratio = min(timeit.repeat(peer, number=1, repeat=3)) / our_seconds
        print(f"  {peer.__name__} takes {ratio:.1f} times as long")
