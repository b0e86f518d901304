"""Putting the records of all files into one panel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, fill, observed_mean, ratio
from trafficcli.data.calendar.zones import is_fixed_offset, stepping_zone
from trafficcli.data.panel import Panel
from trafficcli.data.readers.assemble.grid import find_interval, interval_starts, strays
from trafficcli.data.readers.assemble.naming import name_sensors, natural_order
from trafficcli.data.readers.assemble.records import Records
from trafficcli.data.readers.assemble.vehicles import USUAL_INTERVAL, count_vehicles
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.columns.keys import shared_keys
from trafficcli.data.readers.columns.readings import ColumnSeries
from trafficcli.data.readers.limits import check_size
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.data.readers.time_zones import SteadyClock
from trafficcli.data.readers.vocabulary import VARIABLES, is_covariate
from trafficcli.data.reading import Example, Reading
from trafficcli.data.resampling import joined
from trafficcli.data.splits import Split
from trafficcli.data.units import conversion, count_unit, duration
from trafficcli.errors import UserError

# Above this share, differing repeats are no accident but another sensor, lane or scenario.
MOST_CONFLICTS = 0.25
# Few roads are this fast in mph.
SURELY_KMH = 90

Channel = tuple[str, str]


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
    records = name_sensors(records, notes)
    wanted = pd.Timedelta(options.interval) if options.interval else None
    keys = shared_keys([part.keys for part in records])
    if any(part.vehicles for part in records):
        interval, regular = wanted or expected or USUAL_INTERVAL, True
        records = [count_vehicles(records, interval, notes)]
        keys["interval"] = duration(interval).replace(" ", "")
        options = options.model_copy(update={"stamp": "start"})
    else:
        interval, regular = _interval(records, wanted, expected)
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
        if regular:
            stamps[exists] = interval_starts(
                stamps[exists], step, options.stamp, part.stamps_end, notes
            )
        else:
            notes.guess(f"Irregular readings are averaged over each {duration(interval)}.")
            stamps = stamps // step * step
        starts.append(np.where(is_stray, np.nan, stamps))
    times = np.unique(np.concatenate(starts))
    times = times[~np.isnan(times)]
    if not len(times) or (np.diff(times) < step).any():
        raise UserError(
            "The files' times do not lie on one grid. Give files of one kind and interval."
        )

    channels, local = _channels(records), clock.to_local(times)
    found = dict.fromkeys(series.variable for part in records for series in part.series)
    variables = [*(v for v in VARIABLES if v in found), *(v for v in found if v not in VARIABLES)]
    check_size("The data", len(times) * len(channels) * len(variables))
    units = _units(records, interval)
    values = np.empty((len(times), len(channels), len(variables)))
    for index, variable in enumerate(variables):
        pieces = _pieces(records, starts, times, channels, variable, units, interval)
        strict = regular and not is_covariate(variable)
        values[:, :, index] = _place(
            pieces, local, channels, variable, records if strict else (), notes
        )

    covariates = {
        v: observed_mean(values[:, :, variables.index(v)], 1) for v in found if is_covariate(v)
    }
    if covariates:
        values = values[:, :, [v not in covariates for v in variables]]
        variables = [v for v in variables if v not in covariates]
    stamps = pd.DatetimeIndex(local.astype(np.int64).astype("datetime64[ms]"))
    known = split.training_rows(stamps) if split else slice(None)
    sensors, values = _merge_lanes(channels, variables, values, known, notes)
    _drop_speeds_of_nobody(variables, values, notes)
    _guess_speed_unit(units, variables, values[known], notes)
    panel = Panel(
        stamps, sensors, tuple(variables), values, interval, units, covariates=covariates, zone=zone
    )
    panel = joined(panel, wanted) if wanted else panel

    keys |= {f"units.{name}": unit for name, unit in units.items() if name in VARIABLES}
    if units.get("flow") == count_unit(interval):
        keys["units.flow"] = "veh"
    keys |= {"encoding": notes.encoding} if notes.encoding else {}
    unused = dict.fromkeys(name for part in records for name in part.unused)
    examples = _examples(records[0], clock.to_local(starts[0]), panel)
    return replace(panel, reading=Reading(keys, list(unused), examples))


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
    records: Sequence[Records], wanted: pd.Timedelta | None, expected: pd.Timedelta | None
) -> tuple[pd.Timedelta, bool]:
    """The interval at which to place the readings, and whether they were recorded at it."""
    if found := find_interval(records):
        native = pd.Timedelta(milliseconds=found)
        return (native if wanted is None or wanted >= native else wanted), True
    few = all(len(part.time.values) < 3 for part in records)
    if interval := wanted or (expected if few else None):
        return interval, few
    raise UserError(
        f"The times in {records[0].name} have no regular interval. Set one to average over, such "
        "as dataset.interval=5min; for single vehicles' journey times add dataset.clean=st_dbscan."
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
    times: Array,
    channels: dict[Channel, int],
    variable: str,
    strict: Sequence[Records],
    notes: Notes,
) -> Array:
    """[time, channel]. Repeats count once, and are averaged where they differ.

    strict: the tables, if they should not repeat themselves.
    """
    cells, values = (np.concatenate(p) if len(p) > 1 else p[0] for p in zip(*pieces, strict=True))
    placed = np.full(len(times) * len(channels), np.nan)
    placed[cells] = values
    filled = np.count_nonzero(~np.isnan(placed))
    if filled < len(cells):
        clashes = np.unique(cells[~np.isclose(placed[cells], values)])
        among = np.isin(cells, clashes)
        placed[clashes] = pd.Series(values[among]).groupby(cells[among]).mean()
        if strict and len(clashes):
            row, channel = divmod(clashes[0], len(channels))
            where = f"{list(channels)[channel][0]} at {pd.Timestamp(times[row], unit='ms')}"
            counts = np.bincount(clashes % len(channels), minlength=len(channels))
            sizes = np.sum(~np.isnan(placed).reshape(len(times), -1), axis=0)
            in_one_channel = (counts > np.maximum(MOST_CONFLICTS * sizes, 12)).any()
            if in_one_channel or len(clashes) > max(MOST_CONFLICTS * filled, 12):
                raise _contradiction(strict, variable, where, len(clashes))
            notes.warn(
                "repeats_averaged",
                f"Different values of {variable} for one time were averaged: {where}, "
                f"{len(clashes)} in all. This is expected where the clocks go back.",
            )
        elif strict:
            notes.guess("Repeated rows count once.")
    return placed.reshape(len(times), len(channels))


def _contradiction(records: Sequence[Records], variable: str, where: str, count: int) -> UserError:
    for part in records:
        if part.doubt and len(np.unique(part.time.values)) < 0.75 * len(part.time.codes):
            return UserError(
                f"{part.name} has several rows for each time, and {part.doubt}. Export it with "
                "the sensors' ids, or name their column with dataset.columns.sensor=NAME. If each "
                "row is a vehicle, add dataset.each_row=vehicle."
            )
    return UserError(
        f"There are several different values of {variable} for {where}, and for {count - 1} more. "
        "Name the columns that tell them apart, as in 'dataset.columns.sensor=[A,B]' or "
        "dataset.columns.lane=NAME, or give fewer files. If each row is a vehicle, add "
        "dataset.each_row=vehicle."
    )


def _merge_lanes(
    channels: dict[Channel, int], variables: list[str], values: Array, known: slice, notes: Notes
) -> tuple[tuple[str, ...], Array]:
    """Flows add up, and are missing if a lane's is; speeds are weighted by flow."""
    lanes: dict[str, list[int]] = {}
    for (sensor, _), index in channels.items():
        lanes.setdefault(sensor, []).append(index)
    if len(lanes) == len(channels):
        return tuple(lanes), values
    notes.guess("Lanes are merged: flows are added, and speeds weighted by flow.")

    merged = np.stack(
        [observed_mean(values[:, of_sensor], axis=1) for of_sensor in lanes.values()], axis=1
    )
    if "flow" in variables:
        q = variables.index("flow")
        for index, of_sensor in enumerate(lanes.values()):
            flows = values[:, of_sensor, q]
            reports = np.sum(~np.isnan(flows[known]), axis=0)
            # A lane that is seldom open, such as a hard shoulder, is not waited for.
            incomplete = np.isnan(flows[:, reports >= reports.max() / 2]).any(axis=1)
            merged[:, index, q] = np.where(incomplete, np.nan, np.nansum(flows, axis=1))
            if "speed" in variables:
                v = variables.index("speed")
                weighted = flows * values[:, of_sensor, v]
                total = np.where(np.isnan(weighted), 0, flows).sum(axis=1)
                merged[:, index, v] = fill(
                    ratio(np.nansum(weighted, 1), total), merged[:, index, v]
                )
    return tuple(lanes), merged


def _drop_speeds_of_nobody(variables: list[str], values: Array, notes: Notes) -> None:
    if "speed" in variables and "flow" in variables:
        speed, flow = (values[:, :, variables.index(name)] for name in ("speed", "flow"))
        if (empty := (speed == 0) & (flow == 0)).any():
            speed[empty] = np.nan
            notes.guess("A speed of 0 without any vehicles is missing.")


def _guess_speed_unit(
    units: dict[str, str], variables: list[str], values: Array, notes: Notes
) -> None:
    if "speed" in variables and "speed" not in units:
        speeds = values[:: len(values) // 5000 + 1, :, variables.index("speed")]
        if np.sum(speeds > SURELY_KMH) > 0.1 * np.sum(speeds > 0):
            units["speed"] = "km/h"
            notes.guess("Speeds this high are taken to be in km/h (dataset.units.speed).")
