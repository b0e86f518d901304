"""A model's network before training, with a batch for it."""

import torch

from tests.support.helpers import daytime_corridor, fit_data, spec_of
from trafficcli.data.task import Task
from trafficcli.models.ensemble import single
from trafficcli.training.device import to_tensors


def untrained(words, history=4, sensors=("d2", "d3", "d4")):
    """The model, its network, and a batch."""
    model = single(spec_of(*f"model={words}".split()).model).model_copy()
    data = fit_data(daytime_corridor().select(sensors), Task(history=history, horizon=3))
    layout = model.layout_of(data)
    model.adopt(layout, model.adopt(layout, {}).prepare(data))
    torch.manual_seed(0)
    examples = model.objective(data).train
    batch = to_tensors(examples.cut(examples.ids[::7][:16]), torch.device("cpu"))
    return model, model.build_network(), batch


def without_gradient(loss, network, batch):
    """The names of the trainable parameters that the loss does not reach."""
    # Double precision tells a faint gradient from one that is only rounding.
    batch = {name: x.double() if x.is_floating_point() else x for name, x in batch.items()}
    trained = {name: own for name, own in network.double().named_parameters() if own.requires_grad}
    with torch.no_grad():
        # A layer that starts at zero hides those before it, but only until the first update.
        for own in trained.values():
            own += 0.01 * torch.randn_like(own)
    loss(network, batch, 1).backward()
    return [name for name, w in trained.items() if w.grad is None or w.grad.abs().max() < 1e-14]
