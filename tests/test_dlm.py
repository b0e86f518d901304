import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tests.helpers import fit_data, panel_of
from trafficcli.data.task import Task
from trafficcli.models.filters.dlm import (
    AdaptiveDlm,
    DynamicLinearModel,
    log_likelihood,
    maximum_likelihood,
)
from trafficcli.models.filters.polynomial import run_adaptive, trend_errors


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
