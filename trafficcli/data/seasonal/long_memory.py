"""What earlier days, weeks and the year before say about each time.

Everything that is said about a time rests on readings at least a horizon older. So it can be
worked out once for all times, and any forecast that reaches that time may use it.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, fill, ratio
from trafficcli.data.calendar.holidays import YEAR, Holidays
from trafficcli.data.calendar.months import MONTH, months_in
from trafficcli.data.calendar.zones import CLOCK_CHANGE, to_instants
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import DAY, Profile, weekday
from trafficcli.data.task import Task

WEEKS = 8
# The days over which the level is compared with the usual: the first makes the base.
LEVEL_DAYS = (28, 7, 1)
# Readings this near count as the same time of an earlier week.
SAME_TIME = pd.Timedelta(minutes=20)
FRIDAY, SUNDAY = 4, 6


@dataclass(frozen=True, eq=False)
class Memory:
    """On unbroken rows from the panel's first midnight until past the last forecast's end.

    base: [row, sensor], the usual value at the level of the last four weeks.
    hints: each [row, sensor], how far from the base some earlier evidence points; 0 without any.
    scatter: each [row, sensor], how far readings have lately been from the base.
    day_flags: [row, flag]: a holiday, the day before one, the day after, and a bridge day.
    known: [row, sensor or 1, variable], the inputs that are known ahead.
    """

    first: np.datetime64
    interval: np.timedelta64
    base: Array
    hints: dict[str, Array]
    scatter: dict[str, Array]
    day_flags: Array
    known: Array

    @classmethod
    def of(cls, panel: Panel, task: Task, profile: Profile) -> Self:
        rows = _Rows(panel, task.horizon)
        readings, times = rows.spread(panel.readings(task.target)), rows.times
        flags = day_flags(panel.holidays, times)
        ordinary = np.where(panel.holidays.is_unusual(times)[:, None], np.nan, readings)
        as_worked = panel.holidays.as_worked(times)

        usual = profile.at(as_worked).astype(np.float32)
        level, *recent = (rows.level(ordinary, usual, days) for days in LEVEL_DAYS)
        level = fill(level, 1)
        base = usual * level
        departure, ordinary_departure = readings - base, ordinary - base
        # A weekend day that is worked is unlike that day of any other week.
        weeks = np.where((as_worked == times)[:, None], rows.earlier_weeks(ordinary), np.nan)

        def as_on(day_of_week: int) -> Array:
            like = panel.holidays.day_like(day_of_week)
            return profile.at(times + (like - weekday(times)) * DAY) * level - base

        near_holiday = flags.any(axis=1, keepdims=True)
        year_lags = panel.holidays.year_before(times[:: rows.day]).repeat(rows.day) * rows.day
        last_year = rows.back(np.where(near_holiday, departure, ordinary_departure), year_lags)
        week = rows.total(ordinary_departure, 7), rows.total(base + 0 * ordinary, 7)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Of times without any earlier week.
            hints = {
                "last week": weeks[0] - base,
                "median of four weeks": _median(weeks[:4]) - base,
                "mean of eight weeks": np.nanmean(weeks, axis=0) - base,
                "level of the last week": usual * recent[0] - base,
                "level of the last day": usual * recent[1] - base,
                "yesterday": rows.back(ordinary_departure, rows.whole_days(task.horizon)),
                "last year": last_year,
                "that week last year": base * rows.back(ratio(*week), (YEAR - 3) * rows.day),
                "last year, around a holiday": last_year * near_holiday,
                "a holiday as a Sunday": as_on(SUNDAY) * flags[:, :1],
                "its eve as a Friday": as_on(FRIDAY) * flags[:, 1:2],
            }
            lately = rows.back(rows.mean(np.abs(ordinary_departure), 7), task.horizon)
            scatter = {"among the weeks": np.nanstd(weeks, axis=0), "of the last week": lately}
        hints, scatter = (
            {name: np.nan_to_num(table).astype(np.float32) for name, table in kind.items()}
            for kind in (hints, scatter)
        )
        return cls(times[0], rows.interval, base, hints, scatter, flags, rows.known_ahead())

    def rows_at(self, times: Array) -> Array:
        return ((times - self.first) // self.interval).clip(0, len(self.base) - 1)


def history_wanted(task: Task, interval: pd.Timedelta) -> pd.Timedelta:
    """What the memory reads, but for the year before."""
    return pd.Timedelta(weeks=WEEKS + (task.horizon * interval) // pd.Timedelta(weeks=1))


def seasonal_naive(panel: Panel, task: Task, origins: Array) -> Array:
    """The latest reading at the same time of the week, of up to four: [origin, step, sensor].

    Without any, that at the same time of the latest day; else NaN. For months, of the year.
    """
    times, readings = np.maximum.accumulate(panel.times.to_numpy()), panel.readings(task.target)
    targets, ahead = panel.clock(origins, task.steps), task.steps * panel.interval.to_timedelta64()
    weeks, days = -(-ahead // (7 * DAY)), -(-ahead // DAY)
    lags = [*((weeks + earlier) * 7 * DAY for earlier in range(4)), days * DAY]
    if months_in(panel.interval):
        year = 12 * MONTH.to_timedelta64()
        times, targets = panel.instants, panel.instants_at(origins, task.steps)
        lags = [(-(-ahead // year) + earlier) * year for earlier in range(4)]
    guess = np.full((*targets.shape, len(panel.sensors)), np.nan)
    for lag in lags:
        rows = np.searchsorted(times, targets - lag).clip(max=len(times) - 1)
        known = (times[rows] == targets - lag) & (rows <= origins[:, None])
        guess = fill(guess, np.where(known[..., None], readings[rows], np.nan))
    return guess


class _Rows:
    """Unbroken rows for a panel, and ways of looking back along them."""

    def __init__(self, panel: Panel, horizon: int) -> None:
        self.panel, self.horizon = panel, horizon
        self.interval = panel.interval.to_timedelta64()
        self.day = int(DAY // self.interval)
        start = panel.times[0].to_datetime64()
        midnight = start.astype("datetime64[D]")
        first = midnight + (start - midnight) % self.interval
        self.own = (panel.times.to_numpy() - first) // self.interval
        self.hour = int(CLOCK_CHANGE // panel.interval) if panel.stepping_zone else 0
        count = self.whole_days(self.own.max() + 1 + horizon + self.hour)
        self.times = first + np.arange(count) * self.interval
        self.instants = to_instants(self.times, panel.stepping_zone)

    def whole_days(self, rows: int) -> int:
        """So many rows, rounded up to days."""
        return -(-rows // self.day) * self.day

    def spread(self, series: Array) -> Array:
        """The panel's `series` [time, sensor] on these rows."""
        spread = np.full((len(self.times), series.shape[1]), np.nan, np.float32)
        # Of a repeated hour, the first pass stays: the second may lie after an origin.
        spread[self.own[::-1]] = series[::-1]
        return spread

    def back(self, series: Array, lag: int | Array) -> Array:
        """What was `lag` rows before each row; NaN where that is nearer than the horizon."""
        rows = np.arange(len(series)) - lag
        if self.hour:
            # Over a night in which the clocks go forward, so many rows are an hour less.
            elapsed = self.instants - self.instants[rows.clip(0)]
            rows = rows - self.hour * ~(elapsed >= self.horizon * self.interval)
        known = (rows >= 0) & (lag >= self.horizon)
        return np.where(known[:, None], series[rows.clip(0)], np.nan)

    def total(self, series: Array, days: int) -> Array:
        """Over the `days` that end with each row, less what is missing."""
        totals = np.nancumsum(series, axis=0, dtype=float)
        totals[days * self.day :] -= totals[: -days * self.day].copy()
        return totals.astype(np.float32)

    def mean(self, series: Array, days: int) -> Array:
        return ratio(self.total(series, days), self.total(~np.isnan(series), days))

    def level(self, readings: Array, usual: Array, days: int) -> Array:
        """Readings over their usual values. Two hours at the usual level steady a short sum."""
        prior = np.abs(usual[: 7 * self.day]).mean(axis=0) * self.day / 12
        expected = self.total(usual + 0 * readings, days)
        level = ratio(self.total(readings, days) + prior, expected + prior)
        return self.back(np.where(expected > 0, level, np.nan), self.horizon).astype(np.float32)

    def earlier_weeks(self, series: Array) -> Array:
        """[week, row, sensor], the latest week that the horizon allows first."""
        reach = int(SAME_TIME / self.panel.interval)
        smooth = pd.DataFrame(series).rolling(2 * reach + 1, 1, center=True).mean()
        week, values = 7 * self.day, smooth.to_numpy(np.float32)
        latest = -(-(self.horizon + reach + self.hour * (reach > 0)) // week)
        return np.stack([self.back(values, (latest + k) * week) for k in range(WEEKS)])

    def known_ahead(self) -> Array:
        panel = self.panel
        shared = all(name in panel.covariates for name in panel.known_ahead)
        width = 1 if shared else len(panel.sensors)
        known = np.full((len(self.times), width, len(panel.known_ahead)), np.nan, np.float32)
        for part in filter(None, (panel, panel.upcoming)):
            rows = (part.times.to_numpy() - self.times[0]) // self.interval
            within = rows < len(known)
            for index, name in enumerate(panel.known_ahead):
                known[rows[within], :, index] = part.series(name)[within, :width]
        return known


def day_flags(holidays: Holidays, times: Array) -> Array:
    """[time, flag]: a holiday, the day before one, the day after, and a bridge day."""
    holiday, eve, after = (holidays.on(times + days * DAY) for days in (0, 1, -1))
    day = weekday(holidays.as_western(times))
    bridge = (eve & (day == 0)) | (after & (day == FRIDAY))
    return np.column_stack([holiday, *(flag & ~holiday for flag in (eve, after, bridge))])


def _median(values: Array) -> Array:
    """Along a short first axis, less what is missing; many times as fast as `np.nanmedian`."""
    ordered, count = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0, keepdims=True)
    middle = (np.take_along_axis(ordered, k.clip(0), 0) for k in ((count - 1) // 2, count // 2))
    return np.mean(list(middle), axis=(0, 1))
