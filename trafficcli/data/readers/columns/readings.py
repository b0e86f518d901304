"""The numbers in a table's columns of readings, each variable in one unit."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.cells.numbers import FASTEST, NumberParser, is_blank, judge_numbers
from trafficcli.data.readers.cells.sheets import Columns, Sheet
from trafficcli.data.readers.columns.formats import Format
from trafficcli.data.readers.columns.measures import UNKNOWN, Measure
from trafficcli.data.readers.columns.names import is_percentile, is_statistic, parse_name
from trafficcli.data.readers.columns.roles import Roles
from trafficcli.data.readers.columns.words import NO, holds_words, word_codes
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions, UndecidedError
from trafficcli.data.units import conversion
from trafficcli.data.variables import variable_named
from trafficcli.errors import UserError, abridge

LEAST_OBSERVED_PERCENT = 50
SENTINELS = (255, 999, 9999, 65535, 99999, 999999)
# The roles of columns that say something about a row's readings.
QUALIFYING = ("observed", "imputed", "valid", "status", "variable", "unit")
# Units that the reader cannot convert, and so must not pass over.
FOREIGN_UNITS = {"speed": r"knots?|kn|kts?|ft s|fps|cm s", "flow": r"pcu( h)?|pce"}
MOST_SUMMED = 40


class ColumnSeries(NamedTuple):
    """sensor, lane: as far as the column's name says whose readings it holds."""

    variable: str
    sensor: str | None = None
    lane: str = ""


@dataclass
class Readings:
    """series: [row] each. guessed: the variable of columns that do not name theirs."""

    series: dict[ColumnSeries, Array] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    guessed: str | None = None


def read_readings(
    columns: Columns,
    roles: Roles,
    time: Coded,
    kept: Array,
    form: Format,
    options: ReadOptions,
    notes: Notes,
) -> Readings:
    """NaN where a reading is missing or impossible. Only the `kept` rows have to make sense."""
    sheet, found = columns.sheet, Readings()
    others = {role: columns.labels(k) for role, k in roles.others.items() if role in QUALIFYING}
    sample = [cell for measure in roles.measures[:20] for cell in sheet.cells(measure.column)]
    parser = NumberParser(
        sample, sheet.delimiter, options.decimal, options.missing_codes, sheet.line, notes
    )
    parsed = {
        measure: (word_codes(columns, measure, kept, notes), None)
        if holds_words(sheet, measure, notes)
        else parser.parse_with_units(
            columns.release(measure.column),
            measure.variable or options.variable or "flow",
            sheet.header[measure.column],
            kept,
        )
        for measure in roles.measures
    }
    unknown = {m: parsed_column for m, parsed_column in parsed.items() if m.variable == UNKNOWN}
    if unknown and "variable" not in others:
        found.guessed = _guess_variable(sheet, unknown, others, time, options, notes)

    counts = {
        m: parsed_column[0]
        for m, parsed_column in parsed.items()
        if (m.variable or found.guessed) == "flow"
    }
    if total := _sum_of_the_others(counts, time):
        notes.guess(f"'{sheet.header[total.column]}' is the sum of the others, and is left out.")
        roles.measures = [m for m in roles.measures if not m.shares_traffic(total)]
        parsed = {measure: parsed[measure] for measure in roles.measures}

    made_up = _made_up(others, notes)
    for measure, (values, cell_units) in parsed.items():
        values[made_up] = np.nan
        header = sheet.header[measure.column]
        for variable, title, part in _by_variable(
            measure.variable or found.guessed, header, values, others, kept, notes
        ):
            series = ColumnSeries(variable, measure.sensor, measure.lane)
            if series in found.series:
                raise UserError(f"{sheet.name} has two columns '{header}'. Rename one of them.")
            if variable in form.zero_is_missing:
                part[part == 0] = np.nan
            unit = _stated_unit(sheet, measure, variable, title, form, options, notes)
            if variable == "flow" and not unit and not measure.variable:
                unit = "veh" if notes.variable else notes.remembered.get("units.flow")
            part, unit = _in_one_unit(
                part, variable, unit, cell_units or others.get("unit"), time, notes
            )
            if unit and (first := found.units.setdefault(variable, unit)) != unit:
                part = part * _factor(variable, unit, first)
            found.series[series] = _possible(part, kept, variable, notes)
    if not found.series and "variable" in others:
        kinds = sheet.header[roles.others["variable"]]
        raise NoReadingsError(
            f"{sheet.name} names no speed, flow or journey time in '{kinds}' "
            f"({abridge(others['variable'].values)}). Choose rows with dataset.only."
        )
    return found


def _guess_variable(
    sheet: Sheet,
    unknown: Mapping[Measure, tuple[Array, Coded | None]],
    others: Mapping[str, Coded],
    time: Coded,
    options: ReadOptions,
    notes: Notes,
) -> str:
    """From the units, the titles, the other tables, or else the earlier half of the numbers."""
    if options.variable:
        return options.variable
    early = (time.values <= np.nanmedian(time.values))[time.codes]
    numbers = [values[early] for values, _ in unknown.values()]
    judged = judge_numbers(np.concatenate(numbers))

    spelled = next((units for _, units in unknown.values() if units), others.get("unit"))
    units = " ".join(spelled.values) if spelled else ""
    by_unit = next((v for v in ("speed", "flow") if names.unit_of(v, units)), None)
    titles = sheet.titles
    texts = (titles.block, titles.sheet, sheet.header[0], titles.file, titles.above)
    titled = next(filter(None, map(names.sole_variable, texts)), None)
    if titled == "speed" and np.mean(np.concatenate(numbers) > 2 * FASTEST) > 0.1:
        titled = None
    stated = None if options.default_variable == "auto" else options.default_variable
    variable = by_unit or titled or stated or notes.variable or judged

    kinds = {judge_numbers(column) for column in numbers[:50]} if variable == judged else set()
    is_mixed = {"flow", "speed"} <= kinds
    if variable is None or (not (by_unit or titled or stated) and is_mixed):
        if not any(np.isfinite(values).any() for values, _ in unknown.values()):
            raise NoReadingsError(f"{sheet.name} holds no readings. Check the file.")
        raise UndecidedError(
            f"{sheet.name} does not say what the numbers in "
            f"{abridge((repr(sheet.header[m.column]) for m in unknown), 4)} are "
            "(dataset.variable, dataset.columns).",
            [] if is_mixed else ({"variable": name} for name in names.TRAFFIC),
        )
    if not (by_unit or titled or stated):
        notes.variable = variable
    notes.guess(f"The values are taken to be {variable} (dataset.variable).")
    return variable


def _sum_of_the_others(counts: Mapping[Measure, Array], time: Coded) -> Measure | None:
    """A total that its name does not give away, judged in the earlier half of the time."""
    if not 3 <= len(counts) <= MOST_SUMMED:
        return None
    early = np.flatnonzero((time.values <= np.nanmedian(time.values))[time.codes])[:5000]
    table = np.column_stack([values[early] for values in counts.values()])
    table = table[(np.sum(table > 0, axis=1) > 2) & ~np.isnan(table).any(axis=1)]
    if len(table) < 6:
        return None
    agreement = np.mean(2 * table == table.sum(axis=1, keepdims=True), axis=0)
    return list(counts)[agreement.argmax()] if agreement.max() > 0.95 else None


def _made_up(others: Mapping[str, Coded], notes: Notes) -> Array:
    """The rows whose readings the agency made up, or does not stand by."""
    marks = []
    if observed := others.get("observed"):
        bare = pd.Series(observed.values, dtype="str").str.replace(",", ".").str.rstrip("% ")
        percent = pd.to_numeric(bare, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        scale = 100 if 0 < np.nanmax(percent, initial=0) <= 1 else 1
        marks.append((scale * percent < LEAST_OBSERVED_PERCENT)[observed.codes])
    if imputed := others.get("imputed"):
        marks.append(imputed.where(lambda text: not is_blank(text) and text.lower() not in NO))
    if (valid := others.get("valid")) and len(valid.values) > 1:
        marks.append(valid.where(lambda text: text.lower() in NO))
    if status := others.get("status"):
        marks.append(status.where(lambda text: names.matches(names.MADE_UP, text)))
    rows = np.flatnonzero(np.any(marks, axis=0))
    if len(rows):
        notes.guess("Readings marked as imputed, invalid or under 50% observed are missing.")
    return rows


def _by_variable(
    variable: str | None,
    header: str,
    values: Array,
    others: Mapping[str, Coded],
    kept: Array,
    notes: Notes,
) -> Iterator[tuple[str, str, Array]]:
    """Split a column of values by a column that says what each is, if there is one."""
    kinds = others.get("variable")
    if variable and (kinds is None or len(kinds.values) == 1 or parse_name(header).variable):
        yield variable, header, values
        return
    assert kinds is not None
    rivals: dict[str, list[str]] = {}
    titles = kinds.rows(kept).values
    for title in sorted(titles, key=lambda t: (is_percentile(t), parse_name(t).narrowness)):
        if (titled := parse_name(title).variable) and not is_statistic(title):
            rivals.setdefault(titled, []).append(title)
    for titled, (title, *passed) in rivals.items():
        if passed and any(parse_name(title).narrowness[1:]):
            notes.warn(
                "one_mode",
                f"The {titled} is that of '{title}' only, without {abridge(map(repr, passed))}. "
                "Choose other rows with dataset.only.",
            )
        yield titled, title, np.where(kinds.where(title.__eq__), values, np.nan)


def _stated_unit(
    sheet: Sheet,
    measure: Measure,
    variable: str,
    title: str,
    form: Format,
    options: ReadOptions,
    notes: Notes,
) -> str | None:
    """From the keys, the format, the column's name or the titles."""
    named = names.unit_of(variable, title)
    if given := options.units.get(variable):
        if named and named != given and variable != "flow":
            notes.warn(
                "unit_overruled",
                f"'{title}' says {named}, but dataset.units.{variable}={given} holds.",
            )
        return given
    if unit := form.units.get(variable) or named:
        return unit
    if foreign := _foreign_unit(variable, title, notes):
        return foreign

    titles, is_nameless = sheet.titles, bool(measure.sensor) or not measure.variable
    if variable == "speed":
        # Bins and extremes are in the unit of the mean.
        texts = [titles.sheet, titles.above, titles.file, " , ".join(sheet.header)]
        stated = (names.units_in(variable, text[:5000]) for text in texts)
        return next((units[0] for units in stated if len(units) == 1), None)
    texts = [titles.sheet, titles.above, titles.file] if is_nameless else []
    found = next(filter(None, (names.unit_of(variable, text[:5000]) for text in texts)), None)
    is_count = variable == "flow" and not parse_name(title).variable and not options.variable
    return found or ("veh" if is_count and measure.variable else None)


def _foreign_unit(variable: str, text: str, notes: Notes) -> str:
    pattern = FOREIGN_UNITS.get(variable)
    if not pattern or not (found := re.search(rf"\b({pattern})$", names.words(text))):
        return ""
    notes.warn(
        "foreign_unit",
        f"The unit in '{text}' cannot be converted; the numbers are kept as they are.",
    )
    return found[0].replace(" ", "/")


def _in_one_unit(
    values: Array,
    variable: str,
    stated: str | None,
    spelled: Coded | None,
    time: Coded,
    notes: Notes,
) -> tuple[Array, str | None]:
    """Where rows spell out their units, all are converted to that of the earliest."""
    if spelled is None:
        return values, stated
    relabelled = spelled.renamed(
        lambda text: names.unit_of(variable, text) or _foreign_unit(variable, text, notes)
    )
    known = np.flatnonzero(relabelled.where(bool) & ~np.isnan(values))
    if not len(known):
        return values, stated
    when = np.nan_to_num(time.values[time.codes[known]], nan=np.inf)
    unit = relabelled.values[relabelled.codes[known[when.argmin()]]]
    factors = np.array(
        [_factor(variable, each or stated or unit, unit) for each in relabelled.values]
    )
    if (factors[relabelled.codes[known]] != 1).any():
        notes.guess(f"The {variable} is given in several units, and was converted to {unit}.")
    return values * factors[relabelled.codes], unit


def _factor(variable: str, given: str, wanted: str) -> float:
    """Whether `veh` is a rate is only known with the interval, so it is taken to be no other."""
    return 1.0 if "veh" in (given, wanted) else conversion(variable, given, wanted)


def _possible(values: Array, kept: Array, variable: str, notes: Notes) -> Array:
    """Codes for "no reading" are negative, impossibly high, or a lone run of nines."""
    if variable not in (*names.VARIABLES, *names.COVARIATES):
        return values
    if not kept.all():
        values[~kept] = np.nan
    impossible = (values < 0) | (values > variable_named(variable).highest)
    top = np.max(values, where=~impossible & ~np.isnan(values), initial=0)
    if top in SENTINELS and 0 < 1.5 * np.max(values, where=values < top, initial=0) < top:
        impossible |= values == top
    if impossible.any():
        notes.guess_once(
            f"impossible {variable}",
            f"Impossible values of {variable}, such as {values[impossible][0]:g}, are missing.",
        )
        if impossible.sum() > 0.1 * np.sum(~np.isnan(values)):
            notes.account.impossible[variable] = values[impossible][:1000]
        values[impossible] = np.nan
    return values
