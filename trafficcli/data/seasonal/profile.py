"""The clock, and what a sensor usually reads at each time of the week."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from trafficcli.arrays import Array, fill, observed_mean
from trafficcli.data.calendar.holidays import WEEKEND, weekday
from trafficcli.data.calendar.months import month_count, months_in

DAY = np.timedelta64(1, "D")
MOST_SLOTS = 720
# Coprime with 7, so that every fold holds every weekday.
FOLDS = 5
# An average counts as much as the broader one behind it once it rests on this many days.
PRIOR_DAYS = {"all days": 0.05, "working day or weekend": 0.5, "weekday": 6.0}


def day_number(times: Array) -> Array:
    return times.astype("datetime64[D]").astype(np.int64)


def day_fraction(times: Array) -> Array:
    return (times - times.astype("datetime64[D]")) / DAY


def slots_per_day(interval: pd.Timedelta) -> int:
    return int(np.clip(DAY // interval.to_timedelta64(), 1, MOST_SLOTS))


def slot_of(times: Array, slots: int) -> Array:
    """The time of day as an index from 0 to `slots` - 1."""
    return (times - times.astype("datetime64[D]")).astype("timedelta64[s]") * slots // DAY


def clock_features(times: Array, time_of_day: bool = True, day_of_week: bool = True) -> Array:
    """Two harmonics of the time of day, and the weekday one-hot: [..., feature]."""
    angle = 2 * np.pi * day_fraction(times)[..., None] * np.array([1, 2])
    parts = [np.zeros((*times.shape, 0))]
    if time_of_day:
        parts += [np.sin(angle), np.cos(angle)]
    if day_of_week:
        parts.append(np.eye(7)[weekday(times)])
    return np.concatenate(parts, axis=-1)


@dataclass(frozen=True, eq=False)
class Profile:
    """Usual values. table: [fold, weekday, slot, sensor]; a day uses the fold of its number.

    For calendar steps there is one weekday, the slots are months, and the folds years.
    """

    table: Array

    @classmethod
    def fit(
        cls, times: Array, values: Array, interval: pd.Timedelta, weekend: Sequence[int] = WEEKEND
    ) -> Self:
        """Average `values` [time, sensor] by weekday and time of day.

        A weekday's average is drawn towards that of all working or weekend days, that towards
        the average of all days, and that towards the sensor's mean, so nothing is undefined.
        """
        if months_in(interval):
            by_month = (
                pd.DataFrame(values).groupby(month_count(times) % 12).mean().reindex(range(12))
            )
            overall = observed_mean(values, 0, empty=observed_mean(values, empty=0.0))
            return cls(fill(by_month.to_numpy(), overall)[None, None])
        slots = slots_per_day(interval)
        cell = (weekday(times), slot_of(times, slots))
        totals, counts = np.zeros((2, 7, slots, values.shape[1]))
        np.add.at(totals, cell, np.nan_to_num(values))
        np.add.at(counts, cell, ~np.isnan(values))
        five_minutes = slots / 288
        totals, counts = gaussian_filter1d([totals, counts], five_minutes, axis=2, mode="wrap")

        is_off = np.isin(range(7), weekend)
        pools = (np.ones((7, 7)), is_off[:, None] == is_off, np.eye(7))
        usual = observed_mean(values, 0, empty=observed_mean(values, empty=0.0))
        for pool, prior in zip(pools, PRIOR_DAYS.values(), strict=True):
            pooled_totals, pooled_counts = (np.tensordot(pool, x, 1) for x in (totals, counts))
            usual = (pooled_totals + prior * usual) / (pooled_counts + prior)
        return cls(usual[None])

    @classmethod
    def held_out(
        cls, times: Array, values: Array, interval: pd.Timedelta, weekend: Sequence[int] = WEEKEND
    ) -> Self:
        """A profile in which no day informs its own usual values.

        A model trained on the plain profile trusts it too much, since it contains the answer.
        """
        fold = (month_count(times) // 12 if months_in(interval) else day_number(times)) % FOLDS
        if (fold == fold[0]).all():
            return cls.fit(times, np.broadcast_to(observed_mean(values, 0), values.shape), interval)
        tables = [
            cls.fit(times[fold != k], values[fold != k], interval, weekend) for k in range(FOLDS)
        ]
        return cls(np.concatenate([profile.table for profile in tables]))

    def at(self, times: Array, sensors: Array | slice = slice(None)) -> Array:
        """[..., sensor] for times of any shape; or just at `sensors`, broadcast with the times."""
        folds, weekdays, slots, _ = self.table.shape
        if weekdays == 1:
            year, month = np.divmod(month_count(times), 12)
            return self.table[year % folds, 0, month, sensors]
        return self.table[day_number(times) % folds, weekday(times), slot_of(times, slots), sensors]
