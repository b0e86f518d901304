"""Whether a finished table can be what the file meant. It knows nothing of formats or guesses."""

import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.calendar.months import months_in
from trafficcli.data.calendar.zones import may_repeat
from trafficcli.data.panel import Panel
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.account import OUTSIDE, UNTIMED, Account
from trafficcli.data.readers.cells.numbers import FASTEST, judge_numbers
from trafficcli.data.readers.cells.stamps import looks_like_time
from trafficcli.data.readers.check.series import MOST_PARTS, excerpt, night_to_day, totals_among
from trafficcli.data.readers.columns.names import is_bin, is_statistic, is_total, parse_name
from trafficcli.data.units import duration, is_counted
from trafficcli.data.variables import VARIABLES
from trafficcli.errors import abridge, counted
from trafficcli.notices import Period, period_of

# Fewer readings than this show nothing of a series' shape.
LEAST_READINGS = 20
# Above this share, differing repeats are no accident but another sensor, lane or scenario.
MOST_CLASHES = 0.25
# Vehicles an hour: twelve full lanes.
WIDEST_ROAD = 30_000
DAY = pd.Timedelta(days=1)
# Found anywhere in a name, even where its words have run together.
HINTS = {
    "flow": r"count(?!y|ry)|volume|total|vehicles|cars",
    "speed": r"speed",
    "journey_time": r"(travel|journey)time|timeinsec",
}


class Weight(IntEnum):
    """A remark and a doubt are notices, but a reading with a doubt is never recommended."""

    REMARK, DOUBT, NONSENSE = 0, 1, 10


class Flaw(NamedTuple):
    code: str
    text: str
    weight: Weight = Weight.DOUBT
    sensors: Iterable[str] = ()
    period: Period | None = None


def audit(panel: Panel, account: Account, is_feed: bool) -> list[Flaw]:
    """is_feed: a trained run asks, for which the readings of one moment are enough."""
    if np.isnan(panel.values).all() and not is_feed:
        return [Flaw("not_a_series", "Every reading is missing.", Weight.NONSENSE)]
    some = excerpt(panel)
    of_counts = (_totals, _classes, _counts) if "flow" in panel.variables else ()
    return [
        *_losses(account),
        *_overlooked(panel, account),
        *_successions(account),
        *_merges(panel, account),
        *([] if is_feed else _continuity(panel, account)),
        *_ids(panel.sensors),
        *_shapes(some),
        *(flaw for check in of_counts for flaw in check(some, account)),
        *_values(some),
    ]


def _losses(account: Account) -> Iterator[Flaw]:
    lost = account.cells[UNTIMED] + account.cells[OUTSIDE]
    if lost > max((read := account.cells.total() - lost) / 3, 100):
        text = f"{lost:,} numbers lie in no row with a time and a sensor, and {read:,} do."
        yield Flaw("mostly_unread", text, Weight.NONSENSE if lost > 5 * read else Weight.DOUBT)
    for variable, values in account.impossible.items():
        # A code for "no reading" is one value, however often it comes.
        if len(np.unique(values)) > 10:
            text = f"The column of {variable} has many values such as {values[0]:g}, now missing."
            yield Flaw("odd_values", f"{text} It may hold something else (dataset.columns).")
    for name, (numbers, flows) in account.beside.items():
        if _is_other_count(numbers, flows, 0 if is_total(name) else 0.6):
            text = f"The unused column '{name}' rises and falls with the flow, and exceeds it."
            yield Flaw("unused_column", f"{text} It may hold more vehicles (dataset.add_up).")


def _overlooked(panel: Panel, account: Account) -> Iterator[Flaw]:
    for variable, hint in HINTS.items():
        named = [name for name in account.varied if re.search(hint, names.key(name))]
        if variable == "speed":
            named += [name for name, pair in account.beside.items() if _slows_with_flow(*pair)]
        if named and variable not in panel.variables:
            text = f"The unused column '{named[0]}' may hold the {variable}, and no other does."
            text += f" If so, name it in dataset.columns.{variable}."
            yield Flaw("unused_column", text, Weight.REMARK)


def _successions(account: Account) -> Iterator[Flaw]:
    for name in account.in_turn:
        text = f"The unused column '{name}' changes now and then, as a moved counter's site does."
        yield Flaw("unused_column", f"{text} If it names them, set dataset.columns.sensor.")


def _correlation(numbers: Array, flows: Array) -> float:
    """0 unless there are enough numbers that change."""
    is_varied = min(len(np.unique(numbers)), len(np.unique(flows))) > 1
    return np.corrcoef(numbers, flows)[0, 1] if is_varied and len(flows) >= LEAST_READINGS else 0


def _slows_with_flow(numbers: Array, flows: Array) -> bool:
    return _correlation(numbers, flows) < -0.5 and 20 < np.median(numbers) < 140


def _is_other_count(numbers: Array, flows: Array, least_correlation: float) -> bool:
    if _correlation(numbers, flows) <= least_correlation or (numbers % 1).any():
        return False
    in_another_unit = np.allclose(numbers, flows * numbers.sum() / flows.sum(), rtol=0.02, atol=0.5)
    is_varied = 2 * len(np.unique(numbers)) > len(np.unique(flows))
    return bool(is_varied and not in_another_unit and np.mean(numbers > flows) > 0.1)


def _merges(panel: Panel, account: Account) -> Iterator[Flaw]:
    for variable, clashes in account.clashes.items():
        unexplained = ~may_repeat(clashes.times, panel.zone)
        first, count = unexplained.argmax(), unexplained.sum()
        where = f"{clashes.sensors[first]} at {clashes.times[first]}, {len(unexplained):,} in all"
        at_one_sensor = clashes.worst_share > MOST_CLASHES and count > 12
        is_rule = clashes.share > MOST_CLASHES or at_one_sensor
        if (is_rule and count > 3) or clashes.counts.max() > 10:
            weight, text = Weight.NONSENSE, f"{variable} has several values for one time: {where}"
            cause = "No column tells such rows apart (dataset.columns.sensor)."
        else:
            weight = Weight.REMARK
            text = f"Different values of {variable} for one time were averaged: {where}"
            cause = "If the later ones are corrections, set dataset.repeats=last."
        cause = cause if count else "This is expected where the clocks go back."
        period = period_of(clashes.times)
        yield Flaw("repeats_averaged", f"{text}. {cause}", weight, clashes.sensors, period)


def _continuity(panel: Panel, account: Account) -> Iterator[Flaw]:
    reports: Array = np.asarray(~np.isnan(panel.values).all(axis=2))
    lengths = reports.sum(axis=0)
    usual = np.median(lengths[lengths > 0])
    follows = reports[1:] & reports[:-1] & (np.diff(panel.instants) == panel.interval)[:, None]
    days = np.unique(panel.times.to_numpy().astype("datetime64[D]"))
    if len(lengths) > LEAST_READINGS and usual < min(max(len(panel) / 4, 2), 3):
        text = f"It gives {len(lengths):,} sensors with about {counted(int(usual), 'reading')} each"
        yield Flaw("not_a_series", f"{text}, which is no time series.", Weight.NONSENSE)
    elif len(panel) > LEAST_READINGS and follows.sum() < lengths.sum() / 5:
        text = f"Few readings have another one {duration(panel.interval)} later."
        yield Flaw("not_a_series", f"{text} Check the times, and dataset.interval.")
    elif 2 < len(days) < len(panel) and np.median(np.diff(days).astype(int)) >= 28:
        yield Flaw("odd_times", "The days lie a month apart. Check dataset.date_order.")
    if panel.interval % DAY and DAY % panel.interval and not months_in(panel.interval):
        yield Flaw("odd_times", f"Steps of {duration(panel.interval)} fit no day. Check the times.")
    if panel.times[-1].year == 1970 and not account.simulated:
        text = "The data has no date, or none that was understood. The first day is 1970-01-01"
        yield Flaw("no_dates", f"{text} unless you set dataset.start or dataset.columns.time.")


def _ids(sensors: tuple[str, ...]) -> Iterator[Flaw]:
    """A column of sensors may have any names, but not mostly those of something else."""
    endings = {sensor: re.split(r"-(?=\D)", sensor)[-1] for sensor in sensors[:1000]}
    numbers = np.array([float(end) for end in endings.values() if re.fullmatch(r"\d{1,3}", end)])
    are_edges = len(numbers) > 3 and np.median(np.diff(numbers)) in (5, 10) and min(numbers) <= 40
    kinds = {
        "dates or times": lambda end: looks_like_time(end) or names.matches(names.WEEKDAY, end),
        "ranges of speed or length": lambda end: is_bin(end) or (are_edges and end.isdecimal()),
        "classes of vehicle": lambda end: parse_name(end).mode and not parse_name(end).others,
        "kinds of measurement": lambda end: (
            (parse_name(end).variable or is_statistic(end) or names.mentions(names.FLAGS, end))
            and parse_name(end).others <= 1
        ),
    }
    for kind, is_of_kind in kinds.items():
        found = [sensor for sensor, end in endings.items() if is_of_kind(end)]
        if len(found) >= len(endings) / 3 and len(endings) > 1:
            text = f"The sensors {abridge(found, 4)} seem to be {kind}, and not places."
            yield Flaw("not_a_sensor", f"{text} Check dataset.columns.", sensors=found)


def _shapes(panel: Panel) -> Iterator[Flaw]:
    for variable in set(panel.variables) & {"flow", "speed"}:
        table = pd.DataFrame(panel.readings(variable), columns=panel.sensors)
        table = table.loc[:, table.count() >= LEAST_READINGS]
        changes, is_slow = table.diff(), panel.interval >= pd.Timedelta("5min")
        # All zeros are a dead detector, unless no sensor has anything else.
        is_alive = (table.max() > 0) | (not table.max().any() and len(panel.variables) == 1)
        rises = (changes > 0).sum()
        is_flag = table.nunique() <= 2
        for sensor in table.columns[table.nunique() <= 6] if variable == "flow" else []:
            # The few values of a quiet road come by day.
            is_flag[sensor] |= night_to_day(panel, table[[sensor]].to_numpy()) > 0.7
        shapes = {
            "takes only a few values, as a flag does": is_flag & is_alive & is_slow,
            "keeps rising, as a running total does": (rises > 9 * (changes < 0).sum())
            & (rises > changes.count() / 2)
            & (panel.interval <= DAY and variable == "flow"),
        }
        for shape, has_it in shapes.items():
            if has_it.mean() >= 0.2:
                found = table.columns[has_it]
                text = f"The {variable} of {abridge(found, 4)} {shape}. Check dataset.columns."
                yield Flaw("not_a_sensor", text, sensors=found)


def _totals(panel: Panel, account: Account) -> Iterator[Flaw]:
    flows, sensors = panel.readings("flow"), np.array(panel.sensors)
    if account.parts and (is_total := totals_among(account.parts[1])).any():
        found = np.array(account.parts[0])[is_total]
        text = f"'{found[0]}' is the sum of other lanes or classes, and was added to them."
        yield Flaw("counted_twice", text, Weight.NONSENSE if len(sensors) < 3 else Weight.DOUBT)
    elif (is_total := totals_among(flows)).mean() > 0.02:
        text = f"The flow of {abridge(sensors[is_total], 4)} is the sum of other sensors' flows."
        text += " If it is their total, leave it out with dataset.sensors."
        yield Flaw("counted_twice", text, sensors=sensors[is_total])


def _classes(panel: Panel, account: Account) -> Iterator[Flaw]:
    """Classes of vehicle, by whatever name, differ in size far more than directions do."""
    means = pd.Series(observed_mean(panel.readings("flow"), axis=0), panel.sensors)
    is_split = any(_has_minor_part(means, depth) for depth in (1, 2, -1))
    is_summed = account.is_wide and any(map(is_total, panel.reading.unused))
    if is_split or (is_summed and means.max() > 8 * means.median()):
        text = f"The sensors {abridge(panel.sensors, 4)} differ in size as classes or measures do."
        text += " Choose or add them up with dataset.columns or dataset.add_up."
        yield Flaw("not_a_sensor", text, sensors=panel.sensors)


def _has_minor_part(means: pd.Series, depth: int) -> bool:
    """Whether the ids name a site in so many words, then a part; and one is small everywhere."""
    words = [re.split(r"[-_]|(?<=\d)(?=[^\W\d_]$)", sensor) for sensor in means.index]
    sites, parts = ["-".join(w[:depth]) for w in words], ["-".join(w[depth:]) for w in words]
    if not 1 < len(set(parts)) <= MOST_PARTS or len(set(sites)) * len(set(parts)) != len(means):
        return False
    grid = means.groupby([np.array(sites), np.array(parts)]).mean().unstack()
    are_letters = all(len(part) == 1 and part.isalpha() for part in parts)
    return bool(
        (len(grid) > 1 or are_letters) and grid.div(grid.max(axis=1), axis=0).max().min() < 0.25
    )


def _counts(panel: Panel, account: Account) -> Iterator[Flaw]:
    flows = panel.readings("flow")
    if night_to_day(panel, flows) > 1.3:
        text = "There is more traffic by night than by day. Check the times and dataset.timezone."
        yield Flaw("odd_times", text)

    if len(known := flows[~np.isnan(flows)]) < LEAST_READINGS:
        return
    cells = account.parts[1] if account.parts else flows
    cells = cells[:, ~np.isnan(cells).all(axis=0)]
    if min(np.isnan(cells).mean(), np.mean(cells == 1)) > 0.005 and not (cells == 0).any():
        text = "The counts have blanks and never a zero, so the blanks may be zeros."
        yield Flaw("blanks_may_be_zeros", f"{text} They count as missing.", Weight.REMARK)
    hourly = np.percentile(known, 90) * (pd.Timedelta("1h") / panel.interval)
    is_count = is_counted(panel, "flow")
    if is_count and hourly > WIDEST_ROAD:
        text = f"The counts come to {hourly:,.0f} vehicles an hour, which no road carries."
        yield Flaw("odd_values", f"{text} They may be rates (dataset.units.flow=veh/h).")
    elif np.mean(known % 1 > 0) > 0.5:
        is_steady = judge_numbers(known) == "speed" and night_to_day(panel, flows) > 0.9
        if is_steady or known.max() < 10:
            text = f"The flows are fractions such as {known.max():g}, unlike counts of vehicles."
            yield Flaw("odd_values", f"{text} Check dataset.columns and dataset.decimal.")


def _values(panel: Panel) -> Iterator[Flaw]:
    for variable in set(panel.variables) & {"speed", "occupancy", "journey_time"}:
        values, unit = panel.readings(variable), panel.units.get(variable, "")
        positive = values[values > 0]
        if len(positive) < LEAST_READINGS:
            continue
        middle, high = np.percentile(positive, [50, 90])
        said = f"The {variable} is often {high:.4g} {unit}".strip()
        if unit == "fraction" and high > 1:
            yield Flaw("odd_values", f"{said}, but a fraction is under 1.", Weight.NONSENSE)
        if variable == "speed" and not 2 < middle * VARIABLES["speed"].units.get(unit, 1) < 165:
            weight = Weight.NONSENSE if middle > FASTEST else Weight.DOUBT
            yield Flaw("odd_values", f"{said}, unlike a road's. Check dataset.units.speed.", weight)
        if variable == "occupancy":
            continue
        counts_alike = night_to_day(panel, np.where(values > 0, values, np.nan)) < 0.4
        is_zero = values == 0
        if variable == "speed" and "flow" not in panel.variables:
            is_zero &= panel.times.hour.isin(range(8, 19))[:, None]  # At night, nobody may pass.
        if counts_alike or is_zero.sum() > len(positive) / 4:
            how = "falls at night" if counts_alike else "is often 0"
            text = f"The {variable} {how}, as a count does (dataset.columns, dataset.missing)."
            yield Flaw("odd_values", text, Weight.NONSENSE if counts_alike else Weight.DOUBT)
