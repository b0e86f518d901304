"""Broken detectors: stuck at zero or at a constant, spikes, and sudden changes of scale.

A reading is judged by the readings before it alone. So the first hour or so of a fault passes, as
it would have on the day, and a forecast never gains from what was found out later.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, ratio
from trafficcli.data.cleaning.health import STUCK_FOR, STUCK_STEPS
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_number, slot_of, slots_per_day
from trafficcli.notices import Period, notify, period_of

MOST_NAMED = 5
JUDGED = ("flow", "speed")
ZERO, CONSTANT, SPIKE, RESCALED = "reads zero", "is stuck", "has impossible values", "changes scale"
# Zeros are a fault once they have lasted this long, and are less likely than e to the minus this.
ZERO_FOR, ZERO_STEPS, ZERO_EVIDENCE = pd.Timedelta(hours=1), 3, 14
# Without an earlier day to judge by, it takes this long.
ZERO_FOR_UNJUDGED = pd.Timedelta(hours=12)
NEVER_COUNTED_FOR = pd.Timedelta(days=3)
LOOK_BACK_DAYS = 14
# A spike is so many times the third highest daily peak of those days, and so far above it.
SPIKE_FACTOR, SPIKE_MARGIN = {"flow": 4, "speed": 2}, 50
RESCALED_BY, RESCALED_DAYS = 1.7, 4


@dataclass(frozen=True, eq=False)
class Fault:
    """One kind of fault in one variable. found: [time, sensor]. began: the same, with its start."""

    kind: str
    variable: str
    found: Array
    began: Array

    @property
    def is_plain(self) -> bool:
        """A change of scale may be real, as after a diversion."""
        return self.kind != RESCALED


@dataclass(frozen=True, eq=False)
class Faults:
    panel: Panel
    found: list[Fault]

    @classmethod
    def of(cls, panel: Panel) -> Self:
        judged = (name for name in JUDGED if name in panel.variables)
        return cls(panel, [f for name in judged for f in _faults(panel, name) if f.found.any()])

    def removed(self, in_hindsight: bool = False) -> Panel:
        """The panel in which the plain faults are missing; in hindsight, from their start."""
        values = self.panel.values.copy()
        for fault in self.found:
            if fault.is_plain:
                faulty = fault.began if in_hindsight else fault.found
                values[..., self.panel.variables.index(fault.variable)][faulty] = np.nan
        return replace(self.panel, values=values)

    def table(self) -> pd.DataFrame:
        """A row for each sensor and kind of fault, the longest first."""
        times, rows = self.panel.times, []
        for fault in self.found:
            for sensor in np.flatnonzero(fault.found.any(axis=0)):
                when = times[fault.began[:, sensor]]
                about = self.panel.sensors[sensor], fault.variable, fault.kind, fault.is_plain
                rows.append((*about, when[0], when[-1], len(when)))
        columns = ["sensor", "variable", "fault", "plain", "first", "last", "readings"]
        table = pd.DataFrame(rows, columns=columns).astype({"plain": bool})
        return table.sort_values("readings", ascending=False, kind="stable", ignore_index=True)


def without_faults(panel: Panel, in_hindsight: bool = False) -> Panel:
    """The panel in which the plain faults are missing; a warning names them all."""
    faults = Faults.of(panel)
    warn_of_faults(faults.table(), dropped=True)
    return faults.removed(in_hindsight) if faults.found else panel


def warn_of_faults(table: pd.DataFrame, dropped: bool) -> None:
    def concerned(faults: pd.DataFrame) -> tuple[pd.Series, Period]:
        return faults.sensor, period_of([*faults["first"], *faults["last"]])

    # What is wrong now matters more than what was wrong for longest.
    table = table.sort_values("last", ascending=False, kind="stable")
    if len(plain := table[table.plain]):
        outcome = (
            "They count as missing; if the road was really so, set dataset.faults=keep."
            if dropped
            else "They are taken at their word; dataset.faults=drop would leave them out."
        )
        named = "; ".join(describe(plain, MOST_NAMED))
        notify("faulty_readings", f"Readings look faulty: {named}. {outcome}", *concerned(plain))
    if len(doubtful := table[~table.plain]):
        named = "; ".join(describe(doubtful, MOST_NAMED))
        text = f"Check the detector, unless the traffic changed: {named}. They are kept."
        notify("changed_scale", text, *concerned(doubtful))


def describe(table: pd.DataFrame, most: int) -> list[str]:
    """A clause for each of the first rows of `Faults.table`, and one for the rest."""
    clauses = [
        f"{row.sensor} {row.fault} ({row.variable}, {row.readings:,} readings from "
        f"{row.first:%Y-%m-%d %H:%M} to {row.last:%Y-%m-%d %H:%M})"
        if row.plain
        # The new level soon becomes the usual one, so the end of such a change is not known.
        else f"{row.sensor} {row.fault} ({row.variable}, from {row.first:%Y-%m-%d})"
        for row in table.head(most).itertuples()
    ]
    rest = table.iloc[most:]
    return clauses + [f"and {len(rest):,} more at {rest.sensor.nunique():,} sensors"] * (
        len(rest) > 0
    )


def _faults(panel: Panel, variable: str) -> Iterator[Fault]:
    readings = panel.readings(variable)
    zeros = _Runs(readings == 0, readings)
    had_traffic = np.logical_or.accumulate(np.nan_to_num(readings) != 0)
    improbable = zeros.total(_surprise_of_zero(panel, readings)) > ZERO_EVIDENCE
    at_zero = improbable & had_traffic & zeros.last(ZERO_FOR / panel.interval, ZERO_STEPS)
    at_zero |= ~had_traffic & zeros.last(NEVER_COUNTED_FOR / panel.interval, ZERO_STEPS)
    yield Fault(ZERO, variable, at_zero, zeros.whole(at_zero))

    before = pd.DataFrame(readings).ffill().shift().to_numpy()
    repeats = _Runs((readings == before) & (readings != 0), readings)
    stuck = repeats.last(STUCK_FOR / panel.interval - 1, STUCK_STEPS - 1)
    yield Fault(CONSTANT, variable, stuck, repeats.whole(stuck))

    spikes = (readings < 0) | (readings > _highest_plausible(panel, readings, variable))
    yield Fault(SPIKE, variable, spikes, spikes)

    broken = zeros.whole(at_zero) | stuck | spikes
    on_holiday = panel.holidays.on(panel.times.to_numpy())[:, None]
    rescaled = _rescaled(panel, np.where(broken | on_holiday, np.nan, readings))
    yield Fault(RESCALED, variable, rescaled, rescaled)


class _Runs:
    """Stretches of rows [time, sensor] in which something `holds`. A gap does not end one."""

    def __init__(self, holds: Array, readings: Array) -> None:
        self.holds, self.ends = holds, ~holds & ~np.isnan(readings)

    def total(self, values: Array | float) -> Array:
        """Of non-negative `values`, over each row's run so far."""
        totals = np.cumsum(np.where(self.holds, values, 0), axis=0)
        return totals - np.maximum.accumulate(np.where(self.ends, totals, 0))

    def last(self, *steps: float) -> Array:
        """The rows at which a run has had the most of these `steps`."""
        return self.holds & (self.total(1) >= max(steps))

    def whole(self, found: Array) -> Array:
        """The rows of the runs in which something was `found`, from their first."""
        backwards = _Runs(self.holds[::-1], np.where(self.ends | self.holds, 0, np.nan)[::-1])
        return self.holds & (backwards.total(found[::-1])[::-1] > 0)


def _surprise_of_zero(panel: Panel, readings: Array) -> Array:
    """−log of how often the sensor read zero at this time of the earlier days, or of the week."""
    times, slots = panel.times.to_numpy(), slots_per_day(panel.interval)
    day, slot = day_number(times) - day_number(times[:1]), slot_of(times, slots)
    seen, zero = np.zeros((2, LOOK_BACK_DAYS + day[-1] + 1, slots, readings.shape[1]), np.int8)
    seen[day + LOOK_BACK_DAYS, slot], zero[day + LOOK_BACK_DAYS, slot] = (
        ~np.isnan(readings),
        readings == 0,
    )

    def earlier(marks: Array, lags: range) -> Array:
        return np.sum([marks[LOOK_BACK_DAYS - lag : -lag] for lag in lags], axis=0)[day, slot]

    daily, weekly = range(1, LOOK_BACK_DAYS + 1), range(7, LOOK_BACK_DAYS + 1, 7)
    days = earlier(seen, daily)
    # A lane that is mostly empty gets the benefit of the doubt while its earlier days are few.
    emptiness = ratio(np.cumsum(readings == 0, axis=0), np.cumsum(~np.isnan(readings), axis=0), 0.5)
    prior = emptiness.clip(0.5)
    chance = (earlier(zero, daily) + prior) / (days + 1)
    chance = np.maximum(chance, ratio(earlier(zero, weekly), earlier(seen, weekly), emptiness))
    unjudged = np.minimum(ZERO_EVIDENCE * panel.interval / ZERO_FOR_UNJUDGED, -np.log(prior))
    return np.where(days > 0, -np.log(chance), unjudged)


def _highest_plausible(panel: Panel, readings: Array, variable: str) -> Array:
    """[time, sensor], from the daily peaks before; NaN in a sensor's first three days."""
    day = day_number(panel.times.to_numpy())
    peaks = pd.DataFrame(np.where(readings > 0, readings, np.nan)).groupby(day).max()
    high = peaks.rolling(LOOK_BACK_DAYS, 3).quantile(0.85, interpolation="lower").shift()
    return (SPIKE_FACTOR[variable] * high + SPIKE_MARGIN).reindex(day).to_numpy()


def _rescaled(panel: Panel, readings: Array) -> Array:
    """The days on which a sensor has long been off its weekday's level, and the road has not."""
    day = day_number(panel.times.to_numpy())
    by_day = pd.DataFrame(readings).groupby(day)
    counts = by_day.count()
    means = by_day.mean().where(counts >= 0.8 * counts.cummax()).reindex(range(day[0], day[-1] + 1))
    weeks = pd.concat([means.shift(7 * week) for week in (1, 2, 3)]).groupby(level=0).median()
    change = np.log((means + 1) / (weeks + 1).where(weeks >= 0))
    if len(panel.sensors) >= 3:
        change = change.sub(change.median(axis=1), axis=0)
    side = np.sign(change).where(change.abs() > np.log(RESCALED_BY), 0)
    lasting = side.rolling(RESCALED_DAYS).sum().abs() == RESCALED_DAYS
    from_its_start = lasting[::-1].rolling(RESCALED_DAYS, 1).max()[::-1] > 0
    return from_its_start.reindex(day).to_numpy() & ~np.isnan(readings)
