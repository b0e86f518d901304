"""What keeps a network of thousands of sensors within memory."""

import numpy as np
import pytest
import torch

from tests.support.helpers import daytime_corridor, fit_data, panel_of, small_spec
from trafficcli.calibration import predictor
from trafficcli.data.network import graph
from trafficcli.data.simulation import corridor as simulation
from trafficcli.errors import UserError
from trafficcli.evaluation.assessment import assess
from trafficcli.models import memory_limit as room
from trafficcli.models.kalman import transition
from trafficcli.training.loop import Examples, Objective
from trafficcli.training.memory_estimate import BACKWARD, MemoryEstimate
from trafficcli.training.settings import FitOptions


def many_sensors():
    return fit_data(panel_of(np.random.default_rng(0).uniform(50, 60, (60, 600))))


def test_neighbours_found_in_blocks_are_the_best_correlated(monkeypatch):
    monkeypatch.setattr(graph, "SENSORS_AT_ONCE", 7)
    values = np.random.default_rng(0).normal(size=(50, 30))
    expected = np.argsort(-np.corrcoef(values.T))[:, 1:4]
    np.testing.assert_array_equal(graph.best_correlated(values, 3), expected)
    joined = graph.Graph.correlated(values)
    assert joined.weight == pytest.approx(np.corrcoef(values.T)[joined.source, joined.target])


@pytest.mark.parametrize("name", ["gru_kf", "blend"])
def test_scores_do_not_depend_on_how_many_forecasts_are_held(monkeypatch, name):
    panel, spec = daytime_corridor(), small_spec(name)
    fitted = predictor.Predictor.fit(spec.model, fit_data(panel), FitOptions(spec.training))
    expected = assess(fitted, panel, range(410, 480)).scores
    monkeypatch.setattr(predictor, "POINTS_HELD", 300)
    found = assess(fitted, panel, range(410, 480)).scores
    for score in ("points", "mae", "interval_score", "picp"):
        assert found[score] == pytest.approx(expected[score], rel=1e-4)


def test_calibration_on_a_selection_of_origins_still_covers(monkeypatch):
    monkeypatch.setattr(predictor, "POINTS_HELD", 3000)
    panel = panel_of(np.random.default_rng(0).normal(100, 3, (4000, 10)))
    fitted = predictor.Predictor.fit(small_spec("persistence").model, fit_data(panel))
    assert fitted.held_out is None
    assert assess(fitted, panel, range(3400, 4000)).scores["picp"] == pytest.approx(0.95, abs=0.01)


def test_the_memory_of_an_example_is_what_the_backward_pass_needs():
    network = torch.nn.Sequential(torch.nn.Linear(10, 1000), torch.nn.ReLU())
    examples = Examples(np.arange(5), lambda ids: {"x": np.ones((len(ids), 70, 10))})
    objective = Objective(lambda own, batch, _: own(batch["x"]).sum(), examples, examples)
    # The layer's input and the ReLU's output, in 4 bytes each.
    assert MemoryEstimate.of(network, objective).per_example == BACKWARD * 4 * 70 * (10 + 1000)


@pytest.mark.parametrize("name", ["kf", "gru_kf_paper", "gcn", "graph_wavenet"])
def test_a_model_without_room_gives_its_estimate_and_another_model(monkeypatch, name):
    monkeypatch.setattr(room, "memory_allowed", lambda: 5e6)
    spec = small_spec(name)
    with pytest.raises(UserError, match=r"would need (about )?[\d.,]+ (GB|weights).* model="):
        spec.model.fit(many_sensors(), FitOptions(spec.training))


def test_a_road_too_long_to_simulate_at_once_is_made_of_stretches(monkeypatch):
    monkeypatch.setattr(simulation, "MOST_AT_ONCE", 0)
    monkeypatch.setattr(simulation, "DETECTORS_PER_STRETCH", 5)
    speeds = simulation.simulate_corridor(detectors=12, days=1, seed=0).labels("speed")
    assert speeds.shape == (288, 13)
    assert (np.nanmedian(speeds, axis=0) > 80).all()
    assert not np.array_equal(speeds[:, 0], speeds[:, 5])


def test_a_local_filter_fitted_in_parts_is_the_one_fitted_at_once(monkeypatch):
    model, data = small_spec("gru_kf").model, fit_data(daytime_corridor())
    model.adopt(model.layout_of(data), {})
    expected = model.prepare(data)
    monkeypatch.setattr(transition, "ROWS_AT_ONCE", 3)
    for name, found in model.prepare(data).items():
        np.testing.assert_allclose(found, expected[name], atol=1e-9)
