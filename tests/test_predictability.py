from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from tests.helpers import panel_of
from trafficcli.data.graph import Graph
from trafficcli.data.task import Task
from trafficcli.evaluation.entropy import kpn_entropy, log_box_probability
from trafficcli.evaluation.predictability import Predictability, SensorBounds


def test_the_box_probability_agrees_with_scipy():
    rng = np.random.default_rng(0)
    factor, mean = rng.normal(size=(3, 5)), rng.normal(size=3)
    normal = stats.multivariate_normal(mean, factor @ factor.T)
    expected = np.log(normal.cdf(np.full(3, 0.8), lower_limit=np.full(3, -0.8)))
    assert log_box_probability(mean, normal.cov, 0.8) == pytest.approx(expected, abs=0.01)
    assert log_box_probability(mean, normal.cov, 0.0) == pytest.approx(normal.logpdf(np.zeros(3)))


@pytest.mark.parametrize("size", [1, 2, 4, 6, 8])
def test_the_entropy_of_correlated_gaussians(size):
    normal = stats.multivariate_normal(
        cov=4 * 0.9 ** np.abs(np.subtract.outer(range(size), range(size)))
    )
    estimate = kpn_entropy(normal.rvs(4000, random_state=size).reshape(-1, size))
    assert estimate == pytest.approx(normal.entropy(), abs=0.1)


def test_the_entropy_of_two_clusters_is_not_that_of_their_covariance():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(4000, 3)) + 8 * rng.integers(2, size=(4000, 1))
    assert kpn_entropy(samples) == pytest.approx(3 * stats.norm.entropy() + np.log(2), abs=0.1)


def bounds_of(panel, index=0, **settings):
    settings = Predictability(window_minutes=1440, max_samples=4000, **settings)
    return SensorBounds.of(panel, Task(horizon=2), settings, index, seed=0)().set_index(
        ["subset", "step"]
    )


def autoregression(count):
    return 80 + signal.lfilter([3], [1, -0.9], np.random.default_rng(0).normal(size=count))


def test_the_bounds_of_a_rounded_autoregression():
    panel = panel_of(autoregression(5000).round()[:, None], graph=Graph.chain(1))
    bounds = bounds_of(panel, subsets=["self"]).loc["self"]
    np.testing.assert_allclose(bounds["rmse"], [3, 3 * np.sqrt(1.81)], rtol=0.1)
    assert bounds["determinant"][2] ** 0.25 == pytest.approx(3, rel=0.1)
    assert bounds["mutual_information"][2] == pytest.approx(np.log(1.81) / 2, abs=0.1)


def test_a_wave_from_downstream_shows_in_the_downstream_cone_alone():
    wave = np.lib.stride_tricks.sliding_window_view(autoregression(4002), 3)
    noisy = wave + np.random.default_rng(1).normal(0, 0.5, wave.shape)
    rmse = bounds_of(
        panel_of(noisy, graph=Graph.chain(3), positions=np.array([0, 2.5, 5])), 1, steps=[1]
    )["rmse"]
    assert rmse["downstream", 1] < 0.3 * rmse["self", 1]
    assert rmse["upstream", 1] == pytest.approx(rmse["self", 1], rel=0.1)


def test_a_model_that_beats_the_estimate_is_named(traffic):
    # The last reading does not tell where in the daily pattern it is, but the clock does.
    rng = np.random.default_rng(0)
    values = np.tile(rng.uniform(50, 60, 24), 60) + rng.normal(0, 1, 1440)
    panel_of(values[:, None], "1h").to_frame().to_csv("data.csv", index=False)
    words = ["data=data.csv", "task.horizon=1", "mlflow.enabled=false"]
    traffic("train", "model=historical_average", *words, "output=run", "report=false")
    blind = ["predictability.window_minutes=1440", "predictability.lags=1"]
    printed = traffic("predictability", *words, *blind, "runs=[run]", "output=p")
    assert "the estimate is off at s0" in printed
    assert pd.read_csv("p/runs.csv")["estimate_is_off"].all()
    assert all(
        Path("p", name).exists() for name in ("bounds.csv", "plots/map.png", "plots/runs.png")
    )
    assert "window_minutes" in traffic("predictability", *words, status=2)
