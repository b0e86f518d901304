import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import WLS

from tests.support.helpers import daytime_corridor, fit_data, panel_of
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.models.switching.cgomfsm import FuzzySwitching, steps_of
from trafficcli.models.switching.estimation import REGRESSORS, Column, Dynamics, Estimator, Margins
from trafficcli.models.switching.filtering import run_filter

C = Column


def random_model(rng, count):
    coefficients = np.zeros((2, count, count, len(C)))
    for index, given in enumerate(REGRESSORS.values()):
        coefficients[index][..., given] = rng.normal(0, 0.6, (count, count, len(given)))
    dynamics = Dynamics(
        rng.dirichlet(np.ones(count), count), coefficients, rng.uniform(0.3, 1, (2, count, count))
    )
    factors = rng.normal(size=(count, 2, 2))
    spread = factors @ factors.mT + np.eye(2)
    return dynamics, Margins(
        rng.dirichlet(np.ones(count)), np.linspace(0, 1, count), rng.normal(size=(count, 2)), spread
    )


def joint_gaussian(dynamics, margins, path, usual):
    """Mean and covariance of (X₁, Y₁, X₂, Y₂, ...) on one path, as a linear map of white noise."""
    size = 2 * len(path)
    # Each variable is a row: its mean, then its loadings.
    rows = list(
        np.c_[
            margins.means[path[0]],
            np.linalg.cholesky(margins.covariances[path[0]]),
            np.zeros((2, size - 2)),
        ]
    )
    one = np.eye(size + 1)
    for n, (k, j) in enumerate(itertools.pairwise(path)):
        known = np.zeros((len(C), size + 1))
        known[[C.ONE, C.USUAL_X, C.USUAL_Y, C.NEXT_USUAL_X, C.NEXT_USUAL_Y], 0] = (
            1,
            *usual[n],
            *usual[n + 1],
        )
        known[C.X], known[C.Y] = rows[-2:]
        for index, response in enumerate(REGRESSORS):
            noise = np.sqrt(dynamics.variances[index, k, j]) * one[2 * n + 3 + index]
            known[response] = dynamics.coefficients[index, k, j] @ known + noise
        rows += [known[C.NEXT_X], known[C.NEXT_Y]]
    rows = np.array(rows)
    return rows[:, 0], rows[:, 1:] @ rows[:, 1:].T


@pytest.mark.parametrize(
    "hidden", [[], [0, 2, 4], [4, 5]], ids=["both", "speed alone", "last row lost"]
)
def test_filter_and_forecast_equal_a_sum_over_all_regime_paths(hidden):
    rng = np.random.default_rng(1)
    dynamics, margins = random_model(rng, 3)
    readings, usual = rng.normal(size=6), rng.normal(size=(5, 2))
    readings[hidden] = np.nan
    seen = np.flatnonzero(~np.isnan(readings))

    weights, moments = [], []
    for path in itertools.product(range(3), repeat=5):
        mean, P = joint_gaussian(dynamics, margins, path, usual)
        prior = margins.shares[path[0]] * dynamics.switching[path[:-1], path[1:]].prod()
        weights.append(
            prior * stats.multivariate_normal(mean[seen], P[np.ix_(seen, seen)]).pdf(readings[seen])
        )
        gain = np.linalg.solve(P[np.ix_(seen, seen)], P[seen]).T
        mean, variance = mean + gain @ (readings[seen] - mean[seen]), np.diag(P - gain @ P[seen])
        moments.append(
            np.c_[
                mean.reshape(5, 2), (variance + mean**2).reshape(5, 2), margins.levels[list(path)]
            ]
        )
    expected = np.average(moments, axis=0, weights=weights)[2:]
    expected[:, 2:4] -= expected[:, :2] ** 2

    restarts = np.array([True, False, False])
    found = run_filter(
        dynamics,
        margins,
        readings.reshape(3, 2),
        usual[:3],
        restarts,
        np.array([2]),
        usual[None, 3:],
    )
    np.testing.assert_allclose(found[0], expected, atol=1e-9)


SWITCHING = np.array([[0.95, 0.05], [0.1, 0.9]])


def two_regimes(count):
    rng, regime, values = np.random.default_rng(0), 0, np.zeros((count, 2))
    for n in range(1, count):
        regime = int(rng.random() < SWITCHING[regime, 1])
        x, y = values[n - 1]
        next_y = (1, -1)[regime] + (0.5, 0.3)[regime] * y + (0.2, 0.4)[regime] * rng.normal()
        values[n] = (0.8, 0.4)[regime] * x + 0.3 * next_y + 0.25 * rng.normal(), next_y
    values[rng.random(count) < 0.02] = np.nan
    return steps_of(values, np.zeros((count, 2)), np.zeros(count), count)


@pytest.mark.parametrize("regimes", [2, 4])
def test_unregularised_em_never_lowers_the_likelihood(regimes):
    *_, history = Estimator(regimes, 0, 40, 0, even_levels=True).fit(*two_regimes(3000), seed=0)
    assert np.diff(history).min() > -1e-6
    assert history[-1] > history[0] + 10


def test_an_iteration_of_em_equals_the_papers_equations_summed_over_all_paths():
    """Eqs. 11–19, from the parameters and the Gaussians (section 4.2) of the iteration before."""
    values, chains = np.random.default_rng(0).normal(size=(450, 2)) * [1, 3], np.arange(450) // 3
    steps, restarts = steps_of(values, 0 * values, chains, 450)
    (dynamics, margins, _), (after, _, history) = (
        Estimator(3, 0, count, 0, True, refit_starts=True).fit(steps, restarts, 0)
        for count in (1, 2)
    )
    densities = np.tile(dynamics.switching, (len(steps), 1, 1))
    for index, response in enumerate(REGRESSORS):
        means = np.einsum("nc,klc->nkl", steps, dynamics.coefficients[index])
        spread = np.sqrt(dynamics.variances[index])
        densities *= stats.norm.pdf(steps[:, response, None, None], means, spread)
    gaussians = map(stats.multivariate_normal, margins.means, margins.covariances)
    first = margins.shares * np.transpose([gaussian.pdf(values[::3]) for gaussian in gaussians])
    first /= first.sum(axis=1, keepdims=True)
    paths = np.einsum("ci,cij,cjk->cijk", first, densities[::2], densities[1::2])
    totals = paths.sum(axis=(1, 2, 3), keepdims=True)
    assert history[1] == pytest.approx(np.log(totals).sum())

    psi = np.stack([(paths / totals).sum(axis) for axis in (3, 1)], axis=1).reshape(-1, 3, 3)
    np.testing.assert_allclose(after.switching, psi.sum(0) / psi.sum((0, 2))[:, None], rtol=1e-6)
    equations = {C.NEXT_Y: [C.Y, C.ONE], C.NEXT_X: [C.X, C.Y, C.NEXT_Y, C.ONE]}
    for index, (response, given) in enumerate(equations.items()):
        for pair in np.ndindex(3, 3):
            weights = psi[:, *pair]
            fit = WLS(steps[:, response], steps[:, given], weights).fit()
            np.testing.assert_allclose(
                after.coefficients[index][pair][given], fit.params, atol=1e-5
            )
            assert after.variances[index][pair] == pytest.approx(fit.ssr / weights.sum(), rel=1e-5)


def test_the_interpolated_gaussians_are_forgotten_after_the_start_of_a_chain():
    rng = np.random.default_rng(0)
    (dynamics, margins), (_, other) = random_model(rng, 4), random_model(rng, 4)
    rest = rng.normal(size=(40, 2)), np.zeros((40, 2)), np.arange(40) == 0, np.array([0, 39])
    one, another = (run_filter(dynamics, m, *rest, np.zeros((2, 1, 2))) for m in (margins, other))
    assert np.abs(one[0] - another[0]).max() > 0.01
    np.testing.assert_allclose(one[1], another[1], atol=1e-8)


def test_parameters_are_recovered():
    dynamics, margins, _ = Estimator(2, 0, 100, 1e-7, even_levels=True).fit(
        *two_regimes(30_000), seed=0
    )
    staying = [0, 1], [0, 1]
    speed, flow = (equation[staying] for equation in dynamics.coefficients)
    np.testing.assert_allclose(dynamics.switching, SWITCHING, atol=0.01)
    np.testing.assert_allclose(speed[:, [C.ONE, C.Y]], [[1, 0.5], [-1, 0.3]], atol=0.03)
    np.testing.assert_allclose(
        flow[:, [C.X, C.Y, C.NEXT_Y]], [[0.8, 0, 0.3], [0.4, 0, 0.3]], atol=0.03
    )
    np.testing.assert_allclose(np.sqrt(dynamics.variances[0][staying]), [0.2, 0.4], rtol=0.03)
    np.testing.assert_allclose(margins.shares, [2 / 3, 1 / 3], atol=0.03)


def test_fuzzy_gaussians_lie_between_the_hard_ones():
    _, margins, _ = Estimator(5, 10, 5, 0, even_levels=True).fit(*two_regimes(500), seed=0)
    for part in (margins.means, margins.covariances):
        np.testing.assert_allclose(part[1], 0.75 * part[0] + 0.25 * part[4])


def test_the_congestion_level_is_high_in_a_jam():
    panel, origins = simulate_corridor(5, 7, seed=0).select(["d3", "d4"]), np.arange(20, 2000)
    level = (
        FuzzySwitching().fit(fit_data(panel)).predict(panel, origins).columns["congestion"][:, 0]
    )
    speed = panel.readings("speed")[origins]
    assert level[speed < 40].mean() > 0.6 > 0.2 > level[speed > 95].mean()


def test_from_speed_alone_flow_readings_are_not_used():
    panel, task = daytime_corridor(), Task(target="flow", history=2, horizon=2)
    model = FuzzySwitching(observe="speed").fit(fit_data(panel, task))
    blind = replace(panel, values=panel.values * [1, np.nan, 1])
    np.testing.assert_array_equal(
        *(model.predict(data, np.array([450])).mean for data in (panel, blind))
    )
    with pytest.raises(UserError, match="needs speeds"):
        FuzzySwitching(observe="speed").fit(
            fit_data(panel_of(np.ones((50, 1)), variable="flow"), task)
        )


def test_empty_nights_and_more_regimes_than_values_give_finite_forecasts():
    night = np.arange(600) % 24 < 6
    flow = np.where(night, 0, np.random.default_rng(0).integers(1, 3, 600))
    values = np.stack([np.where(night, np.nan, 100), flow], axis=-1)[:, None]
    panel = replace(panel_of(np.ones((600, 1)), "1h"), variables=("speed", "flow"), values=values)
    model = FuzzySwitching(levels=20).fit(fit_data(panel, Task(target="flow")))
    values[590] = 3, 5000
    forecast = model.predict(panel, np.arange(500, 600))
    assert np.isfinite([forecast.mean, forecast.distribution.scale]).all()
