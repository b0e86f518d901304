"""Cases as the arrays that UQnet reads (Li, section 5.5), and the cells that it is trained on."""

import numpy as np
from scipy.stats import norm

from trafficcli.arrays import Array
from trafficcli.data.trajectories.cases import Cases
from trafficcli.data.trajectories.lanes import SAME, midpoints
from trafficcli.data.trajectories.recording import HORIZON, STEP_SECONDS
from trafficcli.distributions.heat_maps import CORNER, SIZE, Grid

AGENT_FEATURES, LANE_FEATURES = 12, 10
SECONDS_AHEAD = HORIZON * STEP_SECONDS
METRES = 20.0


def scene_inputs(cases: Cases) -> dict[str, Array]:
    """Polylines as vectors [case, line, vector, feature], with masks of those that exist."""
    velocity, lanes = cases.velocity(), np.nan_to_num(cases.lanes)
    moves = np.diff(cases.agents, axis=2) / STEP_SECONDS
    known = ~np.isnan(moves[..., 0])
    # An agent that has only just been seen is one vector that does not move.
    known[:, :, -1] = ~np.isnan(cases.agents[:, :, -1, 0])
    agents, moves = np.nan_to_num(cases.agents), np.nan_to_num(moves)
    vectors = np.diff(lanes, axis=2)
    lengths = np.linalg.norm(vectors, axis=3, keepdims=True)
    return {
        "agents": _side_by_side(
            agents[:, :, 1:] / METRES,
            np.arcsinh(agents[:, :, 1:] / 2) / 2,
            moves / 10,
            np.arcsinh(moves - velocity[:, None, None]),
            np.arcsinh(2 * (moves - moves[:, :, -1:])),
            np.where(cases.is_vehicle, 1, -1)[..., None, None],
            np.linspace(-1, 0, moves.shape[2])[:, None],
        ),
        "agent_known": known,
        "lanes": _side_by_side(
            midpoints(lanes) / METRES,
            np.arcsinh(midpoints(lanes) / 2) / 2,
            vectors / np.maximum(lengths, 1e-3),
            lengths / 4,
            cases.traits[:, :, None] / [2, 1],
            np.linspace(0, 1, vectors.shape[2])[:, None],
        ),
        "lane_known": ~np.isnan(cases.lanes[:, :, 0, 0]),
        "lane_points": lanes,
        "relations": np.where(np.eye(lanes.shape[1]), SAME, cases.relations).astype(np.int64),
        "velocity": velocity,
    }


def training_inputs(cases: Cases, cells: int | None, rng: np.random.Generator) -> dict[str, Array]:
    """Adds the truth, its lane, and cells [case, cell, 2] with the area that each stands for.

    The first cell is the true end point. cells: how many to draw; None takes every m² of the map.
    """
    end = cases.future[:, -1]
    if cells is None:
        points = np.tile(Grid(1.0).centres.reshape(-1, 2), (len(cases), 1, 1))
        areas = np.ones(points.shape[:2])
    else:
        points, areas = _sample_cells(end, SECONDS_AHEAD * cases.velocity(), cells, rng)
    apart = np.linalg.norm(midpoints(cases.lanes) - end[:, None, None], axis=3).min(axis=2)
    return {
        **scene_inputs(cases),
        "future": cases.future,
        "end_lane": np.nan_to_num(apart, nan=np.inf).argmin(axis=1),
        "cells": np.concatenate([end[:, None], points], axis=1),
        "areas": np.pad(areas, ((0, 0), (1, 0)), constant_values=1),
    }


def _sample_cells(
    end: Array, coasting: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Importance sampling: a quarter anywhere, the rest around where the mass is likely to be."""
    each = -(-count // 4)
    normals = ((end, (2.0, 1.2)), (coasting, (6.0, 2.5)), (0.8 * coasting, (10.0, 8.0)))
    draws = [rng.normal(centre[:, None], spread, (len(end), each, 2)) for centre, spread in normals]
    points = np.concatenate([*draws, rng.uniform(CORNER, CORNER + SIZE, draws[0].shape)], axis=1)
    density = sum(norm.pdf(points, centre[:, None], spread).prod(2) for centre, spread in normals)
    return points, 1 / (each * (density + 1 / SIZE.prod()))


def _side_by_side(*features: Array) -> Array:
    shape = features[0].shape[:-1]
    return np.concatenate([np.broadcast_to(f, (*shape, f.shape[-1])) for f in features], axis=-1)
