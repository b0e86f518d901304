import numpy as np
import pytest
import torch
from scipy import stats

from tests.support.helpers import TASK, daytime_corridor, fit_data, panel_of, spec_of
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.task import Task
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.errors import UserError
from trafficcli.models.gru_kf.aided_filter import filter_loss
from trafficcli.models.gru_kf.model import GruKalmanFilter
from trafficcli.training.settings import FitOptions, Training

BRIEFLY = FitOptions(Training(epochs=2, batch_size=8))


def forecast_of(**settings):
    panel = daytime_corridor()
    model = GruKalmanFilter(matrices="full", **settings).fit(fit_data(panel), BRIEFLY)
    return model.predict(panel, TASK.origins(panel, range(400, len(panel))))


def test_the_loss_is_the_gaussian_likelihood_of_the_sensors_that_have_a_truth():
    rng = np.random.default_rng(0)
    factor = np.tril(rng.normal(size=(3, 4, 4)), -1) + np.eye(4) * rng.uniform(0.5, 2, (3, 4, 1))
    error = rng.normal(size=(3, 4))
    error[1, [0, 2]] = error[2] = np.nan
    expected = 0
    for row, lower in zip(error[:2], factor, strict=False):
        seen = ~np.isnan(row)
        normal = stats.multivariate_normal(cov=(lower @ lower.T)[np.ix_(seen, seen)])
        expected -= normal.logpdf(row[seen]) + seen.sum() * np.log(2 * np.pi) / 2
    loss = filter_loss(torch.tensor(error), torch.tensor(factor), lam=1.0)
    assert loss.item() == pytest.approx(expected / 6, rel=1e-4)


@pytest.mark.parametrize("lam", [0.5, 0.8, 1.0])
def test_the_loss_is_least_at_lambda_over_two_minus_lambda_times_the_variance(lam):
    spread = torch.tensor(np.sqrt(9 * lam / (2 - lam)), requires_grad=True)
    error = torch.tensor([[3.0], [-3.0]], dtype=torch.float64)
    filter_loss(error, spread.expand(2, 1, 1), lam).backward()
    assert spread.grad.item() == pytest.approx(0, abs=1e-9)


def test_model_and_stochastic_variance_add_up_and_only_dropout_makes_the_first():
    forecast = forecast_of(dropout=0.5)
    variance = forecast.distribution.scale**2
    np.testing.assert_allclose(
        forecast.columns[ALEATORIC] + forecast.columns[EPISTEMIC], variance, rtol=1e-5
    )
    np.testing.assert_allclose(
        forecast.covariance.dense().diagonal(0, 1, 2), variance[:, 0], rtol=1e-3
    )
    assert forecast.columns[EPISTEMIC].mean() > 1e-4
    assert forecast_of(dropout=0).columns[EPISTEMIC].max() < 1e-6


@pytest.mark.parametrize("states", [3, 5])
def test_the_observation_matrix_need_not_be_square(states):
    H = np.vstack([np.eye(3, states), np.full(states, 1 / states)])
    forecast = forecast_of(observation=H.tolist())
    assert forecast.mean.shape[-1] == 4
    assert np.isfinite(forecast.distribution.scale).all()


def test_a_missing_reading_skips_the_update():
    panel = daytime_corridor()
    model = GruKalmanFilter(matrices="full").fit(fit_data(panel), BRIEFLY)
    origin = next(
        row
        for row in range(70, 100)
        if (12 * panel.times[row].hour + panel.times[row].minute // 5) % 16 == 3
    )
    gap = panel.rows(np.arange(len(panel)))
    gap.values[origin + 1] = np.nan
    forecast = model.predict(gap, np.array([origin, origin + 1]))
    np.testing.assert_allclose(forecast.mean[1, 0], forecast.mean[0, 1], rtol=1e-5)


def test_the_published_sizes_are_refused_on_a_network_before_memory_runs_out():
    panel = panel_of(np.ones((100, 150)))
    with pytest.raises(UserError, match="weights for 150 sensors"):
        spec_of("model=gru_kf_paper").model.fit(fit_data(panel))


@pytest.mark.parametrize("seed", range(3))
def test_the_published_filter_starts_out_stable_over_its_long_sequences(seed):
    spec, panel = spec_of("model=gru_kf_paper"), simulate_corridor(detectors=5, days=10, seed=0)
    options = FitOptions(Training(epochs=1, batch_size=2, batches_per_epoch=1), seed)
    assert spec.model.fit(fit_data(panel), options).weights["history.train_loss"][0] < 1e3


def test_without_usual_values_a_sensor_that_has_not_reported_is_not_taken_for_a_standstill():
    panel, task = daytime_corridor(), Task(history=1, horizon=1)
    options = FitOptions(Training(epochs=1, batches_per_epoch=1))
    model = spec_of("model=gru_kf_paper").model.fit(fit_data(panel, task), options)
    morning = np.flatnonzero(panel.segments == 6)[:1]
    gap = panel.rows(np.arange(len(panel)))
    gap.values[morning, 1] = np.nan
    np.testing.assert_allclose(
        model.predict(gap, morning).mean, model.predict(panel, morning).mean, rtol=0.1
    )


@pytest.mark.parametrize("multi_step", [True, False])
def test_the_defaults_mean_is_that_of_its_quantiles_about_the_state(multi_step):
    panel = daytime_corridor()
    model = GruKalmanFilter(dropout=0, hidden=4, readout=8, multi_step=multi_step)
    options = FitOptions(Training(epochs=1, batch_size=1, batches_per_epoch=8, learning_rate=0.05))
    forecast = model.fit(fit_data(panel), options).predict(panel, np.arange(430, 450))
    probabilities = (np.arange(1000) + 0.5) / 1000
    mean = np.mean([forecast.distribution.quantile(p) for p in probabilities], axis=0)
    skew = np.abs(mean - forecast.median).mean()
    assert np.abs(forecast.mean - mean).mean() < 0.2 * skew
