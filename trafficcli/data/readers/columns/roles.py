"""Which columns of a long sheet are the time, which the sensor, and which hold readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from trafficcli.data.panel import SPOT_SPEED
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.columns.formats import Format
from trafficcli.data.readers.columns.measures import (
    UNKNOWN,
    Measure,
    counts_rows,
    named_measures,
    only_weather,
    unnamed_measures,
)
from trafficcli.data.readers.columns.names import parse_name
from trafficcli.data.readers.columns.time_columns import TimeParts, parts_of, time_columns
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions
from trafficcli.errors import abridge

NOT_READINGS = {"time", "sensor", *names.IDENTITIES}


@dataclass
class Roles:
    """sensor: the columns that name it; `is_stated` if no other is to be added to them.

    others: the columns of `IDENTITIES`. spare: those that have no role so far.
    """

    time: TimeParts
    sensor: list[int]
    is_stated: bool
    others: dict[str, int] = field(default_factory=dict)
    measures: list[Measure] = field(default_factory=list)
    spare: dict[int, str] = field(default_factory=dict)


def find_roles(sheet: Sheet, form: Format, options: ReadOptions, notes: Notes) -> Roles:
    """All roles but those of readings without a name, which `add_unnamed` gives."""
    named = _named_columns(sheet, form, options)
    added = [sheet.require(name, "add_up") for name in options.add_up or []]
    taken = {*added, *(column for columns in named.values() for column in columns)}
    free = {k: name for k, name in enumerate(sheet.header) if k not in taken}

    time = parts_of(sheet, named["time"]) if "time" in named else time_columns(sheet, free)
    if ("day" in time and "year" not in time) or not (time or (options.start and options.interval)):
        raise NoReadingsError(
            f"{sheet.name} has no column of {'years' if time else 'times'} among "
            f"{abridge(sheet.header)}. Name it with dataset.columns.time, or give "
            "dataset.start and dataset.interval."
        )
    free = {k: name for k, name in free.items() if k not in time.values()}
    free = {k: name for k, name in free.items() if sheet.kinds[k] != "time"}
    readings = sheet.unfolding.readings
    labelling = {k: name for k, name in free.items() if k not in readings}

    sensor = named.get("sensor") or ([] if form.site else sensor_column(sheet, labelling))
    roles = Roles(time, sensor, "sensor" in named)
    roles.others = identity_columns(labelling) | _variable_column(sheet, labelling)
    roles.others |= {
        role: positions[0] for role, positions in named.items() if role in names.IDENTITIES
    }
    if not roles.is_stated and roles.others.get("variable") in sensor:
        roles.sensor = []
    free = {k: name for k, name in free.items() if k not in [*sensor, *roles.others.values()]}

    if _lists_places(sheet, roles) and set(named) <= NOT_READINGS and not added:
        raise NoReadingsError(
            f"{sheet.name} lists sensors' places, and no readings. Check the file."
        )

    roles.measures = _stated_measures(sheet, named, added, options)
    if roles.sensor:
        spot = [k for k, name in free.items() if name.startswith(SPOT_SPEED)]
        roles.measures += [Measure(k, free.pop(k)) for k in spot]
    settled = {measure.variable for measure in roles.measures}
    candidates = {k: name for k, name in free.items() if k in readings or not readings}
    roles.measures += named_measures(sheet, candidates, settled, bool(roles.sensor), notes)
    used = {measure.column for measure in roles.measures}
    roles.spare = {k: name for k, name in free.items() if k not in used}
    return roles


def add_unnamed(sheet: Sheet, roles: Roles, options: ReadOptions) -> None:
    """Where no name speaks of traffic, the readings are in the columns of numbers."""
    if not all(names.is_covariate(measure.variable) for measure in roles.measures):
        return
    if roles.measures and (options.default_variable == "rain" or only_weather(roles.spare, sheet)):
        return
    readings = [k for k in sheet.unfolding.readings if k in roles.spare]
    if len(readings) == 1:
        found = [Measure(readings[0], UNKNOWN)]
    else:
        free = {k: name for k, name in roles.spare.items() if k in readings or not readings}
        found = unnamed_measures(sheet, free, bool(roles.sensor) or "variable" in roles.others)
    roles.measures += found
    for measure in found:
        del roles.spare[measure.column]


def sensor_column(sheet: Sheet, free: Mapping[int, str]) -> list[int]:
    """The column that is best named like a sensor, unless it holds something else."""
    for pattern in names.SENSOR_NAMES:
        for k, name in free.items():
            if names.matches(pattern, name) and sheet.cells(k) and not _is_no_id(sheet, k):
                return [k]
    # A file of one sensor may carry its id both in a column and in its name.
    own_words = names.words(sheet.titles.file).split()
    for k, name in free.items():
        cells = set(sheet.cells(k))
        is_own = len(cells) == 1 and len(cell := cells.pop()) > 2 and cell in own_words
        if is_own and names.mentions(names.ID_WORDS, name):
            return [k]
    return []


def identity_columns(free: Mapping[int, str]) -> dict[str, int]:
    return {
        role: k
        for role, pattern in names.IDENTITIES.items()
        for k, name in reversed(list(free.items()))
        if names.matches(pattern, name)
    }


def _lists_places(sheet: Sheet, roles: Roles) -> bool:
    """A row for each sensor with its place, in which a date is no more than that of its opening."""
    if not roles.sensor or not {"latitude", "postmile", "kilometre"} & set(roles.others):
        return False
    ids = sheet.cells(roles.sensor[0])
    measured = any(parsed.variable and parsed.is_plain for parsed in map(parse_name, sheet.header))
    return len(set(ids)) == len(ids) and not measured


def _is_no_id(sheet: Sheet, column: int) -> bool:
    """Whether it numbers the rows, or holds the readings of a sensor with a name like `route`."""
    if not names.matches("id", sheet.header[column]) and sheet.kinds[column] != "number":
        return False
    cells = sheet.cells(column)
    stamps = [sheet.cells(k) for k in time_columns(sheet, dict(enumerate(sheet.header))).values()]
    times = len(set(zip(*stamps, strict=False)))
    if not names.matches("id", sheet.header[column]):
        changes = sum(a != b for a, b in pairwise(cells))
        is_wide = times >= len(cells) > 2 and not any(map(names.variable_of, sheet.header))
        return is_wide and 2 * changes > len(cells) and len(set(cells)) > min(len(cells) / 2, 12)
    if len(set(cells)) < len(set(zip(cells, *stamps, strict=False))):
        return False
    return times > 2 or (times > 1 and counts_rows(sheet, column))


def _variable_column(sheet: Sheet, free: Mapping[int, str]) -> dict[str, int]:
    """A column whose cells, such as `speed` and `volume`, say what each row's value is."""
    for k in free:
        if sheet.kinds[k] == "text" and len(cells := set(sheet.cells(k))) < 12:
            parsed = [parse_name(cell) for cell in cells]
            # A lone letter, such as V, may as well be the type of a record.
            is_code = len(cells) == 1 and len(min(cells)) == 1
            told = sum(bool(part.variable) and not part.others for part in parsed)
            if 2 * told >= len(cells) and not is_code:
                return {"variable": k}
    return {}


def _named_columns(sheet: Sheet, form: Format, options: ReadOptions) -> dict[str, list[int]]:
    named = {}
    for role, given in {**form.columns, **{r: c for r, c in options.columns.items() if c}}.items():
        wanted = [given] if isinstance(given, str) else given
        if options.columns.get(role) or None not in map(sheet.find, wanted):
            found = (sheet.matching(n) or [sheet.require(n, f"columns.{role}")] for n in wanted)
            named[role] = [column for columns in found for column in columns]
    return named


def _stated_measures(
    sheet: Sheet, named: Mapping[str, list[int]], added: list[int], options: ReadOptions
) -> list[Measure]:
    patterns = [given for given in options.columns.values() if isinstance(given, str)]
    stems = {k: stem for pattern in patterns for k, stem in sheet.matching(pattern).items()}
    measures = [
        Measure(k, variable, stems.get(k, sheet.header[k] if len(columns) > 1 else None))
        for variable, columns in named.items()
        if variable not in NOT_READINGS
        for k in columns
    ]
    for k in added:
        parsed = parse_name(sheet.header[k])
        variable = parsed.variable if parsed.variable and (parsed.lane or parsed.mode) else "flow"
        part = f"{parsed.heading} {parsed.lane} {parsed.mode}".strip() if not parsed.others else ""
        measures.append(Measure(k, variable, lane=part or sheet.header[k]))
    return measures
