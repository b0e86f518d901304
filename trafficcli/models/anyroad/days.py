"""A panel's rows as a grid of days and times of day, and which days may inform which."""

import numpy as np
from scipy.sparse import csr_array

from trafficcli.arrays import Array
from trafficcli.data.calendar.zones import CLOCK_CHANGE, to_instants
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.long_memory import day_flags
from trafficcli.data.seasonal.profile import DAY, day_number, slot_of, slots_per_day, weekday

# A reading tells of the times of day around it, with this spread and up to this far.
BLUR, REACH = np.timedelta64(7, "m"), np.timedelta64(15, "m")


class Days:
    """The grid holds the panel's times and every time that a forecast from them can reach.

    dates: [day]. flags: [day, flag], as from `day_flags`. day: [row], each row's place in `dates`.
    western: [day], a date with the same place in a week that ends on Saturday and Sunday.
    lag: [day]. What is said of a day rests on days at least so much older, so that it is known
    to every forecast that reaches that day.
    """

    def __init__(self, panel: Panel, horizon: int) -> None:
        self.holidays, times = panel.holidays, panel.times.to_numpy()
        self.slots_per_day = slots_per_day(panel.interval)
        width = DAY.astype("timedelta64[ns]") // self.slots_per_day
        reach, span = int(REACH // width), horizon * panel.interval.to_timedelta64()

        slot, dates = slot_of(times, self.slots_per_day), np.unique(times.astype("datetime64[D]"))
        beyond = span + CLOCK_CHANGE.to_timedelta64() * bool(panel.stepping_zone)
        self.first_slot, last_slot = int(slot.min()), int(slot.max() + beyond // width + 1)
        self.dates = dates
        if last_slot >= self.slots_per_day:
            self.first_slot, last_slot = 0, self.slots_per_day - 1
            self.dates = np.unique(dates[:, None] + np.arange(beyond // DAY + 2))
        self.shape = len(self.dates), last_slot - self.first_slot + 1

        self.day, self.slot = self.locate(times)
        self.western = panel.holidays.as_western(self.dates)
        self.flags = day_flags(panel.holidays, self.dates)
        self.holidays_nearby = panel.holidays.on(self.dates[:, None] + np.arange(-7, 8)).sum(axis=1)
        self.is_ordinary = np.isin(self.dates, dates) & ~self.flags[:, 0]
        slack = width * (width != panel.interval)
        self.lag = self._lags(span + reach * width + slack, panel.stepping_zone)
        self._blur = self._blurring(reach, BLUR / width)
        rows = np.arange(len(times))
        by_day = np.ones(len(rows), np.float32), (self.day, rows)
        self._by_day = csr_array(by_day, (len(self.dates), len(rows)))

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The day and the slot of each of `times`."""
        day = np.searchsorted(day_number(self.dates), day_number(times))
        return day, slot_of(times, self.slots_per_day) - self.first_slot

    def gridded(self, series: Array) -> Array:
        """Weighted sums of [row, sensor] around each time of day: [day, slot, sensor]."""
        return (self._blur @ series).reshape(*self.shape, -1)

    def daily(self, series: Array) -> Array:
        """Sums of [row, sensor] by day: [day, sensor]."""
        return self._by_day @ series

    def before(self, lag: Array | int) -> Array:
        """For each day, the one `lag` days earlier; −1 if that is absent or too recent."""
        wanted = self.dates - lag
        found = np.searchsorted(self.dates, wanted).clip(max=len(self.dates) - 1)
        return np.where((self.dates[found] == wanted) & (lag >= self.lag), found, -1)

    def ranks(self, kind_of: Array, wanted: Array | None = None) -> Array:
        """[day, earlier day]: 0 for the latest ordinary day of the kind, 1 for the one before, …

        It is infinite for the other days. kind_of: [weekday]. wanted: by default each day's kind.
        """
        kinds = kind_of[weekday(self.western)]
        alike = (kinds if wanted is None else wanted)[:, None] == kinds
        usable = alike & self.is_ordinary & (self.dates <= (self.dates - self.lag)[:, None])
        later = np.cumsum(usable[:, ::-1], axis=1, dtype=np.float32)[:, ::-1] - 1
        return np.where(usable, later, np.float32(np.inf))

    def _lags(self, span: np.timedelta64, zone: str | None) -> Array:
        days = int(-(-span // DAY))
        noon = self.dates + np.timedelta64(12, "h")
        elapsed = to_instants(noon, zone) - to_instants(noon - (days + 1) * DAY, zone)
        # Over a night in which the clocks go forward, so many days are an hour less.
        return days + (elapsed - DAY < span)

    def _blurring(self, reach: int, spread: float) -> csr_array:
        """The matrix [day × slot, row] behind `gridded`."""
        offsets = np.arange(-reach, reach + 1)
        kernel = np.exp(-0.5 * (offsets / spread) ** 2, dtype=np.float32)
        slots = self.slot[:, None] + offsets
        row, offset = np.nonzero((slots >= 0) & (slots < self.shape[1]))
        cell = self.day[row] * self.shape[1] + slots[row, offset]
        shape = self.shape[0] * self.shape[1], len(self.day)
        return csr_array((kernel[offset] / kernel.sum(), (cell, row)), shape)
