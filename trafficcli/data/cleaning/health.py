"""Signs that a detector is out of order."""

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel

STUCK_FOR = pd.Timedelta(hours=6)
STUCK_STEPS = 12


def dead_sensors(panel: Panel) -> Array:
    """[sensor]: never reported anything but zero."""
    return ~(np.nan_to_num(panel.values) != 0).any(axis=(0, 2))


def stuck_sensors(panel: Panel, variable: str) -> Array:
    """[sensor]: repeated one reading for hours. Zero is spared, since roads can be empty."""
    readings = panel.readings(variable)
    rows = np.arange(1, len(panel))[:, None]
    repeats = (readings[1:] == readings[:-1]) & (readings[1:] != 0)
    since_change = rows - np.maximum.accumulate(np.where(repeats, 0, rows), axis=0)
    return since_change.max(axis=0, initial=0) + 1 >= max(STUCK_FOR / panel.interval, STUCK_STEPS)
