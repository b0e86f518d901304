import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from statsmodels.tsa.arima_process import ArmaProcess
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tests.helpers import fit_data, panel_of
from trafficcli.data.graph import Graph
from trafficcli.data.task import Task
from trafficcli.models.baselines.gbdt import BoostedTrees
from trafficcli.models.baselines.knn import NearestNeighbours
from trafficcli.models.baselines.sequence import SequenceModel
from trafficcli.models.baselines.statistical import Arima, ExponentialSmoothing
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
def test_learners_recover_the_quantiles_of_an_autoregression(model):
    series = arma([0.7], [], 12_000)
    panel, origins = panel_of(20 + series[:, None], variable="flow"), np.arange(11_000, 11_500)
    task = Task(target="flow", history=2, horizon=1, level=0.8)
    options = FitOptions(Training(epochs=8, batch_size=256, learning_rate=0.01))
    forecast = model.fit(fit_data(panel, task), options).predict(panel, origins)
    for level in (0.1, 0.5, 0.9):
        exact = 20 + 0.7 * series[origins] + stats.norm.ppf(level)
        assert np.abs(forecast.distribution.quantile(level)[:, 0, 0] - exact).mean() < 0.15


@pytest.mark.parametrize("history", [1, 5, 8, 15])
def test_the_tcn_sees_every_step_of_its_history(history):
    series = torch.randn(1, history, 2, requires_grad=True)
    CausalConvolutions(2, 8, history)(series).sum().backward()
    assert (series.grad.abs().sum(dim=-1) > 0).all()


def test_a_walk_follows_the_road_and_stops_at_its_end():
    assert Graph.chain(4).walk(4, (1, 3)).tolist() == [[1, 3], [2, 3], [3, 3], [3, 3]]
