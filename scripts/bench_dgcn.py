"""A training step of dgcn on edge lists: beside the dense equations, and against network size."""

import time
from dataclasses import replace

import numpy as np
import torch
from torch.profiler import profile

from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.models.graph.dgcn import Dgcn
from trafficcli.models.graph.layers import DynamicGraphConvolution, StaticGraphConvolution
from trafficcli.training.device import to_tensors
from trafficcli.training.settings import FitOptions, Training

BATCH = 32
PAPER = Dgcn(head="point", k=2, k_gru=2, hidden=1, context=None, extended=False, sampling=0)


def as_matrix(edges, weights):
    return weights.new_zeros(edges.count, edges.count).index_put(
        (edges.centre, edges.member), weights
    )


class DenseDynamic(DynamicGraphConvolution):
    """Eqs. 2.4, 2.5 and 2.10 as printed."""

    def forward(self, features, values):
        outside = 1 - as_matrix(self.edges, torch.ones_like(self.beta))
        scores = (
            as_matrix(self.edges, self.beta) @ features.transpose(0, 1) @ self.gamma.T + self.bias
        )
        kernel = (scores - 1e15 * outside).softmax(dim=-1)
        return (kernel @ values.transpose(0, 1)).transpose(0, 1), kernel


class DenseStatic(StaticGraphConvolution):
    def forward(self, values):
        mixed = torch.tensordot(as_matrix(self.edges, self.weights), values, 1)
        return self.dense(torch.cat([values, mixed], dim=-1))


def training_step(model: Dgcn, links: int, dense: bool = False):
    panel = replace(simulate_corridor(links - 1, 1, seed=0), truth=None)
    data = FitData(panel, Task(history=15, horizon=10), range(200), range(200, 288))
    model.fit(data, FitOptions(Training(epochs=1, batch_size=1, batches_per_epoch=1)))
    objective, network = model.objective(data), model.network.train()
    batch = to_tensors(objective.train.cut(objective.train.ids[:BATCH]), model.device)
    if dense:
        forms = {DynamicGraphConvolution: DenseDynamic, StaticGraphConvolution: DenseStatic}
        for layer in network.modules():
            layer.__class__ = forms.get(type(layer), type(layer))

    def step() -> float:
        loss = objective.loss(network, batch, 1)
        loss.backward()
        return loss.item()

    return step


def seconds(step) -> float:
    times = []
    for _ in range(6):
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(step) -> float:
    with profile(profile_memory=True) as recorded:
        step()
    events = sorted(recorded.events(), key=lambda event: event.time_range.start)
    return np.cumsum([event.self_cpu_memory_usage for event in events]).max() / 2**20


if __name__ == "__main__":
    sparse, dense = (
        training_step(PAPER.model_copy(), 193),
        training_step(PAPER.model_copy(), 193, dense=True),
    )
    assert np.isclose(sparse(), dense(), rtol=1e-4), "The two forms must compute the same loss"
    ours, theirs = seconds(sparse), seconds(dense)
    print(
        f"Published model, 193 links: {1e3 * ours:.0f} ms; dense {1e3 * theirs:.0f} ms, "
        f"{theirs / ours:.1f} times as long"
    )
    for links in (200, 500, 1000, 2000):
        step = training_step(Dgcn(), links)
        print(
            f"dgcn, {links:>4} links: {1e3 * seconds(step):4.0f} ms, {peak_megabytes(step):4.0f} MB"
        )
