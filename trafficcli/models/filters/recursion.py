"""The Kalman recursion as compiled pure functions, in float64 (Wu et al., eqs. 6–8).

N is the size of the state and M the number of sensors.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from trafficcli.arrays import Array
from trafficcli.models.filters.small_matrices import (
    add_sandwich,
    divide,
    times_transposed,
    times_vector,
)

# An adaptive variance may fall to this share of its training value, and no lower.
LEAST_VARIANCE = 0.05


class Belief(NamedTuple):
    """A Gaussian state. mean: [N]. covariance: [N, N]."""

    mean: Array
    covariance: Array


class System(NamedTuple):
    """transitions: [slot, N, N]. observation: [M, N]. Noises: [N, N] and [M, M]."""

    transitions: Array
    observation: Array
    process_noise: Array
    reading_noise: Array


@njit(cache=True)
def advance(state: Belief, transition: Array, noise: Array) -> Belief:
    """The prior one step on (eqs. 6a and 7a)."""
    F = transition
    return Belief(times_vector(F, state.mean), add_sandwich(noise, F, state.covariance))


@njit(cache=True)
def condition(state: Belief, reading: Array, observation: Array, noise: Array) -> Belief:
    """Update on the sensors that reported (eqs. 6b–8, in Joseph form to stay positive definite).

    reading: [M], NaN where missing.
    """
    H, R, P = observation.copy(), noise.copy(), state.covariance
    innovation = times_vector(H, state.mean)
    for m in range(len(reading)):
        innovation[m] = reading[m] - innovation[m]
        if np.isnan(reading[m]):
            # A sensor that sees nothing, with noise of its own, gets a gain of exactly zero.
            innovation[m] = H[m, :] = R[m, :] = R[:, m] = 0.0
            R[m, m] = 1.0

    K = divide(times_transposed(P, H), add_sandwich(R, H, P))
    mean, lost = times_vector(K, innovation), times_transposed(K, H.T.copy())
    for n in range(len(mean)):
        mean[n] += state.mean[n]
        lost[n, n] -= 1  # K H − I; its sign cancels in the sandwich.
    return Belief(mean, add_sandwich(add_sandwich(np.zeros(P.shape), K, R), lost, P))


@njit(cache=True)
def run_filter(
    system: System, start: Belief, readings: Array, slots: Array, wanted: Array, window: int
) -> list[tuple[Array, Array, Array, Array]]:
    """Filter `readings` [time, M] from the prior `start`; slots: [time] picks each row's F.

    With `window` > 0 the variances in Q and R are estimated anew from that many rows.
    Returns the posterior mean and covariance, and Q and R, at each `wanted` [time] row.
    """
    H, Q, R = system.observation, system.process_noise, system.reading_noise
    recent_q, recent_r = np.full((window, len(Q)), np.nan), np.full((window, len(R)), np.nan)
    prior, results = start, []
    for row in range(len(readings)):
        state = condition(prior, readings[row], H, R)
        if window > 0 and row > 0:
            oldest = row % window
            _sample_noise(prior, state, readings[row], H, Q, recent_q[oldest], recent_r[oldest])
            Q = _rescale(system.process_noise, recent_q)
            R = _rescale(system.reading_noise, recent_r)
        if wanted[row]:
            results.append((state.mean, state.covariance, Q, R))
        prior = advance(state, system.transitions[slots[row]], Q)
    return results


@njit(cache=True)
def _sample_noise(
    prior: Belief, state: Belief, reading: Array, H: Array, Q: Array, q: Array, r: Array
) -> None:
    """Write one step's estimates of the variances into `q` [N] and `r` [M]; NaN where unseen.

    As in Guo, Huang and Williams (2014), Q follows the squared corrections. R follows what is
    left of the innovations after them: on whole innovations, a surprise would count twice.
    """
    expected, spread = times_vector(H, state.mean), times_transposed(H, state.covariance)
    q[:] = np.nan
    for m in range(len(r)):
        r[m] = (reading[m] - expected[m]) ** 2
        for n in range(len(q)):
            r[m] += spread[m, n] * H[m, n]
            if H[m, n] != 0 and not np.isnan(reading[m]):
                explained = prior.covariance[n, n] - state.covariance[n, n] - Q[n, n]
                q[n] = (state.mean[n] - prior.mean[n]) ** 2 - explained


@njit(cache=True)
def _rescale(trained: Array, samples: Array) -> Array:
    """Keep the correlations of `trained`, and take each variance from a column of `samples`.

    The training value counts as one more sample, and stands in for those that are missing.
    """
    result = trained.copy()
    for i in range(len(trained)):
        total = 1.0
        for sample in samples[:, i]:
            total += 1.0 if np.isnan(sample) else sample / trained[i, i]
        scale = np.sqrt(max(total / (len(samples) + 1), LEAST_VARIANCE))
        for j in range(len(trained)):
            result[i, j] *= scale
            result[j, i] *= scale
    return result
