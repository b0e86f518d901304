import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from statsmodels.tsa.arima_process import ArmaProcess
from statsmodels.tsa.holtwinters import Holt
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tests.support.helpers import fit_data, panel_of
from trafficcli.data.network.graph import Graph
from trafficcli.data.task import Task
from trafficcli.models.baselines.arima import Arima
from trafficcli.models.baselines.exponential_smoothing import ExponentialSmoothing
from trafficcli.models.baselines.gbdt import BoostedTrees
from trafficcli.models.baselines.knn import NearestNeighbours
from trafficcli.models.baselines.sequence import SequenceModel
from trafficcli.models.networks.layers import CausalConvolutions
from trafficcli.training.settings import FitOptions, Training

TASK = Task(history=3, horizon=2)


def arma(ar, ma, steps):
    noise = np.random.default_rng(0).standard_normal
    return ArmaProcess.from_coeffs(ar, ma).generate_sample(steps, distrvs=noise)


def test_arima_recovers_its_process_and_forecasts_as_statsmodels_does():
    series = 50 + 3 * arma([1.2, -0.4], [], 3000)
    series[2900:2903] = np.nan
    panel = panel_of(series[:, None])
    model = Arima(order=(2, 0, 0)).fit(fit_data(panel, TASK))
    ar, scale = model.weights["transition"][0, :, 0], model.weights["scale"][0]
    np.testing.assert_allclose(ar, [1.2, -0.4], atol=0.05)

    mean, variance = series[:2100].mean(), model.weights["process_noise"][0, 0, 0] * scale**2
    expected = (
        SARIMAX(series[:2904] - mean, order=(2, 0, 0)).filter([*ar, variance]).get_forecast(2)
    )
    forecast = model.predict(panel, np.array([2903]))
    np.testing.assert_allclose(forecast.mean[0, :, 0], mean + expected.predicted_mean, rtol=1e-5)
    np.testing.assert_allclose(forecast.distribution.scale[0, :, 0], expected.se_mean, rtol=1e-4)


def test_the_seasonal_level_makes_the_forecast_of_a_seasonal_arima():
    shocks = arma([0.6], [0, 0, 0, -0.7], 2000)
    series = 100 + shocks.reshape(-1, 4).cumsum(axis=0).ravel()
    panel = panel_of(series[:, None], "6h")
    model = Arima(order=(1, 0, 0), season="day").fit(fit_data(panel, TASK))
    assert model.weights["memory"] <= 0.7
    parameters = [model.weights["transition"][0, 0, 0], -model.weights["memory"], 1]
    expected = (
        SARIMAX(series, order=(1, 0, 0), seasonal_order=(0, 1, 1, 4)).filter(parameters).forecast(2)
    )
    np.testing.assert_allclose(
        model.predict(panel, np.array([1999])).mean[0, :, 0], expected, rtol=1e-5
    )


def test_the_seasonal_autoregression_is_recovered_and_forecasts_as_statsmodels_does():
    # (1 − 0.6 B)(1 − Φ B⁴) of the seasonal differences, with a Φ for each sensor.
    shocks = np.stack([arma([0.6, 0, 0, phi, -0.6 * phi], [0.3], 1600) for phi in (-0.5, 0.3)], 1)
    values = 100 + shocks.reshape(-1, 4, 2).cumsum(axis=0).reshape(-1, 2)
    values[500:503] = np.nan
    panel = panel_of(values, "6h")
    model = Arima(order=(1, 0, 1), season="day", seasonal_order=(1, 1, 0))
    forecast = model.fit(fit_data(panel, TASK)).predict(panel, np.array([1599]))
    np.testing.assert_allclose(model.weights["memory"], [-0.5, 0.3], atol=0.06)

    F, Q, phi, scale = (
        model.weights[name][0] for name in ("transition", "process_noise", "memory", "scale")
    )
    parameters = [F[0, 0], Q[0, 1] / Q[0, 0], phi, Q[0, 0] * scale**2]
    np.testing.assert_allclose(parameters, [0.6, 0.3, -0.5, 1], atol=0.08)
    other = SARIMAX(values[:, 0], order=(1, 0, 1), seasonal_order=(1, 1, 0, 4))
    expected = other.filter(parameters).get_forecast(2)
    np.testing.assert_allclose(forecast.mean[0, :, 0], expected.predicted_mean, rtol=1e-5)
    np.testing.assert_allclose(forecast.distribution.scale[0, :, 0], expected.se_mean, rtol=1e-4)


@pytest.mark.parametrize("season", ["day", "week"], ids=["many seasons", "under two"])
def test_the_seasonal_autoregression_takes_bad_sensors_and_never_looks_ahead(season):
    values = np.tile(50 + arma([0.5], [], 100)[:, None], 4)
    values[:, 1], values[:, 2], values[::3, 3] = 80, np.nan, np.nan
    panel = panel_of(values, "3h")
    model = Arima(order=(1, 0, 0), season=season, seasonal_order=(1, 1, 0))
    mean = model.fit(fit_data(panel, TASK)).predict(panel, np.arange(80, 99)).mean
    assert np.isfinite(mean).all()
    np.testing.assert_allclose(mean[..., 1], 80, atol=0.5)
    np.testing.assert_allclose(model.predict(panel.rows(slice(81)), np.array([80])).mean, mean[:1])


def test_an_unknown_seasonal_part_is_refused():
    with pytest.raises(ValueError, match=r"\[0,1,1\] or \[1,1,0\]"):
        Arima(seasonal_order=(1, 1, 1))


def test_without_a_constant_arima_follows_a_jam_as_statsmodels_does():
    series = 25 + arma([0.2], [], 100)
    series[90:] -= 20
    panel = panel_of(np.c_[series, np.full(100, 80)])
    model = Arima(order=(2, 0, 0), constant=False).fit(fit_data(panel, TASK))
    mean = model.predict(panel, np.array([99])).mean[0]
    expected = SARIMAX(series[:70], order=(2, 0, 0)).fit(disp=False).apply(series).forecast(2)
    np.testing.assert_allclose(mean[:, 0], expected, rtol=0.01)
    np.testing.assert_allclose(mean[:, 1], 80)


def test_from_the_first_reading_smoothing_is_the_recursion_of_holt():
    series = 50 + (arma([0.9], [], 300).cumsum() + arma([], [], 600)[300:] * 2)
    panel = panel_of(series[:, None])
    model = ExponentialSmoothing(season="none", start="first").fit(fit_data(panel, TASK))
    Q, damping = model.weights["process_noise"][0], model.weights["transition"][0, 2, 2]
    alpha, beta = Q[1:, :2].sum(axis=1) / Q[:2, :2].sum()
    known = {"initialization_method": "known", "initial_level": series[0], "initial_trend": 0}
    other = Holt(series, damped_trend=True, **known)
    expected = other.fit(alpha, beta / alpha, damping_trend=damping, optimized=False).fittedvalues
    found = model.predict(panel, np.arange(20)).mean[:, 0, 0]
    np.testing.assert_allclose(found, expected[1:21], atol=1e-3)


def test_from_the_first_reading_smoothing_has_the_least_squared_error():
    series = 20 + arma([], [], 34)
    series[0] += 3
    model = ExponentialSmoothing(season="none", start="first", trend=False)
    noise = model.fit(fit_data(panel_of(series[:, None]), TASK)).weights["process_noise"][0]
    training, weights = pd.Series(series[:24]), np.linspace(0.01, 1, 100)
    errors = [(training - training.ewm(alpha=a, adjust=False).mean().shift()) ** 2 for a in weights]
    best = weights[np.nansum(errors, axis=1).argmin()]
    assert noise[1].sum() / noise.sum() == pytest.approx(best, abs=0.01)


def test_exponential_smoothing_recovers_its_weight():
    series = 500 + arma([], [0.3 - 1], 20_000).cumsum()
    panel = panel_of(series[:, None])
    model = ExponentialSmoothing(trend=False, season="none", max_rows=14_000).fit(
        fit_data(panel, TASK)
    )
    noise = model.weights["process_noise"][0]
    alpha = noise[1].sum() / noise.sum()
    assert alpha == pytest.approx(0.3, abs=0.025)
    expected = pd.Series(series).ewm(alpha=alpha, adjust=False).mean()[3500:3600]
    np.testing.assert_allclose(
        model.predict(panel, np.arange(3500, 3600)).mean[:, 1, 0], expected, atol=0.01
    )


@pytest.mark.parametrize(
    "model",
    [
        BoostedTrees(trees=80, leaves=6, learning_rate=0.1),
        NearestNeighbours(k=200, lags=1, clock_weight=0),
        SequenceModel(encoder="mlp", hidden=16, dropout=0),
        SequenceModel(encoder="gru", hidden=16, dropout=0, head="gaussian"),
    ],
    ids=["gbdt", "knn", "quantile head", "gaussian head"],
)
# The long memory has nothing to tell here, and adds the noise of its usual values.
@pytest.mark.parametrize(("memory", "tolerance"), [(False, 0.15), (True, 0.2)])
def test_learners_recover_the_quantiles_of_an_autoregression(model, memory, tolerance):
    series = arma([0.7], [], 12_000)
    panel, origins = panel_of(20 + series[:, None], variable="flow"), np.arange(11_000, 11_500)
    task = Task(target="flow", history=2, horizon=1, level=0.8, memory=memory)
    options = FitOptions(Training(epochs=8, batch_size=256, learning_rate=0.01))
    forecast = model.fit(fit_data(panel, task), options).predict(panel, origins)
    for level in (0.1, 0.5, 0.9):
        exact = 20 + 0.7 * series[origins] + stats.norm.ppf(level)
        assert np.abs(forecast.distribution.quantile(level)[:, 0, 0] - exact).mean() < tolerance


@pytest.mark.parametrize("history", [1, 5, 8, 15])
def test_the_tcn_sees_every_step_of_its_history(history):
    series = torch.randn(1, history, 2, requires_grad=True)
    CausalConvolutions(2, 8, history)(series).sum().backward()
    assert (series.grad.abs().sum(dim=-1) > 0).all()


def test_a_walk_follows_the_road_and_stops_at_its_end():
    assert Graph.chain(4).walk(4, (1, 3)).tolist() == [[1, 3], [2, 3], [3, 3], [3, 3]]
