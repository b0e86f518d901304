"""gru_kf on simulated roads: beside a plain loop over time, and with ten times the data."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

sys.path.append(str(Path(__file__).parents[1]))

from tests.support.helpers import fit_data, spec_of
from tests.support.plain_filter import stepwise_loss
from trafficcli.calibration.predictor import Predictor
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.splits import Split
from trafficcli.evaluation.assessment import assess
from trafficcli.training.loop import train
from trafficcli.training.settings import FitOptions

SPEC = spec_of("model=gru_kf", "task.target=speed")


def one_epoch(batches: int) -> FitOptions:
    return FitOptions(SPEC.training.model_copy(update={"epochs": 1, "batches_per_epoch": batches}))


def beside_a_plain_loop(sensors: int, batches: int) -> None:
    data = fit_data(simulate_corridor(sensors - 1, days=6, seed=0), SPEC.task)
    model = SPEC.model.fit(data, one_epoch(1))
    ours = model.objective(data)
    plain = replace(ours, loss=lambda network, batch, _: stepwise_loss(model.form, network, batch))

    seconds, losses = np.empty((2, 3, 2))
    for repeat, kind in np.ndindex(seconds.shape):
        torch.manual_seed(0)
        network, start = model.build_network(), time.perf_counter()
        (epoch,) = train(network, (ours, plain)[kind], one_epoch(batches), model.device)
        seconds[repeat, kind] = time.perf_counter() - start
        losses[repeat, kind] = epoch["validation_loss"]
    assert np.allclose(losses, losses[0, 0], rtol=1e-3), "Both must train the same weights"
    fast, slow = seconds.min(axis=0)
    print(
        f"{sensors} sensors, an epoch of {batches} batches: {fast:.1f} s; "
        f"the plain loop takes {slow / fast:.1f} times as long"
    )


def cost(sensors: int, days: int) -> tuple[float, float]:
    """Seconds and peak megabytes, beyond the imports, to fit an epoch, calibrate and score."""
    torch.set_num_threads(1)
    # A first, tiny run pays for whatever is loaded lazily.
    SPEC.model.fit(fit_data(simulate_corridor(2, 2, seed=0), SPEC.task), one_epoch(1))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    panel, start = simulate_corridor(sensors - 1, days, seed=0), time.perf_counter()
    predictor = Predictor.fit(SPEC.model, fit_data(panel, SPEC.task), one_epoch(3 * days))
    assess(predictor, panel, Split().periods(panel).test)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.perf_counter() - start, peak / 2 ** (20 if sys.platform == "darwin" else 10)


def with_ten_times_the_data() -> None:
    sizes = [(100, 4), (1000, 4), (100, 40)]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        costs = np.array([pool.submit(cost, *size).result() for size in sizes])
    for (sensors, days), (seconds, megabytes), ratios in zip(
        sizes, costs, costs / costs[0], strict=True
    ):
        print(
            f"{sensors} sensors, {days} days: {seconds:.1f} s ({ratios[0]:.1f}×), "
            f"{megabytes:.0f} MB ({ratios[1]:.1f}×)"
        )


if __name__ == "__main__":
    # This goes first: a child's peak memory starts from its parent's.
    with_ten_times_the_data()
    torch.set_num_threads(1)
    beside_a_plain_loop(6, SPEC.training.batches_per_epoch)
    beside_a_plain_loop(193, 5)
