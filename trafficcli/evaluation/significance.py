"""Is a difference in score more than chance?

Sensors err together, and errors last. So losses are first summed over sensors, which leaves one
series in time, and both methods then allow for as much memory as that series shows.

Another seed gives another fit, which is better or worse over the whole test period. No series in
time shows that, so the variance of the mean over seeds is added to the one from time.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct, irfft, rfft
from scipy.special import ndtri, stdtr, stdtrit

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


def diebold_mariano(differences: Array, seeds: Sequence[Array] = ()) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean loss difference [time] of zero.

    seeds: for each of the two models, the mean loss of each of its seeds [seed].

    The long-run variance is the equal-weighted cosine estimate, with its t distribution (Lazarus,
    Lewis, Stock and Watson, 2018); their number of cosines is taken from the effective length.
    """
    count = len(differences)
    if count < 4 or not differences.any():
        return 0.0, 1.0
    cosines = int(np.clip(0.4 * (count / memory(differences)) ** (2 / 3), 3, count - 1))
    long_run = np.mean(dct(differences, norm="ortho")[1 : cosines + 1] ** 2)
    variance, freedom = _with_seeds(long_run / count, cosines, seeds)
    statistic = differences.mean() / np.sqrt(variance)
    return float(statistic), float(2 * stdtr(freedom, -abs(statistic)))


def confidence_interval(by_seed: Array, resampled: Array) -> tuple[float, float]:
    """A 95% interval for a model's score on other days and with other seeds.

    by_seed: [seed], the scores. resampled: [sample], their mean on each bootstrap sample of time.
    """
    low, high = np.quantile(resampled, [0.025, 0.975])
    if len(by_seed) < 2:
        return float(low), float(high)

    # Each side is widened by itself, which keeps the bootstrap's skew.
    def widened(side: float) -> float:
        variance, freedom = _with_seeds((side / ndtri(0.975)) ** 2, np.inf, [by_seed])
        return float(stdtrit(freedom, 0.975) * np.sqrt(variance))

    centre = float(by_seed.mean())
    return centre - widened(centre - low), centre + widened(high - centre)


def _with_seeds(variance: float, freedom: float, seeds: Sequence[Array]) -> tuple[float, float]:
    """Add the variance of each mean over seeds; the degrees of freedom are Satterthwaite's."""
    several = [by_seed for by_seed in seeds if len(by_seed) > 1]
    of_seeds = [by_seed.var(ddof=1) / len(by_seed) for by_seed in several]
    variances = np.array([max(variance, 1e-300), *of_seeds])
    freedoms = np.array([freedom, *(len(by_seed) - 1 for by_seed in several)])
    shares = variances / variances.sum()
    return float(variances.sum()), 1 / max(float(np.sum(shares**2 / freedoms)), 1e-9)


def bootstrap_weights(series: Array, samples: int, rng: np.random.Generator) -> Array:
    """How often each time occurs in each circular block resample: [sample, time]."""
    count, lasting = len(series), memory(series)
    length = int(np.clip(2 * lasting * (count / lasting) ** (1 / 3), 1, max(count // 5, 1)))
    starts = rng.integers(count, size=(samples, -(-count // length), 1))
    times = ((starts + np.arange(length)) % count).reshape(samples, -1)[:, :count]
    return np.stack([np.bincount(row, minlength=count) for row in times]).astype(float)


def holm(p_values: Array) -> Array:
    """P-values that allow for how many tests were made."""
    # Importing statsmodels is slow, and most commands do without it.
    from statsmodels.stats.multitest import multipletests

    return multipletests(p_values, method="holm")[1]
