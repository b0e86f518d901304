"""No network has a part that training cannot reach."""

import pytest

from tests.support.helpers import daytime_corridor, fit_data, forecasters, spec_of
from tests.support.networks import untrained, without_gradient
from trafficcli.models.ensemble import single
from trafficcli.models.networks.base import Neural

NEURAL = [
    name for name in forecasters() if isinstance(single(spec_of(f"model={name}").model), Neural)
]
FORMS = ["dcrnn model.layers=2", "lstm model.decoder=true", "astgcn_ensemble model.head=beta"]
SMALLER = {
    "astgcn_ensemble_paper": "model.blocks=2 model.hidden=8",
    "lstm_cnn_paper": "model.channels=[4,4,4]",
    "gru_kf_paper": "model.sequence_length=8",
}


def idle_parameters(words, history):
    model, network, batch = untrained(f"{words} {SMALLER.get(words, '')}", history)
    loss = model.objective(
        fit_data(daytime_corridor().select(model.layout.sensors), model.task)
    ).loss
    return without_gradient(loss, network, batch)


@pytest.mark.parametrize("history", [2, 5, 25])
@pytest.mark.parametrize("words", NEURAL + FORMS)
def test_each_parameter_gets_a_gradient(words, history):
    assert idle_parameters(words, history) == []


@pytest.mark.parametrize(
    "words", ["dgcn", "astgcn_ensemble", "astgcn_ensemble_paper", "gat", "dcrnn"]
)
def test_a_graph_model_needs_no_more_than_one_step_of_history(words):
    assert idle_parameters(words, 1) == []


def test_attention_over_one_folded_step_is_found_idle():
    idle = idle_parameters("astgcn_ensemble model.least_steps=1", 5)
    assert "blocks.0.attention.by_time" in idle
