from dataclasses import replace

import numpy as np
import pytest

from tests.support.helpers import daytime_corridor, fit_data, panel_of, spec_of
from trafficcli.data.cleaning.corruption import Corruption
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.training.settings import FitOptions, Training

TASK = Task(history=2, horizon=2)
UNTRAINED = FitOptions(Training(epochs=1, batches_per_epoch=1, learning_rate=1e-9))
H = np.array([[0.8, 0.0, 0.0], [0.2, 1.1, 0.0], [0.0, -0.1, 0.9]])


def wandering():
    steps = np.random.default_rng(0).normal(size=(1500, 3))
    return panel_of(80 + steps.cumsum(axis=0) / 2, "1h")


def forecast_of(words, panel):
    model = spec_of(*words.split()).model.fit(fit_data(panel, TASK), UNTRAINED)
    return model, model.predict(panel, np.arange(1300, 1400))


@pytest.mark.parametrize("spoil", [Corruption(), Corruption(gain=(0.8, 1.2), noise=0.1)])
def test_the_published_filters_share_one_transition(spoil):
    data = fit_data(spoil.apply(daytime_corridor()))
    own, *rivals = (
        spec_of(f"model={name}_paper").model.fit(data, UNTRAINED).weights["transitions"]
        for name in ("gru_kf", "kf", "akf")
    )
    for transitions in rivals:
        np.testing.assert_array_equal(transitions, own)


@pytest.mark.parametrize(
    "words", ["model=kf", "model=kf_paper", "model=gru_kf_paper_tuned model.width=1"]
)
def test_with_a_fitted_h_mixed_readings_forecast_as_well_as_the_truth_itself(words):
    clean = wandering()
    mixed = replace(clean, values=H @ clean.values, truth=clean.values)
    mixed.values[:900:7, 1] = np.nan
    _, expected = forecast_of(words, replace(clean, truth=clean.values))
    model, found = forecast_of(f"{words} model.fit_observation=true", mixed)
    np.testing.assert_allclose(model.reading_matrix, H, atol=1e-8)
    np.testing.assert_allclose(found.mean, expected.mean, atol=0.01)
    assert np.abs(forecast_of(words, mixed)[1].mean - expected.mean).mean() > 1


def test_h_cannot_be_fitted_without_a_truth():
    with pytest.raises(UserError, match=r"Give dataset\.truth"):
        forecast_of("model=kf model.fit_observation=true", wandering())
