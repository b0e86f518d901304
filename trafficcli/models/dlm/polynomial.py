"""Compiled filters for polynomial-trend dynamic linear models (Ma and Pigné, 2019).

The state is a level and its first differences. Variances are in units of the reading noise V,
so `ratios` are the diagonal of W / V. `restarts` [time] marks the rows that follow a skip.
"""

import numpy as np
from numba import njit

from trafficcli.arrays import Array

# A prior this much wider than the noise leaves the state to the first readings.
VAGUE = 1e7
# The signal-to-noise ratios s = √(W / V) among which the adaptive model chooses.
RATIO_GRID = np.geomspace(0.01, 100, 81)


@njit(cache=True, error_model="numpy")
def run_trend(
    series: Array, restarts: Array, ratios: Array, means: Array, covariances: Array
) -> tuple[int, float, float, float]:
    """Eqs. 4–6. Gives the count of errors e, and the sums of log Q, e² / Q and e² (eq. 16).

    means [time, order] and covariances [time, order, order] receive the posteriors, unless empty.
    The first `order` readings after a restart only place the state, and are not counted.
    """
    order = len(ratios)
    m, C, gain = np.zeros(order), np.zeros((order, order)), np.zeros(order)
    count, log_q, scaled, squared, product, seen = 0, 0.0, 0.0, 0.0, 1.0, 0
    for t in range(len(series)):
        if restarts[t]:
            seen = 0
        if seen == 0:
            m[:], C[:] = 0.0, 0.0
            for i in range(order):
                C[i, i] = VAGUE * (1 + ratios.sum())
        else:
            # G adds each difference to the one above it: first to rows, then to columns.
            for i in range(order - 1):
                m[i] += m[i + 1]
                for j in range(order):
                    C[i, j] += C[i + 1, j]
            for i in range(order):
                for j in range(order - 1):
                    C[i, j] += C[i, j + 1]
                C[i, i] += ratios[i]

        if not np.isnan(series[t]):
            if seen == 0:
                m[0] = series[t]
            error, q = series[t] - m[0], C[0, 0] + 1
            for i in range(order):
                gain[i] = C[i, 0] / q
                m[i] += gain[i] * error
            for i in range(1, order):
                for j in range(1, order):
                    C[i, j] -= gain[i] * gain[j] * q
            for i in range(order):
                C[i, 0] = C[0, i] = gain[i]
            seen += 1
            if seen > order:
                count, scaled, squared = count + 1, scaled + error**2 / q, squared + error**2
                # One logarithm for many steps: it is the dearest operation here.
                product *= q
                if product > 1e200:
                    log_q, product = log_q + np.log(product), 1.0
        if len(means):
            for i in range(order):
                means[t, i] = m[i] if seen else np.nan
                for j in range(order):
                    covariances[t, i, j] = C[i, j]
    return count, log_q + np.log(product), scaled, squared


@njit(cache=True, error_model="numpy")
def trend_errors(series: Array, restarts: Array, ratios: Array) -> tuple[int, float, float, float]:
    return run_trend(series, restarts, ratios, np.empty((0, 0)), np.empty((0, 0, 0)))


@njit(cache=True, error_model="numpy")
def squared_errors_by_ratio(series: Array, restarts: Array) -> Array:
    """The first-order model's summed squared error (eq. 18) at each s of `RATIO_GRID`."""
    totals = np.empty(len(RATIO_GRID))
    for index, ratio in enumerate(RATIO_GRID):
        totals[index] = trend_errors(series, restarts, np.full(1, ratio**2))[3]
    return totals


@njit(cache=True, error_model="numpy")
def run_adaptive(
    series: Array,
    restarts: Array,
    first_ratio: float,
    threshold: float,
    window: int,
    usual: float,
    choices: int = len(RATIO_GRID),
) -> Array:
    """Eq. 19: s is fitted anew to the last `window` rows whenever an error reaches `threshold`.

    Returns [time, 4]: the posterior level and its variance, s for the next step, and a running
    mean of squared errors over about `window` rows, which starts at `usual`.
    s is one of the first `choices` of `RATIO_GRID`.
    """
    output = np.empty((len(series), 4))
    level, variance, ratio, recent, first = np.nan, 0.0, first_ratio, usual, 0
    for t in range(len(series)):
        if restarts[t]:
            level, ratio, recent, first = np.nan, first_ratio, usual, t
        variance += ratio**2
        if np.isnan(level):
            level, variance = series[t], 1.0
        elif not np.isnan(series[t]):
            error = series[t] - level
            variance = variance / (variance + 1)
            level += variance * error
            recent += (error**2 - recent) * 2 / (window + 1)
            if abs(error) >= threshold:
                start = max(first, t + 1 - window)
                totals = squared_errors_by_ratio(series[start : t + 1], restarts[start : t + 1])
                # With a single error, every ratio is as good as any other.
                if totals.min() < totals.max() * (1 - 1e-9):
                    ratio = RATIO_GRID[totals[:choices].argmin()]
        output[t, 0], output[t, 1], output[t, 2], output[t, 3] = level, variance, ratio, recent
    return output
