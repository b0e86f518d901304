"""Public holidays, from a country's calendar or from a list of dates."""

import datetime
from functools import cache

import numpy as np

from trafficcli.arrays import Array
from trafficcli.errors import UserError, suggest
from trafficcli.settings import Settings

# 52 weeks, so that the weekday is the same.
YEAR = 364
# The days on either side of a holiday that it bears on.
NEARBY = (0, 1, -1, 2, -2)


class Holidays(Settings):
    """region: a country with an optional part of it, as in DE-NW. dates: further holidays."""

    region: str | None = None
    dates: tuple[datetime.date, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.region or self.dates)

    def on(self, times: Array) -> Array:
        """Whether each of `times` is on a holiday."""
        days = times.astype("datetime64[D]")
        if not self or not days.size:
            return np.zeros(days.shape, bool)
        return np.isin(days, np.array(list(self._names(days)), "datetime64[D]"))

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
        return listed | (public_holidays(self.region, first - 1, last + 1) if self.region else {})


@cache
def public_holidays(region: str, first_year: int, last_year: int) -> dict[datetime.date, str]:
    import holidays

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
    return dict(holidays.country_holidays(country, subdiv=parts.get(part), years=years))
