"""Made-up traffic at two sites in two directions, to be written in any layout and read back."""

from pathlib import Path

import numpy as np
import pandas as pd

STREAMS = [(site, direction) for site in (4017, 4230) for direction in (0, 1)]


def traffic_table(interval="1h", days=3, start="2024-03-11", seed=0):
    """A row for each time and stream. Nights are quiet, and `flow` is `cars` plus `trucks`."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(
        start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(interval)), freq=interval
    )
    rows = pd.DataFrame(
        [(time, *stream) for time in times for stream in STREAMS], columns=["time", "site", "way"]
    )
    demand = 25 + 400 * np.sin(np.pi * np.clip(rows.time.dt.hour - 4, 0, 19) / 19) ** 2
    rows["cars"], rows["trucks"] = rng.poisson(demand) + 1, rng.poisson(demand / 8) + 1
    rows["flow"] = rows.cars + rows.trucks
    rows["speed"] = (95 - demand / 12 + rng.normal(0, 3, len(rows))).round(1)
    return rows


def days_of(rows, variable="flow"):
    """For each stream and day: its site, direction and date, and the day's readings."""
    for (site, way, day), own in rows.groupby(["site", "way", rows.time.dt.normalize()]):
        yield site, way, day, own[variable].tolist()


def save(rows, name="export.csv", delimiter=",", encoding="utf-8"):
    """Write rows of cells, or lines of text."""
    lines = (row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows)
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(("\n".join(lines) + "\n").encode(encoding))
    return name


def assert_holds(panel, rows, variables=("flow",)):
    """The panel has these variables, and the series of each stream, under any name."""
    assert set(panel.variables) - {"occupancy"} == set(variables)
    wide = rows.pivot(index="time", columns=["site", "way"])
    assert panel.times.tolist() == wide.index.tolist()

    def series(readings):
        stacked = np.concatenate([readings(variable) for variable in variables])
        return sorted(np.nan_to_num(stacked, nan=-1).round(3).T.tolist())

    assert series(panel.readings) == series(lambda variable: wide[variable].to_numpy(float))
