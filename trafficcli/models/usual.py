"""Keeping usual values among a model's weights."""

from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.expectation import Expectation
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.models.base import EXPECTATION, Weights, prefixed, under


def fit_usual(data: FitData) -> Weights:
    expectation = prefixed(EXPECTATION, vars(data.expectation)) if data.expectation else {}
    return {"profile": data.profile().table, **expectation}


def usual_values(panel: Panel, task: Task, weights: Weights) -> Profile:
    """For the panel's times and a horizon beyond, from the weights of `fit_usual`."""
    profile, stored = Profile(weights["profile"]), under(EXPECTATION, weights)
    return Expectation(**stored).over(panel, task, profile) if stored else profile
