"""A simulated crossroads, where vehicles follow one another and turn without warning."""

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.trajectories.lanelet2 import connect
from trafficcli.data.trajectories.lanes import Lanelet, LaneMap, distances_along, point_at
from trafficcli.data.trajectories.recording import STEP_SECONDS, Recording

ARM, HALF_SIZE, HALF_WIDTH = 80.0, 8.0, 1.75
TURNS = {"left": 1j, "straight": 1, "right": -1j}
TURNING_SPEED, POSITION_NOISE = 7.0, 0.01


def simulate_junction(recordings: int, seconds: float, seed: int) -> list[Recording]:
    """Each recording has traffic from one arm, so that nobody has to give way."""
    rng, lanes, simulated = np.random.default_rng(seed), junction_map(), []
    for number in range(recordings):
        routes = [_route(1j**number, turn) for turn in TURNS.values()]
        progress = _follow(round(seconds / STEP_SECONDS), rng)
        tracks = []
        for travelled in progress:
            route = routes[rng.integers(len(routes))]
            on_road = (travelled >= 0) & (travelled <= distances_along(route)[-1])
            tracks.append(np.where(on_road[:, None], point_at(route, travelled), np.nan))
        positions = rng.normal(tracks, POSITION_NOISE)
        names, vehicles = np.arange(len(tracks)).astype(str), np.ones(len(tracks), bool)
        simulated.append(Recording(f"{number:03}", "junction", lanes, names, vehicles, positions))
    return simulated


def junction_map() -> LaneMap:
    lanelets = []
    for arm in range(4):
        approach, _, leaving = _legs(1j**arm, 1)
        lines = {"in": approach, "out": leaving}
        lines |= {name: _legs(1j**arm, turn)[1] for name, turn in TURNS.items()}
        for name, line in lines.items():
            tangent = np.gradient(line, edge_order=2)
            left = 1j * HALF_WIDTH * tangent / np.abs(tangent)
            lanelets.append(Lanelet(f"{arm} {name}", _points(line + left), _points(line - left)))
    return LaneMap.of(connect(lanelets))


def _legs(direction: complex, turn: complex) -> tuple[Array, Array, Array]:
    """The approach, the crossing and the way out, as complex points; traffic keeps right."""
    t = np.linspace(0, 1, 21)
    enter, leave = -HALF_SIZE - 1j * HALF_WIDTH, turn * (HALF_SIZE - 1j * HALF_WIDTH)
    corner = HALF_WIDTH * (turn.imag - 1j)
    crossing = (1 - t) ** 2 * enter + 2 * t * (1 - t) * corner + t**2 * leave
    approach, leaving = enter - ARM * (1 - t), leave + turn * ARM * t
    return direction * approach, direction * crossing, direction * leaving


def _route(direction: complex, turn: complex) -> Array:
    return _points(np.concatenate(_legs(direction, turn)))


def _points(line: Array) -> Array:
    return np.column_stack([line.real, line.imag])


def _follow(steps: int, rng: np.random.Generator) -> Array:
    """Distance along the route [vehicle, step], by the intelligent driver model (Treiber, 2000)."""
    count = 2 + steps // 40
    place = ARM / 2 - np.cumsum(rng.uniform(20, 60, count))
    cruise = rng.uniform(8, 14, count)
    speed, progress = cruise.copy(), np.empty((count, steps))
    for step in range(steps):
        from_junction = np.maximum(np.abs(place - ARM - HALF_SIZE) - 20, 0)
        wanted = np.minimum(cruise, np.sqrt(TURNING_SPEED**2 + 2 * from_junction))
        gap = np.r_[np.inf, place[:-1] - place[1:] - 4.5]
        closing = np.r_[0, speed[1:] - speed[:-1]]
        safe_gap = 2 + np.maximum(1.2 * speed + speed * closing / (2 * np.sqrt(1.5 * 2)), 0)
        acceleration = 1.5 * (1 - (speed / wanted) ** 4 - (safe_gap / gap) ** 2)
        speed = np.maximum(speed + STEP_SECONDS * rng.normal(acceleration, 0.5), 0)
        progress[:, step] = place = place + STEP_SECONDS * speed
    return progress
