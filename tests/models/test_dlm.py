import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tests.support.helpers import fit_data, panel_of
from trafficcli.data.task import Task
from trafficcli.models.dlm.adaptive import AdaptiveDlm
from trafficcli.models.dlm.model import DynamicLinearModel, log_likelihood, maximum_likelihood
from trafficcli.models.dlm.polynomial import run_adaptive, trend_errors
from trafficcli.models.dlm.smoother import smooth_level


def simulate(ratios, noise, steps):
    rng, trend = np.random.default_rng(0), np.zeros(steps)
    for ratio in ratios[::-1]:
        trend = (np.r_[0, trend[:-1]] + rng.normal(0, np.sqrt(ratio * noise), steps)).cumsum()
    series = trend + rng.normal(0, np.sqrt(noise), steps)
    series[5:][rng.random(steps - 5) < 0.1] = np.nan
    return series, np.arange(steps) == 0


@pytest.mark.parametrize("ratios", [[0.5], [0.5, 0.01], [0.5, 0.01, 0.001]])
def test_the_likelihood_equals_statsmodels(ratios):
    series, restarts = simulate(ratios, 4, 300)
    likelihood, noise = log_likelihood(series, restarts, np.array(ratios))
    order = len(ratios)
    other = KalmanFilter(1, order)
    other.bind(series[:, None])
    other["design"], other["obs_cov"] = np.eye(1, order), [[noise]]
    other["transition"] = np.eye(order) + np.eye(order, k=1)
    other["selection"], other["state_cov"] = np.eye(order), noise * np.diag(ratios)
    other.initialize_diffuse()
    assert likelihood == pytest.approx(other.loglikeobs()[order:].sum(), abs=1e-4)


@pytest.mark.parametrize("ratios", [[0.3], [0.5, 0.05]])
def test_variances_are_recovered(ratios):
    found, noise = maximum_likelihood(*simulate(ratios, 4, 20_000), len(ratios))
    assert noise == pytest.approx(4, rel=0.05)
    np.testing.assert_allclose(found, ratios, rtol=0.15)


def test_forecasts_equal_statsmodels():
    series, _ = simulate([0.5, 0.01], 4, 400)
    panel = panel_of(series[:, None])
    model = DynamicLinearModel(order=2).fit(fit_data(panel, Task(horizon=3)))
    variances = model.weights["noise"][0] * np.r_[1, model.weights["ratios"][0]]
    expected = UnobservedComponents(series, "local linear trend").filter(variances).get_forecast(3)
    forecast = model.predict(panel, np.array([399]))
    np.testing.assert_allclose(forecast.mean[0, :, 0], expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(forecast.distribution.scale[0, :, 0], expected.se_mean, rtol=1e-6)


def test_the_ratio_changes_only_after_a_large_error_and_then_follows_the_jam():
    series = np.random.default_rng(0).normal(100, 1, 200)
    series[150:] -= 60
    restarts = np.arange(200) == 0
    level, _, ratio, _ = run_adaptive(series, restarts, 0.05, 10.0, 24, 1.0).T
    assert (ratio[:150] == 0.05).all()
    assert ratio[152] > 2
    fixed = trend_errors(series, restarts, np.array([0.05**2]))[3]
    assert np.square(series[1:] - level[:-1]).sum() < fixed / 3
    never = run_adaptive(series, restarts, 0.05, np.inf, 24, 1.0)[:, 0]
    assert np.square(series[1:] - never[:-1]).sum() == pytest.approx(fixed)


def test_the_starting_ratio_is_that_of_the_process():
    series, _ = simulate([0.25], 4, 20_000)
    errors = AdaptiveDlm().fit(fit_data(panel_of(series[:, None]))).weights["errors"][0]
    assert np.geomspace(0.01, 100, 81)[errors.argmin()] == pytest.approx(0.5, rel=0.13)


def smooth_speeds():
    """Changes that carry on, as in smoothed data, so that the likeliest V is zero; and spikes."""
    rng = np.random.default_rng(0)
    changes = np.convolve(rng.normal(size=3002), np.ones(3), "valid")
    return panel_of((100 + changes.cumsum() + 8 * (rng.random(3000) < 0.01))[:, None])


@pytest.mark.parametrize(
    ("bound", "low", "high"), [({}, 0.88, 0.99), ({"max_ratio": None}, 0, 0.3)]
)
def test_a_fixed_variance_covers_smooth_readings_only_with_a_bounded_ratio(bound, low, high):
    panel, origins = smooth_speeds(), np.arange(2100, 2999)
    model = AdaptiveDlm(variance="fixed", threshold=0.1, **bound).fit(fit_data(panel))
    forecast = model.predict(panel, origins)
    errors = panel.readings("speed")[origins + 1] - forecast.mean[:, 0]
    assert low < np.mean(np.abs(errors) < 1.96 * forecast.distribution.scale[:, 0]) < high


def test_a_fixed_variance_is_the_likeliest_at_the_bound():
    panel = smooth_speeds()
    model = AdaptiveDlm(variance="fixed", max_ratio=1).fit(fit_data(panel))
    other = UnobservedComponents(panel.readings("speed")[:2100, 0], "local level")
    best = minimize_scalar(lambda noise: -other.loglike([noise, noise]), bounds=(0.1, 10)).x
    assert model.weights["noise"][0] == pytest.approx(best, rel=1e-3)


def test_a_refitted_ratio_keeps_to_the_bound():
    panel, origins = smooth_speeds(), np.arange(2100, 2999)
    model = AdaptiveDlm(variance="fixed", max_ratio=1, threshold=0.01).fit(fit_data(panel))
    charts = {chart.name: chart for chart in model.explain(panel, origins)}
    assert charts["ratio_over_time"].axes[-1].series[0].y.max() == pytest.approx(1)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_smoother_equals_least_squares_over_the_whole_path(order):
    series, _ = simulate([0.5, 0.01, 0.001][:order], 1, 30)
    series[[0, 12, 29]] = np.nan
    ratios, seen = np.random.default_rng(0).uniform(0.1, 2, (30, order)), ~np.isnan(series)
    G = np.eye(order) + np.eye(order, k=1)
    # Each row picks one w(t) = x(t + 1) − G x(t), or one level, out of all the states.
    shocks = np.kron(np.eye(29, 30, k=1), np.eye(order)) - np.kron(np.eye(29, 30), G)
    levels = np.eye(30 * order)[::order]
    precision = levels[seen].T @ levels[seen] + shocks.T / ratios[:-1].ravel() @ shocks
    covariance = levels @ np.linalg.inv(precision) @ levels.T
    mean, variance = smooth_level(series, ratios)
    np.testing.assert_allclose(mean, covariance[:, seen] @ series[seen], atol=1e-7)
    np.testing.assert_allclose(variance, np.diag(covariance), rtol=1e-6)


def test_the_report_shows_the_smoother_of_the_fitted_model():
    series, _ = simulate([0.5], 4, 400)
    panel, origins = panel_of(series[:, None]), np.arange(340, 400)
    model = DynamicLinearModel().fit(fit_data(panel))
    level, band, _ = model.explain(panel, origins)[0].axes[0].series
    variances = model.weights["noise"][0] * np.r_[1, model.weights["ratios"][0]]
    other = UnobservedComponents(series[340:], "local level").smooth(variances)
    np.testing.assert_allclose(level.y, other.level.smoothed, atol=1e-3)
    np.testing.assert_allclose(
        band.upper - level.y, 1.96 * other.level.smoothed_cov**0.5, rtol=1e-3
    )


@pytest.mark.parametrize("model", [DynamicLinearModel(order=3), AdaptiveDlm()])
@pytest.mark.parametrize("origins", [np.arange(90, 99), np.array([80])], ids=["dead", "one row"])
def test_a_report_needs_no_readings(model, origins):
    panel = panel_of(np.where(np.arange(100) < 85, np.arange(100) % 7, np.nan)[:, None])
    assert "smoother" in [
        chart.name for chart in model.fit(fit_data(panel)).explain(panel, origins)
    ]


@pytest.mark.usefixtures("real_data")
def test_table_1_of_ma_and_pigne(traffic):
    traffic("compare", "experiment=ma_pigne", "output=c", "mlflow.enabled=false")
    table = pd.read_csv("c/slices.csv", index_col=["model", "slice"])
    found = table.loc[:, ["rmse_by_sensor", "mae_by_sensor"]].unstack()[
        [
            (score, part)
            for score in ("rmse_by_sensor", "mae_by_sensor")
            for part in ("sections 3-5", "others")
        ]
    ]
    assert found.loc["last value"].round(3).tolist() == [4.830, 2.336, 2.814, 1.741]
    assert (found.loc["adaptive DLM"].to_numpy()[:2] < 1.03 * np.array([4.480, 2.020])).all()
    assert found.loc["AR(2)"].iloc[0] == pytest.approx(4.653, rel=0.02)
