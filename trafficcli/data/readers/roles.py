"""Which column of a sheet is the time, which the sensor, and which hold readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from trafficcli.data.panel import SPOT_SPEED
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.formats import Format
from trafficcli.data.readers.options import NoReadingsError, Notes, ReadOptions
from trafficcli.data.readers.sheets import Sheet
from trafficcli.data.readers.stamps import has_clock, has_date
from trafficcli.errors import UserError, abridge, suggest

NOT_READINGS = {"time", "sensor", *names.IDENTITIES}


@dataclass(frozen=True)
class Measure:
    """A column of readings. sensor: in a wide table, whose they are."""

    column: int
    variable: str
    sensor: str | None = None


@dataclass
class Roles:
    """time: a stamp; or a date, a time of day and perhaps minutes; or year, month, day, ..."""

    time: list[int]
    sensor: list[int]
    measures: list[Measure] = field(default_factory=list)
    others: dict[str, int] = field(default_factory=dict)


def with_header(sheet: Sheet, form: Format, options: ReadOptions) -> Sheet:
    """Give every column a name: the format's, or else its number."""
    header = list(sheet.header or form.header)
    if not header and options.start and all(sheet.kind(k) == "number" for k in range(sheet.width)):
        first = sheet.sample[0]
        # Sensor ids over a matrix of readings look like one more row of numbers.
        if all(cell.isdigit() and len(cell) > 4 for cell in first) and len(set(first)) == len(
            first
        ):
            load = sheet.load
            return replace(
                sheet,
                header=first,
                sample=sheet.sample[1:],
                first_line=sheet.first_line + 1,
                load=lambda *which: {k: column[1:] for k, column in load(*which).items()},
            )
    numbers = [str(k + 1) for k in range(len(header), sheet.width)]
    return replace(sheet, header=header + numbers)


def find_roles(sheet: Sheet, form: Format, options: ReadOptions, notes: Notes) -> Roles:
    named = _named_columns(sheet, form, options)
    taken = {column for columns in named.values() for column in columns}
    free = {k: name for k, name in enumerate(sheet.header) if k not in taken}

    time = named.get("time") or _time_columns(sheet, free)
    if not time and not (options.start and options.interval):
        raise NoReadingsError(
            f"{sheet.name} has no column of times among {abridge(sheet.header)}. Name it with "
            "dataset.columns.time=NAME, or give dataset.start and dataset.interval."
        )
    free = {k: name for k, name in free.items() if k not in time and sheet.kind(k) != "time"}
    roles = Roles(time, named.get("sensor") or ([] if form.site else sensor_column(sheet, free)))
    roles.others = identity_columns(free) | {
        r: c[0] for r, c in named.items() if r in names.IDENTITIES
    }
    free = {k: name for k, name in free.items() if k not in [*roles.sensor, *roles.others.values()]}

    for variable, columns in named.items():
        if variable not in NOT_READINGS:
            wide = len(columns) > 1
            roles.measures += [
                Measure(k, variable, sheet.header[k] if wide else None) for k in columns
            ]
    if roles.sensor:
        spot = [k for k, name in free.items() if name.startswith(SPOT_SPEED)]
        roles.measures += [Measure(k, free.pop(k)) for k in spot]
    roles.measures += _named_measures(sheet, free, roles)
    if all(names.is_covariate(measure.variable) for measure in roles.measures):
        roles.measures += _unnamed_measures(sheet, free, roles, options, notes)
    if not roles.sensor and not any(measure.sensor for measure in roles.measures):
        roles.sensor = _repeating_label(sheet, free, roles)
    _describe(sheet, roles, notes)
    return roles


def sensor_column(sheet: Sheet, free: Mapping[int, str]) -> list[int]:
    for pattern in names.SENSOR_NAMES:
        found = [k for k, name in free.items() if names.matches(pattern, name) and sheet.cells(k)]
        cells = sheet.cells(found[0]) if found else []
        row_numbers = cells[:9] in ([str(n) for n in range(s, s + 9)] for s in (0, 1))
        numbers_rows = row_numbers and len(set(cells)) == len(cells) and not _times_repeat(sheet)
        if found and not (pattern == names.SENSOR_NAMES[-1] and numbers_rows):
            return found[:1]
    return []


def identity_columns(free: Mapping[int, str]) -> dict[str, int]:
    return {
        role: k
        for role, pattern in names.IDENTITIES.items()
        for k, name in reversed(list(free.items()))
        if names.matches(pattern, name)
    }


def _times_repeat(sheet: Sheet) -> bool:
    columns = [sheet.cells(k) for k in range(sheet.width) if sheet.kind(k) == "time"]
    stamps = list(zip(*columns, strict=False))
    return len(set(stamps)) < 0.75 * len(stamps)


def _named_columns(sheet: Sheet, form: Format, options: ReadOptions) -> dict[str, list[int]]:
    by_key = {names.key(name): k for k, name in reversed(list(enumerate(sheet.header)))}
    by_number = {str(k + 1): k for k in range(sheet.width)}
    named = {}
    for role, given in {**form.columns, **{r: c for r, c in options.columns.items() if c}}.items():
        wanted = [given] if isinstance(given, str) else given
        found = [by_key.get(names.key(name), by_number.get(name, -1)) for name in wanted]
        if -1 not in found:
            named[role] = found
        elif options.columns.get(role):
            absent = wanted[found.index(-1)]
            raise NoReadingsError(
                f"{sheet.name} has no column '{absent}' for dataset.columns.{role}. "
                + suggest(absent, sheet.header)
            )
    return named


def _time_columns(sheet: Sheet, free: Mapping[int, str]) -> list[int]:
    def called(pattern: str) -> list[int]:
        return [k for k, name in free.items() if names.matches(pattern, name)][:1]

    def rank(k: int) -> tuple[bool, ...]:
        cells = sheet.cells(k)
        ends = names.matches(names.END_NAMES, free[k])
        return ends, not any(map(has_clock, cells)), len(set(cells)) == 1

    spelled = sorted((k for k in free if sheet.kind(k) == "time"), key=rank)
    dated = [k for k in spelled if any(map(has_date, sheet.cells(k)[:5]))]
    if dated and any(map(has_clock, sheet.cells(dated[0]))):
        return dated[:1]
    numeric = [k for k in free if sheet.kind(k) == "number" and not names.measure_of(free[k])]
    clock = [k for k in spelled if k not in dated][:1]
    clock = clock or [k for k in called(names.CLOCK_NAMES) if k in numeric]
    clock += called("min|minutes?") if clock else []
    if not dated and len(parts := called("year") + called("month") + called("day")) == 3:
        return parts + clock
    counted = [k for k in numeric if k not in clock and names.matches(names.TIME_NAMES, free[k])]
    if dated or (clock and any(names.matches(r".*\b(date|datum)\b.*", free[k]) for k in counted)):
        return (dated or counted)[:1] + clock
    return (sorted(counted, key=rank) or clock)[:1]


def _named_measures(sheet: Sheet, free: Mapping[int, str], roles: Roles) -> list[Measure]:
    """The least qualified column for each variable; or, in a wide table, one for each sensor."""
    candidates: dict[str, dict[int, int]] = {}
    for k, name in free.items():
        if (found := names.measure_of(name)) and (found[1] == 0 or sheet.kind(k) != "text"):
            candidates.setdefault(found[0], {})[k] = found[1]

    measures = []
    for variable, columns in candidates.items():
        if any(measure.variable == variable for measure in roles.measures):
            continue
        best = [k for k, qualifiers in columns.items() if qualifiers == min(columns.values())]
        sensors = {k: names.without_measure(free[k], variable) for k in columns}
        plain = [k for k in best if columns[k] == 0 and not names.words(sensors[k])[1:]]
        if not roles.sensor and len(columns) > 1 and (min(columns.values()) or len(plain) > 1):
            measures += [Measure(k, variable, sensor) for k, sensor in sensors.items()]
        elif len(best := [k for k in best if sheet.cells(k)] or best[:1]) == 1:
            measures.append(Measure(best[0], variable))
        else:
            raise UserError(
                f"In {sheet.name}, {variable} may be any of {abridge(free[k] for k in best)}. "
                f"Choose with dataset.columns.{variable}=NAME."
            )
    return measures


def _unnamed_measures(
    sheet: Sheet, free: Mapping[int, str], roles: Roles, options: ReadOptions, notes: Notes
) -> list[Measure]:
    """Columns that are named after sensors, or the one column of values in a long table."""
    used = {measure.column for measure in roles.measures}
    skipped = f"{names.TOTAL_NAMES}|{names.BOOKKEEPING_NAMES}"
    columns = [
        k
        for k, name in free.items()
        if name and k not in used and sheet.kind(k) != "text" and not names.matches(skipped, name)
    ]
    if roles.measures and (options.default_variable == "rain" or _only_weather(sheet, columns)):
        return []
    long = bool(roles.sensor) or "variable" in roles.others
    if not columns or (long and len(columns) > 1):
        raise NoReadingsError(
            f"{sheet.name} has no column that is clearly speed, flow or journey time among "
            f"{abridge(sheet.header)}. Name one, as in dataset.columns.speed=NAME."
        )
    hints = (names.measure_of(text) for text in (sheet.title, sheet.name, sheet.preamble))
    default = "speed" if options.default_variable == "auto" else options.default_variable
    variable = options.variable or next((hint[0] for hint in hints if hint), default)
    if not options.variable and "variable" not in roles.others:
        notes.guess(f"The values are taken to be {variable} (dataset.variable).")
    return [Measure(k, variable, None if long else sheet.header[k]) for k in columns]


def _only_weather(sheet: Sheet, columns: list[int]) -> bool:
    weather = r".*\b(temp\w*|wind|pressure|humidity|snow|clouds?|visibility)\b.*"
    return all(names.matches(weather, sheet.header[k]) for k in columns)


def _repeating_label(sheet: Sheet, free: Mapping[int, str], roles: Roles) -> list[int]:
    """With no column named like a sensor, the first text column that tells equal times apart."""
    if not _times_repeat(sheet) or "lane" in roles.others or "variable" in roles.others:
        return []
    for k in [*free, *roles.others.values()]:
        if sheet.kind(k) == "text":
            wanted = [k, *roles.time]
            pairs = [
                tuple(row[c] for c in wanted) for row in sheet.sample if len(row) > max(wanted)
            ]
            if len(set(pairs)) == len(pairs):
                return [k]
    return []


def _describe(sheet: Sheet, roles: Roles, notes: Notes) -> None:
    def quoted(columns: list[int]) -> str:
        return " + ".join(f"'{sheet.header[k]}'" for k in columns)

    found = {"time": roles.time, "sensor": roles.sensor}
    found |= {role: [roles.others[role]] for role in ("lane", "observed") if role in roles.others}
    for measure in roles.measures:
        found.setdefault(measure.variable, []).append(measure.column)
    parts = [
        f"{role} = {quoted(columns) if len(columns) < 6 else f'{len(columns)} columns'}"
        for role, columns in found.items()
        if columns
    ]
    notes.guess(f"Columns: {', '.join(parts)} (dataset.columns).")
