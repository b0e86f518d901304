"""Finding detours and stops among single vehicles' journey times (Birant and Kut, 2007)."""

import numpy as np
from numba import njit
from pydantic import PositiveFloat, PositiveInt

from trafficcli.arrays import Array
from trafficcli.settings import Settings, Share

# Dense traffic is judged on this many trips to either side, which keeps the time linear.
MOST_NEIGHBOURS = 40


class StDbscan(Settings):
    """Two trips are neighbours if they end within `minutes`, and differ by at most `tolerance`.

    A core trip has `min_trips` neighbours, itself included, and `min_share` of all the trips that
    end near it; in dense traffic even detours have a few. Core trips and their neighbours stay.
    """

    minutes: PositiveFloat = 10
    tolerance: PositiveFloat = 0.2
    min_trips: PositiveInt = 3
    min_share: Share = 0.2

    def keep(self, arrivals: Array, durations: Array, interval: float) -> Array:
        """Which trips of one route to keep: [trip]. All three are in seconds.

        A trip is judged by those that arrived by the end of its own interval.
        """
        order = np.argsort(arrivals, kind="stable")
        kept = np.empty(len(order), dtype=bool)
        times, logs = arrivals[order].astype(float), np.log(durations[order])
        limits = 60 * self.minutes, np.log1p(self.tolerance), self.min_trips, self.min_share
        kept[order] = _judge(times, logs, float(interval), *limits)
        return kept


@njit(cache=True)
def _judge(
    times: Array,
    logs: Array,
    interval: float,
    reach: float,
    tolerance: float,
    least: int,
    share: float,
) -> Array:
    count = len(times)
    kept, core = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    first = 0
    while first < count:
        end = first
        while end < count and times[end] // interval == times[first] // interval:
            end += 1
        # Earlier trips are judged again as cores, now that more of their neighbours are known.
        for i in range(max(first - MOST_NEIGHBOURS, 0), end):
            near = alike = 0
            for j in range(max(i - MOST_NEIGHBOURS, 0), min(i + MOST_NEIGHBOURS + 1, end)):
                if abs(times[j] - times[i]) <= reach:
                    near += 1
                    alike += abs(logs[j] - logs[i]) <= tolerance
            core[i] = alike >= max(least, share * near)
            if i >= first:
                # Too few trips, as at night, are no evidence against any of them.
                kept[i] = near < 2 * least
        for i in range(first, end):
            for j in range(max(i - MOST_NEIGHBOURS, 0), min(i + MOST_NEIGHBOURS + 1, end)):
                is_near = abs(times[j] - times[i]) <= reach
                if core[j] and is_near and abs(logs[j] - logs[i]) <= tolerance:
                    kept[i] = True
                    break
        first = end
    return kept
