"""Units, and converting between those of one variable."""

import re
from typing import TYPE_CHECKING

import pandas as pd

from trafficcli.data.calendar.months import NAMES, months_in, span_of
from trafficcli.data.variables import VARIABLES
from trafficcli.errors import UserError, counted

if TYPE_CHECKING:
    from trafficcli.data.panel import Panel

SIZES = {name: variable.units for name, variable in VARIABLES.items() if variable.units}
SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


def duration(span: pd.Timedelta) -> str:
    if months := months_in(span := pd.Timedelta(span)):
        size = 12 if months % 12 == 0 else 3 if months == 3 else 1
        return counted(months // size, NAMES[size])
    seconds = span.total_seconds()
    name = next((name for name, size in SECONDS.items() if seconds % size == 0), "s")
    return f"{seconds / SECONDS[name]:g} {name}"


def time_format(interval: pd.Timedelta) -> str:
    """For `strftime`, with as much as tells steps of this length apart."""
    if months_in(interval):
        return "%Y-%m-%d"
    return "%Y-%m-%d %H:%M" + (":%S" if interval.total_seconds() % 60 else "")


def count_unit(interval: pd.Timedelta) -> str:
    """The unit of vehicles counted in one interval, such as veh/5min or veh/h."""
    return "veh/" + duration(interval).removeprefix("1 ").replace(" ", "")


def is_counted(panel: "Panel", variable: str) -> bool:
    """Whether its readings are the vehicles of one step, and not a rate."""
    return panel.units.get(variable) == count_unit(panel.interval)


def conversion(variable: str, given: str, wanted: str) -> float:
    """The factor that turns values in the `given` unit into the `wanted` one."""
    if given == wanted:
        return 1.0
    sizes = _size(variable, given), _size(variable, wanted)
    if sizes[0] and sizes[1] and given.endswith("/lane") == wanted.endswith("/lane"):
        return sizes[0] / sizes[1]
    raise UserError(
        f"{variable} in {given} cannot be converted to {wanted}. "
        f"Convert the data, or correct dataset.units.{variable}."
    )


def _size(variable: str, unit: str) -> float | None:
    if rate := re.fullmatch(r"veh/([\d.]*)(d|h|min|s)(/lane)?", unit):
        return 1 / (float(rate[1] or 1) * SECONDS[rate[2]])
    if rate := re.fullmatch(r"veh/(\d*(month|quarter|year)s?)", unit):
        return 1 / span_of(rate[1]).total_seconds()
    return SIZES.get(variable, {}).get(unit)
