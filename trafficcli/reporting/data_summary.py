"""A panel in a few words."""

import numpy as np
import pandas as pd

from trafficcli.data.panel import Panel
from trafficcli.data.splits import Periods
from trafficcli.data.task import Task
from trafficcli.exhibits import with_unit


def duration(span: pd.Timedelta) -> str:
    seconds = span.total_seconds()
    units = (("d", 86400), ("h", 3600), ("min", 60))
    name, size = next((unit for unit in units if seconds % unit[1] == 0), ("s", 1))
    return f"{seconds / size:g} {name}"


def span(panel: Panel, rows: range) -> str:
    first, last = panel.times[rows[0]], panel.times[rows[-1]]
    style = "%Y-%m-%d %H:%M" + (":%S" if panel.interval.total_seconds() % 60 else "")
    return f"{first:{style}} to {last:{style}} ({len(rows):,} steps)"


def label(name: str, panel: Panel) -> str:
    return f"{name} (simulated)" if panel.simulated else name


def run_facts(name: str, panel: Panel, task: Task, periods: Periods) -> dict[str, str]:
    missing = np.isnan(panel.readings(task.target)).mean()
    target = with_unit(task.target, panel.units.get(task.target, ""))
    sensors = f"{len(panel.sensors)} sensor{'s' * (len(panel.sensors) != 1)}"
    return {
        "Data": f"{label(name, panel)}: {sensors} every {duration(panel.interval)}, "
        f"{missing:.1%} missing",
        "Task": f"{target}, {task.horizon} steps ahead from {task.history}, "
        f"with {100 * task.level:g}% intervals",
        **{split.title(): span(panel, rows) for split, rows in vars(periods).items() if rows},
    }
