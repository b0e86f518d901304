"""The parts of UQnet (Li, section 5.4 and appendix C)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, scaled_dot_product_attention

from trafficcli.data.trajectories.lanes import RELATIONS, UNRELATED
from trafficcli.data.trajectories.recording import HORIZON
from trafficcli.models.trajectory.inputs import AGENT_FEATURES, LANE_FEATURES, METRES, SECONDS_AHEAD

Batch = Mapping[str, Tensor]
# Added to a score, this leaves no weight, and unlike -inf it is safe where all are masked.
MASKED = -1e9
# At the usual first weights, a point's features are nearly linear over the whole map, and a short
# training may find no peak in it.
PLACE_GAIN = 10


@dataclass(frozen=True)
class UqNetSizes:
    width: int
    heads: int
    polyline_layers: int
    lane_layers: int
    interaction_layers: int
    dropout: float
    priors: bool
    kept_lane_score: float


@dataclass(frozen=True)
class Context:
    """What a decoder knows. target: [case, width]. lanes: [case, lane, width], with scores."""

    target: Tensor
    lanes: Tensor
    lane_scores: Tensor


def dense(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs))


def masking(known: Tensor) -> Tensor:
    return MASKED * (~known).float()


class Attention(nn.Module):
    """A residual block of multi-head attention among the items of a set."""

    def __init__(self, sizes: UqNetSizes) -> None:
        super().__init__()
        self.heads, width = sizes.heads, sizes.width
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Sequential(dense(2 * width, width, width), nn.Dropout(sizes.dropout))

    def forward(self, items: Tensor, bias: Tensor) -> Tensor:
        """items: [set, item, width]. bias: [set, head, item, item], or what broadcasts to it."""
        projected = self.project(items).unflatten(2, (3, self.heads, -1))
        query, key, value = projected.permute(2, 0, 3, 1, 4)
        heard = scaled_dot_product_attention(query, key, value, bias).transpose(1, 2).flatten(2)
        return items + self.merge(torch.cat([items, heard], dim=2))


class Polylines(nn.Module):
    """Two dense layers, attention among a line's vectors, then their maximum."""

    def __init__(self, features: int, sizes: UqNetSizes) -> None:
        super().__init__()
        self.embed = dense(features, sizes.width, sizes.width)
        self.layers = nn.ModuleList(Attention(sizes) for _ in range(sizes.polyline_layers))

    def forward(self, vectors: Tensor, known: Tensor) -> Tensor:
        """[case, line, vector, feature] to [case, line, width]."""
        hidden, mask = self.embed(vectors).flatten(0, 1), masking(known).flatten(0, 1)
        for layer in self.layers:
            hidden = layer(hidden, mask[:, None, None])
        pooled = (hidden + mask[..., None]).max(dim=1).values.unflatten(0, vectors.shape[:2])
        return pooled * known.any(dim=2, keepdim=True)


class AgentInteraction(nn.Module):
    """Attention among agents and lanes, then a score for each lane: will the path end on it?"""

    def __init__(self, layers: int, sizes: UqNetSizes) -> None:
        super().__init__()
        self.role = nn.Parameter(torch.randn(sizes.width) / 2)
        self.layers = nn.ModuleList(Attention(sizes) for _ in range(layers))
        self.score = dense(2 * sizes.width, sizes.width, 1)

    def forward(self, agents: Tensor, known: Tensor, lanes: Tensor, lane_known: Tensor) -> Context:
        items = torch.cat([agents[:, :1] + self.role, agents[:, 1:], lanes], dim=1)
        mask = masking(torch.cat([known, lane_known], dim=1))[:, None, None]
        for layer in self.layers:
            items = layer(items, mask)
        target, lanes = items[:, :1], items[:, agents.shape[1] :]
        scores = self.score(torch.cat([lanes, target.expand_as(lanes)], dim=2))[..., 0]
        return Context(target[:, 0], lanes, (scores + masking(lane_known)).log_softmax(dim=1))


class Decoder(nn.Module):
    """Scores any points: each attends to the lanes, and is judged together with the target.

    With `priors`, a point attends to the lane segments that it lies on, and is also placed
    relative to where the vehicle is heading.
    """

    def __init__(self, sizes: UqNetSizes) -> None:
        super().__init__()
        self.sizes, width = sizes, sizes.width
        self.place = nn.Linear(8 if sizes.priors else 2, width)
        self.target = nn.Linear(width, width)
        self.values = nn.Linear(width, width)
        self.judge = nn.Sequential(nn.SiLU(), dense(width, width, 1))
        if sizes.priors:
            self.aim = nn.Linear(width, 4)
            nn.init.zeros_(self.aim.weight)
        else:
            self.query, self.keys = dense(2, width, width), nn.Linear(width, width)
            with torch.no_grad():
                for weights in (*self.place.parameters(), *self.query[:1].parameters()):
                    weights.mul_(PLACE_GAIN)

    def forward(self, context: Context, batch: Batch, cells: Tensor) -> Tensor:
        """Logits [case, cell] for cells [case, cell, 2]."""
        scores = context.lane_scores
        likelier = (scores[:, None] > scores[..., None]) * scores.exp()[:, None]
        kept = batch["lane_known"] & (likelier.sum(dim=2) <= self.sizes.kept_lane_score + 1e-4)
        values, target = self.values(context.lanes), self.target(context.target)[:, None]
        if not self.sizes.priors:
            query, keys = self.query(cells / METRES), self.keys(context.lanes)
            values = values * kept[..., None]
            heard = scaled_dot_product_attention(query, keys, values, masking(kept)[:, None])
            return self.judge(self.place(cells / METRES) + target + heard)[..., 0] - 4

        heard, on_lane = _along_lanes(cells, batch["lane_points"], values, scores, kept)
        shift, log_scale = self.aim(context.target)[:, None].chunk(2, dim=2)
        offset = cells - SECONDS_AHEAD * batch["velocity"][:, None] - 3 * shift
        offset = offset / log_scale.clamp(-3, 3).exp()
        remoteness = offset.square().sum(dim=2, keepdim=True).div(4).log1p()
        place = [cells / METRES, cells.asinh() / 2, offset.asinh(), remoteness, on_lane]
        return (self.judge(self.place(torch.cat(place, 2)) + target + heard) - remoteness)[..., 0]


def _along_lanes(
    cells: Tensor, points: Tensor, values: Tensor, scores: Tensor, kept: Tensor
) -> tuple[Tensor, Tensor]:
    """Attention from cells to lane segments by a Gaussian kernel, long along the segment.

    Returns the lanes' values [case, cell, width] and the share of attention that lanes get.
    """
    middle, vector = (points[:, :, 1:] + points[:, :, :-1]) / 2, points.diff(dim=2)
    length = vector.norm(dim=3, keepdim=True).clamp(min=1e-3)
    along = vector / length
    across = torch.stack([-along[..., 1], along[..., 0]], 3)
    axes = torch.stack([along / (0.6 * length + 0.5), across], 3)
    # The kernel's exponent is a quadratic in the cell, so that one product gives all pairs.
    rows = torch.cat([axes, -(axes * middle[:, :, :, None]).sum(4, keepdim=True)], dim=4)
    form = -0.5 * (rows.mT @ rows).flatten(3).flatten(1, 2)
    homogeneous = pad(cells, (0, 1), value=1.0)
    monomials = (homogeneous[..., None] * homogeneous[:, :, None]).flatten(2)
    kernel = (monomials @ form.mT).clamp(-30, 0).exp().unflatten(2, middle.shape[1:3]).sum(dim=3)
    weights = kernel * (kept * (0.1 + scores.exp()))[:, None]
    weights = weights / (weights.sum(dim=2, keepdim=True) + 0.05)
    return weights @ values, weights.sum(dim=2, keepdim=True)


class UqNetwork(nn.Module):
    """The predictor, and the regularisation net on the same encoders, which sees no other agent."""

    def __init__(self, sizes: UqNetSizes) -> None:
        super().__init__()
        self.agents, self.lanes = Polylines(AGENT_FEATURES, sizes), Polylines(LANE_FEATURES, sizes)
        self.relation_bias = nn.Embedding(RELATIONS, sizes.heads)
        self.lane_layers = nn.ModuleList(Attention(sizes) for _ in range(sizes.lane_layers))
        self.interaction = AgentInteraction(sizes.interaction_layers, sizes)
        self.decoder = Decoder(sizes)
        self.map_to_target = AgentInteraction(1, sizes)
        # What can be reached does not depend on where a vehicle is likely to go: no lane is pruned.
        self.regulariser = Decoder(replace(sizes, kept_lane_score=1.0))
        self.map_to_target.score.requires_grad_(sizes.priors)
        self.completion = dense(4, sizes.width, 2 * HORIZON)

    def encode(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Agents and lanes, each [case, line, width]. No agent has heard of another yet."""
        lanes = self.lanes(batch["lanes"], batch["lane_known"][..., None])
        related = masking(batch["relations"] != UNRELATED)[:, None]
        bias = self.relation_bias(batch["relations"]).permute(0, 3, 1, 2) + related
        for layer in self.lane_layers:
            lanes = layer(lanes, bias)
        return self.agents(batch["agents"], batch["agent_known"]), lanes

    def with_others(self, batch: Batch, agents: Tensor, lanes: Tensor) -> Context:
        return self.interaction(agents, batch["agent_known"].any(dim=2), lanes, batch["lane_known"])

    def alone(self, batch: Batch, agents: Tensor, lanes: Tensor) -> Context:
        known = batch["agent_known"][:, :1, -1]
        return self.map_to_target(agents[:, :1], known, lanes, batch["lane_known"])

    def complete(self, velocity: Tensor, ends: Tensor) -> Tensor:
        """Paths [case, k, step, 2] to ends [case, k, 2]: steady acceleration, with a correction."""
        share = torch.arange(1, HORIZON + 1, device=ends.device)[:, None] / HORIZON
        coasting = (SECONDS_AHEAD * velocity)[:, None].expand_as(ends)
        features = torch.cat([coasting / METRES, (ends - coasting) / 5], dim=2)
        correction = self.completion(features).unflatten(2, (HORIZON, 2)) * share * (1 - share)
        steady = coasting[:, :, None] * share + (ends - coasting)[:, :, None] * share**2
        return steady + 4 * correction
