"""Which forecasts have an earlier day to go by. anyroad knows a sensor from nothing else."""

import numpy as np
from scipy.sparse import csr_array

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_number, slot_of, slots_per_day
from trafficcli.data.task import Task

# Of the days that the data has, only so many of the latest shape the usual value.
DAYS_THAT_COUNT = 42


def without_earlier_day(panel: Panel, task: Task) -> Array:
    """[step, sensor], for the forecast from the last row.

    True where the sensor has no recent reading at that hour of a like day: a working day, or a
    day of the weekend.
    """
    times, hours = panel.times.to_numpy(), min(slots_per_day(panel.interval), 24)
    days = day_number(times)
    rows = np.flatnonzero(days >= np.unique(days)[-DAYS_THAT_COUNT:][0])

    def occasion(clock: Array) -> Array:
        return slot_of(clock, hours) + hours * panel.holidays.is_day_off(clock)

    members = np.ones(len(rows), np.float32), (occasion(times[rows]), np.arange(len(rows)))
    by_occasion = csr_array(members, (2 * hours, len(rows)))
    readings = by_occasion @ ~np.isnan(panel.readings(task.target)[rows])
    ahead = panel.clock(np.array([len(panel) - 1]), task.steps)[0]
    return readings[occasion(ahead)] == 0
