"""A learned rival to UQnet: VectorNet's encoder (Gao et al., 2020), and six paths by regression."""

from collections.abc import Mapping

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, smooth_l1_loss

from trafficcli.arrays import Array
from trafficcli.data.trajectories.cases import Cases
from trafficcli.data.trajectories.datasets import TrackData
from trafficcli.data.trajectories.hits import GUESSES
from trafficcli.data.trajectories.recording import HORIZON, STEP_SECONDS
from trafficcli.models.base import Weights
from trafficcli.models.networks.base import Neural
from trafficcli.models.trajectory.base import PathForecast, TrajectoryModel
from trafficcli.models.trajectory.inputs import AGENT_FEATURES, LANE_FEATURES, scene_inputs
from trafficcli.models.trajectory.network import (
    AgentInteraction,
    Batch,
    Polylines,
    UqNetSizes,
    dense,
)
from trafficcli.training.loop import Examples, Objective

HEADS = 2
# The guesses start at these accelerations in m/s², so that each wins some cases from the outset.
FIRST_ACCELERATIONS = -1.5, 1.0


class PathRegression(nn.Module):
    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        sizes = UqNetSizes(width, HEADS, 0, 0, layers, 0.0, False, 1.0)
        self.agents, self.lanes = Polylines(AGENT_FEATURES, sizes), Polylines(LANE_FEATURES, sizes)
        self.interaction = AgentInteraction(layers, sizes)
        self.interaction.score.requires_grad_(False)
        self.guesses = dense(width, 2 * width, GUESSES * (2 * HORIZON + 1))

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Paths [case, guess, step, 2], as departures from constant velocity, and their logits."""
        agent_known, lane_known = batch["agent_known"], batch["lane_known"]
        agents = self.agents(batch["agents"], agent_known)
        lanes = self.lanes(batch["lanes"], lane_known[..., None])
        target = self.interaction(agents, agent_known.any(dim=2), lanes, lane_known).target
        outputs = self.guesses(target).unflatten(1, (GUESSES, -1))

        seconds = STEP_SECONDS * torch.arange(1, HORIZON + 1, device=target.device)[:, None]
        ahead = torch.linspace(*FIRST_ACCELERATIONS, GUESSES, device=target.device)[:, None, None]
        accelerations = outputs[..., 1:].unflatten(2, (HORIZON, 2)) + nn.functional.pad(
            ahead, (0, 1)
        )
        coasting = batch["velocity"][:, None, None] * seconds
        return coasting + accelerations * seconds**2 / 2, outputs[..., 0]


class VectorNet(Neural[PathRegression], TrajectoryModel):
    """It reads the scene as UQnet does, but draws no heat map: each guess is an output."""

    name: str = "vectornet"
    width: int = Field(48, ge=HEADS, multiple_of=HEADS)
    interaction_layers: PositiveInt = 2

    @property
    def is_small(self) -> bool:
        return self.width <= 64

    def prepare(self, data: TrackData) -> Weights:
        return {}

    def build_network(self) -> PathRegression:
        return PathRegression(self.width, self.interaction_layers)

    def objective(self, data: TrackData) -> Objective[PathRegression]:
        def examples(cases: Cases) -> Examples:
            def cut(ids: Array) -> dict[str, Array]:
                chosen = cases[ids]
                return {**scene_inputs(chosen), "future": chosen.future}

            return Examples(np.arange(len(cases)), cut)

        return Objective(_winner_takes_all, examples(data.train), examples(data.validation))

    def predict(self, cases: Cases) -> PathForecast:
        def compute(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
            paths, logits = self.network(batch)
            order = logits.argsort(dim=1, descending=True)
            return {"paths": paths.take_along_dim(order[..., None, None], dim=1)}

        ids = np.arange(len(cases))
        return PathForecast(
            self.infer(compute, lambda i: scene_inputs(cases[i]), ids, 256)["paths"]
        )


def _winner_takes_all(network: PathRegression, batch: Batch, epoch: int) -> Tensor:
    """Only the guess that ends nearest the truth is moved, and its score is raised."""
    paths, logits = network(batch)
    future = batch["future"]
    nearest = (paths[:, :, -1] - future[:, None, -1]).norm(dim=2).argmin(dim=1)
    path = paths.take_along_dim(nearest[:, None, None, None], dim=1)[:, 0]
    return smooth_l1_loss(path, future, beta=0.1) + 0.1 * cross_entropy(logits, nearest)
