"""Whether the calendar that a user chose fits the data."""

import numpy as np
import pandas as pd

from trafficcli.arrays import observed_mean, ratio
from trafficcli.data.calendar.holidays import WEEKDAYS, regional_holidays
from trafficcli.data.panel import Panel
from trafficcli.errors import abridge
from trafficcli.notices import notify

MORNING = range(6, 10)
# A day off has at most this share of a working morning's traffic, and a working day at least that.
QUIET, BUSY = 0.75, 0.9


def warn_of_missing_region(panel: Panel) -> None:
    """Where a whole country lacks holidays that most of its regions have."""
    country = panel.holidays.region
    if not country or not country.isalpha() or panel.holidays.more_regions:
        return
    lacking, regions = regional_holidays(country.upper(), panel.times[-1].year)
    if lacking:
        notify(
            "region_needed",
            f"dataset.holidays={country} lacks what most of its regions have off: "
            f"{abridge(lacking, 3)}. Name the region, one of {abridge(regions, 6)}.",
        )


def warn_of_other_weekend(panel: Panel) -> None:
    """Where a day of the weekend is as busy as any, and a working day is quiet in its place."""
    variable = next((name for name in ("flow", "speed") if name in panel.variables), None)
    if variable is None or panel.interval > pd.Timedelta(days=1):
        return
    rows = panel.times.hour.isin(MORNING) | (panel.interval > pd.Timedelta(hours=3))
    readings = panel.readings(variable)[rows]
    load = readings if variable == "flow" else ratio(1, readings)
    relative = observed_mean(ratio(load, observed_mean(load, axis=0)), axis=1)
    daily = pd.Series(relative, panel.times[rows].normalize()).groupby(level=0).mean().dropna()
    by_weekday = daily.groupby(daily.index.day_of_week)
    # A holiday quietens a weekday once, and not in most weeks.
    level = by_weekday.quantile(0.6, interpolation="higher")[by_weekday.count() > 1]
    if len(level) < 7:
        return
    level, is_weekend = level / level.median(), np.isin(level.index, panel.holidays.weekend)
    if (level[~is_weekend] < QUIET).any() and (level[is_weekend] > BUSY).any():
        quiet = ",".join(WEEKDAYS[day] for day in level.index[level < QUIET])
        notify(
            "other_weekend",
            "The quiet days of the data are not those of the weekend. Set "
            f"'dataset.weekend=[{quiet}]', or the country in dataset.holidays.",
        )
