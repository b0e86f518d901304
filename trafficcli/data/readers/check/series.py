"""What a finished table's series look like, whatever they are called. All are [time, sensor]."""

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel

MOST_STEPS, MOST_SENSORS = 3000, 1000
NIGHT, DAY = range(1, 5), range(8, 19)
# A total stands beside its parts, of which there are seldom more.
MOST_PARTS = 16


def excerpt(panel: Panel) -> Panel:
    """As much of a large table as it takes to judge it."""
    return panel.rows(slice(MOST_STEPS)).select(panel.sensors[:MOST_SENSORS])


def night_to_day(panel: Panel, values: Array) -> float:
    """The mean of the small hours over that of the day; NaN unless the table shows both."""
    night, day = (values[panel.times.hour.isin(hours)] for hours in (NIGHT, DAY))
    both = ~np.isnan(night).all(axis=0) & ~np.isnan(day).all(axis=0)
    by_night, by_day = (observed_mean(part[:, both], axis=0).sum() for part in (night, day))
    return by_night / by_day if by_day > 0 and panel.interval <= pd.Timedelta("3h") else np.nan


def totals_among(flows: Array) -> Array:
    """[sensor]: whether it is the sum of those just before it, just after it, or of all others."""
    flows = np.nan_to_num(flows[:: len(flows) // 500 + 1])
    count = flows.shape[1]
    sums, busy = (np.pad(x.cumsum(axis=1), ((0, 0), (1, 0))) for x in (flows, flows > 0))
    own, is_total = np.arange(count), np.zeros(count, bool)
    sizes = range(2, min(MOST_PARTS + 1, count))
    spans = [(own - n, own + 1) for n in sizes] + [(own, own + n + 1) for n in sizes]
    for span in [*spans, (own * 0, own * 0 + count)]:
        first, end = (edge.clip(0, count) for edge in span)
        # Each span includes the sensor itself. One busy part alone would be a copy, not a sum.
        telling = (busy[:, end] - busy[:, first] > 2) & (flows > 0)
        agrees = np.isclose(sums[:, end] - sums[:, first], 2 * flows, rtol=1e-3) & telling
        is_total |= (agrees.sum(axis=0) > 0.9 * telling.sum(axis=0)) & (agrees.sum(axis=0) > 5)
    return is_total


def resemblance(panel: Panel, variable: str) -> float:
    """Above 0 if the numbers behave as that variable does, and nearer 1 the more clearly.

    Counts fall at night, and scatter by about their root. Speeds dip, and journey times spike.
    """
    values = panel.readings(variable)
    table = pd.DataFrame(values if variable == "flow" else np.where(values > 0, values, np.nan))
    nights = night_to_day(panel, table.to_numpy())
    if variable == "flow":
        # The second difference of Poisson counts has six times their mean as its variance.
        scatter = ((table.diff().diff() ** 2).mean() / 6 / table.mean()).median()
        by_scatter = 1 / (1 + abs(np.log10(scatter))) if scatter > 0 else 0.0
        return by_scatter * (0.6 if np.isnan(nights) else 1 - 1.5 * nights)
    low, middle, high = (table.quantile(level) for level in (0.02, 0.5, 0.98))
    skew = ((high + low - 2 * middle) / (high - low)).median()
    slower_by_day = np.nan_to_num(nights - 1)
    steadiness = 1 - ((table.diff().abs().median() / middle).median() / 0.2) ** 2
    if not steadiness > 0 or (variable == "speed" and middle.max() > 135):
        return 0.0
    if not (low / high).median() > 0.05 or abs(slower_by_day) > 0.55:
        return 0.0
    dips = np.clip(2 * slower_by_day - skew, -0.5, 0.5)
    return float(steadiness * (0.2 + (dips if variable == "speed" else -dips)))
