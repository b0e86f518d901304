import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from trafficcli.distributions import Gaussian, Quantiles
from trafficcli.distributions.parametric import InverseGamma
from trafficcli.distributions.quantiles import error_quantiles, quantile_levels

LEVELS = quantile_levels(0.025)


def test_the_gaussian_agrees_with_scipy_and_scoringrules():
    rng = np.random.default_rng(0)
    location, scale, y = rng.normal(size=99), rng.uniform(0.1, 5, 99), rng.normal(0, 3, 99)
    ours, theirs = Gaussian(location, scale), stats.norm(location, scale)
    np.testing.assert_allclose(ours.quantile(0.9), theirs.ppf(0.9))
    np.testing.assert_allclose(ours.cdf(y), theirs.cdf(y))
    np.testing.assert_allclose(ours.log_density(y), theirs.logpdf(y))
    np.testing.assert_allclose(ours.crps(y), scoringrules.crps_normal(y, location, scale))


@pytest.mark.parametrize("y", [-3.0, 5.0, 40.0, 200.0])
def test_the_inverse_gamma_agrees_with_scipy_and_the_integral_of_its_crps(y):
    ours, theirs = InverseGamma(np.array(3.5), np.array(100.0)), stats.invgamma(3.5, scale=100)
    assert ours.quantile(0.9) == pytest.approx(theirs.ppf(0.9))
    assert ours.moments() == pytest.approx(theirs.stats("mv"))
    assert ours.cdf(y) == pytest.approx(theirs.cdf(y))
    assert np.exp(ours.log_density(y)) == pytest.approx(theirs.pdf(y))
    below = integrate.quad(lambda x: theirs.cdf(x) ** 2, -10, y)[0]
    above = integrate.quad(lambda x: theirs.sf(x) ** 2, y, np.inf)[0]
    assert ours.crps(y) == pytest.approx(below + above, rel=1e-6)


def random_quantiles(seed):
    offsets = np.random.default_rng(seed).uniform(0.05, 1, (1, len(LEVELS))).cumsum(axis=1)
    return Quantiles(LEVELS, np.array([3.0]), offsets - offsets.mean())


@given(st.integers(0, 99), st.floats(1e-6, 1 - 1e-6))
def test_cdf_inverts_quantile_and_density_is_its_slope(seed, probability):
    distribution = random_quantiles(seed)
    y = distribution.quantile(probability)
    assert distribution.cdf(y) == pytest.approx(probability, rel=1e-6)
    slope = (distribution.cdf(y + 2e-7) - distribution.cdf(y + 1e-7)) / 1e-7
    assert np.exp(distribution.log_density(y + 1.5e-7)) == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("y", [-12, -2, 3, 4.4, 9, 15])
def test_crps_of_quantiles_equals_the_integral_and_scoringrules(y):
    distribution, x = random_quantiles(1), np.linspace(-40, 40, 200_001)
    cdf = distribution[np.zeros(len(x), int)].cdf(x)
    crps = distribution.crps(np.array([y], float))
    assert crps == pytest.approx(integrate.trapezoid((cdf - (x >= y)) ** 2, x), rel=1e-3)
    levels = (np.arange(2000) + 0.5) / 2000
    quantiles = np.concatenate([distribution.quantile(level) for level in levels])
    assert crps == pytest.approx(scoringrules.crps_quantile(float(y), quantiles, levels), rel=1e-3)


def test_error_quantiles_cover_at_their_level_from_small_samples():
    rng = np.random.default_rng(0)
    wanted = np.isin(LEVELS, [0.05, 0.95])
    bounds = np.array([error_quantiles(rng.normal(size=39), LEVELS)[wanted] for _ in range(2000)])
    assert np.diff(stats.norm.cdf(bounds)).mean() == pytest.approx(0.9, abs=0.005)


@given(st.lists(st.sampled_from([np.nan, -3.0, -1, 0, 0, 2, 50]), max_size=30))
def test_error_quantiles_are_ordered_around_zero_for_any_sample(errors):
    quantiles = error_quantiles(np.array(errors, float), LEVELS)
    assert (np.diff(quantiles) >= 0).all()
    assert quantiles[LEVELS == 0.5] == 0
    distribution = Quantiles(LEVELS, np.zeros(1), quantiles[None])
    assert np.isfinite([distribution.log_density(np.ones(1)), distribution.crps(np.ones(1))]).all()
