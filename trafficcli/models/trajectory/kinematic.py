"""The baseline: constant velocity, and the manoeuvres that best cover its misses."""

import itertools
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from trafficcli.arrays import Array
from trafficcli.data.trajectories.cases import Cases
from trafficcli.data.trajectories.datasets import TrackData
from trafficcli.data.trajectories.hits import GUESSES, hits
from trafficcli.data.trajectories.recording import HISTORY, HORIZON, STEP_SECONDS
from trafficcli.models.base import Weights
from trafficcli.models.trajectory.base import PathForecast, TrajectoryModel
from trafficcli.training.settings import FitOptions

ACCELERATIONS = np.linspace(-4, 3, 29)
TURN_RATES = (-0.6, -0.4, -0.25, -0.15, -0.08, -0.04, 0, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6)


class Kinematic(TrajectoryModel):
    """It also chooses the number of steps over which velocity is measured."""

    name: str = "kinematic"
    max_cases: PositiveInt = 3000

    uses_seed: ClassVar[bool] = False

    def learn(self, data: TrackData, options: FitOptions) -> Weights:
        cases = data.train[:: -(-len(data.train) // self.max_cases)]

        def error(steps: int) -> float:
            ends = drive(cases.velocity(steps), 0, 0)[:, -1]
            return np.linalg.norm(ends - cases.future[:, -1], axis=1).mean()

        steps = min(range(1, HISTORY), key=error)
        velocity = cases.velocity(steps)
        candidates = [(0, 0), *itertools.product(ACCELERATIONS, TURN_RATES)]
        ends = [drive(velocity, *manoeuvre)[:, -1] for manoeuvre in candidates]
        hit = hits(cases, np.stack(ends, axis=1))
        chosen = [0]
        while len(chosen) < GUESSES:
            chosen.append(int(hit[~hit[:, chosen].any(axis=1)].sum(axis=0).argmax()))
        return {"velocity_steps": np.array(steps), "manoeuvres": np.array(candidates)[chosen]}

    def predict(self, cases: Cases) -> PathForecast:
        velocity = cases.velocity(int(self.weights["velocity_steps"]))
        paths = [drive(velocity, *manoeuvre) for manoeuvre in self.weights["manoeuvres"]]
        return PathForecast(np.stack(paths, axis=1))


def drive(velocity: Array, acceleration: float, turn_rate: float) -> Array:
    """The path [case, step, 2] from a velocity [case, 2]. A vehicle that has stopped stays."""
    times = STEP_SECONDS * (np.arange(HORIZON) + 0.5)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    # A vehicle that stands sets off along its heading, whatever way the tracker's noise points.
    angle = np.where(speed > 0.5, np.arctan2(velocity[:, 1:], velocity[:, :1]), 0)
    moves = np.maximum(speed + acceleration * times, 0) * np.exp(1j * (angle + turn_rate * times))
    path = STEP_SECONDS * moves.cumsum(axis=1)
    return np.stack([path.real, path.imag], axis=2)
