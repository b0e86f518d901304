"""The parsed rows of one table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.calendar.months import months_in, span_of
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.assemble.booking import book, note_labels_in_turn
from trafficcli.data.readers.cells.coded import Coded, as_text
from trafficcli.data.readers.cells.sheets import Columns, Sheet, Titles
from trafficcli.data.readers.columns.formats import GENERAL, Format, format_of
from trafficcli.data.readers.columns.keys import describe, keys_of, with_remembered
from trafficcli.data.readers.columns.measures import vehicle_speeds
from trafficcli.data.readers.columns.readings import ColumnSeries, read_readings
from trafficcli.data.readers.columns.roles import Roles, add_unnamed, find_roles
from trafficcli.data.readers.columns.sensors import Identity, Rows, identify
from trafficcli.data.readers.columns.times import Times, read_times
from trafficcli.data.readers.columns.traffic_rows import are_vehicles
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import LayoutError, NoReadingsError, ReadOptions
from trafficcli.data.readers.reshape.long_form import (
    to_long_form,
    with_elapsed_seconds,
    with_header,
    without_shared_prefix,
)
from trafficcli.errors import UserError, suggest

PLACE_ROLES = ("postmile", "kilometre", "latitude", "longitude", "road", "direction")
NOBODY = f"{names.TOTAL_NAMES}|nan|null|n a"


@dataclass(frozen=True)
class Shown:
    """A row's cells as the file has them. row: its place among the records."""

    row: int
    line: str
    cells: dict[str, str]


@dataclass
class Records:
    """time: milliseconds. sensor: None for a wide table, or one that does not name its sensor.

    series: readings [row]. line: names the row at which a time first occurs.
    vehicles: each row is one vehicle. dated: the table, or its title, gives the day.
    keys, unused, shown: as for `Reading`. header: that of the long form.
    """

    name: str
    time: Coded
    sensor: Coded | None
    series: dict[ColumnSeries, Array]
    units: dict[str, str]
    line: Callable[[float], str]
    stamps_end: bool = False
    lane: Coded | None = None
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    titles: Titles = field(default_factory=Titles)
    vehicles: bool = False
    dated: bool = True
    keys: dict[str, Any] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    shown: list[Shown] = field(default_factory=list)
    header: tuple[str, ...] = ()


def read_records(sheet: Sheet, options: ReadOptions, notes: Notes) -> Records:
    sheet = without_shared_prefix(sheet)
    form, has_header = format_of(sheet), bool(sheet.header)
    if form is not GENERAL:
        notes.guess(f"Format: {form.name}.")
    elif not has_header and len(sheet.sample) == 1:
        raise NoReadingsError(f"{sheet.name} holds no table, only one line. Check the file.")
    sheet = with_header(sheet, form, options)
    notes.account.simulated |= form.simulated
    notes.table = sheet = with_elapsed_seconds(sheet) if form.simulated else sheet
    if form is GENERAL:
        notes.table = sheet = to_long_form(sheet, has_header, options, notes)
    options = with_remembered(sheet, options, notes.remembered)
    options = with_remembered(sheet, options, notes.agreed.get(tuple(sheet.header), {}))
    roles = find_roles(sheet, form, options, notes)

    columns = Columns(sheet)
    labelling = [*roles.time.values(), *roles.sensor, *roles.others.values()]
    columns.fetch(labelling, _likely_readings(sheet, roles))
    times = _times(columns, roles, form, options, notes)
    usable = _usable_rows(columns, roles, times, notes)
    kept = usable & _chosen_rows(columns, options)
    chosen = int(kept.sum())
    if not kept.any():
        raise NoReadingsError(
            f"{sheet.name} has no row with a valid time. Check dataset.columns.time."
        )
    vehicles = are_vehicles(columns, roles, times.stamps, kept, options)
    if vehicles:
        roles.measures = [measure for measure in roles.measures if measure.variable != "flow"]
        roles.measures = roles.measures or vehicle_speeds(sheet, roles.spare, notes)
    else:
        add_unnamed(sheet, roles, options)
    cells = _some_cells(columns, roles, times, kept)
    readings = read_readings(columns, roles, times.stamps, kept, form, options, notes)

    identity = _identity(columns, roles, times.stamps, readings.series, vehicles, kept, notes)
    sensor = identity.sensors(columns) or _site_in_titles(sheet, form, len(kept))
    lane = identity.lanes(columns)
    describe(sheet, times, identity, roles, readings.guessed, notes)
    labels = {*times.parts.values(), *identity.sensor, *identity.parts, *identity.only}
    labels |= set(roles.others.values())
    flows = [m for m in roles.measures if (m.variable or readings.guessed) == "flow"]
    unused = book(columns, labels, roles.measures, flows, (usable, chosen, kept), notes.account)
    if not sensor and not any(measure.sensor for measure in roles.measures):
        note_labels_in_turn(columns, roles.spare, notes.account)
    everything, time = kept.all(), times.stamps

    def line(stamp: float) -> str:
        return sheet.line(int(np.argmax((time.values == stamp)[time.codes])))

    places = {r: columns.labels(k) for r, k in roles.others.items() if r in PLACE_ROLES}
    return Records(
        sheet.name,
        time.rows(kept),
        sensor and sensor.rows(kept),
        {
            column: values if everything else values[kept]
            for column, values in readings.series.items()
        },
        readings.units,
        line,
        times.ends,
        lane and lane.rows(kept),
        places_of(sensor, places) if sensor else pd.DataFrame(),
        sheet.titles,
        vehicles,
        times.is_dated or bool(options.start),
        keys_of(sheet, times, identity, roles, readings.guessed, vehicles),
        unused,
        _shown(columns, identity, cells, kept),
        tuple(sheet.header),
    )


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


def _likely_readings(sheet: Sheet, roles: Roles) -> list[int]:
    """So that one pass over the file loads all that is needed."""
    if named := [m.column for m in roles.measures if not names.is_covariate(m.variable)]:
        return [*named, *(measure.column for measure in roles.measures)]
    return [k for k in range(sheet.width) if sheet.kinds[k] in ("number", "blank")] or [0]


def _times(
    columns: Columns, roles: Roles, form: Format, options: ReadOptions, notes: Notes
) -> Times:
    if roles.time:
        times = read_times(columns, roles.time, form.date_order, options, notes)
        if not times.is_dated and not options.start:
            _refuse_unread_dates(columns.sheet)
        return replace(times, ends=options.stamp == "end") if options.stamp else times
    rows = len(columns[_likely_readings(columns.sheet, roles)[0]])
    interval = span_of(str(options.interval))
    step = pd.DateOffset(months=months_in(interval)) if months_in(interval) else interval
    times = pd.date_range(options.start, periods=rows, freq=step)
    return Times(Coded(times.as_unit("ms").asi8.astype(float), np.arange(rows)), {})


def _refuse_unread_dates(sheet: Sheet) -> None:
    for k, name in enumerate(sheet.header):
        has_digits = any(re.search(r"\d", cell) for cell in sheet.cells(k)[:5])
        if has_digits and names.mentions("date|datum|dato|fecha|year|jahr|month|monat", name):
            raise LayoutError(
                f"In {sheet.name}, no date can be made of '{name}' ('{sheet.cells(k)[0]}'). Name "
                "the parts of the time with dataset.columns.time, or the first day with "
                "dataset.start."
            )


def _usable_rows(columns: Columns, roles: Roles, times: Times, notes: Notes) -> Array:
    """Blank rows, totals and repeated headers go quietly; a row with a broken time is named."""
    sheet, kept = columns.sheet, ~np.isnan(times.stamps.values)[times.stamps.codes]
    if not kept.all():
        written = [columns.labels(k) for k in times.parts.values()]
        meant = np.all([labels.where(_is_meant_as_time) for labels in written[:2]], axis=0)
        if len(broken := np.flatnonzero(~kept & meant)):
            cells = " ".join(labels.values[labels.codes[broken[0]]] for labels in written)
            first = f"{sheet.line(broken[0])}: '{cells[:60]}' is not a valid time"
            if len(broken) > max(0.02 * len(kept), 3 * sheet.unfolding.copies):
                raise LayoutError(
                    f"{first}, nor are {len(broken) - 1} more. "
                    "Check dataset.columns.time and dataset.date_order."
                )
            notes.warn("rows_left_out", f"{first}. Such rows ({len(broken)}) were left out.")
        else:
            notes.guess("Rows without a time, such as blank rows and totals, were left out.")
    for labels in map(columns.labels, roles.sensor[:1]):
        nobody = labels.where(lambda name: not name or names.matches(NOBODY, name))
        if len(unowned := np.flatnonzero(kept & nobody)) == kept.sum() > 0:
            raise LayoutError(
                f"In {sheet.name}, '{sheet.header[roles.sensor[0]]}' names no sensor in any row. "
                "Fill it, or name another column with dataset.columns.sensor."
            )
        if len(unowned):
            notes.warn(
                "rows_left_out",
                f"{sheet.line(unowned[0])} names no sensor. Such rows ({len(unowned)}) were left "
                "out.",
            )
            kept[unowned] = False
    return kept


def _is_meant_as_time(text: str) -> bool:
    """Unlike `Total`, or the hours `07-19` of one."""
    is_total = re.fullmatch(r"\d\d?\s?-\s?\d\d?|\d+ ?[^\W\d]{2,}.*", text) and ":" not in text
    return bool(re.match(r"\W*\d", text)) and not is_total


def _chosen_rows(columns: Columns, options: ReadOptions) -> Array | bool:
    pairs, chosen = options.only or [], []
    for name, wanted in zip(pairs[::2], pairs[1::2], strict=True):
        labels = columns.labels(columns.sheet.require(name, "only"))
        chosen.append(labels.renamed(str.lower).where(wanted.lower().__eq__))
        if not chosen[-1].any():
            raise UserError(
                f"In {columns.sheet.name}, '{name}' is never '{wanted}', which dataset.only asks "
                f"for. {suggest(wanted, labels.values)}"
            )
    return np.all(chosen, axis=0)


def _identity(
    columns: Columns,
    roles: Roles,
    time: Coded,
    series: Mapping[ColumnSeries, Array],
    vehicles: bool,
    kept: Array,
    notes: Notes,
) -> Identity:
    if vehicles:
        # Vehicles pass at the same second without being different sensors.
        others = {role: k for role, k in roles.others.items() if role == "direction"}
        roles, series = replace(roles, others=others, spare={}), {}
    if not roles.spare and not roles.others:
        return Identity(roles.sensor)
    fullest = max(
        (column for column in series if not names.is_covariate(column.variable)),
        key=lambda column: (np.any(series[column] > 0), column.variable == "flow"),
        default=None,
    )
    readings = series[fullest] if fullest else np.full(len(kept), np.nan)
    is_flow = fullest is not None and fullest.variable == "flow"
    return identify(Rows(columns, time, readings), roles, is_flow, kept, notes)


def _site_in_titles(sheet: Sheet, form: Format, rows: int) -> Coded | None:
    titles = sheet.titles
    found = form.site and re.search(form.site, f"{titles.above}\n{titles.elsewhere}\n{sheet.name}")
    return Coded.constant(next(filter(None, found.groups())), rows) if found else None


def _some_cells(
    columns: Columns, roles: Roles, times: Times, kept: Array
) -> dict[int, dict[int, str]]:
    """By row and column, from a few places in the table. Not all of the rows will be kept."""
    middle = len(kept) // 2
    rows = [*np.flatnonzero(kept[:2000])[:8], *(middle + np.flatnonzero(kept[middle:][:2000])[:8])]
    wanted = [*times.parts.values(), *(measure.column for measure in roles.measures[:4])]
    return {int(row): {k: as_text(columns[k][row].as_py()) for k in wanted} for row in rows}


def _shown(
    columns: Columns, identity: Identity, cells: dict[int, dict[int, str]], kept: Array
) -> list[Shown]:
    sheet, rows, shown = columns.sheet, [row for row in cells if kept[row]], []
    for row in dict.fromkeys([*rows[:1], *rows[-1:]]):
        labels = {k: columns.labels(k) for k in (*identity.sensor, *identity.parts, *identity.only)}
        row_cells = cells[row] | {k: label.values[label.codes[row]] for k, label in labels.items()}
        named = {sheet.header[k] or str(k + 1): row_cells[k].strip() for k in sorted(row_cells)}
        shown.append(Shown(int(np.count_nonzero(kept[:row])), sheet.line(row), named))
    return shown
