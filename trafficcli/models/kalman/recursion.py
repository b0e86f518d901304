"""The Kalman recursion, compiled and in float64 (Wu et al., eqs. 6–8).

N is the size of the state and M the number of sensors. Readings are whitened and then taken one
at a time, which gives the same posterior as eq. 8 and needs no matrix inverse.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trafficcli.arrays import Array
from trafficcli.models.kalman import small_matrices
from trafficcli.models.kalman.small_matrices import kernel, times_transposed, times_vector

# An adaptive variance may fall to this share of its training value, and no lower.
LEAST_VARIANCE = 0.05


class StateEstimate(NamedTuple):
    """A Gaussian state. mean: [N]. covariance: [N, N]."""

    mean: Array
    covariance: Array


class System(NamedTuple):
    """transitions: [slot, N, N]. observation: [M, N]. Noises: [N, N] and [M, M]."""

    transitions: Array
    observation: Array
    process_noise: Array
    reading_noise: Array


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Some rows' states, and the Q and R then in force. Indexing gives the four of a row."""

    means: Array
    covariances: Array
    process_noises: Array
    reading_noises: Array

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, rows: int | slice) -> Any:
        parts = tuple(part[rows] for part in vars(self).values())
        return Posteriors(*parts) if isinstance(rows, slice) else parts

    def __iter__(self) -> Iterator[tuple[Array, ...]]:
        return zip(*vars(self).values(), strict=True)


def advance(state: StateEstimate, transition: Array, noise: Array) -> StateEstimate:
    """The prior one step on (eqs. 6a and 7a)."""
    x, P = np.array(state.mean, float), np.array(state.covariance, float)
    _advance(x, P, transition, noise, np.empty_like(x), np.empty_like(P))
    return StateEstimate(x, P)


def condition(
    state: StateEstimate, reading: Array, observation: Array, noise: Array
) -> StateEstimate:
    """Update on the sensors that reported. reading: [M], NaN where missing."""
    still = np.eye(len(state.mean))
    system, row = System(still[None], observation, still, noise), np.zeros(1, int)
    return StateEstimate(*run_filter(system, state, reading[None], row, row == 0, 0)[0][:2])


def run_filter(
    system: System, start: StateEstimate, readings: Array, slots: Array, wanted: Array, window: int
) -> Posteriors:
    """Filter `readings` [time, M] from the prior `start`; slots: [time] picks each row's F.

    With `window` > 0 the variances in Q and R are estimated anew from that many rows.
    Returns the posteriors at the `wanted` [time] rows.
    """
    # One memory layout, so that the loop is compiled once.
    F, H, Q, R, x, P, y = (np.array(a, float, order="C") for a in (*system, *start, readings))
    count = int(wanted.sum())
    means, covariances = np.empty((count, *x.shape)), np.empty((count, *P.shape))
    if window:
        noises = [np.empty((count, *noise.shape)) for noise in (Q, R)]
        _filter(System(F, H, Q, R), x, P, y, slots, wanted, window, means, covariances, *noises)
    else:
        _filter(System(F, H, Q, R), x, P, y, slots, wanted, 0, means, covariances, F[:0], F[:0])
        noises = [np.broadcast_to(noise, (count, *noise.shape)) for noise in (Q, R)]
    return Posteriors(means, covariances, *noises)


@kernel
def _filter(
    system: System,
    x: Array,
    P: Array,
    readings: Array,
    slots: Array,
    wanted: Array,
    window: int,
    means: Array,
    covariances: Array,
    process_noises: Array,
    reading_noises: Array,
) -> None:
    """Fill the last four; the noises only with a `window`."""
    H, Q, R = system.observation, system.process_noise, system.reading_noise
    sensors, states = H.shape
    recent_q, recent_r = np.full((window, states), np.nan), np.full((window, sensors), np.nan)
    seen, reading, white = np.zeros(sensors, np.bool_), np.empty(sensors), np.empty(sensors)
    W, WH, columns = np.zeros(R.shape), np.zeros(H.shape), H.T.copy()
    prior, vector, matrix = StateEstimate(x.copy(), P.copy()), np.empty(states), np.empty(P.shape)
    kept = 0
    for row in range(len(readings)):
        # The whitening holds for as long as R does and the same sensors report.
        stale = window > 0
        for m in range(sensors):
            reported = not np.isnan(readings[row, m])
            stale |= reported != seen[m]
            seen[m], reading[m] = reported, readings[row, m] if reported else 0.0
        if stale:
            small_matrices.whitener(R, seen, W)
            times_transposed(W, columns, WH)
        if window > 0:
            prior = StateEstimate(x.copy(), P.copy())
        times_vector(W, reading, white)
        _condition(x, P, white, WH, seen, vector)

        if window > 0 and row > 0:
            q, r = recent_q[row % window], recent_r[row % window]
            _sample_noise(prior, StateEstimate(x, P), readings[row], H, Q, q, r)
            Q = _rescale(system.process_noise, recent_q)
            R = _rescale(system.reading_noise, recent_r)
        if wanted[row]:
            _store(x, means, kept)
            _store(P, covariances, kept)
            if window > 0:
                _store(Q, process_noises, kept)
                _store(R, reading_noises, kept)
            kept += 1
        _advance(x, P, system.transitions[slots[row]], Q, vector, matrix)


@kernel
def _condition(x: Array, P: Array, y: Array, H: Array, seen: Array, Ph: Array) -> None:
    """Eqs. 6b–8 in place, for readings `y` whose noises are independent and of unit variance.

    Each is taken in Joseph form, (I − k hᵀ) P (I − k hᵀ)ᵀ + k kᵀ, so P stays positive definite.
    """
    size = len(x)
    for m in range(len(y)):
        if not seen[m]:
            continue
        variance, innovation = 1.0, y[m]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += P[i, j] * H[m, j]
            Ph[i] = total
            variance += total * H[m, i]
            innovation -= H[m, i] * x[i]
        precision = 1 / variance
        for i in range(size):
            gain = Ph[i] * precision
            x[i] += gain * innovation
            rounding = -gain
            for j in range(size):
                P[i, j] -= gain * Ph[j]
                rounding += P[i, j] * H[m, j]
            rounding *= precision
            for j in range(size):
                P[i, j] -= rounding * Ph[j]
    small_matrices.symmetrise(P)


@kernel
def _advance(x: Array, P: Array, F: Array, Q: Array, Fx: Array, FP: Array) -> None:
    """Eqs. 6a and 7a in place; the last two are room to work in."""
    times_vector(F, x, Fx)
    times_transposed(F, P, FP)
    times_transposed(FP, F, P)
    for i in range(len(x)):
        x[i] = Fx[i]
        for j in range(len(x)):
            P[i, j] += Q[i, j]


@kernel
def _store(values: Array, out: Array, index: int) -> None:
    """out[index] = values, without the checks that make that slow."""
    for position in range(values.size):
        out.flat[index * values.size + position] = values.flat[position]


@kernel
def _sample_noise(
    prior: StateEstimate, state: StateEstimate, y: Array, H: Array, Q: Array, q: Array, r: Array
) -> None:
    """Write one step's estimates of the variances into `q` [N] and `r` [M]; NaN where unseen.

    As in Guo, Huang and Williams (2014), Q follows the squared corrections. R follows what is
    left of the innovations after them: on whole innovations, a surprise would count twice.
    """
    expected, spread = np.empty(len(H)), np.empty(H.shape)
    times_vector(H, state.mean, expected)
    times_transposed(H, state.covariance, spread)
    q[:] = np.nan
    for m in range(len(r)):
        r[m] = (y[m] - expected[m]) ** 2
        for n in range(len(q)):
            r[m] += spread[m, n] * H[m, n]
            if H[m, n] != 0 and not np.isnan(y[m]):
                explained = prior.covariance[n, n] - state.covariance[n, n] - Q[n, n]
                q[n] = (state.mean[n] - prior.mean[n]) ** 2 - explained


@kernel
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
