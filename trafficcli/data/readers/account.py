"""What became of a file's cells. The steps of reading keep it, and the audit judges it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from trafficcli.arrays import Array

# What can become of a cell, in the words of `inspect`.
READING, PART, LABEL = "readings", "totals or their parts", "times and ids"
UNUSED, UNWANTED = "in unused columns", "in rows that were not chosen"
UNTIMED, OUTSIDE = "in rows without a time or sensor", "numbers outside the table"


class Clashes(NamedTuple):
    """The cells of one variable that were given different values.

    sensors, times, counts: for each such cell; `counts` of its different values.
    share: of all filled cells. worst_share: of those of the sensor that has most.
    """

    sensors: Array
    times: pd.DatetimeIndex
    counts: Array
    share: float
    worst_share: float


@dataclass
class Account:
    """cells: how many met each fate. passed_over: the sheets and files that gave no readings.

    impossible: by variable, a few of the values that no detector can have measured.
    varied: the unused columns of changing numbers, unless their names say why they are unused.
    in_turn: in tables without sensors, the unused columns whose words each last for one stretch.
    beside: for an unused column, some of its numbers and the flow that was read in their rows.
    parts: the names of the lanes and classes that were added up, and some flows [time, part].
    is_wide: the names of columns became sensors.
    simulated: a simulator wrote the file, so its times need no date.
    """

    cells: Counter[str] = field(default_factory=Counter)
    passed_over: dict[str, None] = field(default_factory=dict)
    clashes: dict[str, Clashes] = field(default_factory=dict)
    impossible: dict[str, Array] = field(default_factory=dict)
    varied: dict[str, None] = field(default_factory=dict)
    in_turn: dict[str, None] = field(default_factory=dict)
    beside: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    parts: tuple[list[str], Array] | None = None
    is_wide: bool = False
    simulated: bool = False
