"""The one table of what each variable is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

KM_PER_MILE = 1.609344


@dataclass(frozen=True)
class Variable:
    """adds_up: it counts vehicles, so that a longer step has the sum, and not the mean.

    units: each as a multiple of the first. Those of counts follow from their interval.
    highest: no reading is above it, in any of those units. None is below zero.
    scale: on which its errors are most alike, by night and by day and from road to road.
    in_jams: which way it moves when traffic slows down; 0 if that is no sign of a jam.
    levels_off: it has a top that is much the same at all sensors, as speed has in free flow.
    """

    adds_up: bool = False
    units: Mapping[str, float] = field(default_factory=dict)
    highest: float = math.inf
    scale: Literal["linear", "root", "reciprocal"] = "root"
    in_jams: Literal[-1, 0, 1] = 0
    levels_off: bool = False

    @property
    def high_is_good(self) -> bool:
        return self.in_jams < 0


VARIABLES = {
    "speed": Variable(
        units={"km/h": 1, "kmh": 1, "kph": 1, "mph": KM_PER_MILE, "m/s": 3.6},
        highest=400,
        scale="linear",
        in_jams=-1,
        levels_off=True,
    ),
    "flow": Variable(adds_up=True),
    "occupancy": Variable(units={"fraction": 1, "%": 0.01}, highest=100),
    "journey_time": Variable(units={"s": 1, "min": 60, "h": 3600}, scale="reciprocal", in_jams=1),
}
# One series of these serves all sensors.
COVARIATES = {"rain": Variable(highest=500)}


def variable_named(name: str) -> Variable:
    """Of a user's own variable, nothing is assumed but the defaults."""
    return VARIABLES.get(name) or COVARIATES.get(name) or Variable()
