"""Which columns hold readings, of which variable, and of which sensor or lane."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.numbers import FASTEST
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.columns.families import without_other_kinds
from trafficcli.data.readers.columns.names import (
    is_bin,
    is_percentile,
    is_statistic,
    is_total,
    parse_name,
)
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import Keys, NoReadingsError, UndecidedError
from trafficcli.errors import abridge

# The variable of a column whose name does not say what it holds.
UNKNOWN = ""
WEATHER = r"temp(era\w*)?|wind|pressure|humidity|snow|clouds?|visibility"
VALUE_NAMES = r"values?|val|wert|waarde|valeur|valor|valore|verdi|varde|reading|y|target"


@dataclass(frozen=True)
class Measure:
    """A column of readings. sensor: whose they are, if its name says. lane: the part they add."""

    column: int
    variable: str
    sensor: str | None = None
    lane: str = ""

    def shares_traffic(self, other: "Measure") -> bool:
        return (self.sensor, self.lane) == (other.sensor, other.lane)


def named_measures(
    sheet: Sheet, free: Mapping[int, str], settled: set[str], long: bool, notes: Notes
) -> list[Measure]:
    """The columns whose names say what they hold.

    settled: the variables that the user has placed. long: a column names each row's sensor.
    """
    candidates: dict[str, dict[int, str]] = {}
    for k, name in free.items():
        parsed = parse_name(name)
        numeric = sheet.kinds[k] != "text" or parsed.is_plain
        if parsed.variable and numeric and not (is_bin(name) or is_statistic(name)):
            candidates.setdefault(parsed.variable, {})[k] = name
    numbers = {k: name for k, name in free.items() if sheet.kinds[k] in ("number", "blank")}
    if means := _bare_means(sheet, numbers):
        candidates["speed"] = candidates.get("speed", {}) | means
    flows = candidates.get("flow", {})
    if not any(parse_name(name).is_plain for name in flows.values()):
        is_detailed = long or bool(set(candidates) & {"speed", "occupancy"} or settled)
        if counts := _unnamed_counts(numbers, is_detailed or bool(flows)):
            candidates["flow"] = flows | counts

    if "flow" not in {*candidates, *settled} and (bins := _histogram(sheet, numbers)):
        notes.guess(
            f"No column has the flow: the bins '{free[bins[0]]}' to '{free[bins[-1]]}' are added "
            "up (dataset.add_up)."
        )
    else:
        bins = []
    # Beside a plain `volume`, two speeds are kinds of speed, and not two sensors.
    long = long or any(
        parse_name(name).is_plain and not is_total(name) and not names.is_covariate(variable)
        for variable, columns in candidates.items()
        for name in columns.values()
    )
    measures = [
        measure
        for variable, columns in candidates.items()
        if variable not in settled
        for measure in _choose(sheet, variable, columns, long, notes)
    ]
    return _on_the_same_sensors([*measures, *(Measure(k, "flow", lane=free[k]) for k in bins)])


def unnamed_measures(sheet: Sheet, free: Mapping[int, str], long: bool) -> list[Measure]:
    """Columns that are named after sensors, or the one column of values in a long table."""
    skipped = f"{names.TOTAL_NAMES}|{names.WHOLE}|{names.BOOKKEEPING_NAMES}"
    columns = {
        k: name
        for k, name in free.items()
        if name
        and sheet.kinds[k] != "text"
        and not (names.matches(skipped, name) or is_statistic(name) or counts_rows(sheet, k))
    }
    if not long and columns and not any(map(is_bin, columns.values())):
        return [Measure(k, UNKNOWN, columns[k]) for k in without_other_kinds(sheet, columns)]
    parts = {k: parse_name(name) for k, name in columns.items()}
    if split := [k for k, part in parts.items() if (part.heading or part.lane) and not part.others]:
        return [Measure(k, UNKNOWN, parts[k].heading.upper() or None, parts[k].lane) for k in split]
    values = [k for k, name in columns.items() if names.matches(VALUE_NAMES, name)] or list(columns)
    if len(values) != 1 or is_bin(columns[values[0]]):
        raise NoReadingsError(
            f"{sheet.name} has no column that is clearly speed, flow or journey time among "
            f"{abridge(sheet.header, 16)} (dataset.columns.flow, dataset.add_up)."
        )
    return [Measure(values[0], UNKNOWN)]


def vehicle_speeds(sheet: Sheet, free: Mapping[int, str], notes: Notes) -> list[Measure]:
    """Of the nameless columns in a list of vehicles, the only one whose numbers fit speeds."""

    def fits(column: int) -> bool:
        numbers = as_numbers(sheet.cells(column))
        low, middle, high = np.nanpercentile(numbers, [10, 50, 90])
        is_varied = len(np.unique(numbers)) > 8 and (np.diff(numbers) < 0).mean() > 0.25
        return bool(is_varied and middle > 15 and high <= FASTEST and low > high / 3)

    nameless = [k for k, name in free.items() if name.isdecimal() and sheet.kinds[k] == "number"]
    if len(found := list(filter(fits, nameless))) != 1:
        notes.guess("No column is clearly the vehicles' speed (dataset.columns.speed).")
        return []
    notes.warn(
        "guessed_speed", f"Column {found[0] + 1} is taken to be the speed (dataset.columns.speed)."
    )
    return [Measure(found[0], "speed")]


def only_weather(free: Mapping[int, str], sheet: Sheet) -> bool:
    numeric = [name for k, name in free.items() if sheet.kinds[k] == "number"]
    other = [name for name in numeric if not names.matches(names.BOOKKEEPING_NAMES, name)]
    return all(names.mentions(WEATHER, name) for name in other)


def counts_rows(sheet: Sheet, column: int) -> bool:
    """Whether the first column runs 1, 2, 3, ..., whatever it is called."""
    cells = sheet.cells(column)[:30]
    if column or len(cells) < 4 or not cells[0].isdecimal() or sheet.unfolding.copies > 1:
        return False
    return cells == [str(int(cells[0]) + k) for k in range(len(cells))]


def _bare_means(sheet: Sheet, numbers: Mapping[int, str]) -> dict[int, str]:
    """A column called `Mean` among speed bins and percentiles is the mean speed."""
    means = {k: name for k, name in numbers.items() if names.matches("mean|average|avg", name)}
    speedy = r"vbin|vpp|vmax|mph|kph|km h|speeds?|" + names.PERCENTILE
    return means if means and any(names.mentions(speedy, name) for name in sheet.header) else {}


def _histogram(sheet: Sheet, numbers: Mapping[int, str]) -> list[int]:
    """The columns of counts by speed or length, if their ranges follow on without a gap."""
    numbered = {k: n for k, n in numbers.items() if re.search(r"\d", n) and not is_percentile(n)}
    if len(numbered) < 4 or 2 * sum(map(is_bin, numbered.values())) <= len(numbered):
        return []
    bounds = [list(map(float, re.findall(r"\d+(?:\.\d+)?", name))) for name in numbered.values()]
    follow_on = all(0 <= b[0] - a[-1] <= 1 for a, b in pairwise(bounds))
    are_ranges = all(len(edges) == 2 for edges in bounds[1:-1])
    are_counts = all(cell.isdecimal() for k in numbered for cell in sheet.cells(k)[:50])
    # Shares add up to 100, give or take their rounding.
    rows = ([row[k] for k in numbered if k < len(row)] for row in sheet.sample[:50])
    sums = np.array([np.nansum(as_numbers(row)) for row in rows])
    are_shares = ((sums == 0) | (np.abs(sums - 100) <= 3)).all()
    return list(numbered) if follow_on and are_ranges and are_counts and not are_shares else []


def _unnamed_counts(numbers: Mapping[int, str], is_detailed: bool) -> dict[int, str]:
    """Totals and vehicle classes. In a wide table, a total is that of all sensors instead."""
    unnamed = {k: name for k, name in numbers.items() if not parse_name(name).variable}
    shares = {k for k, name in unnamed.items() if names.mentions("pct|percent|share", name)}
    classes = {
        k: name
        for k, name in unnamed.items()
        if parse_name(name).mode and not parse_name(name).others and k not in shares
    }
    totals = {k: name for k, name in unnamed.items() if is_total(name) and not is_bin(name)}
    parts = len(classes) + sum(map(is_bin, numbers.values()))
    alone = all(
        k in totals or names.matches(names.BOOKKEEPING_NAMES, n) for k, n in unnamed.items()
    )
    return totals | classes if is_detailed or parts > 1 or alone else {}


def _choose(
    sheet: Sheet, variable: str, columns: dict[int, str], long: bool, notes: Notes
) -> list[Measure]:
    """The column for all the traffic, or else those for its directions, lanes or classes."""
    if variable == "speed":
        columns = _without_percentiles(columns, notes)
    parts = {k: parse_name(name) for k, name in columns.items()}
    narrowest = min(part.narrowness for part in parts.values())
    if not long and len(columns) > 1 and not narrowest[1] and any(narrowest):
        # Where the same name is there without its class, the class is a part of it.
        whole = {part._replace(mode="") for part in parts.values() if not part.mode}
        wide = [
            k for k, part in parts.items() if not (part.mode and part._replace(mode="") in whole)
        ]
        if len(wide) > 1:
            return [Measure(k, variable, names.without_measure(columns[k], variable)) for k in wide]

    best = [k for k, part in parts.items() if part.narrowness == narrowest]
    if narrowest[1]:
        best = _classes(sheet, variable, best, notes)
    if len({parts[k][1:4] for k in best}) < len(best):
        best = _one_of(sheet, variable, best)
    if len(best) == 1:
        return [Measure(best[0], variable)]

    def label(heading: str) -> str | None:
        return (heading.replace(" ", "").upper() if len(heading) < 5 else heading) or None

    return [
        Measure(k, variable, label(parts[k].heading), f"{parts[k].lane} {parts[k].mode}".strip())
        for k in best
    ]


def _without_percentiles(columns: dict[int, str], notes: Notes) -> dict[int, str]:
    means = {k: name for k, name in columns.items() if not is_percentile(name)}
    if not means:
        notes.warn(
            "percentile_speed",
            f"The only speed is '{next(iter(columns.values()))}', a percentile and not a mean.",
        )
    return means or columns


def _one_of(sheet: Sheet, variable: str, columns: list[int]) -> list[int]:
    """Of columns that speak of the same traffic, the only filled one, or that of motor vehicles."""
    preferences = (
        lambda k: bool(sheet.cells(k)),
        lambda k: bool(parse_name(sheet.header[k]).variable),
        lambda k: names.mentions(names.VEHICLES, sheet.header[k]) and variable == "flow",
        lambda k: names.mentions(names.TOTALS, sheet.header[k]) and variable == "flow",
    )
    if not any(map(sheet.cells, columns)):
        return columns[:1]
    for preferred in preferences:
        columns = list(filter(preferred, columns)) or columns
    if len(columns) > 1:
        rivals = list(map(sheet.reference, columns))
        answers: list[Keys] = [{f"columns.{variable}": rival} for rival in rivals]
        raise UndecidedError(
            f"In {sheet.name}, {variable} may be any of {abridge(rivals)}.",
            answers + [{"add_up": rivals}] * (variable == "flow"),
        )
    return columns


def _classes(sheet: Sheet, variable: str, columns: list[int], notes: Notes) -> list[int]:
    """Classes of vehicle add up. Where walkers and cyclists are counted too, cars are taken."""
    modes = {k: parse_name(sheet.header[k]).mode for k in columns}
    motorised = [k for k in columns if not names.matches(names.NOT_MOTORISED, modes[k])]
    cars = [k for k in motorised if names.matches(names.CARS, modes[k])]
    chosen = columns if len(motorised) == len(columns) else cars or motorised or columns
    if not motorised and len({modes[k] for k in columns}) > 1:
        chosen = _one_of(sheet, variable, columns)
    told = abridge(f"'{sheet.header[k]}'" for k in chosen)
    if len({modes[k] for k in chosen}) > 1:
        notes.guess(
            f"No column has the {variable} of all vehicles: {told} are merged (dataset.add_up)."
        )
    else:
        notes.warn(
            "one_mode",
            f"The {variable} is that of one mode only, {told} (dataset.columns.{variable}).",
        )
    return chosen


def _on_the_same_sensors(measures: Sequence[Measure]) -> list[Measure]:
    """Beside a speed for the whole site, the flows of its directions add up to the site's."""
    traffic = [measure for measure in measures if not names.is_covariate(measure.variable)]
    if all(m.sensor for m in traffic) or not any(m.sensor for m in traffic):
        return list(measures)
    if all(names.is_heading(m.sensor) or parse_name(m.sensor).lane for m in traffic if m.sensor):
        return [replace(m, sensor=None, lane=f"{m.sensor or ''}{m.lane}") for m in measures]
    return [measure for measure in measures if measure.sensor or measure not in traffic]
