"""Filtering and forecasting with the switching model (Bouyahia et al., section 3.2).

The belief is [K, 6]: for each regime its probability, and the means, variances and covariance of
X and Y given that regime. While speed is observed these are exact, and so are all forecast
moments. After a gap in speed, each regime's mixture is treated as one Gaussian.
"""

import numpy as np
from numba import njit

from trafficcli.arrays import Array
from trafficcli.models.switching.estimation import Column, Dynamics, Margins

ONE, USUAL_X, USUAL_Y, NEXT_USUAL_X, NEXT_USUAL_Y, X, Y, NEXT_Y, _ = map(int, Column)

Moments = tuple[float, float, float, float, float, float]


@njit(cache=True, error_model="numpy")
def run_filter(
    dynamics: Dynamics,
    margins: Margins,
    readings: Array,
    usual: Array,
    restarts: Array,
    origins: Array,
    ahead: Array,
) -> Array:
    """readings, usual: [time, 2]. ahead: [origin, step, 2], the usual values to come.

    Returns [origin, 1 + step, 5], from the origin itself on: the means of X and Y, their
    variances, and the mean level.
    """
    output = np.empty((len(origins), 1 + ahead.shape[1], 5))
    belief, done = np.empty((len(margins.shares), 6)), 0
    for t in range(origins[-1] + 1):
        x, y = readings[t, 0], readings[t, 1]
        if restarts[t]:
            belief = _start(margins, x, y)
        else:
            belief = _step(belief, dynamics, usual[t - 1], usual[t], x, y)
        if t == origins[done]:
            future, before = belief, usual[t]
            _summarise(future, margins.levels, output[done, 0])
            for step in range(ahead.shape[1]):
                future = _step(future, dynamics, before, ahead[done, step], np.nan, np.nan)
                _summarise(future, margins.levels, output[done, step + 1])
                before = ahead[done, step]
            done += 1
    return output


@njit(cache=True, error_model="numpy")
def _start(margins: Margins, x: float, y: float) -> Array:
    sums = np.zeros((len(margins.shares), 6))
    for k in range(len(sums)):
        mean, P = margins.means[k], margins.covariances[k]
        share = margins.shares[k]
        _add(sums[k], _observe(share, mean[0], mean[1], P[0, 0], P[1, 1], P[0, 1], x, y))
    return _normalised(sums)


@njit(cache=True, error_model="numpy")
def _step(
    belief: Array, dynamics: Dynamics, usual: Array, next_usual: Array, x: float, y: float
) -> Array:
    """Eq. 8 for every pair of regimes, then the readings, then the sum over the earlier regime."""
    sums = np.zeros(belief.shape)
    for k in range(len(belief)):
        p, mx, my = belief[k, 0], belief[k, 1], belief[k, 2]
        vx, vy, c = belief[k, 3], belief[k, 4], belief[k, 5]
        for j in range(len(belief)):
            f, a = dynamics.coefficients[0, k, j], dynamics.coefficients[1, k, j]
            noise_y, noise_x = dynamics.variances[0, k, j], dynamics.variances[1, k, j]
            next_my = f[ONE] + f[USUAL_Y] * usual[1] + f[NEXT_USUAL_Y] * next_usual[1] + f[Y] * my
            next_mx = a[ONE] + a[USUAL_X] * usual[0] + a[NEXT_USUAL_X] * next_usual[0]
            next_mx += a[X] * mx + a[Y] * my + a[NEXT_Y] * next_my
            # Y acts on the next X both directly and through the next Y.
            b = a[Y] + a[NEXT_Y] * f[Y]
            carried = a[X] ** 2 * vx + 2 * a[X] * b * c + b**2 * vy
            next_vx = carried + a[NEXT_Y] ** 2 * noise_y + noise_x
            next_vy = f[Y] ** 2 * vy + noise_y
            next_c = f[Y] * (a[X] * c + b * vy) + a[NEXT_Y] * noise_y
            weight = p * dynamics.switching[k, j]
            _add(sums[j], _observe(weight, next_mx, next_my, next_vx, next_vy, next_c, x, y))
    return _normalised(sums)


@njit(cache=True, error_model="numpy", inline="always")
def _observe(
    p: float, mx: float, my: float, vx: float, vy: float, c: float, x: float, y: float
) -> Moments:
    """Condition one Gaussian on whichever readings exist, and weigh it by their density."""
    distance, spread = 0.0, 1.0
    if not np.isnan(y):
        distance, spread = (y - my) ** 2 / vy, vy
        mx, my, vx, vy, c = mx + c / vy * (y - my), y, max(vx - c**2 / vy, 1e-12), 0.0, 0.0
    if not np.isnan(x):
        distance, spread = distance + (x - mx) ** 2 / vx, spread * vx
        mx, my, vx, vy, c = x, my + c / vx * (x - mx), 0.0, max(vy - c**2 / vx, 0.0), 0.0
    if distance > 0:
        # The cap keeps some weight when a reading is absurd under every regime.
        p *= np.exp(-min(distance / 2, 200.0))
    return max(p / np.sqrt(spread), 1e-200), mx, my, vx, vy, c


@njit(cache=True, inline="always")
def _add(sums: Array, moments: Moments) -> None:
    p, mx, my, vx, vy, c = moments
    sums[0] += p
    sums[1] += p * mx
    sums[2] += p * my
    sums[3] += p * (vx + mx**2)
    sums[4] += p * (vy + my**2)
    sums[5] += p * (c + mx * my)


@njit(cache=True, error_model="numpy")
def _normalised(sums: Array) -> Array:
    total = sums[:, 0].sum()
    for row in sums:
        p = row[0]
        row[0], row[1], row[2] = p / total, row[1] / p, row[2] / p
        row[3] = max(row[3] / p - row[1] ** 2, 0.0)
        row[4] = max(row[4] / p - row[2] ** 2, 0.0)
        row[5] = row[5] / p - row[1] * row[2]
    return sums


@njit(cache=True)
def _summarise(belief: Array, levels: Array, output: Array) -> None:
    """Eq. 6, and the law of total variance."""
    output[:] = 0.0
    for k in range(len(belief)):
        output[4] += belief[k, 0] * levels[k]
        for i in range(2):
            output[i] += belief[k, 0] * belief[k, 1 + i]
    for k in range(len(belief)):
        for i in range(2):
            output[2 + i] += belief[k, 0] * (belief[k, 3 + i] + (belief[k, 1 + i] - output[i]) ** 2)
