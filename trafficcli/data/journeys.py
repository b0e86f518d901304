"""Journey times from a field of speeds."""

import numpy as np
from numba import njit

from trafficcli.arrays import Array


@njit(cache=True)
def finished_journey_times(speeds: Array, lengths: Array, interval: float) -> Array:
    """Seconds taken by the vehicle that *arrives* at the middle of each interval: [time].

    The vehicle is driven backwards through the field, so a value depends on the past alone.
    speeds: [time, link] in km/h, without skips. lengths: [link] in km. interval: seconds.
    NaN where the journey meets a missing speed or begins before the data.
    """
    seconds = np.full(len(speeds), np.nan)
    for arrival in range(len(speeds)):
        row, link = arrival, len(lengths) - 1
        time_left, road_left, elapsed = interval / 2, lengths[link], 0.0
        while row >= 0 and not np.isnan(speeds[row, link]):
            km_per_second = speeds[row, link] / 3600
            if km_per_second * time_left < road_left:
                road_left -= km_per_second * time_left
                elapsed += time_left
                row, time_left = row - 1, interval
                continue
            crossing = road_left / km_per_second
            elapsed += crossing
            if link == 0:
                seconds[arrival] = elapsed
                break
            link -= 1
            time_left, road_left = time_left - crossing, lengths[link]
    return seconds


def starting_journey_times(speeds: Array, lengths: Array, interval: float) -> Array:
    """As `finished_journey_times`, for the vehicle that *departs* in the middle of each row."""
    mirrored = np.ascontiguousarray(speeds[::-1, ::-1])
    return finished_journey_times(mirrored, lengths[::-1].copy(), interval)[::-1]
