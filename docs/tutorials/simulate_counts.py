"""Write made-up hourly counts as an agency might export them, with a file for each month.

Usage: python simulate_counts.py FOLDER LAST_DAY
"""

import sys
from pathlib import Path

import holidays
import numpy as np
import pandas as pd

# Vehicles an hour in the morning peak and in the evening peak.
STREAMS = {
    ("Harbour Road", "N"): (900, 550),
    ("Harbour Road", "S"): (500, 950),
    ("Mill Lane", "E"): (260, 170),
    ("Mill Lane", "W"): (150, 280),
}
HOLIDAYS = holidays.country_holidays("GB", subdiv="ENG")
HOURS = np.arange(24)


def bump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


def rows_of(day):
    """A day's counts depend on its date alone, so a later export repeats the earlier one."""
    rng = np.random.default_rng(day.toordinal())
    is_working = day.day_of_week < 5 and day not in HOLIDAYS
    level = (1 + day.day_of_year / 2000) * rng.normal(1, 0.03)
    for (site, direction), (morning, evening) in STREAMS.items():
        base = (morning + evening) * (0.01 + 0.25 * bump(13, 5.5))
        peaks = morning * bump(8, 1.3) + evening * bump(17, 1.7)
        counts = rng.poisson(level * (base + is_working * peaks)).astype(object)
        if (site, direction) == ("Mill Lane", "E") and f"{day:%Y-%m}" == "2024-02" and day.day > 26:
            counts[:] = 0  # The loop is broken.
        if day == pd.Timestamp("2024-03-31"):
            counts[1] = ""  # The clocks skip this hour.
        yield [site, direction, f"{day:%d/%m/%Y}", *counts]


def main(folder, last_day):
    Path(folder).mkdir(exist_ok=True)
    days = pd.date_range("2024-01-01", last_day)
    header = ["Site", "Direction", "Date", *(f"{hour:02}:00" for hour in HOURS)]
    for month, own in days.groupby(days.strftime("%Y-%m")).items():
        table = pd.DataFrame([row for day in own for row in rows_of(day)], columns=header)
        table.to_csv(Path(folder) / f"counts-{month}.csv", index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
