"""Calibration by regime, and online."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.helpers import fit_data, panel_of
from trafficcli.calibration.conformal import Calibration, Conformal
from trafficcli.calibration.online import Adaptation, count_ratios
from trafficcli.calibration.predictor import Predictor
from trafficcli.data.regimes import CONGESTED
from trafficcli.data.splits import Split
from trafficcli.data.task import Task
from trafficcli.distributions import Forecast, Gaussian
from trafficcli.evaluation.assessment import assess
from trafficcli.models.base import Forecaster

TASK = Task(history=1, horizon=2)


class Knowing(Forecaster):
    """Knows the level of `road`, and takes its noise to be 1 everywhere."""

    def learn(self, data, options):
        return {}

    def predict(self, panel, origins):
        mean = panel.window(panel.covariates["level"], origins, self.task.steps)
        mean = np.nan_to_num(mean, nan=100)[..., None].repeat(len(panel.sensors), axis=2)
        return Forecast(mean, Gaussian(mean, np.ones_like(mean)))


def road(level, noise):
    values = np.random.default_rng(0).normal(level[:, None], noise[:, None], (len(level), 8))
    return panel_of(values, covariates={"level": level})


def scores_on_test(panel, **settings):
    predictor = Predictor.fit(Knowing(), fit_data(panel, TASK), calibration=Calibration(**settings))
    return assess(predictor, panel, Split().periods(panel).test).scores


def test_each_regime_is_covered_though_the_model_cannot_tell_them_apart():
    phase = np.arange(20_000) // 100 % 5
    panel = road(np.array([100, 100, 100, 72, 30.0])[phase], np.array([1, 1, 1, 2, 5.0])[phase])
    scores = scores_on_test(panel, window=0)
    assert scores["raw"]["per_regime"]["congested"]["picp"] < 0.4
    for regime in ("free", "transitional", "congested"):
        assert scores["per_regime"][regime]["picp"] == pytest.approx(0.95, abs=0.015), regime


def test_intervals_follow_errors_that_grow_after_validation():
    panel = road(np.full(20_000, 100.0), np.where(np.arange(20_000) < 17_000, 1, 1.5))
    # Without adapting, ±1.96 holds 80.9% of a normal with a spread of 1.5. Pooled 1 to 0.3
    # with validation, the bound is 2.79, which holds 93.7%.
    assert scores_on_test(panel, window=0)["picp"] == pytest.approx(0.809, abs=0.015)
    assert scores_on_test(panel, window=100)["picp"] == pytest.approx(0.937, abs=0.015)


@pytest.mark.parametrize("delay", [0, 3])
def test_an_error_counts_only_once_its_time_has_come_and_for_one_window(delay):
    ratios = np.abs(np.random.default_rng(0).normal(size=(60, 2, 50, 1))) / 1.96
    regime, rows = np.zeros((60, 50), int), np.arange(60)
    adaptation = Adaptation.fit(
        count_ratios(ratios, regime), 10, np.datetime64("2024-01-01"), delay
    )
    shocked = ratios.copy()
    shocked[20] = 3
    before, after = (
        adaptation.stretches(rows, count_ratios(own, regime), rows, TASK)[..., 0]
        for own in (ratios, shocked)
    )
    for step in (1, 2):
        widened = np.flatnonzero(after[:, step - 1] > before[:, step - 1] + 1e-9)
        assert widened.tolist() == list(range(20 + step + delay, 31))


def test_a_simulations_ground_truth_does_not_steer_the_intervals():
    panel = road(np.full(400, 100.0), np.ones(400))
    assert Predictor.fit(Knowing(), fit_data(panel, TASK)).adaptation
    assert not Predictor.fit(
        Knowing(), fit_data(replace(panel, truth=panel.values + 1, simulated=True), TASK)
    ).adaptation


@pytest.mark.parametrize(
    ("days", "prior_days", "expected"),
    [([1, 2] * 50, 2, 0.9), ([1] * 999 + [2], 0, 0.81), (range(10**5), 2, 0.81), ([], 2, 1.0)],
)
def test_intervals_in_jams_narrow_only_as_far_as_the_days_support(days, prior_days, expected):
    levels, shapes = np.array([0.025, 0.5, 0.975]), np.tile([-0.81, 0, 1.5], (2, 4, 1))
    shapes[1, CONGESTED, 0] = -0.01
    fitted = Conformal(levels, shapes, np.array(0.0))
    found = fitted.cautious_in_jams(np.array(days), prior_days, Task(horizon=2)).shapes
    assert found[0, CONGESTED] == pytest.approx([-expected, 0, 1.5], abs=1e-4)
    assert found[1, CONGESTED, 0] >= -0.0125
    np.testing.assert_array_equal(np.delete(found, CONGESTED, 1), np.delete(shapes, CONGESTED, 1))
