"""What earlier days say about each time of day. No day informs itself, so nothing is fitted."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from trafficcli.arrays import Array, fill
from trafficcli.data.calendar.holidays import YEAR
from trafficcli.data.seasonal.profile import weekday
from trafficcli.models.anyroad.days import Days

# The channels. The first is the usual value, and the other guesses are each a rival to it.
GUESSES = (
    "usual",
    "like days, slowly",
    "like days, lately",
    "that weekday",
    "that weekday, at the level of late",
    "median of four weeks",
    "a holiday as a Sunday",
    "as unusual as yesterday",
    "last week",
    "last year, grown",
    "as unusual as last year",
    "as unusual as that day last year",
)
FACTS = ("spread", "share of days slow", "like days seen", "weekdays seen", "has last year")
ANY_DAY, WORKING_OR_FREE, BY_WEEKDAY = np.zeros(7), np.arange(7) >= 5, np.arange(7)
SUNDAY = 6
# What is left of a day's weight after a week.
SLOWLY, LATELY = 0.88, 0.25
# In the usual value, all like days weigh as much as so many of the weekday itself.
PRIOR_WEEKS = {"count": 0.3, "speed": 6.0}
NEGLIGIBLE, JUDGED_PER_DAY = 1e-4, 60
# A season or a school break moves traffic by at most this share, on the gauge's scale.
RECURRING = 0.12


class SeasonalFeatures:
    """Weighted means over the earlier days of one grid."""

    def __init__(self, days: Days, is_count: bool) -> None:
        self.days, self.is_count = days, is_count
        self.prior = PRIOR_WEEKS["count" if is_count else "speed"]
        per_week = np.where(WORKING_OR_FREE[weekday(days.western)], 2, 5)[:, None]
        like_weeks = days.ranks(WORKING_OR_FREE) / per_week.astype(np.float32)
        self.any_day = _weights(LATELY, days.ranks(ANY_DAY) / 7)
        self.slowly, self.lately = _weights(SLOWLY, like_weeks), _weights(LATELY, like_weeks)
        ranks = days.ranks(BY_WEEKDAY)
        self.weekday = _weights(SLOWLY, ranks)
        self.four_weeks = [
            np.where((ranks == k).any(axis=1), (ranks == k).argmax(axis=1), -1) for k in range(4)
        ]

    def of(self, values: Array, is_slow: Array) -> list[Array]:
        """`GUESSES`, then `FACTS`, each [day, slot, sensor], from arrays [row, sensor].

        The guesses are NaN where no earlier day has a reading at that time.
        """
        days, readings = self.days, np.nan_to_num(values)
        seen, total = days.gridded(np.float32(1) * ~np.isnan(values)), days.gridded(readings)

        def mean(weights: Array, prior: Array, prior_weight: float) -> tuple[Array, Array]:
            evidence = _over(weights, seen)
            pooled = _over(weights, total) + prior_weight * prior
            return pooled / (evidence + prior_weight), evidence

        any_day = _divided(_over(self.any_day, total), _over(self.any_day, seen))
        slow, like_days = mean(self.slowly, any_day, 0.02)
        late, _ = mean(self.lately, slow, 0.1)
        by_weekday, weekdays = mean(self.weekday, slow, 0.1)
        usual = slow + weekdays / (weekdays + self.prior) * (by_weekday - slow)
        as_sunday = usual
        if days.flags[:, 0].any():
            on_holiday = days.flags[:, 0, None, None]
            as_sunday = np.where(on_holiday, mean(self._sundays, usual, 0.02)[0], usual)

        read = _divided(total, seen)
        weeks = np.stack([fill(_on(read, day), by_weekday) for day in self.four_weeks])
        median = (weeks.sum(axis=0) - weeks.max(axis=0) - weeks.min(axis=0)) / 2
        departure = read - usual
        ordinary_departure = np.where(days.is_ordinary[:, None, None], departure, 0)
        yesterday = usual + _on(ordinary_departure, days.before(days.lag))
        last_year = self._last_year(read, departure, slow, usual)
        rivals = [slow, late, by_weekday, by_weekday + late - slow, median, as_sunday]
        rivals += [fill(earlier, usual) for earlier in (yesterday, weeks[0], *last_year)]

        squares, slow_days = (
            _over(self.slowly, days.gridded(moment)) / (like_days + NEGLIGIBLE)
            for moment in (readings**2, np.float32(1) * is_slow)
        )
        centre = _over(self.slowly, total) / (like_days + NEGLIGIBLE)
        spread = np.sqrt(np.maximum(squares - centre**2, 0))
        evidence = [days_seen / (days_seen + 3) for days_seen in (like_days, weekdays)]
        return [usual, *rivals, spread, slow_days, *evidence, ~np.isnan(last_year[0])]

    def records(self, values: Array, guesses: list[Array]) -> Array:
        """[day, sensor, rival]: by what share each has erred more than the usual value did.

        It is judged on the days before each, at a selection of the rows of `values`.
        """
        days = self.days
        is_chosen = days.slot % (1 + days.shape[1] // JUDGED_PER_DAY) == 0
        rows = np.flatnonzero(is_chosen & days.is_ordinary[days.day])
        day, age = days.day[rows], (days.dates[:, None] - days.dates).astype(np.float32)
        errors = [np.abs(guess[day, days.slot[rows]] - values[rows]) for guess in guesses]
        ones = np.ones(len(rows), np.float32), (day, np.arange(len(rows)))
        by_day = csr_array(ones, (len(age), len(rows)))
        earlier = _weights(SLOWLY, np.where(age > 0, age / 4, np.float32(np.inf)))
        usual, *rivals = (earlier @ (by_day @ np.nan_to_num(error)) for error in errors)
        return np.stack([(rival - usual) / (rival + usual + 1e-9) for rival in rivals], axis=-1)

    @cached_property
    def _sundays(self) -> Array:
        return _weights(0.7, self.days.ranks(BY_WEEKDAY, np.full(len(self.days.dates), SUNDAY)))

    def _last_year(self, read: Array, departure: Array, slow: Array, usual: Array) -> list[Array]:
        days = self.days
        # A whole day is read, so a day more must have passed.
        lag = days.holidays.year_before(days.dates) if days.holidays else YEAR
        then = np.where(lag > days.lag, days.before(lag), -1)
        # The pretraining has no speeds that span a year, so it would treat them as counts.
        if not self.is_count or (then < 0).all():
            return [np.full_like(usual, np.nan)] * 3
        totals = [np.nansum(part, axis=1, keepdims=True) for part in (departure, usual + 0 * read)]
        # Around a holiday the weekday may differ, so growth is judged 52 weeks apart.
        growth = np.nan_to_num(slow - _on(slow, days.before(YEAR)))
        rivals = [
            _on(read, then) + growth - usual,
            _on(departure, then),
            usual * _on(_divided(*totals), then).clip(-1, 1),
        ]
        # Far from a holiday, a great departure was a closure or a storm, and will not come again.
        most = np.where(days.holidays_nearby > 0, 2, RECURRING)[:, None, None].astype(np.float32)
        return [usual + rival.clip(-most * np.abs(usual), most * np.abs(usual)) for rival in rivals]


def _weights(decay: float, age: Array) -> Array:
    weights = np.float32(decay) ** age
    return np.where(weights < NEGLIGIBLE, 0, weights)


def _over(weights: Array, grid: Array) -> Array:
    """Weighted sums over days: [day, earlier day] with [day, slot, sensor]."""
    return (weights @ grid.reshape(len(grid), -1)).reshape(grid.shape)


def _on(grid: Array, day: Array) -> Array:
    """For each day, the grid on another; NaN for day −1."""
    moved = grid[day]
    moved[day < 0] = np.nan
    return moved


def _divided(total: Array, weight: Array) -> Array:
    return total / np.where(weight > 0, weight, np.float32(np.nan))
