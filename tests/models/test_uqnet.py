from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, special, stats

import trafficcli
from tests.support.networks import without_gradient
from tests.support.tracks import cases_of, moved, recordings, track_table
from trafficcli.data.trajectories.cases import cases_at
from trafficcli.data.trajectories.datasets import TrackData
from trafficcli.data.trajectories.lanes import LaneMap
from trafficcli.distributions.heat_maps import Grid, HeatMaps, error_bounds
from trafficcli.evaluation.trajectory_scores import hits, path_scores
from trafficcli.files import read_json
from trafficcli.models.trajectory.inputs import scene_inputs, training_inputs
from trafficcli.models.trajectory.kinematic import Kinematic, drive
from trafficcli.models.trajectory.uqnet import UqNet, leakage
from trafficcli.models.trajectory.vectornet import VectorNet
from trafficcli.training.device import to_tensors
from trafficcli.training.settings import FitOptions, Training

pytestmark = pytest.mark.xdist_group("uqnet")
SMALL = ["training=smoke", "dataset.recordings=3", "dataset.seconds=8", "mlflow.enabled=false"]
STYLES = pytest.mark.parametrize("priors", [True, False])


@cache
def barely_trained(priors):
    data = TrackData(cases_of(recordings()[0]), cases_of(recordings()[1])[:4])
    model = UqNet(
        priors=priors, polyline_layers=1, kept_lane_score=0.95, refined=None, resolution=2
    )
    return model.fit(data, FitOptions(Training(epochs=2, batch_size=8, learning_rate=0.01)))


def gaussian_map(covariance, centre=(30, 0), resolution=0.25):
    grid = Grid(resolution)
    density = stats.multivariate_normal(centre, covariance).pdf(grid.centres)
    return HeatMaps(grid, (density / density.sum())[None, None])


def assert_same_maps(model, cases, others):
    maps, again = (model.heat_maps(own).masses for own in (cases, others))
    np.testing.assert_allclose(again, maps, rtol=5e-3, atol=1e-7)


@STYLES
def test_forecasts_move_with_the_scene(priors):
    scene = recordings()[2]
    cases, others = cases_of(scene)[::4], cases_of(moved(scene, 0.7, [4e5, -5e6]))[::4]
    assert np.abs(cases.origin - others.origin).min() > 1e5
    assert_same_maps(barely_trained(priors), cases, others)


@STYLES
def test_forecasts_ignore_the_order_of_agents_and_padding(priors):
    cases, order = cases_of(recordings()[2])[::4], [0, *range(11, 0, -1)]
    reordered = replace(cases, agents=cases.agents[:, order], is_vehicle=cases.is_vehicle[:, order])
    assert_same_maps(barely_trained(priors), cases, reordered)

    def padded(name, axes=(1,)):
        values = getattr(cases, name)
        widths = [(0, 5 * (axis in axes)) for axis in range(values.ndim)]
        return np.pad(values, widths, constant_values=np.nan if values.ndim == 4 else 0)

    more = {name: padded(name) for name in ("agents", "is_vehicle", "lanes", "traits")}
    longer = replace(cases, **more, relations=padded("relations", (1, 2)))
    assert_same_maps(barely_trained(priors), cases, longer)


@STYLES
def test_the_regularisation_net_cannot_see_other_agents(priors):
    network, cases = barely_trained(priors).network, cases_of(recordings()[2])
    batch = to_tensors(training_inputs(cases, 16, np.random.default_rng(0)), torch.device("cpu"))
    agents = batch["agents"].requires_grad_()

    def influence(decoder, context):
        logits = decoder(context(batch, *network.encode(batch)), batch, batch["cells"])
        return torch.autograd.grad(logits.sum(), agents)[0].abs().sum(dim=(0, 2, 3))

    alone = influence(network.regulariser, network.alone)
    assert alone[0] > 0
    assert not alone[1:].any()
    assert influence(network.decoder, network.with_others)[1] > 0


def test_the_regularisation_net_sees_all_lanes_whatever_their_scores():
    model = barely_trained(False)
    network = model.model_copy(update={"kept_lane_score": 0.5}).build_network().eval()
    inputs = training_inputs(cases_of(recordings()[2]), 16, np.random.default_rng(0))
    batch = to_tensors(inputs, torch.device("cpu"))
    context = network.alone(batch, *network.encode(batch))
    reversed_scores = replace(context, lane_scores=context.lane_scores.flip(1))
    maps = [network.regulariser(own, batch, batch["cells"]) for own in (context, reversed_scores)]
    torch.testing.assert_close(*maps)


@STYLES
def test_each_parameter_gets_a_gradient(priors):
    model = barely_trained(priors)
    inputs = training_inputs(cases_of(recordings()[2]), 16, np.random.default_rng(0))
    batch = to_tensors(inputs, torch.device("cpu"))
    idle = without_gradient(model._loss, model.build_network().eval(), batch)
    # These add one number to all inputs of a softmax, and stay because stored runs have them.
    assert [name for name in idle if not name.endswith(("score.2.bias", "keys.bias"))] == []


@STYLES
def test_a_lone_new_vehicle_without_a_map_gets_a_forecast(priors):
    positions = np.array([[[np.nan, np.nan], [3.0, 4.0]]])
    scene = replace(
        recordings()[0], lanes=LaneMap.of([]), positions=positions, is_vehicle=np.array([True])
    )
    forecast = barely_trained(priors).predict(cases_at(scene, np.array([0]), np.array([1])))
    assert np.isfinite(forecast.paths).all()
    assert forecast.maps.masses.sum() == pytest.approx(1, abs=1e-4)


def test_mirroring_equals_a_mirrored_world():
    scene = recordings()[0]
    flipped = [
        replace(
            own,
            left=own.right * [1, -1],
            right=own.left * [1, -1],
            left_neighbour=own.right_neighbour,
            right_neighbour=own.left_neighbour,
        )
        for own in scene.lanes.lanelets
    ]
    world = replace(scene, lanes=LaneMap.of(flipped), positions=scene.positions * [1, -1])
    cases = cases_of(scene)
    ours = scene_inputs(cases.mirrored(np.ones(len(cases), bool)))
    for name, expected in scene_inputs(cases_of(world)).items():
        np.testing.assert_allclose(ours[name], expected, atol=1e-4)


def test_sampled_cells_integrate_like_the_whole_map():
    cases = cases_of(recordings()[0])
    inputs = training_inputs(cases, 4000, np.random.default_rng(0))
    density = stats.multivariate_normal([25, 2], [30, 9]).pdf(inputs["cells"][:, 1:])
    assert np.sum(inputs["areas"][:, 1:] * density, axis=1).mean() == pytest.approx(1, abs=0.02)


def test_leakage_is_the_share_above_the_other_map():
    predicted, reachable = torch.tensor([[[0, 0.4, 0.2, 0.2]], [[0.1, 0.9, 0.9, 0.1]]])
    assert leakage(predicted, reachable, torch.ones(1, 4)).item() == pytest.approx(0.25, abs=1e-4)


def test_entropy_density_and_region_of_a_gaussian_map():
    covariance = [[9, 2], [2, 3]]
    maps, exact = gaussian_map(covariance), stats.multivariate_normal([30, 0], covariance)
    assert maps.entropies()[0][0] == pytest.approx(exact.entropy(), abs=1e-3)
    point = np.array([[33.125, -1.125]])
    assert maps.log_density(point)[0] == pytest.approx(exact.logpdf(point[0]), abs=1e-3)
    squared = 2 * (exact.logpdf([30, 0]) - exact.logpdf(point[0]))
    assert maps.mass_above(point)[0] == pytest.approx(stats.chi2.cdf(squared, 2), abs=0.005)


def test_members_that_wholly_disagree_have_the_epistemic_entropy_of_a_coin():
    one, other = gaussian_map(1, (10, 0)), gaussian_map(1, (50, 0))
    _, epistemic = replace(one, masses=np.concatenate([one.masses, other.masses])).entropies()
    assert epistemic[0] == pytest.approx(np.log(2))


def test_error_bounds_remove_the_label_noise_and_equal_the_laplace_integral():
    rmse, fde = error_bounds(gaussian_map(4 + 0.49).entropies()[0])
    assert rmse[0] == pytest.approx(2, abs=1e-3)
    expected, _ = integrate.quad(lambda r: r * r * special.k0(np.sqrt(2) * r / 2) / 2, 0, np.inf)
    assert fde[0] == pytest.approx(expected, abs=1e-3)


def test_end_points_take_each_mode_in_order_of_mass():
    centres = [(20, 8), (30, 0), (12, -9)]
    masses = sum(
        w * gaussian_map(0.2, c).masses for w, c in zip((0.5, 0.3, 0.2), centres, strict=True)
    )
    maps = HeatMaps(Grid(0.25), masses)
    for ends in (maps.best_boxes(3, np.array([[2.0, 1.0]])), maps.peaks(3, 1.5)):
        np.testing.assert_allclose(ends[0], centres, atol=0.3)


@pytest.mark.parametrize(("speed", "along"), [(1.0, 1.0), (6.2, 1.5), (20, 2.0)])
def test_the_miss_thresholds_follow_speed_and_the_true_heading(speed, along):
    case = cases_of(recordings()[0])[:1]
    case.agents[0, 0] = speed * np.arange(-9, 1)[:, None] / 10 * [1, 0]
    case.future[0] = np.arange(1, 31)[:, None] * [0, 0.5]
    offsets = np.array([[0, along - 0.01], [0, along + 0.01], [0.99, 0], [1.01, 0]])
    assert hits(case, case.future[:, -1:] + offsets).tolist() == [[True, False, True, False]]


def test_the_kinematic_baseline_recovers_the_manoeuvres_in_its_data():
    cases = cases_of(*recordings())
    cases.agents[:, 0] = np.arange(-9, 1)[:, None] * [1, 0]
    for first, manoeuvre in enumerate([(0, 0), (-2, 0), (1, 0.4)]):
        cases.future[first::3] = drive(cases[first::3].velocity(), *manoeuvre)
    scores = path_scores(cases, Kinematic().fit(TrackData(cases, cases)).predict(cases).paths)
    assert not scores["miss_rate"].any()
    assert scores["min_fde_1"][1] == pytest.approx(2 * 3**2 / 2, abs=0.01)


def test_vectornet_learns_two_manoeuvres_and_puts_the_commoner_first():
    cases = cases_of(recordings()[0])[:64]
    turns = np.where(np.arange(len(cases)) % 4, 0.3, -0.3)[:, None]
    # One scene with two futures, so that only the shares can rank the guesses.
    cases = cases[np.full(len(cases), np.argmax(cases.speed))]
    cases = replace(cases, future=drive(cases.velocity(), 0, turns))
    training = Training(epochs=5, batch_size=4, learning_rate=0.01, weight_average=0)
    model = VectorNet(width=8, interaction_layers=1).fit(
        TrackData(cases, cases), FitOptions(training)
    )
    scores = path_scores(cases, model.predict(cases).paths)
    apart = np.linalg.norm(cases.future[0, -1] - cases.future[1, -1])
    assert scores["min_fde"].max() < apart / 8
    np.testing.assert_array_equal(scores["min_fde_1"] < apart / 2, turns[:, 0] > 0)


def test_the_heat_map_has_a_mode_for_each_turn():
    *training, held_out = recordings(13, 40)
    data = TrackData(cases_of(*training, stride=3), cases_of(held_out)[:48])
    settings = Training(epochs=3, batches_per_epoch=90, learning_rate=6e-3, weight_average=0.9)
    model = UqNet(lam=0, width=32, cells=64, dropout=0).fit(data, FitOptions(settings))
    cases = cases_of(held_out, stride=1)
    # About to enter, so that nothing yet tells the turn. The junction spans ±8 m.
    entering = cases[np.abs(cases.origin[:, 0] + 10) < 0.4]
    maps = model.heat_maps(entering)
    left = maps.grid.centres[0, :, 1]
    by_side = maps.pooled.sum(axis=1).mean(axis=0)
    turns = [by_side[side].sum() for side in (left > 7, abs(left) < 2, left < -7)]
    assert min(turns) > 0.15
    between = [by_side[abs(left - middle) < 2].sum() for middle in (4.5, -4.5)]
    assert max(between) < 0.7 * min(turns)


def test_trajectory_runs_train_evaluate_compare_sweep_and_forecast(traffic):
    traffic("train", "model=uqnet", "model.members=2", "output=net", *SMALL)
    assert "constant velocity" in traffic("train", "model=kinematic", "output=plain", *SMALL)
    assert Path("net/plots/rarest_cases.png").exists()
    traffic("evaluate", "run=net", "output=again", "report=false")
    assert (
        read_json(Path("again/metrics.json"))["test"] == read_json(Path("net/metrics.json"))["test"]
    )

    traffic("compare", "runs=[net,plain]", "output=both", "mlflow.enabled=false")
    board = pd.read_csv("both/leaderboard.csv").set_index("model")
    expected = read_json(Path("plain/metrics.json"))["test"]["miss_rate"]
    assert board.loc["kinematic", "miss_rate"] == pytest.approx(expected)
    traffic("sweep", "model=kinematic", "model.max_cases=5,50", "output=tried", *SMALL)
    assert "miss_rate" in Path("tried/best.yaml").read_text().splitlines()[0]

    table = track_table(recordings()[0])
    table.to_csv("now.csv", index=False)
    traffic("forecast", "run=net", "data=now.csv", "save=next.parquet")
    paths, last = pd.read_parquet("next.parquet"), table[table["timestamp_ms"] == 11_900]
    pd.testing.assert_frame_equal(paths, trafficcli.load("net").forecast("now.csv"))
    assert len(paths) == len(last) * 6 * 30
    first = paths.groupby("vehicle").first().rename(index=int).loc[last["track_id"]]
    np.testing.assert_allclose(first[["x", "y"]], last[["x", "y"]], atol=2)
    assert "unseen: uqnet" in traffic(
        "evaluate", "run=net", "dataset=tracks", "data=now.csv", "report=false"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train model=uqnet dataset=corridor", "uqnet forecasts vehicle tracks"),
        ("train model=kf dataset=junction", "junction holds vehicle tracks"),
        ("train model=uqnet task.horizon=3", "no setting 'task.horizon'"),
        ("train model=kinematic dataset.recordings=1", "dataset.cut_seconds"),
        ("inspect dataset=junction", "is for detector data"),
        ("predictability dataset=junction", "is for detector data"),
    ],
)
def test_mixing_the_two_kinds_is_explained(traffic, words, message):
    assert message in traffic(*words.split(), status=2)
