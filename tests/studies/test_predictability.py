import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

from tests.support.helpers import panel_of
from trafficcli.data.network.graph import Graph
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.evaluation.accumulation import accumulated, link_lengths
from trafficcli.evaluation.entropy import (
    conditional_terms,
    kpn_entropy,
    log_box_probability,
    margin_of_mean,
)
from trafficcli.evaluation.predictability import Predictability, SensorBounds
from trafficcli.evaluation.standardising import standardised

UNIT_NORMAL = stats.norm.entropy()


def test_the_box_probability_agrees_with_scipy():
    rng = np.random.default_rng(0)
    factor, mean = rng.normal(size=(3, 5)), rng.normal(size=3)
    normal = stats.multivariate_normal(mean, factor @ factor.T)
    expected = np.log(normal.cdf(np.full(3, 0.8), lower_limit=np.full(3, -0.8)))
    assert log_box_probability(mean, normal.cov, 0.8) == pytest.approx(expected, abs=0.01)
    assert log_box_probability(mean, normal.cov, 0.0) == pytest.approx(normal.logpdf(np.zeros(3)))


def test_kpn_is_the_algorithm_as_written():
    samples = np.random.default_rng(0).laplace(size=200)
    terms = []
    for point in samples:
        nearest = samples[np.argsort(np.abs(samples - point))[:31]]
        local, radius = stats.norm(nearest.mean(), nearest.std()), abs(nearest[4] - point)
        mass = local.cdf(point + radius) - local.cdf(point - radius)
        terms.append(np.log(mass) - local.logpdf(point))
    expected = special.digamma(200) - special.digamma(4) + np.mean(terms)
    assert kpn_entropy(samples[:, None], k=4, p=30) == pytest.approx(expected, abs=1e-5)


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


def test_shuffling_takes_off_the_bias_of_useless_inputs():
    rng = np.random.default_rng(0)
    useless, output = rng.standard_t(2, size=(2000, 4)), rng.laplace(size=2000)
    plain = conditional_terms(useless, output).mean()
    corrected = conditional_terms(useless, output, shuffle=rng.permutation(2000)).mean()
    assert abs(corrected - stats.laplace.entropy()) < abs(plain - stats.laplace.entropy()) / 2


def test_shuffling_keeps_what_an_input_tells():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2000, 2))
    output = 3 * inputs[:, 0] + rng.normal(size=2000)
    terms = conditional_terms(inputs, output, shuffle=rng.permutation(2000))
    assert terms.mean() == pytest.approx(UNIT_NORMAL, abs=0.06)


def test_the_margin_holds_the_mean_of_terms_that_are_alike_in_time():
    terms = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(400, 2000)))
    held = [abs(own.mean()) < margin_of_mean(own) for own in terms]
    assert np.mean(held) == pytest.approx(0.95, abs=0.03)


def test_standardising_finds_a_spread_that_a_neighbour_sets():
    rng = np.random.default_rng(0)
    own, other = rng.normal(size=(4000, 2)), rng.normal(size=(4000, 1))
    spread = np.where(other[:, 0] > 0, 10, 1)
    output = own[:, 1] + spread * rng.normal(size=4000)
    left, log_scale = standardised(own, other, np.zeros(4000), output)
    truth = UNIT_NORMAL + np.log(spread).mean()
    assert kpn_entropy(left[:, None]) + log_scale.mean() == pytest.approx(truth, abs=0.06)


def test_standardising_learns_nothing_from_noise():
    noise = np.random.default_rng(0).normal(size=(600, 63))
    left, log_scale = standardised(noise[:, :2], noise[:, 2:-1], np.zeros(600), noise[:, -1])
    assert kpn_entropy(left[:, None]) + log_scale.mean() == pytest.approx(UNIT_NORMAL, abs=0.08)


def test_the_window_slides_and_runs_past_midnight():
    times = pd.date_range("2024-01-01", periods=288, freq="10min").to_numpy()
    windows = Predictability().windows(times)
    assert len(windows) == 72
    assert windows["00:20"].tolist() == [2, 3, 4, 5, 146, 147, 148, 149]
    assert windows["23:40"].tolist() == [0, 1, 142, 143, 144, 145, 286, 287]
    assert list(Predictability(window_minutes=1000, overlap=1).windows(times)) == ["00:00", "16:40"]
    assert len(Predictability().windows(times[::6])) == 24


def bounds_of(panel, index=0, **settings):
    settings = Predictability(**{"window_minutes": 1440, **settings})
    return SensorBounds.of(panel, Task(horizon=2), settings, index, seed=0)().set_index(
        ["subset", "step"]
    )


def autoregression(count, seed=0):
    return 80 + signal.lfilter([3], [1, -0.9], np.random.default_rng(seed).normal(size=count))


def test_the_bounds_of_a_rounded_autoregression():
    panel = panel_of(autoregression(5000).round()[:, None], graph=Graph.chain(1))
    bounds = bounds_of(panel, subsets=["self"]).loc["self"]
    np.testing.assert_allclose(bounds["rmse"], [3, 3 * np.sqrt(1.81)], rtol=0.1)
    assert bounds["determinant"][2] ** 0.25 == pytest.approx(3, rel=0.1)
    assert bounds["mutual_information"][2] == pytest.approx(np.log(1.81) / 2, abs=0.1)


def with_useless_neighbours(count):
    values = np.column_stack([autoregression(count, seed) for seed in range(4)])
    return panel_of(values, graph=Graph.chain(4), positions=np.arange(4.0))


def test_useless_neighbours_leave_the_bound_and_the_error_bars_hold_the_truth():
    settings = {"subsets": ["downstream", "self"], "steps": [1], "window_minutes": 180}
    bounds = bounds_of(with_useless_neighbours(12_000), overlap=1, added_inputs=3, **settings)
    cone, own = (bounds.xs(name)["rmse"].to_numpy() for name in settings["subsets"])
    assert bounds["inputs"].unique().tolist() == [16, 4]
    assert cone.mean() == pytest.approx(own.mean(), rel=0.02)
    assert ((bounds["rmse_lower"] < 3) & (bounds["rmse_upper"] > 3)).mean() > 0.85
    assert (bounds["nll_upper"] - bounds["nll_lower"]).mean() < 0.2


@pytest.mark.parametrize(("added", "inputs"), [(1, 3), (None, 2)])
def test_a_neighbour_adds_to_the_own_lags_unless_told_to_compete(added, inputs):
    # The next value is the sum of two own lags and a neighbour's reading, and a unit of noise.
    push, noise = np.random.default_rng(0).normal(size=(2, 2000))
    own = signal.lfilter([1], [1, -1.2, 0.8], 3 * np.roll(push, 1) + noise)
    panel = panel_of(np.column_stack([own, push]), graph=Graph.chain(2))
    settings = {"subsets": ["downstream"], "steps": [1], "lags": 2, "standardise": False}
    bound = bounds_of(panel, added_inputs=added, **settings).iloc[0]
    assert bound["inputs"] == inputs
    assert (bound["rmse"] == pytest.approx(1, rel=0.1)) == (added is not None)


def test_the_gaps_of_a_neighbour_cost_no_samples():
    panel = with_useless_neighbours(1000)
    panel.values[::3, 1] = panel.values[:, 2] = np.nan
    bounds = bounds_of(panel, subsets=["downstream", "self"], steps=[1])
    assert bounds["samples"].tolist() == [996, 996]
    np.testing.assert_allclose(bounds["rmse"], 3, rtol=0.1)


def test_flow_counts_on_request():
    flow, noise = np.random.default_rng(0).normal(size=(2, 1000))
    values = np.column_stack([4 * np.roll(flow, 1) + noise, flow])[:, None]
    speeds = panel_of(values[..., 0], graph=Graph.chain(1))
    panel = replace(speeds, variables=("speed", "flow"), values=values)
    for wanted, truth in ((False, np.sqrt(17)), (True, 1)):
        bounds = bounds_of(panel, subsets=["self"], steps=[1], other_variables=wanted)
        assert bounds["rmse"].item() == pytest.approx(truth, rel=0.1)


def ring(km):
    graph = Graph.from_edges([(0, 1), (1, 2), (2, 3), (3, 0)])
    return replace(graph, length=np.array(km, dtype=float))


def test_the_long_way_round_a_ring_is_outside_the_cone():
    panel = replace(with_useless_neighbours(300), graph=ring([1, 1, 1, 22]), positions=None)
    bounds = bounds_of(panel, 3, subsets=["downstream", "self", "both"], steps=[1])
    assert bounds["inputs"].tolist() == [4, 4, 16]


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
    blind = ["window_minutes=1440", "lags=1", "standardise=false"]
    blind = [f"predictability.{word}" for word in blind]
    printed = traffic("predictability", *words, *blind, "runs=[run]", "output=p")
    assert "the estimate is off at s0" in printed
    assert "Runs against the NLL bound" in printed
    cell, scores = pd.read_csv("p/runs.csv").squeeze(), Path("run/metrics.json").read_text()
    assert cell["estimate_is_off"]
    assert cell["nll_is_off"]
    assert cell["error"] == pytest.approx(json.loads(scores)["test"]["rmse"])
    assert cell["run_nll"] == pytest.approx(json.loads(scores)["test"]["nll"])
    assert all(
        Path("p", name).exists()
        for name in ("bounds.csv", "plots/map.png", "plots/runs.png", "plots/runs_nll.png")
    )
    assert "window_minutes" in traffic("predictability", *words, status=2)


def road(flow_unit="veh/h/lane"):
    """Densities of 10, 20, 30 and 40 vehicles a km; then the first sensor stands still."""
    values = np.tile([[60.0, 600], [60, 1200], [30, 900], [30, 1200]], (2, 1, 1))
    values[1, 0] = 0
    panel = panel_of(values[..., 0], graph=ring([1, 1, 3, 22]))
    units = {"speed": "km/h", "flow": flow_unit}
    return replace(panel, variables=("speed", "flow"), values=values, units=units)


def test_accumulation_is_density_times_lanes_times_length():
    assert link_lengths(road()).tolist() == [1, 1, 2, 3]
    for panel, vehicles, unit in (
        (accumulated(road()), 210, "veh/lane"),
        (accumulated(road(), 0.5, [1, 1, 2, 2]), 85, "veh"),
        (accumulated(road("veh/5min"), 1), 1200, "veh"),
    ):
        np.testing.assert_allclose(panel.values.ravel(), [vehicles, np.nan])
        assert panel.units == {"accumulation": unit}


@pytest.mark.parametrize(
    ("panel", "options", "remedy"),
    [
        (panel_of(np.ones((2, 1)), units={"speed": "km/h"}), {}, "has no flow"),
        (replace(road(), units={}), {}, "dataset.units.speed"),
        (replace(road(), graph=Graph.chain(4)), {}, "predictability.link_km"),
        (road(), {"lanes": [2, 2]}, "one for each sensor"),
        (road("veh/h"), {"lanes": 2}, "already count all lanes"),
        (road().rows(slice(1, 2)), {}, "dataset.sensors"),
    ],
)
def test_accumulation_asks_for_what_it_lacks(panel, options, remedy):
    with pytest.raises(UserError, match=remedy):
        accumulated(panel, **options)


def test_a_model_of_the_saved_accumulation_can_be_judged(traffic):
    words = ["task.target=accumulation", "task.horizon=1", "mlflow.enabled=false"]
    wide = ["predictability.window_minutes=1440", "predictability.max_samples=300"]
    traffic(
        "predictability", "dataset.days=5", "dataset.sensors=[d1,d2]", *words, *wide, "output=p"
    )
    words.append("data=p/accumulation.csv")
    traffic("train", "model=persistence", *words, "output=run", "report=false")
    traffic("predictability", *words, *wide, "runs=[run]", "output=again")
    links = simulate_corridor(detectors=5, days=5, seed=0).select(["d1", "d2"])
    saved = pd.read_csv("p/accumulation.csv")["accumulation"]
    np.testing.assert_allclose(saved, accumulated(links, link_km=2).values.ravel(), rtol=1e-3)
    assert not pd.read_csv("again/runs.csv")["estimate_is_off"].item()
