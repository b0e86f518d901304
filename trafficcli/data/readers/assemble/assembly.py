"""Putting the records of all files into one panel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.calendar.months import months_in, span_of
from trafficcli.data.calendar.zones import is_fixed_offset, stepping_zone
from trafficcli.data.cleaning.intervals import at_one_interval
from trafficcli.data.cleaning.present import present_row
from trafficcli.data.panel import Panel
from trafficcli.data.readers.account import Clashes
from trafficcli.data.readers.assemble.grid import (
    calendar_starts,
    find_interval,
    interval_starts,
    strays,
    usual_gap,
)
from trafficcli.data.readers.assemble.lanes import Channel, merge_lanes
from trafficcli.data.readers.assemble.naming import name_sensors, natural_order
from trafficcli.data.readers.assemble.records import Records
from trafficcli.data.readers.assemble.vehicles import USUAL_INTERVAL, count_vehicles
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.columns.keys import shared_keys
from trafficcli.data.readers.columns.readings import ColumnSeries
from trafficcli.data.readers.limits import check_size
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import LayoutError, ReadOptions, UndecidedError
from trafficcli.data.readers.time_zones import SteadyClock
from trafficcli.data.readers.vocabulary import VARIABLES, is_covariate
from trafficcli.data.reading import Example, Reading
from trafficcli.data.splits import Split
from trafficcli.data.units import conversion, count_unit, duration, is_counted
from trafficcli.errors import UserError

# Few roads are this fast in mph.
SURELY_KMH = 90


def assemble(
    records: Sequence[Records],
    options: ReadOptions,
    notes: Notes,
    expected: pd.Timedelta | None,
    split: Split | None = None,
) -> Panel:
    """expected: the interval to assume where the stamps are too few to show one.

    split: what is guessed from the readings then rests on the training period alone.
    """
    if options.repeats == "last":
        records = sorted(records, key=lambda part: natural_order(part.titles.file))
    records = name_sensors(records, notes)
    wanted = span_of(options.interval) if options.interval else None
    keys = shared_keys([part.keys for part in records])
    if any(part.vehicles for part in records):
        interval, regular = wanted or expected or USUAL_INTERVAL, True
        records = [count_vehicles(records, interval, notes)]
        keys["interval"] = duration(interval).replace(" ", "")
        options = options.model_copy(update={"stamp": "start"})
    else:
        interval, regular = _interval(records, wanted, expected, options.insist)
    step, far = interval // pd.Timedelta("1ms"), strays(records, notes)
    zone = _zone(options, notes)
    clock = SteadyClock.near(records[0].time.values, stepping_zone(zone, interval))

    starts = []
    for part in records:
        stamps = clock.from_local(part.time.values, part.stamps_end or options.stamp == "end")
        is_stray, exists = np.isin(part.time.values, far), ~np.isnan(stamps)
        if (skipped := ~exists & ~is_stray & ~np.isnan(part.time.values)).any():
            notes.warn(
                "skipped_time",
                f"{part.line(part.time.values[skipped][0])}: the clocks of {zone} skip this time, "
                "so it was left out. If the data ignores them, set dataset.clock_changes=false.",
            )
        if months_in(interval):
            convention = options.stamp or ("end" if part.stamps_end else None)
            stamps[exists] = calendar_starts(stamps[exists], interval, convention, regular)
        elif regular:
            stamps[exists] = interval_starts(
                stamps[exists], step, options.stamp, part.stamps_end, notes
            )
        else:
            notes.guess(f"Irregular readings are averaged over each {duration(interval)}.")
            stamps = stamps // step * step
        starts.append(np.where(is_stray, np.nan, stamps))
    times = np.unique(np.concatenate(starts))
    times = times[~np.isnan(times)]
    if not len(times) or ((np.diff(times) < step).any() and not months_in(interval)):
        raise LayoutError(
            "The files' times do not lie on one grid. Give files of one kind and interval."
        )

    channels = _channels(records)
    stamps = pd.DatetimeIndex(clock.to_local(times).astype(np.int64).astype("datetime64[ms]"))
    found = dict.fromkeys(series.variable for part in records for series in part.series)
    variables = [*(v for v in VARIABLES if v in found), *(v for v in found if v not in VARIABLES)]
    check_size("The data", len(times) * len(channels) * len(variables))
    units = _units(records, interval)
    values = np.empty((len(times), len(channels), len(variables)))
    for index, variable in enumerate(variables):
        pieces = _pieces(records, starts, times, channels, variable, units, interval)
        repeats = options.repeats if regular and not is_covariate(variable) else None
        values[:, :, index] = _place(pieces, stamps, channels, variable, repeats, notes)

    covariates = {
        v: observed_mean(values[:, :, variables.index(v)], 1) for v in found if is_covariate(v)
    }
    if covariates:
        values = values[:, :, [v not in covariates for v in variables]]
        variables = [v for v in variables if v not in covariates]
    known = split.training_rows(stamps) if split else slice(None)
    sensors, values = merge_lanes(channels, variables, values, known, notes)
    variables, values = _with_words_apart(variables, values, notes)
    _guess_speed_unit(units, variables, values[known], notes)
    panel = Panel(
        stamps, sensors, tuple(variables), values, interval, units, covariates=covariates, zone=zone
    )
    last_lines = _lines_beyond_present(records, starts, times, panel)
    if not regular and is_counted(panel, "flow") and len(panel) > 2:
        notes.warn(
            "mixed_intervals",
            f"The counts have no regular interval, so each step of {duration(interval)} has their "
            "mean and not their sum. For totals, export them at one interval.",
        )
    if regular and wanted == interval and "flow" in variables and "flow" not in units:
        # Later files with shorter steps will be added up, so the run must know these for counts.
        panel = replace(panel, units={**units, "flow": count_unit(interval)})
    panel = at_one_interval(panel, wanted, expected) if regular else panel

    keys |= {f"units.{name}": unit for name, unit in units.items() if name in VARIABLES}
    if units.get("flow") == count_unit(interval):
        keys["units.flow"] = "veh"
    keys |= {"encoding": notes.encoding} if notes.encoding else {}
    unused = dict.fromkeys(name for part in records for name in part.unused)
    examples = _examples(records[0], clock.to_local(starts[0]), panel)
    cells, passed_over = notes.account.cells, list(notes.account.passed_over)
    reading = Reading(keys, list(unused), examples, (), cells, passed_over, notes.words, last_lines)
    return replace(panel, reading=reading)


def _lines_beyond_present(
    records: Sequence[Records], starts: Sequence[Array], times: Array, panel: Panel
) -> dict[pd.Timestamp, str]:
    """The lines of the first few stamps that lie after the end of most sensors' data."""
    if not panel.variables:
        return {}
    present = present_row(panel, panel.readings(panel.resolve_target("auto")))
    return {
        panel.times[row]: part.line(stamp)
        for row in range(present + 1, len(panel))[:3]
        for part, start in zip(records, starts, strict=True)
        for stamp in part.time.values[start == times[row]][:1]
    }


def _zone(options: ReadOptions, notes: Notes) -> str | None:
    zone = options.timezone or notes.zones.zone()
    if zone in ("UTC", "Etc/UTC") and not options.timezone:
        notes.warn(
            "utc_times",
            "The times are in UTC, and traffic follows the local clock. Name the road's zone, as "
            "in dataset.timezone=Europe/Amsterdam.",
        )
    elif zone and not options.timezone and options.clock_changes:
        hint = "; name the road's zone if its clocks change" if is_fixed_offset(zone) else ""
        notes.guess(f"The times are those of {zone}{hint} (dataset.timezone).")
    return zone if options.clock_changes else None


def _examples(part: Records, starts: Array, panel: Panel) -> list[Example]:
    """What became of the rows that a table keeps to be shown."""
    measured = next((series for series in part.series if not is_covariate(series.variable)), None)
    if measured is None:
        return []
    channels, examples = _channels_of(part, measured), []
    for shown in part.shown:
        if not np.isnan(start := starts[part.time.codes[shown.row]]):
            row = panel.times.searchsorted(pd.Timestamp(start, unit="ms"), side="right") - 1
            sensor = channels.values[channels.codes[shown.row]][0]
            values = panel.values[row, panel.sensors.index(sensor)].tolist()
            readings = dict(zip(panel.variables, values, strict=True))
            examples.append(Example(shown.line, shown.cells, panel.times[row], sensor, readings))
    return examples


def _interval(
    records: Sequence[Records],
    wanted: pd.Timedelta | None,
    expected: pd.Timedelta | None,
    insist: bool,
) -> tuple[pd.Timedelta, bool]:
    """The interval at which to place the readings, and whether they were recorded at it."""
    if found := find_interval(records):
        native = pd.Timedelta(milliseconds=found)
        if wanted is None or wanted >= native:
            return native, True
        if not insist and any(s.variable == "flow" for part in records for s in part.series):
            raise UserError(
                f"The data has steps of {duration(native)}, and what was counted in one cannot be "
                f"split into steps of {duration(wanted)}. Leave out dataset.interval. If the steps "
                "are that short and most are absent, add dataset.insist=true."
            )
        return wanted, True
    few = all(len(part.time.values) < 3 for part in records)
    if interval := wanted or (expected if few else None):
        return interval, few
    gap = duration(usual_gap(records)).replace(" ", "")
    raise UndecidedError(
        f"The times in {records[0].name} have no regular interval. dataset.interval sets one to "
        "average over; for single vehicles' journey times, add dataset.clean=st_dbscan.",
        [{"interval": gap}] * (not few),
    )


def _channels_of(part: Records, series: ColumnSeries) -> Coded:
    """Each row's sensor and lane, from its labels and from the name of the column."""
    rows = len(part.time.codes)

    def pairs(sensors: Array, lanes: Array) -> Array:
        named = ("-".join(filter(None, (sensor, series.sensor))) for sensor in sensors)
        return np.fromiter(zip(named, lanes + series.lane, strict=True), dtype=object)

    # Views of a single zero take no memory, however many columns a wide table has.
    nothing = Coded(np.array([""], dtype=object), np.broadcast_to(np.int32(0), rows))
    return (part.sensor or nothing).joined(part.lane or nothing, pairs)


def _channels(records: Sequence[Records]) -> dict[Channel, int]:
    """A wide table's columns keep their order. Rows have none to keep, so their ids are sorted."""
    wide: dict[Channel, None] = {}
    long: set[Channel] = set()
    for part in records:
        traffic = [series for series in part.series if not is_covariate(series.variable)]
        for place in {channel._replace(variable=""): None for channel in traffic or part.series}:
            if part.sensor:
                long.update(_channels_of(part, place).values)
            else:
                wide |= dict.fromkeys(_channels_of(part, place).values)
    ordered = dict.fromkeys([*wide, *sorted(long, key=lambda pair: list(map(natural_order, pair)))])
    return {channel: index for index, channel in enumerate(ordered)}


def _units(records: Sequence[Records], interval: pd.Timedelta) -> dict[str, str]:
    units = {name: unit for part in reversed(records) for name, unit in part.units.items()}
    return {name: count_unit(interval) if unit == "veh" else unit for name, unit in units.items()}


def _pieces(
    records: Sequence[Records],
    starts: Sequence[Array],
    times: Array,
    channels: dict[Channel, int],
    variable: str,
    units: dict[str, str],
    interval: pd.Timedelta,
) -> Iterator[tuple[Array, Array]]:
    """For each column of `variable`: its cells in the flat [time, channel], and their values."""
    for part, start in zip(records, starts, strict=True):
        # Stray stamps are NaN, which sorts after the last time.
        rows = (np.searchsorted(times, start) * len(channels))[part.time.codes]
        unit = _units([part], interval).get(variable)
        factor = conversion(variable, unit, units[variable]) if unit else 1
        for series, values in part.series.items():
            if series.variable != variable:
                continue
            # A covariate is shared by all sensors, so it may lie with any of them.
            held = _channels_of(part, series)
            numbers = np.array([channels.get(channel, 0) for channel in held.values], np.int32)
            cells = rows + (numbers[held.codes] if len(numbers) > 1 else numbers[0])
            known = ~np.isnan(values) & (rows < len(times) * len(channels))
            if not known.all():
                cells, values = cells[known], values[known]
            yield cells, values if factor == 1 else factor * values


def _place(
    pieces: Iterator[tuple[Array, Array]],
    times: pd.DatetimeIndex,
    channels: dict[Channel, int],
    variable: str,
    repeats: str | None,
    notes: Notes,
) -> Array:
    """[time, channel]. Repeats count once. repeats: the option, or None if they are expected."""
    cells, values = (np.concatenate(p) if len(p) > 1 else p[0] for p in zip(*pieces, strict=True))
    placed = np.full((len(times), len(channels)), np.nan)
    flat = placed.reshape(-1)
    flat[cells] = values
    filled = np.sum(~np.isnan(placed), axis=0)
    if filled.sum() == len(cells):
        return placed
    clashes = np.unique(cells[~np.isclose(flat[cells], values)])
    among = np.isin(cells, clashes)
    rivals = pd.Series(values[among]).groupby(cells[among])
    flat[clashes] = rivals.last() if repeats == "last" else rivals.mean()
    if repeats == "mean" and len(clashes):
        rows, columns = np.divmod(clashes, len(channels))
        sensors = np.array([sensor for sensor, _ in channels])[columns]
        worst = np.max(np.bincount(columns, minlength=len(filled)) / filled.clip(min=1))
        notes.account.clashes[variable] = Clashes(
            sensors, times[rows], rivals.nunique().to_numpy(), len(clashes) / filled.sum(), worst
        )
    elif repeats:
        notes.guess("Repeated rows count once" + (", the last one." if len(clashes) else "."))
    return placed


def _with_words_apart(variables: list[str], values: Array, notes: Notes) -> tuple[list[str], Array]:
    """A variable such as `event` that holds words becomes `event=match`, ..., each 0 or 1."""
    for name in sorted(set(notes.words) & set(variables)):
        codes = values[:, :, [variables.index(name)]]
        marks = np.where(np.isnan(codes), np.nan, codes == 1 + np.arange(len(notes.words[name])))
        values = np.dstack([np.delete(values, variables.index(name), axis=2), marks])
        variables = [v for v in variables if v != name] + [f"{name}={w}" for w in notes.words[name]]
    return variables, values


def _guess_speed_unit(
    units: dict[str, str], variables: list[str], values: Array, notes: Notes
) -> None:
    if "speed" in variables and "speed" not in units:
        speeds = values[:: len(values) // 5000 + 1, :, variables.index("speed")]
        if np.sum(speeds > SURELY_KMH) > 0.1 * np.sum(speeds > 0):
            units["speed"] = "km/h"
            notes.guess("Speeds this high are taken to be in km/h (dataset.units.speed).")
