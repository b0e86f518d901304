import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.stats.multitest import multipletests

from trafficcli.evaluation.significance import bootstrap_weights, diebold_mariano, holm, memory


def errors(rng, persistence, steps=1500, sensors=5):
    """Autocorrelated in time, and half shared among sensors."""
    shocks = rng.normal(size=(steps + 200, sensors)) + rng.normal(size=(steps + 200, 1))
    return signal.lfilter([1], [1, -persistence], shocks, axis=0)[200:]


@pytest.mark.parametrize("persistence", [0.0, 0.8, 0.95])
def test_equally_good_forecasters_are_told_apart_at_the_nominal_rate(persistence):
    rng = np.random.default_rng(0)
    ours, naive = [], []
    for _ in range(1500):
        differences = np.abs(errors(rng, persistence)) - np.abs(errors(rng, persistence))
        ours.append(diebold_mariano(differences.sum(axis=1))[1] < 0.05)
        naive.append(abs(differences.mean()) > 1.96 * differences.std() / differences.size**0.5)
    print(f"rejected {np.mean(ours):.3f}; as if independent {np.mean(naive):.3f}")
    assert 0.035 <= np.mean(ours) <= 0.07
    assert np.mean(naive) > 0.1


def test_a_better_forecaster_is_found():
    rng = np.random.default_rng(0)
    statistic, p_value = diebold_mariano(
        (np.abs(errors(rng, 0.8)) - 1.3 * np.abs(errors(rng, 0.8))).sum(1)
    )
    assert statistic < 0
    assert p_value < 0.001


def test_memory_of_an_autoregression():
    assert memory(errors(np.random.default_rng(0), 0.8, 100_000, 1)[:, 0]) == pytest.approx(
        9, rel=0.1
    )


def test_the_bootstrap_has_the_spread_of_an_autocorrelated_mean():
    rng = np.random.default_rng(0)
    series = errors(rng, 0.8, 20_000, 1)[:, 0]
    means = bootstrap_weights(series, 500, rng) @ series / len(series)
    assert means.std() == pytest.approx(np.sqrt(2 / len(series)) / (1 - 0.8), rel=0.15)


def test_holm_agrees_with_statsmodels():
    p_values = stats.uniform(0, 0.2).rvs(12, random_state=0)
    np.testing.assert_allclose(holm(p_values), multipletests(p_values, method="holm")[1])
