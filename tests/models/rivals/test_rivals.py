"""The neural rivals as wholes: what trains, and what each one reads."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from tests.support.helpers import TASK, daytime_corridor, fit_data, spec_of
from tests.support.networks import untrained, without_gradient
from trafficcli.models.rivals.dcrnn import Dcrnn
from trafficcli.training.settings import FitOptions, Training

RIVALS = [
    *["gcn", "gcn_lstm", "chebnet_lstm", "chebnet_lstm_sa", "tcn_lstm", "se_cnn_lstm_sa"],
    *["dcnn", "gat", "dcrnn", "dcrnn model.layers=2", "unet_stgcn", "stid", "staeformer"],
    *["lstm model.decoder=true", "gru model.decoder=true"],
]


@pytest.mark.parametrize("history", [1, 2, 25])
@pytest.mark.parametrize("words", RIVALS)
def test_each_parameter_gets_a_gradient_on_a_lone_sensor(words, history):
    model, network, batch = untrained(words, history, ["d3"])
    assert without_gradient(model.loss, network, batch) == []


@pytest.mark.parametrize("words", RIVALS)
def test_the_oldest_reading_and_a_neighbours_reach_the_forecast(words):
    model, network, batch = untrained(words)
    past = batch["past"].requires_grad_()
    network.eval()(batch)[0, :, 0].square().sum().backward()
    reach = past.grad.abs().sum(dim=-1)
    assert reach[0, :, 0].all()
    assert model.per_sensor or reach[0, :, 1].any()
    assert not reach[1:].any()


@pytest.mark.parametrize("name", ["dcrnn", "lstm"])
@pytest.mark.parametrize("extras", [True, False])
def test_without_extra_inputs_only_the_targets_history_counts(name, extras):
    model = spec_of(f"model={name}", f"model.extra_inputs={extras}").model
    panel = daytime_corridor()
    model.fit(fit_data(panel), FitOptions(Training(epochs=1, batches_per_epoch=2)))
    origins = TASK.origins(panel, range(400, 420))
    flows_halved = panel.values / np.where(np.array(panel.variables) == "speed", 1, 2)
    others = (
        replace(panel, times=panel.times + pd.Timedelta("27h")),
        replace(panel, values=flows_halved),
    )
    usual = model.predict(panel, origins).mean
    assert [not np.array_equal(model.predict(p, origins).mean, usual) for p in others] == [
        extras
    ] * 2
    assert any("readout.sensor" in key for key in model.weights) == extras


def test_a_taught_truth_changes_only_later_steps_and_a_missing_one_none():
    _, network, batch = untrained("dcrnn")
    teacher = torch.full_like(batch["usual"], torch.nan)
    free = network(batch)
    assert torch.equal(network.unroll(batch, teacher)[0], free)
    teacher[:, 1] = 2
    changed = network.unroll(batch, teacher)[0] != free
    assert changed.any(dim=(0, 2, 3)).tolist() == [False, False, True]


def test_validation_is_never_taught():
    model, network, batch = untrained("dcrnn model.sampling=1000")
    free = model.output_head.loss(network.eval()(batch), model.frame(batch), batch["truth"])
    assert model.loss(network, batch, 1) == free


def test_teaching_fades_as_an_inverse_sigmoid():
    chances = [Dcrnn(sampling=4).teaching_chance(epoch) for epoch in (1, 9, 10**6)]
    np.testing.assert_allclose(chances, [4 / 5, 4 / (4 + np.e**2), 0])
    assert Dcrnn(sampling=0).teaching_chance(1) == 0


@pytest.mark.parametrize("name", ["stid", "staeformer"])
def test_the_calendar_is_that_of_each_step_of_the_history(name):
    model, panel = untrained(name)[0], daytime_corridor().select(["d2", "d3", "d4"])
    origin = panel.times.get_loc("2024-01-03 07:00")
    ids = np.array([3 * origin + 2 if model.per_sensor else origin])
    calendar = model.cut(model.windows(panel), ids)["calendar"]
    assert calendar.tolist() == [[[slot, 2] for slot in (81, 82, 83, 84)]]
