"""Make anyroad's shipped weights from a seed. docs/models/anyroad.md is their model card."""

import argparse
import logging
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import torch
from pretraining.views import REAL, View, views
from safetensors.numpy import save
from torch import Tensor

from trafficcli.arrays import Array
from trafficcli.files import write_bytes
from trafficcli.models.anyroad.examples import Sampler
from trafficcli.models.anyroad.inputs import Inputs
from trafficcli.models.anyroad.links import Links
from trafficcli.models.anyroad.model import SHIPPED
from trafficcli.models.anyroad.network import RoadNetwork, pinball, squashed
from trafficcli.models.anyroad.past import Past, typical_sizes
from trafficcli.training.device import choose_device, to_array, to_tensors
from trafficcli.training.loop import Examples, Objective, train
from trafficcli.training.settings import FitOptions, Training

BATCH, WATCHED = 512, 20_000
# Each stage's learning rate, and its share of the batches.
STAGES = ((5e-4, 0.02), (2e-3, 0.5), (1e-3, 0.2), (4e-4, 0.16), (1e-4, 0.12))
KEPT = ("sensor", "moment", "moves", "ahead", "step", "truth", "weight")


def examples_of(view: View, rng: np.random.Generator) -> dict[str, Array]:
    """In half precision, with the truth as its departure from the first guess."""
    panel, task = view.panel, view.task
    rows = range(len(panel))
    past = Past.of(panel, task, typical_sizes(panel, task.target), rows)
    inputs = Inputs(past, Links.fit(past, len(panel)), len(panel), view.pace)
    sampler = Sampler.of(inputs, task, rows)
    if not len(sampler.ids):
        return {}
    batch = sampler.cut(rng.choice(sampler.ids, min(view.examples, 2 * len(sampler.ids))))
    batch["truth"] = batch["truth"] - batch["base"]
    # Views in which forecasts are poor would otherwise drown the rest.
    typical_error = np.mean(batch["weight"] * np.abs(batch["truth"]))
    batch["weight"] = batch["weight"] / (typical_error + 0.02)
    tensors = squashed(to_tensors(batch, torch.device("cpu")))
    return {name: to_array(tensors[name]).astype(np.float16) for name in KEPT}


def gather(examples: int, without: Collection[str], seed: int) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    parts = [drawn for view in views(examples, without, seed) if (drawn := examples_of(view, rng))]
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in KEPT}


def loss(network: RoadNetwork, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
    departures = network({**batch, "base": torch.zeros_like(batch["truth"])})
    return pinball(departures, batch["truth"], batch["weight"])


def pretrain(pool: dict[str, Array], batches: int, seed: int, network: RoadNetwork) -> None:
    def cut(ids: Array) -> dict[str, Array]:
        return {name: torch.from_numpy(array[ids]).float().numpy() for name, array in pool.items()}

    ids = np.random.default_rng(seed).permutation(len(pool["truth"]))
    watched = min(WATCHED, len(ids) // 10)
    objective = Objective(loss, Examples(ids[watched:], cut), Examples(ids[:watched], cut))
    for stage, (rate, share) in enumerate(STAGES):
        epochs = int(np.ceil(share * batches * BATCH / (len(ids) - watched)))
        training = Training(
            epochs=epochs,
            batch_size=BATCH,
            batches_per_epoch=max(round(share * batches / epochs), 1),
            learning_rate=rate,
            weight_decay=1e-6,
            halve_rate_after=None,
            weight_average=0.998,
        )
        options = FitOptions(training, seed * len(STAGES) + stage)
        history = train(network, objective, options, choose_device("auto"))
        print(f"Stage {stage + 1} of {len(STAGES)}: loss {history[-1]['validation_loss']:.4f}")


def write_weights(network: RoadNetwork, path: Path) -> None:
    write_bytes(
        path, save({name: to_array(tensor) for name, tensor in network.state_dict().items()})
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=SHIPPED)
    parser.add_argument("--without", nargs="*", default=[], choices=REAL, help="sets to leave out")
    parser.add_argument("--examples", type=int, default=3_000_000)
    parser.add_argument("--batches", type=int, default=24_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()

    logging.disable(logging.WARNING)
    torch.set_flush_denormal(True)
    torch.manual_seed(given.seed)
    road = RoadNetwork()
    pretrain(gather(given.examples, given.without, given.seed), given.batches, given.seed, road)
    write_weights(road, given.output)
    print(f"Saved to {given.output}")
