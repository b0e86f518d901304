import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats
from sklearn import metrics

from tests.support.helpers import TASK, daytime_corridor, fit_data, panel_of
from trafficcli.calibration.predictor import Predictor
from trafficcli.data.splits import Split
from trafficcli.data.task import Task
from trafficcli.distributions import Covariance, Forecast, Gaussian
from trafficcli.evaluation import scores
from trafficcli.evaluation.assessment import assess
from trafficcli.models.base import Forecaster
from trafficcli.models.baselines.naive import Persistence
from trafficcli.models.kalman.model import KalmanFilter


def assessed(model, panel, task=TASK):
    tables = []
    predictor = Predictor.fit(model, fit_data(panel, task))
    result = assess(predictor, panel, Split().periods(panel).test, tables.append)
    return result.scores, pd.concat(tables)


def test_interval_score_agrees_with_scoringrules():
    y, centre = np.random.default_rng(0).normal(size=(2, 200))
    expected = scoringrules.interval_score(y, centre - 1, centre + 0.5, 0.1)
    np.testing.assert_allclose(scores.interval_score(y, centre - 1, centre + 0.5, 0.9), expected)


def test_percentage_error_leaves_out_truths_near_zero():
    errors = scores.percentage_error(np.array([0, 0.01, 50]), np.array([5, 5, 55]), least=1)
    np.testing.assert_allclose(errors, [np.nan, np.nan, 10])


def test_mahalanobis_distances_of_the_true_covariance_are_chi_square_despite_gaps():
    rng = np.random.default_rng(0)
    covariance = Covariance(rng.normal(size=(4000, 4, 2)), rng.uniform(0.1, 1, (4000, 4)))
    errors = (np.linalg.cholesky(covariance.dense()) @ rng.normal(size=(4000, 4, 1)))[..., 0]
    errors[rng.random(errors.shape) < 0.3] = np.nan
    distances, freedom = scores.mahalanobis(errors, covariance)
    result = scores.against_chi_square(distances, freedom)
    test = stats.kstest(stats.chi2.cdf(distances, freedom), "uniform")
    assert result["mahalanobis"] == pytest.approx(1, abs=0.03)
    assert result["mahalanobis_ks"] == pytest.approx(test.statistic)
    assert test.pvalue > 0.01


@pytest.mark.parametrize(("rank", "diagonal"), [(2, 0.5), (5, 0.0)])
def test_distances_and_correlations_from_a_factor_are_those_of_the_dense_matrix(rank, diagonal):
    rng = np.random.default_rng(0)
    covariance = Covariance(rng.normal(size=(3, 5, rank)), diagonal * rng.uniform(1, 2, (3, 5)))
    errors, dense = rng.normal(size=(3, 5)), covariance.dense()
    errors[:, 0] = np.nan
    expected = [
        e[1:] @ np.linalg.solve(C[1:, 1:], e[1:]) for e, C in zip(errors, dense, strict=True)
    ]
    np.testing.assert_allclose(scores.mahalanobis(errors, covariance)[0], expected)
    correlations = [C / np.sqrt(np.outer(np.diag(C), np.diag(C))) for C in dense]
    np.testing.assert_allclose(covariance.total_correlation(), np.sum(correlations, axis=0))


def test_every_slice_can_be_recomputed_from_the_forecast_table(monkeypatch):
    monkeypatch.setattr("trafficcli.calibration.predictor.POINTS_PER_BLOCK", 100)
    result, table = assessed(KalmanFilter(), daytime_corridor())

    def recompute(rows):
        covered, width = rows.truth.between(rows.lower, rows.upper), rows.upper - rows.lower
        return pd.Series(
            {
                "mae": metrics.mean_absolute_error(rows.truth, rows["median"]),
                "mape": 100 * metrics.mean_absolute_percentage_error(rows.truth, rows["median"]),
                "rmse": metrics.root_mean_squared_error(rows.truth, rows["mean"]),
                "r2": metrics.r2_score(rows.truth, rows["mean"]),
                "missed_share": ((rows["median"] / rows.truth - 1).abs() > 0.1).mean(),
                "exact_share": ((rows["median"] / rows.truth - 1).abs() < 0.01).mean(),
                "picp": covered.mean(),
                "mpiw": width.mean(),
                "mpiw_captured": (width * covered).mean(),
            }
        )

    assert table.regime.nunique() > 1
    for found, rows in [
        (result, table),
        (result["per_step"]["2"], table[table.step == 2]),
        (result["per_sensor"]["d2"], table[table.sensor == "d2"]),
        (result["per_regime"]["free"], table[table.regime == "free"]),
    ]:
        expected = rows.groupby("step").apply(recompute, include_groups=False).mean().to_dict()
        assert {name: found[name] for name in expected} == pytest.approx(expected)
        assert found["points"] == len(rows)
    last_errors = (table.truth - table.last_value).abs().groupby(table.step).mean()
    assert result["last_value"]["mae"] == pytest.approx(last_errors.mean())


class TooSure(Forecaster):
    """Knows that sensor 1 is four times as noisy as sensor 0, but halves both spreads."""

    def learn(self, data, options):
        return {}

    def predict(self, panel, origins):
        mean = np.full((len(origins), self.task.horizon, 2), 100.0)
        return Forecast(mean, Gaussian(mean, np.broadcast_to([0.5, 2], mean.shape)))


def test_calibration_restores_coverage_at_every_sensor_and_keeps_the_median():
    panel = panel_of(np.random.default_rng(0).normal(100, [1, 4], (40_000, 2)))
    result, table = assessed(TooSure(), panel, Task(history=1, horizon=1))
    assert result["raw"]["picp"] == pytest.approx(2 * stats.norm.cdf(1.96 / 2) - 1, abs=0.01)
    for sensor in result["per_sensor"].values():
        assert sensor["picp"] == pytest.approx(0.95, abs=0.01)
    levels = np.arange(1, 20) / 20
    gaps = stats.norm.cdf(stats.norm.ppf(levels) / 2) - levels
    assert result["raw"]["ece"] == pytest.approx(np.abs(gaps).mean(), abs=0.005)
    assert result["raw"]["ece_squared"] == pytest.approx(np.square(gaps).sum(), rel=0.1)
    assert result["ece"] < 0.01
    assert result["nll"] == pytest.approx(stats.norm(0, [1, 4]).entropy().mean(), abs=0.03)
    assert (table["median"] == 100).all()


def test_a_floor_leaves_small_truths_out():
    panel = panel_of(np.random.default_rng(0).uniform(0, 100, (400, 2)))
    _, everything = assessed(Persistence(), panel)
    result, _ = assessed(Persistence(), panel, TASK.model_copy(update={"min_truth": 50}))
    assert result["points"] == (everything.truth >= 50).sum() < len(everything)


def test_a_sensor_without_test_readings_scores_none_not_zero():
    values = np.random.default_rng(0).normal(100, 5, (400, 2))
    values[320:, 1] = np.nan
    result, _ = assessed(Persistence(), panel_of(values))
    assert (result["per_sensor"]["s1"]["mae"], result["per_sensor"]["s1"]["points"]) == (None, 0)
    assert result["mae"] == pytest.approx(result["last_value"]["mae"])
