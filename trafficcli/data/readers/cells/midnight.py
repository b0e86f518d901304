"""Times of day that run through midnight while the date beside them stays the same."""

import numpy as np
import pandas as pd

from trafficcli.data.readers.cells.clocks import DAY, HOUR
from trafficcli.data.readers.cells.coded import Coded

# Follows the time of day of a column that lies past midnight.
NEXT_DAY = " +1"


def with_midnight_last(clock: Coded, days: Coded) -> Coded:
    """With 24:00 for 00:00, if that closes each date's rows and never opens them."""
    known = np.unique(clock.values[~np.isnan(clock.values)])
    if len(known) < 3 or known[0] != 0 or known[-1] + known[1] != DAY:
        return clock
    first = clock.values[clock.codes[0]]
    if first == 0:
        return clock
    timed = ~np.isnan(clock.values)[clock.codes]
    times, dates = clock.values[clock.codes[timed]], days.values[days.codes[timed]]
    midnights = np.flatnonzero(times == 0)
    before, after = midnights - 1, np.minimum(midnights + 1, len(times) - 1)
    closes = (dates[before] == dates[midnights]) & np.isin(times[before], (0, known[-1]))
    is_whole_day = first == known[1] and times[-1] == 0
    if not closes.all() or not (is_whole_day or (dates[after] > dates[midnights]).any()):
        return clock
    return Coded(np.where(clock.values == 0, DAY, clock.values), clock.codes)


def past_midnight(clock: Coded, copies: int) -> Coded:
    """Times of day under one date, which go on into the next where they run through midnight."""
    rows = clock.values[clock.codes].reshape(copies, -1)
    steps = np.diff(pd.DataFrame(rows).ffill(axis=1).to_numpy(), prepend=np.nan)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.nan
    wraps = (steps < 0) & (steps + DAY <= max(usual, HOUR))
    codes, values = pd.factorize((rows + DAY * wraps.cumsum(axis=1)).ravel(), use_na_sentinel=False)
    return Coded(values, codes.astype(np.int32))


def with_next_days(clock: Coded, labels: Coded) -> Coded:
    """A day later where the label says so."""
    if not any(label.endswith(NEXT_DAY) for label in labels.values):
        return clock
    later = np.array([DAY * label.endswith(NEXT_DAY) for label in labels.values])
    return clock.joined(Coded(later, labels.codes), np.add)
