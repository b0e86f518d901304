from dataclasses import replace

import numpy as np

from tests.support.helpers import fit_data, panel_of
from trafficcli.data.task import Task
from trafficcli.models.rivals.fpca import Fpca, condition, decompose


def test_the_components_are_those_of_the_sample_covariance():
    curves = np.random.default_rng(0).normal(size=(1, 30, 8))
    values, vectors = np.linalg.eigh(curves[0].T @ curves[0] / 30)
    (loadings,), _ = decompose(curves, 3, smoothing=0)
    expected = vectors[:, -3:] * values[-3:] @ vectors[:, -3:].T
    np.testing.assert_allclose(loadings @ loadings.T, expected, atol=1e-12)


def test_gaps_do_not_shrink_a_points_variance_and_an_unseen_point_is_all_noise():
    curves = np.full((1, 20, 40), np.nan)
    curves[0, :, 0], curves[0, :5, 1] = 3, 3
    (loadings,), (noise,) = decompose(curves, 20, smoothing=0)
    np.testing.assert_allclose((np.sum(loadings**2, axis=1) + noise)[[0, 1, -1]], 9, rtol=1e-5)


def test_conditioning_equals_the_posterior_of_the_scores_given_what_was_seen():
    rng = np.random.default_rng(0)
    past, ahead, noise = rng.normal(size=(4, 3)), rng.normal(size=(2, 3)), rng.uniform(1, 2, 4)
    departures, seen = np.array([1, np.nan, -2, 0.5]), [0, 2, 3]
    weighted = past[seen].T / noise[seen]
    posterior = np.linalg.inv(np.eye(3) + weighted @ past[seen])
    (mean,), (variance,) = condition(departures[None], past[None], noise[None], ahead[None])
    np.testing.assert_allclose(mean, ahead @ posterior @ weighted @ departures[seen])
    np.testing.assert_allclose(variance, np.diag(ahead @ posterior @ ahead.T))


def test_it_learns_labels_that_lead_the_readings_even_over_midnight():
    rng, hours = np.random.default_rng(0), 24 * 300
    # Each hour's label is what will be read two hours later, as with journeys by departure.
    waves = np.sin(np.arange(hours + 2)[:, None] * [0.11, 0.37]).sum(axis=1, keepdims=True)
    readings, labels = (
        100 + 10 * part + 0.3 * rng.normal(size=(hours, 1)) for part in (waves[:-2], waves[2:])
    )
    panel = replace(panel_of(readings, "1h"), truth=labels[..., None])
    task, test = Task(history=12, horizon=2), range(hours - 960, hours)
    origins = task.origins(panel, test)[2:-2]
    forecast = Fpca(components=12, smoothing=0).fit(fit_data(panel, task)).predict(panel, origins)
    errors = task.outcomes(panel, origins, test) - forecast.mean
    for own in (errors, errors[panel.times.hour[origins].isin([23, 0])]):
        assert np.sqrt(np.mean(own**2)) < 1.5
    assert 0.8 < np.std(errors / forecast.distribution.scale) < 1.25
