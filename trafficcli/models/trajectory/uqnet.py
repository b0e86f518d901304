"""UQnet: a heat map of a vehicle's place in three seconds (Li, ch. 5)."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial

import numpy as np
import torch
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from torch import Tensor
from torch.nn.functional import logsigmoid, smooth_l1_loss

from trafficcli.arrays import Array
from trafficcli.data.trajectories.cases import Cases
from trafficcli.data.trajectories.datasets import TrackData
from trafficcli.data.trajectories.hits import GUESSES, tolerances
from trafficcli.data.trajectories.recording import HISTORY
from trafficcli.distributions.heat_maps import LABEL_NOISE, Grid, HeatMaps
from trafficcli.models.base import Weights
from trafficcli.models.networks.base import Neural
from trafficcli.models.networks.heads import focal_loss
from trafficcli.models.trajectory.base import HeatMapModel
from trafficcli.models.trajectory.inputs import scene_inputs, training_inputs
from trafficcli.models.trajectory.network import Batch, UqNetSizes, UqNetwork
from trafficcli.settings import PositiveShare, Rate
from trafficcli.training.device import to_tensor
from trafficcli.training.loop import Examples, Objective
from trafficcli.training.settings import FitOptions

SHARPENING_CASES = 256
SHORTENED_SHARE = 0.05


class UqNet(Neural[UqNetwork], HeatMapModel):
    """Attention over lanes and other vehicles, decoded into a heat map of the end point."""

    name: str = "uqnet"
    width: PositiveInt = 48
    heads: PositiveInt = 2
    polyline_layers: NonNegativeInt = 0
    """Layers of attention within a line."""
    lane_layers: NonNegativeInt = 1
    interaction_layers: PositiveInt = 2
    dropout: Rate = 0.1
    lam: NonNegativeFloat = 1.0
    """λ of the causal term; 0 is none."""
    lane_weight: NonNegativeFloat = 0.3
    """The weight of the lane scoring loss."""
    kept_lane_score: PositiveShare = 1.0
    """The decoder sees the best lanes up to this share of the score."""
    priors: bool = True
    """Cells know the lanes under them, and their offset from constant velocity."""
    augment: bool = True
    """Mirror cases, and shorten some histories."""
    cells: PositiveInt | None = 128
    """Cells drawn for each training case; null is the whole map at 1 m."""
    resolution: float = Field(0.5, ge=0.1, le=4)
    """The size of a forecast's cells, in metres."""
    refined: PositiveInt | None = 48
    """Blocks of 2 m that are scored at that resolution; null is all."""
    sharpen: bool = True
    """Raise the map to the power that suits the validation cases."""
    suppression: PositiveFloat | None = None
    """Take peaks this many metres apart; null takes the boxes with most mass."""

    @model_validator(mode="after")
    def _heads_share_the_width(self) -> "UqNet":
        if self.width % self.heads:
            raise ValueError("width should be a multiple of heads")
        return self

    @property
    def is_small(self) -> bool:
        return self.cells is not None and self.width <= 64

    def prepare(self, data: TrackData) -> Weights:
        return {"power": np.array(1.0)}

    def build_network(self) -> UqNetwork:
        sizes = {field.name: getattr(self, field.name) for field in fields(UqNetSizes)}
        return UqNetwork(UqNetSizes(**sizes))

    def objective(self, data: TrackData) -> Objective[UqNetwork]:
        def examples(cases: Cases, augment: bool) -> Examples:
            def cut(ids: Array) -> dict[str, Array]:
                rng = np.random.default_rng(ids)
                chosen = _augmented(cases[ids], rng) if augment else cases[ids]
                return training_inputs(chosen, self.cells, rng)

            return Examples(np.arange(len(cases)), cut)

        train = examples(data.train, self.augment)
        return Objective(self._loss, train, examples(data.validation, False))

    def learn(self, data: TrackData, options: FitOptions) -> Weights:
        self.adopt(self.layout, super().learn(data, options))
        if not self.sharpen:
            return self.weights
        cases = data.validation[:: -(-len(data.validation) // SHARPENING_CASES)]
        return {**self.weights, "power": np.array(self._best_power(cases))}

    def heat_maps(self, cases: Cases) -> HeatMaps:
        grid = Grid(self.resolution)
        masses = softmax(float(self.weights["power"]) * self._log_scores(cases, grid), axis=(1, 2))
        return HeatMaps(grid, masses[None])

    def paths_from(self, cases: Cases, maps: HeatMaps) -> Array:
        if self.suppression:
            ends = maps.peaks(GUESSES, self.suppression)
        else:
            ends = maps.best_boxes(GUESSES, tolerances(cases.speed))
        return self.infer(
            lambda batch: {"paths": self.network.complete(batch["velocity"], batch["ends"])},
            lambda ids: {"velocity": cases[ids].velocity(), "ends": ends[ids]},
            np.arange(len(cases)),
            1024,
        )["paths"]

    def _loss(self, network: UqNetwork, batch: Batch, epoch: int) -> Tensor:
        """Eq. 5.11, plus the losses of lane scoring and of completing the path."""
        cells, areas, encoded = batch["cells"], batch["areas"], network.encode(batch)
        label = torch.exp(-(cells - cells[:, :1]).square().sum(2) / (2 * LABEL_NOISE**2))

        def focal(logits: Tensor) -> Tensor:
            return (areas * focal_loss(logits, label)).sum(dim=1)

        context = network.with_others(batch, *encoded)
        logits = network.decoder(context, batch, cells)
        loss = focal(logits)
        if self.lam:
            reachable = network.regulariser(network.alone(batch, *encoded), batch, cells)
            leak = leakage(logits.sigmoid(), reachable.detach().sigmoid(), areas)
            loss = (1 + self.lam * leak) * loss + focal(reachable)
        lane = context.lane_scores.gather(1, batch["end_lane"][:, None])[:, 0]
        path = network.complete(batch["velocity"], cells[:, :1])[:, 0]
        loss = loss - self.lane_weight * lane * batch["lane_known"].any(dim=1)
        return loss.mean() + smooth_l1_loss(path, batch["future"], beta=0.1)

    def _log_scores(self, cases: Cases, grid: Grid) -> Array:
        """[case, x, y]. Only the likeliest blocks of cells are scored one by one."""
        block, (along, across) = grid.block, grid.shape
        tiled = (along // block, block, across // block, block)
        blocks = grid.centres.reshape(*tiled, 2).swapaxes(1, 2).reshape(-1, block**2, 2)
        scores = self.infer(
            partial(self._score_blocks, to_tensor(blocks, self.device)),
            lambda ids: scene_inputs(cases[ids]),
            np.arange(len(cases)),
            4 if self.refined else 1,
        )["scores"]
        by_block = scores.reshape(-1, along // block, across // block, block, block)
        return by_block.swapaxes(2, 3).reshape(-1, along, across)

    def _score_blocks(self, blocks: Tensor, batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
        network, count = self.network, len(batch["velocity"])
        context = network.with_others(batch, *network.encode(batch))
        coarse = network.decoder(context, batch, blocks.mean(dim=1).expand(count, -1, -1))
        best = coarse.topk(min(self.refined or len(blocks), len(blocks))).indices
        fine = network.decoder(context, batch, blocks[best].flatten(1, 2))
        fine = fine.unflatten(1, (-1, blocks.shape[1]))
        scores = coarse[..., None].repeat(1, 1, blocks.shape[1])
        return {"scores": logsigmoid(scores.scatter(1, best[..., None].expand_as(fine), fine))}

    def _best_power(self, cases: Cases) -> float:
        """The focal loss leaves maps too flat; this power makes them fit the blurred truth best."""
        grid = Grid(1.0)
        scores = self._log_scores(cases, grid).reshape(len(cases), -1)
        apart = grid.centres.reshape(-1, 2) - cases.future[:, -1:]
        label = softmax(-np.square(apart).sum(axis=2) / (2 * LABEL_NOISE**2), axis=1)

        def cross_entropy(power: float) -> float:
            return -np.sum(label * log_softmax(power * scores, axis=1))

        return minimize_scalar(cross_entropy, bounds=(0.5, 8), options={"xatol": 0.01}).x


def leakage(predicted: Tensor, reachable: Tensor, areas: Tensor) -> Tensor:
    """Eq. 5.10, as the share of the predicted map [case, cell] that lies above the other."""

    def stretched(scores: Tensor) -> Tensor:
        low, high = scores.amin(dim=1, keepdim=True), scores.amax(dim=1, keepdim=True)
        return (scores - low) / (high - low + 1e-6)

    predicted = stretched(predicted)
    above = (predicted - stretched(reachable)).relu()
    return (areas * above).sum(dim=1) / ((areas * predicted).sum(dim=1) + 1e-6)


def _augmented(cases: Cases, rng: np.random.Generator) -> Cases:
    """Half are mirrored, and a few lose the start of their history, as a new track has none."""
    shortened = rng.random(len(cases)) < SHORTENED_SHARE
    first = np.where(shortened, rng.integers(HISTORY, size=len(cases)), 0)
    lost = (np.arange(HISTORY) < first[:, None])[:, None, :, None]
    cases = replace(cases, agents=np.where(lost, np.nan, cases.agents))
    return cases.mirrored(rng.random(len(cases)) < 0.5)
