"""Counting single vehicles into intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, ratio
from trafficcli.data.readers.assemble.grid import strays
from trafficcli.data.readers.assemble.records import Records
from trafficcli.data.readers.cells.clocks import HOUR
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.columns.readings import ColumnSeries
from trafficcli.data.readers.limits import check_size
from trafficcli.data.readers.notes import Notes
from trafficcli.data.units import conversion, duration
from trafficcli.errors import UserError

USUAL_INTERVAL = pd.Timedelta("15min")
# A counter that sees nobody for longer was not counting.
LONGEST_LULL = 8 * HOUR


def count_vehicles(records: Sequence[Records], interval: pd.Timedelta, notes: Notes) -> Records:
    """Each sensor's flow and mean readings, from records that name their sensors."""
    if other := next((part for part in records if not part.vehicles), None):
        raise UserError(
            f"{other.name} has a row for each interval, and other files one for each vehicle. "
            "Give files of one kind, or set dataset.each_row."
        )
    notes.guess(
        f"Each row is a vehicle (dataset.each_row). They are counted every {duration(interval)} "
        "(dataset.interval); a count's first and last interval may be incomplete."
    )
    step, far = interval // pd.Timedelta("1ms"), strays(records, notes)
    stamps = np.concatenate([part.time.values[part.time.codes] for part in records])
    labels = [part.sensor.values[part.sensor.codes] for part in records if part.sensor]
    counted = ~np.isin(stamps, far)
    sensors, ids = pd.factorize(np.concatenate(labels)[counted])
    slots = (stamps[counted] // step).astype(np.int64)

    # Sensors lie one after the other on a single line of intervals, too far apart to be joined.
    lull = max(LONGEST_LULL // step, 1)
    first, length = slots.min(), slots.max() - slots.min() + lull + 2
    places = sensors * length + slots - first
    cells = _with_lulls(np.unique(places), lull)
    rows = np.searchsorted(cells, places)

    series = {ColumnSeries("flow"): np.bincount(rows, minlength=len(cells)).astype(float)}
    units = {name: unit for part in reversed(records) for name, unit in part.units.items()}
    for column in dict.fromkeys(column for part in records for column in part.series):
        values = np.concatenate([_values(part, column, units) for part in records])[counted]
        known = ~np.isnan(values)
        sums = np.bincount(rows[known], values[known], len(cells))
        series[column] = ratio(sums, np.bincount(rows[known], minlength=len(cells)))

    codes, times = pd.factorize((cells % length + first) * float(step))
    head = records[0]
    shown = [replace(row, row=int(rows[row.row])) for row in head.shown if counted.all()]
    return replace(
        head,
        time=Coded(times, codes),
        sensor=Coded(ids, cells // length),
        series=series,
        units=units | {"flow": "veh"},
        stamps_end=False,
        shown=shown,
    )


def _with_lulls(busy: Array, longest: int) -> Array:
    """The intervals with vehicles, and the empty ones in the short gaps between them."""
    gaps = np.diff(busy, append=busy[-1] + 1)
    lengths = np.where(gaps <= longest, gaps, 1)
    check_size("Counting the vehicles", 4 * lengths.sum())
    return np.repeat(busy - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())


def _values(part: Records, column: ColumnSeries, units: dict[str, str]) -> Array:
    if column not in part.series:
        return np.full(len(part.time.codes), np.nan)
    unit = part.units.get(column.variable)
    return part.series[column] * (
        conversion(column.variable, unit, units[column.variable]) if unit else 1
    )
