"""Cases: one vehicle at one moment, with all around it in its own frame.

The frame has the vehicle at the origin, x ahead and y to its left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trafficcli.arrays import Array, batches, carry_forward, fill
from trafficcli.data.trajectories.lanes import LEFT, RIGHT, UNRELATED, midpoints
from trafficcli.data.trajectories.recording import HISTORY, HORIZON, STEP_SECONDS, Recording

MOST_AGENTS, MOST_LANES = 12, 32
AGENT_RANGE, LANE_RANGE = 60.0, 25.0
# A shorter move, in metres, is mostly the tracker's noise.
LEAST_MOVE = 0.5
HEADING_STEPS = 4


@dataclass(frozen=True, eq=False)
class Cases:
    """Every array begins with [case]. NaN marks what is absent.

    agents: [agent, HISTORY, 2], the target first. is_vehicle: [agent].
    lanes: [lane, point, 2], with their `traits` and `relations` as in `LaneMap`.
    future: [HORIZON, 2]. origin, heading: [2], the frame's place and x axis on the map.
    """

    agents: Array
    is_vehicle: Array
    lanes: Array
    traits: Array
    relations: Array
    future: Array
    origin: Array
    heading: Array
    site: Array
    recording: Array
    vehicle: Array
    seconds: Array

    def __len__(self) -> int:
        return len(self.agents)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(**{k: np.concatenate([vars(part)[k] for part in parts]) for k in vars(parts[0])})

    def velocity(self, steps: int = 3) -> Array:
        """The target's over its last steps, in m/s: [case, 2]."""
        return _velocity(self.agents[:, 0], steps)

    @property
    def speed(self) -> Array:
        return np.linalg.norm(self.velocity(), axis=1)

    def on_map(self, points: Array) -> Array:
        """Points [case, ..., 2] in the map's coordinates."""
        turned = into_frame(points, self.heading * [1, -1])
        return turned + _spread(self.origin, points)

    def mirrored(self, which: Array) -> Self:
        """With left and right exchanged in the cases marked by `which` [case]."""
        flip = np.where(which[:, None], [1, -1], [1, 1]).astype(np.float32)
        sides = which[:, None, None] & np.isin(self.relations, (LEFT, RIGHT))
        lines = {name: vars(self)[name] for name in ("agents", "lanes", "future")}
        moved = {name: points * _spread(flip, points) for name, points in lines.items()}
        relations = np.where(sides, LEFT + RIGHT - self.relations, self.relations)
        return replace(self, **moved, relations=relations)


def into_frame(points: Array, heading: Array) -> Array:
    """Points [case, ..., 2] along and across each case's unit `heading` [case, 2]."""
    cos, sin = np.moveaxis(_spread(heading, points), -1, 0)
    x, y = np.moveaxis(points, -1, 0)
    return np.stack([cos * x + sin * y, cos * y - sin * x], axis=-1)


def whole_cases(recording: Recording, stride: int) -> list[Cases]:
    """Every `stride`th moment of each vehicle that has all its history and future; in batches."""
    if recording.positions.shape[1] < HISTORY + HORIZON:
        return []
    present = ~np.isnan(recording.positions[..., 0]) & recording.is_vehicle[:, None]
    whole = sliding_window_view(present, HISTORY + HORIZON, axis=1).all(axis=2)
    agent, first = np.nonzero(whole & ((whole.cumsum(axis=1) - 1) % stride == 0))
    return [cases_at(recording, agent[b], first[b] + HISTORY - 1) for b in batches(len(agent), 500)]


def latest_cases(recording: Recording) -> Cases:
    """The vehicles that are present when the recording ends, however short their history."""
    agent = np.flatnonzero(recording.is_vehicle & ~np.isnan(recording.positions[:, -1, 0]))
    return cases_at(recording, agent, np.full(len(agent), recording.positions.shape[1] - 1))


def cases_at(recording: Recording, agent: Array, step: Array) -> Cases:
    """Nothing but `future` depends on what comes after `step`."""
    padding = ((0, 1), (HISTORY, HORIZON), (0, 0))
    tracks = np.pad(recording.positions, padding, constant_values=np.nan)
    origin = recording.positions[agent, step]
    apart = np.linalg.norm(recording.positions[:, step] - origin, axis=2).T
    apart[np.arange(len(agent)), agent] = -1
    near = _nearest(apart, MOST_AGENTS, AGENT_RANGE)
    past = tracks[near[..., None], step[:, None, None] + np.arange(1, HISTORY + 1)]
    future = tracks[agent[:, None], step[:, None] + HISTORY + np.arange(1, HORIZON + 1)]

    lanes, heading = recording.lanes, _heading(recording, agent, step)
    # Lanes count as near by their distance from the road that the vehicle is about to cover.
    reach = 5 + HORIZON * STEP_SECONDS * np.linalg.norm(_velocity(past[:, 0], 3), axis=1)
    x, y = into_frame(midpoints(lanes.centres) - origin[:, None, None], heading).T
    chosen = _nearest(np.hypot(x - x.clip(0, reach), y).min(axis=0).T, MOST_LANES, LANE_RANGE)
    centres = np.pad(lanes.centres, ((0, 1), (0, 0), (0, 0)), constant_values=np.nan)
    relations = np.pad(lanes.relations, (0, 1), constant_values=UNRELATED)

    def framed(points: Array) -> Array:
        return into_frame(points - _spread(origin, points), heading).astype(np.float32)

    return Cases(
        framed(past),
        np.append(recording.is_vehicle, False)[near],
        framed(centres[chosen]),
        np.pad(lanes.traits, ((0, 1), (0, 0)))[chosen].astype(np.float32),
        relations[chosen[:, :, None], chosen[:, None]],
        framed(future),
        origin,
        heading,
        np.full(len(agent), recording.site),
        np.full(len(agent), recording.name),
        recording.agents[agent],
        np.round(recording.start + STEP_SECONDS * step, 3),
    )


def _nearest(distances: Array, most: int, limit: float) -> Array:
    """Each row's `most` nearest columns, with -1 where fewer lie within `limit`."""
    padded = np.pad(fill(distances, np.inf).round(4), ((0, 0), (0, most)), constant_values=np.inf)
    order = np.argsort(padded, kind="stable")[:, :most]
    return np.where(np.take_along_axis(padded, order, 1) <= limit, order, -1)


def _heading(recording: Recording, agent: Array, step: Array) -> Array:
    """Of the vehicle's latest clear move; for one that has never moved, of the nearest lane."""
    positions = recording.positions
    moves = np.full_like(positions, np.nan)
    # The longer span is for a vehicle that creeps, and the shortest for one that has just come.
    for span in (1, 5 * HEADING_STEPS, HEADING_STEPS):
        move = positions[:, span:] - positions[:, :-span]
        clear = np.linalg.norm(move, axis=2) > LEAST_MOVE
        moves[:, span:][clear] = move[clear]
    heading = carry_forward(moves, axis=1)[agent, step]
    if len(centres := recording.lanes.centres):
        apart = midpoints(centres).reshape(-1, 2) - positions[agent, step, None]
        nearest = np.linalg.norm(apart, axis=2).round(4).argmin(axis=1)
        heading = fill(heading, np.diff(centres, axis=1).reshape(-1, 2)[nearest])
    heading = np.where(np.linalg.norm(heading, axis=1, keepdims=True) > 0, heading, [1, 0])
    return heading / np.linalg.norm(heading, axis=1, keepdims=True)


def _velocity(past: Array, steps: int) -> Array:
    """Since the earliest position known within `steps`; zero if only the last one is."""
    recent = past[:, -1 - steps :]
    first = np.argmax(~np.isnan(recent[..., 0]), axis=1)
    moved = recent[:, -1] - recent[np.arange(len(past)), first]
    return moved / (STEP_SECONDS * np.maximum(steps - first, 1)[:, None])


def _spread(vectors: Array, points: Array) -> Array:
    """[case, 2] shaped to broadcast against [case, ..., 2]."""
    return np.expand_dims(vectors, tuple(range(1, points.ndim - 1)))
