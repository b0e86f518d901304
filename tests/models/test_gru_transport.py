from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats

from tests.support.helpers import TASK, daytime_corridor, fit_data, panel_of, spec_of
from tests.support.stepwise import stepwise_loss
from trafficcli.data.network.graph import Graph
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.task import Task
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.errors import UserError
from trafficcli.models.base import under
from trafficcli.models.features import held_out_profile, road_neighbours
from trafficcli.models.gru_kf.full_form import FullForm
from trafficcli.models.gru_kf.model import GruKalmanFilter
from trafficcli.models.gru_kf.quantile_form import QuantileForm
from trafficcli.models.gru_transport.local_form import LocalForm
from trafficcli.models.kalman.state_space import StateSpace
from trafficcli.models.learned_filters.quantile_loss import correlation_loss
from trafficcli.models.learned_filters.sequences import tile
from trafficcli.training.device import to_tensors
from trafficcli.training.settings import FitOptions, Training

PANEL = daytime_corridor()
ORIGINS = TASK.origins(PANEL, range(400, len(PANEL)))


def fit(panel=PANEL, task=TASK, batches=4, rate=0.01, **settings):
    training = Training(epochs=1, batch_size=2, batches_per_epoch=batches, learning_rate=rate)
    model = GruKalmanFilter(design="transport", **{"hidden": 12, **settings})
    return model.fit(fit_data(panel, task), FitOptions(training))


@cache
def briefly(**settings):
    return fit(**settings)


def chain(values, **more):
    return panel_of(values, graph=Graph.chain(values.shape[1]), **more)


@pytest.mark.parametrize(("history", "horizon", "lam"), [(6, 3, 1.0), (1, 1, 0.7), (3, 5, 0.7)])
def test_loss_and_gradients_are_those_of_a_plain_loop(history, horizon, lam):
    task = Task(history=history, horizon=horizon)
    model = fit(task=task, lam=lam, dropout=0.3)
    objective, network = model.objective(fit_data(PANEL, task)), model.network.train()
    batch = to_tensors(objective.train.cut(objective.train.ids[:3]), torch.device("cpu"))
    assert batch["truth"].isnan().any()
    assert batch["own"][..., 1].any()

    def with_gradients(compute):
        torch.manual_seed(0)
        loss = compute()
        return loss, *torch.autograd.grad(loss, list(network.parameters()))

    fast = with_gradients(lambda: objective.loss(network, batch, 1))
    plain = with_gradients(lambda: stepwise_loss(model.form, network, batch))
    assert all(gradient.abs().max() > 1e-6 for gradient in plain)
    torch.testing.assert_close(fast, plain, rtol=1e-4, atol=1e-7)


def test_the_correlation_loss_is_the_gaussian_likelihood_of_the_sensors_that_have_a_truth():
    rng = np.random.default_rng(0)
    errors, U = rng.normal(size=6), rng.normal(size=(6, 2))
    errors[[1, 4]] = np.nan
    seen = ~np.isnan(errors)
    covariance = (U @ U.T + np.eye(6))[np.ix_(seen, seen)]
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    joint = stats.multivariate_normal(cov=correlation).logpdf(errors[seen])
    found = correlation_loss(torch.tensor(errors), torch.tensor(U)).item()
    assert found == pytest.approx(stats.norm.logpdf(errors[seen]).sum() - joint)


def test_the_variances_add_up_and_only_dropout_makes_the_epistemic_one():
    forecast = briefly(dropout=0.5).predict(PANEL, ORIGINS)
    variance = forecast.distribution.moments()[1]
    parts = forecast.columns[ALEATORIC] + forecast.columns[EPISTEMIC]
    np.testing.assert_allclose(parts, variance, rtol=1e-3)
    np.testing.assert_allclose(forecast.covariance.dense().diagonal(0, 1, 2), variance[:, 0], 1e-3)
    assert forecast.covariance.factor.shape[1:] == (4, 4)
    assert forecast.columns[EPISTEMIC].mean() > 1e-4
    assert briefly(dropout=0).predict(PANEL, ORIGINS).columns[EPISTEMIC].max() < 1e-6


def test_it_learns_a_wave_that_runs_upstream_its_skew_and_its_shared_noise():
    rng = np.random.default_rng(0)
    shocks = 3 - rng.exponential(3, (3000, 1)) + rng.normal(0, 1, (3000, 4))
    for row in range(1, len(shocks)):
        shocks[row, :-1] += 0.8 * shocks[row - 1, 1:]
    panel, task = chain(80 + shocks), Task(history=2, horizon=2)
    model = fit(
        panel, task, batches=250, rate=0.02, dropout=0, use_profile=False, sequence_length=8
    )
    origins = np.arange(2600, 2990)
    forecast = model.predict(panel, origins)

    best = 80 + 0.8 * shocks[origins, 1:]
    assert np.abs(forecast.mean[:, 0, :-1] - best).mean() < 0.7
    lower, upper = (forecast.distribution.quantile(p) - forecast.median for p in task.tails)
    assert -lower[:, 0].mean() > 1.8 * upper[:, 0].mean()
    assert forecast.covariance.total_correlation()[0, 2] / len(origins) == pytest.approx(
        0.9, abs=0.1
    )


@pytest.mark.parametrize("lam", [0.25, 0.5, 1.0])
def test_the_loss_is_least_where_a_tail_holds_its_share_over_lambda(lam, monkeypatch):
    model, truth = briefly(lam=lam), torch.linspace(0, 1, 2001).view(1, 1, -1, 1)
    quantiles = torch.tensor([0.025 / lam, 0.45, 0.48, 0.5, 0.52, 0.55, 1 - 0.025 / lam, 0.5])
    quantiles.requires_grad_()
    monkeypatch.setattr(LocalForm, "_parameters", lambda *_: quantiles.expand(1, 1, 2001, 1, -1))
    monkeypatch.setattr(model.network, "loadings", lambda _: torch.zeros(1, 1, 2001, 1))
    model.form.total_loss(model.network, truth, truth, truth).backward()
    assert quantiles.grad[[0, 3, 6]] / 2001 == pytest.approx([0, 0, 0], abs=1e-3)
    assert quantiles.grad[1] / 2001 > 0.005


def test_a_missing_reading_changes_only_the_forecasts_after_it():
    values = PANEL.values.copy()
    values[ORIGINS[3], 1] = np.nan
    model, gap = briefly(dropout=0), replace(PANEL, values=values)
    with_gap, without = (model.predict(panel, ORIGINS[2:4]).median for panel in (gap, PANEL))
    np.testing.assert_array_equal(with_gap[0], without[0])
    assert np.isfinite(with_gap).all()
    assert with_gap[1, 0, 1] != without[1, 0, 1]


def test_the_shown_matrices_are_zero_beyond_a_sensors_neighbours_and_weights_grow_linearly():
    rng = np.random.default_rng(0)
    panels = [chain(rng.normal(80, 5, (120, count))) for count in (20, 40, 500)]
    models = [fit(panel, batches=1) for panel in panels]
    sizes = [sum(array.size for array in under("network", m.weights).values()) for m in models]
    assert (sizes[2] - sizes[1]) / 460 == (sizes[1] - sizes[0]) / 20 == 16 + models[0].rank

    transition, gain = models[0].explain(panels[0], np.arange(100, 110))
    for matrix in (transition.matrices["Congested"], gain.matrices["Free flow"]):
        assert (np.flatnonzero(matrix[5]) - 5).tolist() == [-5, -4, -2, -1, 0, 1, 2, 3, 5, 8, 13]
    assert np.diag(gain.matrices["Free flow"]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("shift", range(0, 16, 5))
def test_every_origin_has_one_place_in_a_sequence_that_starts_within_the_data(shift):
    origins = TASK.origins(PANEL, range(len(PANEL)))
    anchors, sequence, position = tile(PANEL, origins, 16, TASK.history - 1, shift)
    starts = anchors.sum(axis=1)
    np.testing.assert_array_equal(starts[sequence] + position, origins)
    assert np.isin(starts, origins).all()
    assert (np.diff(sequence) >= 0).all()
    assert position.max() == 15


@pytest.mark.parametrize(
    ("words", "form"),
    [
        ([], QuantileForm),
        (["model.hidden=8", "model.lam=0.5", "model.wiring=direct"], QuantileForm),
        (["model.matrices=full", "model.head=quantile"], QuantileForm),
        (["model.design=transport"], LocalForm),
        (["model.head=gaussian"], FullForm),
        (["model.matrices=full"], FullForm),
        (["model.observation=[[1]]"], FullForm),
        (["model.design=transport", "model.wiring=direct"], FullForm),
        (["model.hidden=null"], FullForm),
    ],
)
def test_matrices_are_local_unless_a_setting_needs_them_full(words, form):
    assert isinstance(spec_of("model=gru_kf", *words).model.form, form)


def test_local_matrices_refuse_a_setting_that_they_would_ignore():
    with pytest.raises(UserError, match=r"model\.wiring needs full matrices"):
        spec_of("model=gru_transport", "model.matrices=local", "model.wiring=direct")


@pytest.mark.parametrize("name", ["gru_kf", "gru_transport", "mlp"])
def test_a_level_shift_in_training_is_what_data_at_that_level_would_give(name, monkeypatch):
    def batch_of(model, panel):
        examples = model.objective(fit_data(panel)).train
        return examples.cut(examples.ids[:5])

    words = f"model={name}", "model.hidden=4", "model.level_shifts=1"
    single = PANEL.select(["d3"])
    model = spec_of(*words).model.fit(
        fit_data(single), FitOptions(Training(epochs=1, batches_per_epoch=1))
    )
    monkeypatch.setattr("trafficcli.models.features.SHIFTS", (0.8, 0.8))
    shifted = batch_of(model, single)

    usual = held_out_profile(fit_data(single))
    monkeypatch.setattr("trafficcli.models.features.SHIFTS", (1, 1))
    # What was fitted stays as it was: only the readings move.
    pairs, training = StateSpace.pairs, fit_data(single).training_panel
    monkeypatch.setattr(Profile, "held_out", lambda *_: usual)
    monkeypatch.setattr(
        StateSpace,
        "pairs",
        lambda own, _, *rest: pairs(own, training, *rest),
    )
    factors = np.where(np.array(single.variables) == "speed", 0.8, 1)
    for key, expected in batch_of(model, replace(single, values=single.values * factors)).items():
        np.testing.assert_allclose(shifted[key], expected, atol=1e-5, err_msg=key)


@pytest.mark.parametrize("name", ["gru_kf", "gru_transport", "mlp"])
def test_a_sensor_that_stood_at_zero_in_training_does_not_mislead_its_neighbours(name):
    flows = np.random.default_rng(0).normal(900, 50, (400, 3))
    flows[:350, 1] = 0
    panel, task = chain(flows, variable="flow"), Task(target="flow", history=3, horizon=2)
    options = FitOptions(Training(epochs=1, batch_size=2, batches_per_epoch=10))
    model = spec_of(f"model={name}", "model.hidden=12").model.fit(fit_data(panel, task), options)
    median = model.predict(panel, np.arange(360, 390)).median
    assert np.abs(median[..., [0, 2]] - 900).mean() < 100


def test_origins_without_any_reading_give_no_matrices_to_show():
    silent = replace(PANEL, values=np.full_like(PANEL.values, np.nan))
    assert briefly(dropout=0).explain(silent, ORIGINS) == []


def test_neighbours_follow_the_road_and_are_the_best_correlated_where_there_is_none():
    values = np.random.default_rng(0).normal(size=(100, 4))
    values[:, 3] += 5 * values[:, 1]

    def neighbours(*edges):
        return road_neighbours(fit_data(panel_of(values, graph=Graph.from_edges(edges))))

    one_way = neighbours((0, 1), (1, 2))
    assert one_way[1].tolist() == [2] * 6 + [0] * 4
    assert one_way[3, 0] == 1
    assert neighbours((0, 1), (1, 0))[[1, 3], 0].tolist() == [3, 1]
