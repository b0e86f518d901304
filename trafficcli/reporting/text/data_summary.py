"""A panel in a few words, and in a picture."""

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.cleaning.faults import describe
from trafficcli.data.cleaning.health import dead_sensors, stuck_sensors
from trafficcli.data.panel import Panel
from trafficcli.data.reading import Reading, as_word
from trafficcli.data.resampling import resample
from trafficcli.data.splits import Periods
from trafficcli.data.task import Task
from trafficcli.data.units import duration, time_format
from trafficcli.data.variables import variable_named
from trafficcli.errors import abridge, counted
from trafficcli.exhibits import Heatmaps, time_labels, with_unit

PICTURE_COLUMNS, MOST_FAULTS = 1000, 20


def span(panel: Panel, rows: range) -> str:
    first, last = panel.times[rows[0]], panel.times[rows[-1]]
    style = time_format(panel.interval)
    return f"{first:{style}} to {last:{style}} ({len(rows):,} steps)"


def label(name: str, panel: Panel) -> str:
    return f"{name} (simulated)" if panel.simulated else name


def run_facts(name: str, panel: Panel, task: Task, periods: Periods) -> dict[str, str]:
    missing = np.isnan(panel.readings(task.target)).mean()
    target = with_unit(task.target, panel.units.get(task.target, ""))
    sensors = counted(len(panel.sensors), "sensor")
    return {
        "Data": f"{label(name, panel)}: {sensors} every {duration(panel.interval)}, "
        f"{missing:.1%} missing",
        **_gaps(panel),
        **({"Read as": " ".join(panel.notes[:4])} if panel.notes else {}),
        **{fault: names for fault, names in _faults(panel, [task.target]).items() if names},
        "Task": f"{target}, {_steps(task.horizon, panel)} ahead from the last {task.history}, "
        f"with {100 * task.level:g}% intervals",
        **{split.title(): span(panel, rows) for split, rows in vars(periods).items() if rows},
    }


def panel_facts(name: str, panel: Panel) -> dict[str, str]:
    """All that `traffic inspect` says, but for the reader's guesses."""
    facts = {
        "Data": label(name, panel),
        "Sensors": f"{len(panel.sensors)}: {abridge(panel.sensors)}",
        "Period": span(panel, range(len(panel))),
        **_gaps(panel),
        "Interval": duration(panel.interval),
        **({"Time zone": panel.zone} if panel.zone else {}),
    }
    series = {name: panel.readings(name) for name in panel.variables} | dict(panel.covariates)
    for variable, values in series.items():
        facts[variable] = f"{panel.units.get(variable, 'unit unknown')}; {_spread(values)}"
    facts |= {fault: names or "none" for fault, names in _faults(panel, panel.variables).items()}
    if panel.graph is not None:
        facts["Graph"] = f"{len(panel.graph.source):,} edges, from {panel.graph.basis}"
    elif len(panel.sensors) > 1:
        facts["Graph"] = "none given; training correlations will stand in"
    return facts


def fault_facts(faults: pd.DataFrame) -> dict[str, str]:
    """faults: as from `Faults.table`."""
    if faults.empty:
        return {"Faults": "none"}
    plain = faults[faults["plain"]]
    summary = (
        f"at {counted(faults['sensor'].nunique(), 'sensor')}; training on your own files treats "
        f"{plain['readings'].sum():,} readings as missing, unless dataset.faults=keep"
    )
    listed = enumerate(describe(faults, MOST_FAULTS), 1)
    return {"Faults": summary, **{f"Fault {number}": clause for number, clause in listed}}


def reading_facts(reading: Reading) -> dict[str, str]:
    """A few cells beside what they became, an account of all cells, and the keys for all this."""
    facts = {}
    for number, example in enumerate(reading.examples, 1):
        cells = ", ".join(f"{name} = '{cell}'" for name, cell in example.cells.items())
        values = ", ".join(f"{name} {_number(value)}" for name, value in example.values.items())
        facts[f"Example {number}"] = f"{example.line}: {cells}"
        facts[f"Result {number}"] = f"{example.sensor} from {example.time}: {values}"
    fates = ", ".join(f"{count:,} {fate}" for fate, count in reading.cells.items() if count)
    facts["Cells"] = f"{sum(reading.cells.values()):,}: {fates}"
    if reading.passed_over:
        facts["Passed over"] = abridge(reading.passed_over)
    facts["Unused"] = abridge((f"'{name}'" for name in reading.unused), 24) or "none"
    words = (as_word(key, value) for key, value in reading.keys.items())
    return facts | ({"Keys": " ".join(words)} if reading.keys else {})


def time_space(panel: Panel, variable: str) -> Heatmaps:
    coarse = resample(panel, panel.interval * -(-len(panel) // PICTURE_COLUMNS))
    # Counts would be sums over the longer steps, so the label takes the unit from them.
    unit = with_unit(variable, coarse.units.get(variable, ""))
    return Heatmaps(
        "time_space",
        "Time and space",
        "Grey is missing.",
        {f"Steps of {duration(coarse.interval)}; grey is missing": coarse.readings(variable).T},
        panel.sensors,
        time_labels(coarse.times),
        "sensor",
        "local time",
        unit,
        "high_is_good" if variable_named(variable).high_is_good else "magnitude",
    )


def _number(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:.5g}"


def _steps(count: int, panel: Panel) -> str:
    return f"{counted(count, 'step')} ({duration(count * panel.interval)})"


def _gaps(panel: Panel) -> dict[str, str]:
    """Time that the panel has no rows for, and that its share of missing values leaves out."""
    if not (count := panel.segments[-1]):
        return {}
    share = 1 - len(panel) / ((panel.instants[-1] - panel.instants[0]) // panel.interval + 1)
    gaps = counted(count, "long gap")
    return {"Skipped": f"{share:.1%} of the period, in {gaps}; not counted as missing"}


def _spread(values: Array) -> str:
    known = values[~np.isnan(values)]
    if not known.size:
        return "100% missing"
    low, median, high = np.percentile(known, [0, 50, 100])
    return (
        f"{low:.5g} to {high:.5g}, median {median:.5g}; {1 - known.size / values.size:.1%} missing"
    )


def _faults(panel: Panel, variables: list[str] | tuple[str, ...]) -> dict[str, str]:
    sensors = np.array(panel.sensors)
    stuck = np.any([stuck_sensors(panel, variable) for variable in variables], axis=0)
    return {"Dead": abridge(sensors[dead_sensors(panel)]), "Stuck": abridge(sensors[stuck])}
