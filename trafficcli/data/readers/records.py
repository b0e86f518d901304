"""The parsed rows of one sheet."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.formats import GENERAL, Format, format_of
from trafficcli.data.readers.numbers import NumberParser, distinct, is_blank
from trafficcli.data.readers.options import NoReadingsError, Notes, ReadOptions
from trafficcli.data.readers.roles import Roles, find_roles, with_header
from trafficcli.data.readers.sheets import Sheet, as_text
from trafficcli.data.readers.stamps import DAY, MINUTE, parse_clocks, parse_stamps
from trafficcli.errors import UserError

LEAST_OBSERVED_PERCENT = 50
HIGHEST = {"speed": 400, "occupancy": 100, "rain": 500}
SENTINELS = (255, 999, 9999, 65535, 99999, 999999)
PLACE_ROLES = ("postmile", "kilometre", "latitude", "longitude", "road", "direction")


@dataclass(frozen=True)
class Coded:
    """A column of few different `values`, and each row's index into them."""

    values: Array
    codes: Array

    @classmethod
    def constant(cls, value: str, rows: int) -> "Coded":
        return cls(np.array([value], dtype=object), np.zeros(rows, np.int32))

    def joined(self, other: "Coded", join: Callable[[Array, Array], Array]) -> "Coded":
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * len(other.values) + other.codes)
        left, right = np.divmod(pairs, len(other.values))
        return Coded(join(self.values[left], other.values[right]), codes)

    def rows(self, kept: Array) -> "Coded":
        """Only these rows, and only the values that they use."""
        codes = self.codes if kept.all() else self.codes[kept]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Coded(self.values[used], (np.cumsum(used, dtype=np.int32) - 1)[codes])


@dataclass
class Records:
    """time: milliseconds. sensor: None for a wide table, or one that does not name its sensor.

    series: readings [row] by variable and, in a wide table, sensor.
    line: names the row at which a time first occurs.
    """

    name: str
    time: Coded
    sensor: Coded | None
    series: dict[tuple[str, str | None], Array]
    units: dict[str, str]
    line: Callable[[float], str]
    stamps_end: bool = False
    lane: Coded | None = None
    places: pd.DataFrame = field(default_factory=pd.DataFrame)


def read_records(sheet: Sheet, options: ReadOptions, notes: Notes) -> Records:
    form = format_of(sheet)
    if form is not GENERAL:
        notes.guess(f"Format: {form.name}.")
    sheet = with_header(sheet, form, options)
    roles = find_roles(sheet, form, options, notes)
    keys = [names.key(name) for name in sheet.header]
    filters = {keys.index(names.key(c)): v for c, v in form.keep.items() if names.key(c) in keys}
    labelled = {*roles.time, *roles.sensor, *roles.others.values(), *filters}
    columns = sheet.load(sorted(labelled | {m.column for m in roles.measures}), labelled)
    others = {role: labels(columns[k]) for role, k in roles.others.items()}

    time = _times(sheet, roles, columns, form, options, notes)
    sensor = _sensors(sheet, roles, columns, others, form)
    kept = _usable_rows(sheet, roles, columns, time, sensor, notes)
    for k, value in filters.items():
        kinds = labels(columns[k])
        wanted = np.array([names.key(kind) == names.key(value) for kind in kinds.values])
        if wanted.any():
            kept &= wanted[kinds.codes]
    if not kept.any():
        raise NoReadingsError(
            f"{sheet.name} has no row with a valid time. Check dataset.columns.time."
        )

    sample = [cell for measure in roles.measures[:20] for cell in sheet.cells(measure.column)]
    parser = NumberParser(
        sample, sheet.delimiter, options.decimal, options.missing_codes, sheet.line, notes
    )
    imputed = _imputed(others, notes)
    series, units = {}, {}
    for measure in roles.measures:
        header = sheet.header[measure.column]
        values = parser.parse(columns.pop(measure.column), measure.variable, header, kept)
        values[imputed] = np.nan
        for variable, title, part in _by_variable(measure.variable, header, values, others):
            if (variable, measure.sensor) in series:
                raise UserError(f"{sheet.name} has two columns '{header}'. Rename one of them.")
            if variable in form.zero_is_missing:
                part[part == 0] = np.nan
            series[variable, measure.sensor] = _possible(
                part if kept.all() else part[kept], variable, notes
            )
            texts = [title, sheet.title, sheet.preamble, sheet.name][: 4 if measure.sensor else 1]
            spelled = next(filter(None, (names.unit_of(variable, text) for text in texts)), None)
            if unit := options.units.get(variable) or form.units.get(variable) or spelled:
                units[variable] = unit

    def line(stamp: float) -> str:
        return sheet.line(int(np.argmax((time.values == stamp)[time.codes])))

    return Records(
        sheet.name,
        time.rows(kept),
        sensor and sensor.rows(kept),
        series,
        units,
        line,
        any(names.matches(names.END_NAMES, sheet.header[k]) for k in roles.time),
        others["lane"].rows(kept) if "lane" in others else None,
        places_of(sensor, others) if sensor else pd.DataFrame(),
    )


def labels(column: pa.ChunkedArray) -> Coded:
    cells, codes = distinct(column)
    texts = [_tidy(as_text(cell)) for cell in cells.to_pylist()]
    merged, values = pd.factorize(np.array(texts, dtype=object))
    return Coded(values, merged.astype(np.int32)[codes])


def _tidy(text: str) -> str:
    """Without stray spaces, control characters, or what guards a cell against spreadsheets."""
    spaced = re.sub(r"[\s\x00-\x1f]+", " ", unicodedata.normalize("NFC", text)).strip()
    return re.sub(r"^'(?=[-=+@])|^=\"(.*)\"$", r"\1", spaced)


def places_of(sensor: Coded, others: Mapping[str, Coded]) -> pd.DataFrame:
    """What the first row of each sensor says about where it is."""
    if not {"postmile", "kilometre", "latitude"} & set(others):
        return pd.DataFrame()
    used, first = np.unique(sensor.codes, return_index=True)
    known = {
        role: others[role].values[others[role].codes[first]]
        for role in PLACE_ROLES
        if role in others
    }
    return pd.DataFrame(known, index=sensor.values[used])


def _times(
    sheet: Sheet,
    roles: Roles,
    columns: Mapping[int, pa.ChunkedArray],
    form: Format,
    options: ReadOptions,
    notes: Notes,
) -> Coded:
    if not roles.time:
        rows = len(next(iter(columns.values())))
        times = pd.date_range(options.start, periods=rows, freq=pd.Timedelta(options.interval))
        return Coded(times.as_unit("ms").asi8.astype(float), np.arange(rows))

    first, *rest = roles.time
    if names.matches("year", sheet.header[first]) and len(rest) >= 2:
        day = labels(columns[first])
        for k in rest[:2]:
            day = day.joined(labels(columns[k]), lambda left, right: left + "-" + right)
        cells, codes, rest = pa.array(day.values, pa.string()), day.codes, rest[2:]
    else:
        cells, codes = distinct(columns[first])
    time = Coded(parse_stamps(cells, sheet.name, options, form.date_order, notes), codes)
    for position, k in enumerate(rest):
        cells, codes = distinct(columns[k])
        if position == 0:
            time = Coded(np.floor(time.values / DAY) * DAY, time.codes)
        clock = parse_clocks(cells, MINUTE) if position else parse_clocks(cells)
        time = time.joined(Coded(clock, codes), np.add)
    return time


def _sensors(
    sheet: Sheet,
    roles: Roles,
    columns: Mapping[int, pa.ChunkedArray],
    others: Mapping[str, Coded],
    form: Format,
) -> Coded | None:
    def join(left: Array, right: Array) -> Array:
        return left + "-" + right

    if not roles.sensor:
        found = form.site and re.search(form.site, f"{sheet.preamble}\n{sheet.name}")
        rows = len(next(iter(columns.values())))
        return Coded.constant(next(filter(None, found.groups())), rows) if found else None
    sensor = labels(columns[roles.sensor[0]])
    for k in roles.sensor[1:]:
        sensor = sensor.joined(labels(columns[k]), join)
    if "direction" in others:
        directed = sensor.joined(others["direction"], join)
        named = [name for name in directed.values if not name.endswith("-")]
        if len(named) > len({name.rpartition("-")[0] for name in named}):
            return directed
    return sensor


def _usable_rows(
    sheet: Sheet,
    roles: Roles,
    columns: Mapping[int, pa.ChunkedArray],
    time: Coded,
    sensor: Coded | None,
    notes: Notes,
) -> Array:
    """Blank rows, totals and repeated headers go quietly; a row with a broken time is named."""
    kept = ~np.isnan(time.values)[time.codes]
    if not kept.all():
        written = labels(columns[roles.time[0]])
        meant = np.array([bool(re.match(r"\W*\d", text)) for text in written.values])
        broken = np.flatnonzero(~kept & meant[written.codes])
        if len(broken):
            cells = " ".join(as_text(columns[k][broken[0]].as_py()) for k in roles.time)
            first = f"{sheet.line(broken[0])}: '{cells[:60]}' is not a valid time"
            if len(broken) > max(0.02 * len(kept), 3):
                raise UserError(
                    f"{first}, nor are {len(broken) - 1} more. "
                    "Check dataset.columns.time and dataset.date_order."
                )
            notes.warn(f"{first}. Such rows ({len(broken)}) were left out.")
        else:
            notes.guess("Rows without a time, such as blank rows and totals, were left out.")
    if sensor:
        nobody = [not name or names.matches(names.TOTAL_NAMES, name) for name in sensor.values]
        if len(unowned := np.flatnonzero(kept & np.array(nobody)[sensor.codes])):
            notes.warn(
                f"{sheet.line(unowned[0])} names no sensor. Such rows ({len(unowned)}) were left "
                "out."
            )
            kept[unowned] = False
    return kept


def _imputed(others: Mapping[str, Coded], notes: Notes) -> Array:
    """The rows whose readings the agency made up."""
    rows = np.zeros(0, dtype=np.intp)
    if observed := others.get("observed"):
        bare = pd.Series(observed.values, dtype="str").str.replace(",", ".").str.rstrip("% ")
        percent = pd.to_numeric(bare, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        scale = 100 if 0 < np.nanmax(percent, initial=0) <= 1 else 1
        rows = np.flatnonzero((scale * percent < LEAST_OBSERVED_PERCENT)[observed.codes])
    if flag := others.get("imputed"):
        raised = [
            not is_blank(t) and t.lower() not in ("0", "false", "no", "n") for t in flag.values
        ]
        rows = np.union1d(rows, np.flatnonzero(np.array(raised)[flag.codes]))
    if len(rows):
        notes.guess("Readings that are marked as imputed, or under 50% observed, are missing.")
    return rows


def _by_variable(
    variable: str, header: str, values: Array, others: Mapping[str, Coded]
) -> Iterator[tuple[str, str, Array]]:
    """Split a column of values by a column that says what each is, if there is one."""
    kinds = others.get("variable")
    if kinds is None or names.measure_of(header):
        yield variable, header, values
        return
    for index, title in enumerate(kinds.values):
        if found := names.measure_of(title):
            yield found[0], title, np.where(kinds.codes == index, values, np.nan)


def _possible(values: Array, variable: str, notes: Notes) -> Array:
    """Codes for "no reading" are negative, impossibly high, or a lone run of nines."""
    if variable not in (*names.VARIABLES, *names.COVARIATES):
        return values
    impossible = (values < 0) | (values > HIGHEST.get(variable, np.inf))
    top = np.max(values, where=~impossible & ~np.isnan(values), initial=0)
    if top in SENTINELS and 0 < 1.5 * np.max(values, where=values < top, initial=0) < top:
        impossible |= values == top
    if impossible.any():
        notes.guess(
            f"Impossible values of {variable}, such as {values[impossible][0]:g}, are missing."
        )
        values[impossible] = np.nan
    return values
