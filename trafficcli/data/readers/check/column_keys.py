"""The roles that a table's columns could have, where their names do not say."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.cells.stamps import has_date, month_number
from trafficcli.data.readers.columns.measures import WEATHER, counts_rows
from trafficcli.data.readers.columns.names import is_bin, is_statistic, parse_name
from trafficcli.data.readers.columns.time_columns import time_columns
from trafficcli.data.readers.options import Keys

MOST_COLUMNS = 64
LASTING = r"duration|dauer|duree|duracion|time|secs?|seconds|mins?|minutes"
NO_TRAFFIC = f"{WEATHER}|{names.NEVER_A_MEASURE}|{names.ID_WORDS}|distance|length|lat|lon"


def time_keys(table: Sheet) -> Iterator[Keys]:
    """Runs of columns that begin with a date or a year, and Unix times."""
    for k in range(table.width):
        first = next(iter(table.cells(k)), "")
        is_date = has_date(first) or re.fullmatch(r"\d{6}|\d{8}|1\d{9}(\d{3})?", first)
        is_year = re.fullmatch(r"(19|20)\d\d", first)
        for end in range(min(k + 5, table.width - 1), k, -1) if is_year or is_date else ():
            # After the date come the hour or the clock, and then the minute.
            clock = range(k + (3 if is_year else 1), end)
            numbers = [as_numbers(table.cells(column)) for column in clock]
            if clock.start <= end and len(clock) < 3 and all((n < 60).all() for n in numbers[1:]):
                yield {"columns.time": list(map(table.reference, range(k, end)))}


def meaning_keys(table: Sheet, keys: Keys) -> Iterator[Keys]:
    """Each column of varied numbers that these keys leave free, as each variable it could be."""
    given = [name for value in keys.values() for name in np.ravel(value).astype(str).tolist()]
    taken = {*time_columns(table, dict(enumerate(table.header))).values(), *map(table.find, given)}
    free = [k for k in range(len(table.header))[:MOST_COLUMNS] if k not in taken]
    # Numbered columns of one name are bins or classes, of which none is the flow alone.
    numbered = [name for name in table.header if re.search(r"\d", name)]
    counts: list[str] = []
    families: dict[str, list[str]] = {}
    for k in filter(partial(_may_be_traffic, table), free):
        stem = re.split(r"[\d_ ]", table.header[k])[0]
        if stem and sum(other.startswith(stem) for other in numbered) > 3:
            families.setdefault(stem, []).append(table.reference(k))
            continue
        for variable in _possible_variables(table.header[k], as_numbers(table.cells(k))):
            counts += [table.reference(k)] * (variable == "flow")
            yield {f"columns.{variable}": table.reference(k)}
    yield from ({"add_up": parts} for parts in (counts, *families.values()) if len(parts) > 1)


def _may_be_traffic(table: Sheet, column: int) -> bool:
    name = table.header[column]
    is_period = names.matches(rf"{names.WEEKDAY}|(19|20)\d\d|year", name) or month_number(name)
    is_other = is_period or names.mentions(NO_TRAFFIC, name) or is_statistic(name)
    return table.kinds[column] == "number" and not is_other and not counts_rows(table, column)


def _possible_variables(name: str, numbers: Array) -> list[str]:
    if len(np.unique(numbers)) < 4:
        return []
    if parse_name(name).mode or is_bin(name):
        return ["flow"]
    if named := names.variable_of(name):
        return [named] if named in names.TRAFFIC else []
    if names.mentions(LASTING, name):
        return ["journey_time"]
    return [v for v in names.TRAFFIC if v != "flow" or not np.nansum(numbers % 1)]
