import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.support.helpers import TASK, daytime_corridor, fit_data, forecasters, small_spec, spec_of
from trafficcli.errors import TrainingError
from trafficcli.models.ensemble import single
from trafficcli.models.networks.base import NeuralForecaster
from trafficcli.training.device import choose_device, to_tensors
from trafficcli.training.loop import Examples, Objective, train
from trafficcli.training.settings import FitOptions, Training

CPU = torch.device("cpu")
X = np.random.default_rng(0).normal(size=(64, 2))


def squared_error(network, batch, epoch):
    return (network(batch["x"])[:, 0] - batch["y"]).square().mean()


def regression(loss=squared_error, validation_sign=1, **options):
    def examples(sign):
        return Examples(np.arange(64), lambda ids: {"x": X[ids], "y": sign * X[ids] @ [2, -1]})

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(2, 1), torch.nn.Dropout(0.01))
    objective = Objective(loss, examples(1), examples(validation_sign))
    return network, train(network, objective, FitOptions(**options), CPU)


def test_the_loop_recovers_a_linear_model():
    network, _ = regression(training=Training(learning_rate=0.05, batch_size=8, epochs=30))
    np.testing.assert_allclose(network[0].weight.detach()[0], [2, -1], atol=0.05)


def test_training_stops_early_halves_the_rate_and_keeps_the_best_weights():
    training = Training(patience=5, halve_rate_after=2, learning_rate=0.1)
    network, history = regression(validation_sign=-1, training=training)
    first, _ = regression(validation_sign=-1, training=training.model_copy(update={"epochs": 1}))
    assert [epoch["learning_rate"] for epoch in history] == [0.1, 0.1, 0.1, 0.05, 0.05, 0.025]
    assert torch.equal(network[0].weight, first[0].weight)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda loss: loss * np.nan, "training loss became nan"),
        (lambda loss: (0 * loss).sqrt(), "gradient"),
    ],
)
def test_a_non_finite_step_names_its_cause_and_keeps_the_checkpoint(spoil, cause, tmp_path):
    def loss(network, batch, epoch):
        value = squared_error(network, batch, epoch)
        return spoil(value) if epoch == 3 else value

    with pytest.raises(TrainingError, match=f"epoch 3: the {cause}.*epoch 2 is kept"):
        regression(loss, checkpoints=tmp_path)
    assert all(x.isfinite().all() for x in load_file(tmp_path / "last.safetensors").values())
    resumed, history = regression(training=Training(epochs=4), checkpoints=tmp_path)
    straight, expected = regression(training=Training(epochs=4))
    assert history == expected
    assert torch.equal(resumed[0].weight, straight[0].weight)


@pytest.mark.parametrize(
    ("gpus", "mps", "chosen"), [(1, True, "cuda"), (0, True, "mps"), (0, False, "cpu")]
)
def test_auto_prefers_cuda_then_mps(gpus, mps, chosen, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert choose_device("auto").type == chosen


class DeviceAudit(TorchDispatchMode):
    """Fails on float64, and on a tensor that was made without regard to the inputs' device."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor) and tensor.dim():
                assert tensor.dtype != torch.float64, operation
                assert not tensor.is_meta, operation
        return result


def is_neural(name):
    return isinstance(single(spec_of(f"model={name}").model), NeuralForecaster)


@pytest.mark.parametrize("name", list(filter(is_neural, forecasters())))
def test_networks_stay_on_their_device_and_in_float32(name):
    spec = small_spec(name)
    model, panel = single(spec.model), daytime_corridor()
    data = fit_data(panel)
    network, objective = model.fit(data, FitOptions(spec.training)).network, model.objective(data)
    batch = to_tensors(objective.train.cut(objective.train.ids[:2]), CPU)
    # With `meta` as the default, a careless torch.zeros() lands on another device than the model.
    with torch.device("meta"), DeviceAudit():
        objective.loss(network.train(), batch, 1).backward()
        network.eval()
        model.predict(panel, TASK.origins(panel, range(470, len(panel))))
