"""The scale on which each kind of reading looks alike from road to road."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.variables import variable_named

LONGEST_DELAY = 20


@dataclass(frozen=True)
class Transform:
    """forward, backward: to that scale and from it. companion: the variable that is read beside.

    power: a sensor's level is this power mean of its readings. The fourth is near free flow.
    """

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    power: int
    companion: str

    @property
    def is_count(self) -> bool:
        return self is COUNT

    def quantiles_back(self, quantiles: Array) -> Array:
        """Increasing quantiles [..., level] on this scale, as such of the readings."""
        if self is not JOURNEY:
            return self.backward(quantiles)
        # A speed near zero would be a journey without end.
        slowest = quantiles.max(axis=-1, keepdims=True) / LONGEST_DELAY
        return self.backward(np.maximum(quantiles, slowest))[..., ::-1]


def _root(counts: Array) -> Array:
    return np.sign(counts) * np.sqrt(np.abs(counts))


def _square(roots: Array) -> Array:
    return roots * np.abs(roots)


def _reciprocal(values: Array) -> Array:
    return 1 / np.maximum(values, 1e-6)


SPEED = Transform(np.asarray, np.asarray, 4, "flow")
# The root of a count has much the same noise by night as by day.
COUNT = Transform(_root, _square, 2, "speed")
# One over a journey time is a speed.
JOURNEY = Transform(_reciprocal, _reciprocal, 4, "flow")


def transform_of(variable: str) -> Transform:
    return {"linear": SPEED, "root": COUNT, "reciprocal": JOURNEY}[variable_named(variable).scale]
