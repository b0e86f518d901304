"""Units, and converting between those of one variable."""

import re

import pandas as pd

from trafficcli.data.variables import VARIABLES
from trafficcli.errors import UserError

SIZES = {name: variable.units for name, variable in VARIABLES.items() if variable.units}
SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


def duration(span: pd.Timedelta) -> str:
    seconds = span.total_seconds()
    name = next((name for name, size in SECONDS.items() if seconds % size == 0), "s")
    return f"{seconds / SECONDS[name]:g} {name}"


def count_unit(interval: pd.Timedelta) -> str:
    """The unit of vehicles counted in one interval, such as veh/5min or veh/h."""
    return "veh/" + duration(interval).removeprefix("1 ").replace(" ", "")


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
    return SIZES.get(variable, {}).get(unit)
