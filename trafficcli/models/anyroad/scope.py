"""What the shipped weights were trained for."""

import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration

VARIABLES = ("speed", "flow", "journey_time")
SHORTEST, LONGEST = pd.Timedelta(minutes=1), pd.Timedelta(days=1)
FURTHEST, FURTHEST_BY_DAY = pd.Timedelta(days=7), pd.Timedelta(days=31)


def outside_scope(layout: Layout) -> list[str]:
    """The ways in which the data and the task are unlike all of the pretraining, as clauses."""
    task, interval = layout.task, layout.interval
    furthest = FURTHEST_BY_DAY if interval >= LONGEST else FURTHEST
    found = []
    if task.target not in VARIABLES:
        found.append(
            f"it knows speeds, counts and journey times, and takes {task.target} for a count"
        )
    if not SHORTEST <= interval <= LONGEST:
        found.append(f"it knows steps from a minute to a day, and these are {duration(interval)}")
    if task.horizon * interval > furthest:
        reach = duration(task.horizon * interval)
        found.append(f"it has looked up to {duration(furthest)} ahead, and this task looks {reach}")
    return found
