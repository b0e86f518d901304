"""Whether a table's rows are intervals or single vehicles."""

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers.cells.clocks import MINUTE, SECOND
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.cells.sheets import Columns
from trafficcli.data.readers.columns.roles import Roles
from trafficcli.data.readers.options import ReadOptions

ROWS_JUDGED = 5000


def are_vehicles(
    columns: Columns, roles: Roles, time: Coded, kept: Array, options: ReadOptions
) -> bool:
    """Vehicles have no count or occupancy of their own, and come close together at random."""
    if options.each_row:
        return options.each_row == "vehicle"
    sheet = columns.sheet
    for measure in roles.measures:
        is_one = measure.variable == "flow" and set(sheet.cells(measure.column)) == {"1"}
        if measure.sensor or not (measure.variable == "speed" or is_one):
            return False

    rows = np.flatnonzero(kept[: 100 * ROWS_JUDGED])
    for labels in map(columns.labels, roles.sensor[:1]):
        rows = (
            rows[labels.codes[rows] == np.bincount(labels.codes[rows]).argmax()]
            if len(rows)
            else rows
        )
    stamps = np.unique(time.values[time.codes[rows[:ROWS_JUDGED]]])
    if len(stamps) < 20:
        return False
    gaps = np.diff(stamps)
    usual = np.median(gaps)
    # Intervals are multiples of the shortest, give or take a logger's delay.
    step = np.percentile(gaps, 10)
    on_a_grid = np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.15) > 0.9
    is_regular = np.mean(np.abs(gaps / usual - 1) < 0.3) > 0.7 or (on_a_grid and step >= 5 * SECOND)
    return bool(not is_regular and usual <= 5 * MINUTE and gaps.std() > 0.5 * gaps.mean())
