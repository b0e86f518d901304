"""Is a difference in score more than chance?

Sensors err together, and errors last. So losses are first summed over sensors, which leaves one
series in time, and both methods then allow for as much memory as that series shows.
"""

import numpy as np
from scipy.fft import dct, irfft, rfft
from scipy.special import stdtr

from trafficcli.arrays import Array


def memory(series: Array) -> float:
    """The integrated autocorrelation time: how many steps are worth one independent value."""
    centred = series - series.mean()
    covariance = irfft(np.abs(rfft(centred, 2 * len(series))) ** 2)[: len(series)]
    if covariance[0] <= 0:
        return 1.0
    times = 2 * np.cumsum(covariance / covariance[0]) - 1
    # Sokal's window: stop summing once the lag is five times the estimate.
    return max(float(times[np.argmax(np.arange(len(times)) >= 5 * times)]), 1.0)


def diebold_mariano(differences: Array) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean loss difference [time] of zero.

    The long-run variance is the equal-weighted cosine estimate, with its t distribution (Lazarus,
    Lewis, Stock and Watson, 2018); their number of cosines is taken from the effective length.
    """
    count = len(differences)
    if count < 4 or not differences.any():
        return 0.0, 1.0
    cosines = int(np.clip(0.4 * (count / memory(differences)) ** (2 / 3), 3, count - 1))
    variance = np.mean(dct(differences, norm="ortho")[1 : cosines + 1] ** 2)
    statistic = differences.mean() / np.sqrt(max(variance, 1e-300) / count)
    return float(statistic), float(2 * stdtr(cosines, -abs(statistic)))


def bootstrap_weights(series: Array, samples: int, rng: np.random.Generator) -> Array:
    """How often each time occurs in each circular block resample: [sample, time]."""
    count, lasting = len(series), memory(series)
    length = int(np.clip(2 * lasting * (count / lasting) ** (1 / 3), 1, max(count // 5, 1)))
    starts = rng.integers(count, size=(samples, -(-count // length), 1))
    times = ((starts + np.arange(length)) % count).reshape(samples, -1)[:, :count]
    return np.stack([np.bincount(row, minlength=count) for row in times]).astype(float)


def holm(p_values: Array) -> Array:
    """P-values that allow for how many tests were made."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
