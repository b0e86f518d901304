"""Sums, means and changes of series [row, sensor] that rest on no later row."""

import numpy as np

from trafficcli.arrays import Array, carry_forward
from trafficcli.data.panel import Panel
from trafficcli.models.anyroad.days import Days

LAGS = 12
# What ends with a row: a duration with its least number of rows, or a decay from day to day.
Span = tuple[np.timedelta64, int] | float
HOURS, WHOLE_DAY = (np.timedelta64(3, "h"), 3), (np.timedelta64(24, "h"), 7)
# What is left of a day's weight after each further day.
LEVEL_DECAY = 0.95
# A level starts as the sensor's size, with the weight of so many readings; and its least share.
PRIOR_READINGS, LEAST_LEVEL = 1e-3, 0.05
TINY = 1e-6


class Lookback:
    """Ways of looking back from the rows that are kept. Each gives [kept row, sensor]."""

    def __init__(self, panel: Panel, days: Days, first: int, stop: int) -> None:
        self.panel, self.days, self.kept = panel, days, slice(first, stop)
        self.rows = np.arange(first, stop)

    def back(self, series: Array, lag: int) -> Array:
        return self.panel.window(series, self.rows, np.array([-lag]))[:, 0]

    def change(self, series: Array, lag: int) -> Array:
        """Over the last `lag` steps, for all rows."""
        segments, change = self.panel.segments, np.full_like(series, np.nan)
        change[lag:] = series[lag:] - series[:-lag]
        change[lag:][segments[lag:] != segments[:-lag]] = np.nan
        return change

    def latest(self, series: Array) -> Array:
        """The last reading within `LAGS` rows."""
        start = max(self.kept.start - LAGS, 0)
        recent, numbers = series[start : self.kept.stop], np.arange(start, self.kept.stop)[:, None]
        read_at = np.maximum.accumulate(np.where(np.isnan(recent), -LAGS, numbers), axis=0)
        segments = self.panel.segments
        fresh = (numbers - read_at < LAGS) & (segments[read_at.clip(0)] == segments[numbers])
        return np.where(fresh, carry_forward(recent), np.nan)[self.kept.start - start :]

    def _within(self, series: Array, span: tuple[np.timedelta64, int]) -> Array:
        instants, (duration, least) = self.panel.instants, span
        starts = np.searchsorted(instants, instants[self.kept] - duration, side="right")
        starts = np.minimum(starts, self.rows + 1 - least).clip(0)
        sums = np.zeros((self.kept.stop - starts[0] + 1, series.shape[1]))
        np.cumsum(series[starts[0] : self.kept.stop], axis=0, dtype=float, out=sums[1:])
        return (sums[self.rows + 1 - starts[0]] - sums[starts - starts[0]]).astype(np.float32)

    def _earlier_days(self, series: Array, decay: float, rows: slice | None = None) -> Array:
        """The total over the days before each row's, of which the latest weigh most."""
        daily = self.days.daily(series)
        totals, has_rows = np.zeros_like(daily), np.isin(np.arange(len(daily)), self.days.day)
        for day in range(1, len(daily)):
            totals[day] = (decay if has_rows[day - 1] else 1) * totals[day - 1] + daily[day - 1]
        return totals[self.days.day[rows or self.kept]]

    def mean(self, series: Array, span: Span) -> Array:
        """Over a span, or over earlier days with a decay; 0 without any reading."""
        seen = np.float32(1) * ~np.isnan(series)
        return self.sum(np.nan_to_num(series), span) / (self.sum(seen, span) + TINY)

    def sum(self, series: Array, span: Span) -> Array:
        if isinstance(span, tuple):
            return self._within(series, span)
        return self._earlier_days(series, span)

    def level(
        self, values: Array, power: int, size: Array, earlier_days_only: bool = False
    ) -> Array:
        """The power mean of the last weeks. With `earlier_days_only`, it is for all rows."""
        squares = np.square(np.nan_to_num(values / size))
        parts = squares if power == 2 else np.square(squares), np.float32(1) * ~np.isnan(values)
        if earlier_days_only:
            total, seen = (self._earlier_days(part, LEVEL_DECAY, slice(None)) for part in parts)
        else:
            total, seen = (
                self.sum(part, LEVEL_DECAY) + self.sum(part, WHOLE_DAY) for part in parts
            )
        root = np.sqrt((total + PRIOR_READINGS) / (seen + PRIOR_READINGS))
        return size * np.maximum(root if power == 2 else np.sqrt(root), LEAST_LEVEL)
