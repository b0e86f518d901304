"""The one filter behind gru_kf, gru_kf_paper and gru_direct."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.support.helpers import TASK, daytime_corridor, fit_data, panel_of, spec_of
from tests.support.plain_filter import stepwise_loss
from trafficcli.data.cleaning.corruption import Corruption
from trafficcli.data.network.graph import Graph
from trafficcli.data.seasonal.profile import FOLDS, day_number
from trafficcli.data.task import Task
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.models.gru_kf.cycle import Belief, Parts, predict, update
from trafficcli.models.gru_kf.matrices import Full, Local
from trafficcli.models.gru_kf.model import GruKalmanFilter
from trafficcli.models.kalman.model import KalmanFilter
from trafficcli.models.learned_filters.sequences import within_stretches
from trafficcli.training.device import to_tensors
from trafficcli.training.settings import FitOptions, Training

PANEL = daytime_corridor()
ORIGINS = TASK.origins(PANEL, range(400, len(PANEL)))


def fit(panel=PANEL, task=TASK, batches=4, **settings):
    training = Training(epochs=1, batch_size=1, batches_per_epoch=batches, learning_rate=0.01)
    return GruKalmanFilter(**settings).fit(fit_data(panel, task), FitOptions(training))


class ClosedForms:
    """Eqs. 7 and 8 in the place of the cells. The context is F, and which sensors reported."""

    def __init__(self, H, Q, R):
        self.H, self.Q, self.R = H, Q, R

    def correct(self, memory, change, innovation, context, keep):
        sigma, seen = memory["sigma"], context["seen"]
        H = self.H[seen]
        S = H @ sigma @ H.T + self.R[seen][:, seen]
        K = torch.zeros_like(self.H.T)
        K[:, seen] = sigma @ H.T @ S.inverse()
        return {"sigma": sigma - K[:, seen] @ S @ K[:, seen].T}, K.reshape(1, -1)

    def foresee(self, memory, evolution, update, context):
        return {"sigma": context["F"] @ memory["sigma"] @ context["F"].T + self.Q}


class LocalClosedForms(ClosedForms):
    """The same with a row for each sensor, whose neighbours are all the others in turn."""

    def correct(self, *arguments):
        memory, K = super().correct(*arguments)
        return memory, K.view(len(self.H), -1).gather(1, self.support)


@pytest.mark.parametrize("form", ["full", "tall", "local"])
def test_with_closed_forms_for_its_learned_parts_it_is_the_kalman_filter(form):
    spoiled = Corruption(noise=0.1, outages=0.2).apply(PANEL)
    observation = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.3, 0.3, 0.4]] if form == "tall" else None
    kf = KalmanFilter(observation=observation).fit(fit_data(spoiled))
    rows = np.flatnonzero(spoiled.segments == spoiled.segments[-1])[:-1]
    times, expected = spoiled.times.to_numpy()[rows], kf.predict(spoiled, rows)
    weights = {name: torch.tensor(array) for name, array in kf.weights.items()}
    H, noises = torch.tensor(kf.observation_matrix), ("process_noise", "reading_noise")

    tracker = (LocalClosedForms if form == "local" else ClosedForms)(H, *map(weights.get, noises))
    tracker.support = support = (torch.arange(4)[:, None] + torch.arange(4)) % 4
    matrices = Local(support, 1) if form == "local" else Full(H, H.pinverse())
    parts, shape = Parts(tracker, matrices, lambda K: K), (-1, 1) if form == "local" else (1, -1)
    prior = Belief(weights["start_mean"].view(shape), {"sigma": weights["start_covariance"]})
    readings = torch.tensor(spoiled.readings("speed")[rows] - kf.profile.at(times))
    assert readings.isnan().any()
    for t, (reading, F) in enumerate(
        zip(readings, weights["transitions"][kf.slots(times)], strict=True)
    ):
        now = {
            "reading": reading.nan_to_num().view(shape),
            "weighed": ~reading.isnan().view(shape),
            "transition": F.gather(1, support) if form == "local" else F.view(shape),
            "context": {"F": F, "seen": ~reading.isnan()},
            **dict.fromkeys(["change", "keep"]),
        }
        posterior, _ = update(parts, prior, now)
        prior = predict(parts, posterior, prior.state, posterior.state, now)
        usual = kf.profile.at(times[t] + spoiled.interval.to_timedelta64())
        variance = (H @ prior.memory["sigma"] @ H.T + weights["unexplained"]).diag()
        np.testing.assert_allclose(
            usual + (H @ prior.state.flatten()).numpy(), expected.mean[t, 0], atol=1e-5
        )
        np.testing.assert_allclose(variance.sqrt(), expected.distribution.scale[t, 0], atol=1e-5)


def test_the_cells_get_the_four_differences_of_the_paper():
    class Spy:
        def correct(self, memory, change, innovation, context, keep):
            self.features = {3: change, 4: innovation}
            return memory, torch.tensor([[0.5]])

        def foresee(self, memory, evolution, update, context):
            self.features |= {1: evolution, 2: update}
            return memory

    def number(x):
        return torch.tensor([[float(x)]])

    parts = Parts(Spy(), Full(number(1), number(1)), lambda K: K)
    values = {"reading": 10, "weighed": 1, "change": 7, "transition": 0.5, "context": 0, "keep": 1}
    now = {name: number(value) for name, value in values.items()}
    posterior, _ = update(parts, Belief(number(4), {}), now)
    assert predict(parts, posterior, number(4), number(2), now).state == 3.5
    assert {k: float(x) for k, x in parts.tracker.features.items()} == {1: 5, 2: 3, 3: 7, 4: 6}


@pytest.mark.parametrize(
    ("history", "horizon", "settings"),
    [
        (6, 3, {}),
        (1, 1, {"lam": 0.7}),
        (3, 5, {"wiring": "direct"}),
        (3, 2, {"matrices": "full", "head": "quantile"}),
    ],
)
def test_loss_and_gradients_are_those_of_a_plain_loop(history, horizon, settings):
    task = Task(history=history, horizon=horizon)
    model = fit(task=task, dropout=0.3, **settings)
    objective, network = model.objective(fit_data(PANEL, task)), model.network.train()
    batch = to_tensors(objective.train.cut(objective.train.ids[:3]), torch.device("cpu"))
    assert batch["truth"].isnan().any()
    assert batch["reading"].isnan().any()

    def with_gradients(compute):
        torch.manual_seed(0)
        loss = compute()
        return loss, *torch.autograd.grad(loss, list(network.parameters()))

    plain = with_gradients(lambda: stepwise_loss(model.form, network, batch))
    assert all(gradient.abs().max() > 0 for gradient in plain)
    fast = with_gradients(lambda: objective.loss(network, batch, 1))
    torch.testing.assert_close(fast, plain, rtol=1e-3, atol=1e-6)


def test_model_and_stochastic_covariance_add_up_and_only_dropout_makes_the_first():
    forecast = fit(dropout=0.5).predict(PANEL, ORIGINS)
    total = forecast.columns[ALEATORIC] + forecast.columns[EPISTEMIC]
    np.testing.assert_allclose(forecast.distribution.moments()[1], total, rtol=1e-3)
    np.testing.assert_allclose(
        forecast.covariance.dense().diagonal(0, 1, 2), total[:, 0], rtol=1e-3
    )
    assert forecast.columns[EPISTEMIC].mean() > 1e-4
    assert fit(dropout=0).predict(PANEL, ORIGINS).columns[EPISTEMIC].max() < 1e-6


def test_without_its_additions_and_its_learned_parts_it_keeps_the_last_value():
    plain = {
        "correction": False,
        "use_profile": False,
        "gain": "identity",
        "transition": "identity",
    }
    forecast, last = fit(**plain).predict(PANEL, ORIGINS), TASK.last_values(PANEL, ORIGINS)
    known = ~np.isnan(last)
    for step in range(TASK.horizon):
        np.testing.assert_allclose(forecast.median[:, step][known], last[known], rtol=1e-4)


@cache
def noisy_road():
    """A slow walk at each of three sensors, read with much noise."""
    rng, walk = np.random.default_rng(0), np.zeros((2000, 3))
    for t in range(1, len(walk)):
        walk[t] = 0.98 * walk[t - 1] + rng.normal(size=3)
    return Corruption(noise=0.05).apply(panel_of(80 + walk, graph=Graph.chain(3)))


def test_it_learns_nearly_the_kalman_gain_where_readings_are_noisy():
    panel, task = noisy_road(), Task(history=12, horizon=1)
    origins = task.origins(panel, range(1700, len(panel)))
    truth = task.outcomes(panel, origins, range(len(panel)))

    def error(model):
        return np.abs(model.predict(panel, origins).median - truth).mean()

    plain = {"correction": False, "level_shifts": 0, "pool_minutes": 720}
    learned, fixed = (fit(panel, task, 120, gain=gain, **plain) for gain in ("learned", "identity"))
    assert error(learned) < 1.1 * error(KalmanFilter(pool_minutes=720).fit(fit_data(panel, task)))
    assert error(learned) < 0.7 * error(fixed)


def test_the_published_form_has_little_padding_on_short_mornings():
    model, data = spec_of("model=gru_kf_paper").model, fit_data(PANEL)
    model.fit(data, FitOptions(Training(epochs=1, batches_per_epoch=1)))
    examples = model.objective(data).train
    truth = examples.cut(examples.ids)["truth"]
    assert np.isnan(truth).all(axis=-1).mean() < 0.1


@given(st.integers(1, 80), st.booleans())
def test_sequences_stay_within_their_stretch_and_miss_no_origin(length, overlapping):
    origins = TASK.origins(PANEL, range(len(PANEL)))
    anchors, used = within_stretches(PANEL, origins, length, overlapping)
    assert set((anchors[:, :1] + np.arange(used)).ravel()) == set(origins)


def test_a_days_transition_in_training_does_not_know_that_day():
    day, values = pd.Timestamp("2024-01-02"), np.nan_to_num(PANEL.values, nan=90)
    on_that_day = (PANEL.times.normalize() == day)[:, None, None]
    model = fit(eta=10.0, use_profile=False)
    before, after = (
        model.held_out_transitions(fit_data(replace(PANEL, values=own)))
        for own in (values, np.where(on_that_day, values[::-1], values))
    )
    unchanged = np.isclose(before, after).all(axis=(1, 2, 3))
    assert list(np.flatnonzero(unchanged)) == [day_number(day.to_datetime64()) % FOLDS]


def test_spoiling_has_the_asked_noise_and_outages_and_leaves_the_truth_clean():
    clean, spoil = panel_of(np.full((20_000, 3), 50.0)), Corruption(noise=0.1, outages=0.3, seed=1)
    spoiled = spoil.apply(clean)
    readings = spoiled.readings("speed")
    assert (spoiled.labels("speed") == 50).all()
    assert (np.nanmean(readings), np.nanstd(readings)) == pytest.approx((50, 5), rel=0.02)
    assert np.isnan(readings).mean() == pytest.approx(0.3, abs=0.015)
    earlier = spoil.apply(clean.rows(slice(100))).readings("speed")
    np.testing.assert_array_equal(earlier, readings[:100])
    assert not np.array_equal(Corruption(noise=0.1).apply(clean).values[:9], spoiled.values[:9])
