"""Choosing what is worth a picture."""

import numpy as np

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel


def liveliest(panel: Panel, variable: str, rows: Array, length: int = 288) -> tuple[Array, Array]:
    """The unbroken stretch of `rows` in which `variable` moves most, and the sensors ranked."""
    values = panel.labels(variable)[rows]
    movement = np.nan_to_num(np.square(values - observed_mean(values, axis=0)))
    _, stretch = np.unique(
        panel.segments[rows] * len(panel) + np.arange(len(rows)) // length, return_inverse=True
    )
    shown = stretch == np.bincount(stretch, movement.sum(axis=1)).argmax()
    return rows[shown], np.argsort(-movement[shown].sum(axis=0), kind="stable")
