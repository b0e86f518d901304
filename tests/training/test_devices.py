"""What can be checked about GPUs without one."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.fx.experimental import _config as shapes
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.support.helpers import config_of, daytime_corridor, fit_data, small_spec, spec_of
from tests.support.records import NETWORK, OFFLINE, stopping_after, write_data
from tests.support.tracks import cases_of, recordings
from trafficcli._config.composing import choices
from trafficcli.data.task import Task
from trafficcli.data.trajectories.datasets import TrackData
from trafficcli.models.ensemble import single
from trafficcli.models.networks.base import Neural
from trafficcli.runs.parallel import Parallel
from trafficcli.training.device import choose_device
from trafficcli.training.settings import WORKER_NUMBER, FitOptions, Training

pytestmark = pytest.mark.usefixtures("_quick")
aten = torch.ops.aten


class AsOnAGpu(TorchDispatchMode):
    """Holds `meta` to a GPU's rule: no operation mixes its tensors with the CPU's.

    It has no numbers, so whatever is fetched from it is ones.
    """

    def __init__(self):
        super().__init__()
        self.operations = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [own for own in tree_leaves([args, kwargs]) if isinstance(own, torch.Tensor)]
        if any(own.is_meta for own in tensors):
            self.operations += 1
            if operation is aten._local_scalar_dense.default:
                return torch.ones((), dtype=args[0].dtype).item()
            if operation is aten._to_copy.default and str(kwargs.get("device")) == "cpu":
                return torch.ones(args[0].shape, dtype=kwargs.get("dtype", args[0].dtype))
            assert not [own for own in tensors if own.dim() and not own.is_meta], operation
        return operation(*args, **kwargs)


def test_the_check_notices_a_tensor_that_was_left_on_the_cpu():
    with AsOnAGpu(), pytest.raises(AssertionError):
        torch.ones(2, 2, device="meta") @ torch.ones(2, 2)


def is_neural(name):
    return isinstance(single(spec_of(f"model={name}").model), Neural)


@pytest.mark.parametrize("name", list(filter(is_neural, choices("model"))))
def test_every_network_trains_and_forecasts_on_another_device(name):
    model = single(small_spec(name).model).to("meta")
    if "task" in config_of(f"model={name}"):
        panel = daytime_corridor()
        data = fit_data(panel, Task(history=4, horizon=2))
        inputs = panel, np.array([470])
    else:
        cases = cases_of(recordings()[0])[:2]
        data, inputs = TrackData(cases, cases, True), (cases,)
    with shapes.patch(meta_nonzero_assume_all_nonzero=True), AsOnAGpu() as check:
        model.fit(data, FitOptions(Training(epochs=1, batches_per_epoch=1, batch_size=2)))
        in_training = check.operations
        model.predict(*inputs)
    assert 0 < in_training < check.operations


def test_workers_take_the_gpus_in_turn(monkeypatch):
    tasks = [functools.partial(os.getenv, WORKER_NUMBER)] * 2
    numbers = sorted(job.result() for _, job in Parallel(jobs=2).run(tasks, Path()))
    assert numbers == ["0", "1"]
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    for number, expected in zip("012", ["cuda:0", "cuda:1", "cuda:0"], strict=True):
        monkeypatch.setenv(WORKER_NUMBER, number)
        assert str(choose_device("auto")) == str(choose_device("cuda")) == expected
        assert str(choose_device("cuda:1")) == "cuda:1"


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA"), RuntimeError("MPS backend out of memory")]
)
def test_a_full_gpu_gives_advice_that_a_resume_can_follow(traffic, error):
    write_data()
    with stopping_after(1, error):
        message = traffic("train", *NETWORK, *OFFLINE, "output=run", status=1)
    assert "Lower training.batch_size (now" in message
    traffic("train", "resume=run", "training.batch_size=2")
    assert "batch_size: 2\n" in Path("run/config.yaml").read_text()
