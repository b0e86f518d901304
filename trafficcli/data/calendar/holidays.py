"""Holidays and weekends, from a country's calendar or from a list of dates."""

import datetime
from collections import Counter
from functools import cache
from typing import Any

import numpy as np

from trafficcli.arrays import Array
from trafficcli.errors import UserError, suggest
from trafficcli.settings import Settings

# 52 weeks, so that the weekday is the same.
YEAR = 364
# The days on either side of a holiday that it bears on.
NEARBY = (0, 1, -1, 2, -2)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
WEEKEND, WEDNESDAY = (5, 6), 2


class Holidays(Settings):
    """region: a country with an optional part of it, as in DE-NW. dates: further holidays.

    more_regions: others, or a kind of holiday as in DE-NW:school. weekend: 0 is Monday.
    works_weekends: whether the region's official working weekend days are heeded.
    """

    region: str | None = None
    dates: tuple[datetime.date, ...] = ()
    more_regions: tuple[str, ...] = ()
    weekend: tuple[int, ...] = WEEKEND
    works_weekends: bool = True

    def __bool__(self) -> bool:
        return bool(self.region or self.dates)

    def on(self, times: Array) -> Array:
        """Whether each of `times` is on a holiday."""
        days = times.astype("datetime64[D]")
        if not self or not days.size:
            return np.zeros(days.shape, bool)
        return np.isin(days, np.array(list(self._names(days)), "datetime64[D]"))

    def is_day_off(self, times: Array) -> Array:
        """Whether each of `times` is on a weekend day that is not worked."""
        return np.isin(weekday(times), self.weekend) & ~self._is_worked(times)

    def is_unusual(self, times: Array) -> Array:
        """Whether it is on a holiday, or on a weekend day that is worked."""
        return self.on(times) | self._is_worked(times)

    def day_like(self, western: int) -> int:
        """The weekday that has the place in this week that `western` has in a Western one."""
        return int(np.argmin(np.abs(self._places() - western)))

    def as_worked(self, times: Array) -> Array:
        """The times; but on a weekend day that is worked, the same in the middle of that week."""
        shift = self._is_worked(times) * (self.day_like(WEDNESDAY) - weekday(times))
        return times + shift * np.timedelta64(1, "D")

    def as_western(self, times: Array) -> Array:
        """Each moved to the day that has its place in a week that ends on Saturday and Sunday."""
        place = np.where(self._is_worked(times), WEDNESDAY, self._places()[weekday(times)])
        return times + (place - weekday(times)) * np.timedelta64(1, "D")

    def _places(self) -> Array:
        """For each weekday: 0 to 4 through the working week, then 5, and 6 for the last day off."""
        is_off = np.isin(range(7), self.weekend)
        week = np.roll(range(7), -int(np.argmax(np.roll(is_off, 1) & ~is_off)))
        places = np.zeros(7, int)
        places[week[~is_off[week]]] = np.linspace(0, 4, int(np.sum(~is_off))).round()
        places[week[is_off[week]]] = np.linspace(6, 5, int(np.sum(is_off))).round()[::-1]
        return places

    def _is_worked(self, times: Array) -> Array:
        days = np.asarray(times).astype("datetime64[D]")
        if not (self.region and self.works_weekends and days.size):
            return np.zeros(days.shape, bool)
        years = days.min().item().year, days.max().item().year
        worked = _calendar(self.region, *years).weekend_workdays
        return np.isin(days, np.array(list(worked), "datetime64[D]"))

    def year_before(self, days: Array) -> Array:
        """For each of `days`, how many days earlier its like was a year ago.

        That is 52 weeks; but around a holiday, the time since that holiday last came.
        """
        latest: dict[str, datetime.date] = {}
        since: dict[datetime.date, int] = {}
        for day, name in sorted(self._names(days).items()):
            if name in latest and abs((day - latest[name]).days - YEAR) < 45:
                since[day] = (day - latest[name]).days
            latest[name] = day

        def lag(day: datetime.date) -> int:
            near = (day + datetime.timedelta(offset) for offset in NEARBY)
            return next((since[other] for other in near if other in since), YEAR)

        return np.array([lag(day) for day in days.astype("datetime64[D]").tolist()])

    def _names(self, days: Array) -> dict[datetime.date, str]:
        """The holidays from the year before `days` to the year after."""
        first, last = (end.astype("datetime64[D]").item().year for end in (days.min(), days.max()))
        listed = {day: f"{day:%m-%d}" for day in self.dates}
        for region in filter(None, (*self.more_regions, self.region)):
            listed |= public_holidays(region, first - 1, last + 1)
        return listed


def weekday(times: Array) -> Array:
    """0 for Monday to 6 for Sunday."""
    return (times.astype("datetime64[D]").astype(np.int64) + 3) % 7


@cache
def public_holidays(region: str, first_year: int, last_year: int) -> dict[datetime.date, str]:
    return dict(_calendar(region, first_year, last_year))


def weekend_of(region: str) -> tuple[int, ...]:
    """Today's."""
    this_year = datetime.date.today().year
    return tuple(sorted(_calendar(region, this_year, this_year).weekend))


def regional_holidays(country: str, year: int) -> tuple[list[str], list[str]]:
    """The holidays that half of a country's regions have, but not the whole; and the regions."""
    whole = _calendar(country, year, year)
    regions = [f"{country}-{part}" for part in whole.subdivisions]
    found = (public_holidays(region, year, year) for region in regions)
    votes = Counter(pair for own in found for pair in own.items() if pair[0] not in whole)
    return [name for (_, name), count in votes.items() if 2 * count >= len(regions)], regions


@cache
def _calendar(spelled: str, first_year: int, last_year: int) -> Any:
    import holidays

    region, _, kind = spelled.partition(":")
    country, _, part = region.upper().partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise UserError(
            f"dataset.holidays={region} is neither a file nor a country. Give a file of dates, or "
            "a country's code with an optional region, as in NL, US-MN or GB-ENG."
        )
    parts = {region.upper(): region for region in known[country]}
    if part and part not in parts:
        raise UserError(
            f"dataset.holidays={region}: {country} has no region {part}. {suggest(part, parts)}"
        )
    years = range(first_year, last_year + 1)
    kinds = holidays.country_holidays(country).supported_categories
    if kind and kind not in kinds:
        raise UserError(
            f"dataset.holidays={spelled}: no such holidays are known for {country}. Give a file "
            f"of their dates. {suggest(kind, kinds)}"
        )
    return holidays.country_holidays(country, parts.get(part), years, categories=kind or None)
