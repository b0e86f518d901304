"""When a forecast starts, and which sensors are not up to that time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_fraction
from trafficcli.data.units import duration
from trafficcli.data.variables import variable_named
from trafficcli.errors import abridge
from trafficcli.notices import notify, period_of

# A sensor may be so many steps behind without being late.
GRACE = 3
# A clock in the wrong zone, or on the wrong day, is at most this far ahead.
FURTHEST_AHEAD = pd.Timedelta(hours=26)
# Zeros are judged by so many earlier days, at times of day that are so near.
EARLIER_DAYS, SAME_TIME = pd.Timedelta(days=14), 1 / 48
# With so many vehicles expected, none at all is no chance.
LEAST_EXPECTED = 10


def last_rows(readings: Array) -> Array:
    """[sensor]: the row of its last reading, or −1."""
    known = ~np.isnan(readings)
    return np.where(known.any(axis=0), len(known) - 1 - known[::-1].argmax(axis=0), -1)


def present_row(panel: Panel, readings: Array) -> int:
    """Where most sensors' data ends. readings: [time, sensor].

    Sensors that fell silent long before others did are gone, and have no say.
    """
    ends = np.sort(last_rows(readings))[::-1]
    ends, instants = ends[ends >= 0], panel.instants
    if not len(ends):
        return len(panel) - 1
    reported = np.flatnonzero(~np.isnan(readings).all(axis=1))
    reach = max(FURTHEST_AHEAD, GRACE * panel.interval).to_timedelta64()

    def tail_after(row: int) -> tuple[np.timedelta64, np.timedelta64]:
        """How long the readings after a row last, and the longest silence among them."""
        tail = instants[reported[reported >= row]]
        return (len(tail) - 1) * panel.interval.to_timedelta64(), np.diff(tail).max()

    def is_shifted(row: int) -> bool:
        """Whether the sensors that go on lack as many readings before, as with a fast clock."""
        known = ~np.isnan(readings[reported][:, last_rows(readings) > row])
        before, after = known[reported <= row], known[reported > row]
        return bool(before.any() and (~before).sum() > 0.8 * after.sum() > 0.5 * (~before).sum())

    # A few rows after a long silence have wrong dates. A long tail is the life of the others.
    alive = [ends[0]]
    for row, count in zip(*(x[::-1] for x in np.unique(ends, return_counts=True)), strict=True):
        if row < ends[0]:
            lasts, silence = tail_after(row)
            if lasts > reach and silence < lasts and not is_shifted(row):
                break
        alive += [row] * (count - (row == ends[0]))
    later, earlier = alive[(len(alive) - 1) // 2], alive[len(alive) // 2]
    # Between two halves, readings that follow on are believed, and those after a jump are not.
    has_jump = later > earlier and tail_after(earlier)[1] > GRACE * panel.interval
    return int(earlier if has_jump else later)


def without_beyond(panel: Panel, variable: str, row: int) -> Panel:
    """Without the readings of `variable` after that row, which a notice names."""
    beyond = ~np.isnan(panel.readings(variable)[row + 1 :])
    _warn_of_last_jump(panel, row)
    if not beyond.any():
        if len(beyond) > GRACE and not panel.known_ahead:
            text = (
                f"The rows go on to {panel.times[-1]:%Y-%m-%d %H:%M}, but no sensor has a reading "
                f"after {panel.times[row]:%Y-%m-%d %H:%M}. The forecast starts there."
            )
            notify("late_sensor", text, period=period_of(panel.times[row:]))
        return panel
    sensors = np.array(panel.sensors)[beyond.any(axis=0)]
    times = panel.times[row + 1 :][beyond.any(axis=1)]
    lines = [line for time, line in panel.reading.last_lines.items() if time >= times[0]]
    notify(
        "beyond_present",
        f"Most sensors end at {panel.times[row]:%Y-%m-%d %H:%M}, so the forecast starts there. "
        f"The readings of {abridge(sensors)} from {times[0]:%Y-%m-%d %H:%M} on are left out"
        f"{' (' + '; '.join(lines) + ')' if lines else ''}. Check that clock, or whether the "
        "others are late.",
        sensors,
        period_of(times),
    )
    values = panel.values.copy()
    values[row + 1 :, :, panel.variables.index(variable)] = np.nan
    return replace(panel, values=values)


def _warn_of_last_jump(panel: Panel, row: int) -> None:
    """A mistyped date in a row of all sensors has no majority against it."""
    gaps = np.diff(panel.instants[: row + 1])
    if len(gaps) <= 2 * GRACE:
        return
    longest = max(2 * gaps[:-GRACE].max(), GRACE * panel.interval, pd.Timedelta(hours=6))
    if gaps[-GRACE:].max() > longest:
        after = len(gaps) - GRACE + 1 + gaps[-GRACE:].argmax()
        notify(
            "stray_time",
            f"The data jumps from {panel.times[after - 1]} to {panel.times[after]} just before its "
            "end, and the forecast starts after that jump. Correct the date if it is mistyped.",
            period=period_of(panel.times[after : row + 1]),
        )


def ages(panel: Panel, variable: str) -> dict[str, float]:
    """By sensor, the minutes from its last reading to the last row; NaN if it has none."""
    rows = last_rows(panel.readings(variable))
    minutes = (panel.instants[-1] - panel.instants[rows]) / np.timedelta64(1, "m")
    return dict(zip(panel.sensors, np.where(rows < 0, np.nan, minutes).tolist(), strict=True))


def warn_of_lateness(panel: Panel, minutes: pd.Series) -> None:
    """minutes: the age of the last reading, by sensor."""
    late = pd.to_timedelta(minutes, "min").sort_values()
    if len(late := late[late > GRACE * panel.interval]):
        named = abridge(f"{sensor} by {duration(age)}" for sensor, age in late.items())
        text = f"The last reading is late at {named}. A change since then is not known there."
        period = period_of([panel.times[-1] - late.max(), panel.times[-1]])
        notify("late_sensor", text, late.index, period)


def warn_of_zeros(panel: Panel) -> Array:
    """[sensor]: on how many zeros it ends, at a time of day at which it never had any."""
    times = panel.times.to_numpy()
    apart = np.abs((day_fraction(times) - day_fraction(times[-1]) + 0.5) % 1 - 0.5)
    earlier = (times < times[-1] - np.timedelta64(12, "h")) & (times > times[-1] - EARLIER_DAYS)
    lengths = np.zeros(len(panel.sensors), int)
    for name in {"flow", "speed"} & set(panel.variables):
        readings = panel.readings(name)
        run = len(panel) - 1 - last_rows(np.where(readings == 0, np.nan, 1))
        usual = pd.DataFrame(readings[earlier & (apart <= SAME_TIME)])
        enough = LEAST_EXPECTED if variable_named(name).adds_up else 0
        is_odd = (usual.count() >= 3) & (usual.min() > 0) & (usual.median() * run >= enough)
        lengths = np.maximum(lengths, run * is_odd.to_numpy())
    if len(found := np.flatnonzero(lengths)):
        named = (f"{panel.sensors[k]} for {duration(lengths[k] * panel.interval)}" for k in found)
        notify(
            "reads_zero_now",
            f"Where there is always traffic at this time, the readings are zero: {abridge(named)}. "
            "The road may be closed or the detector broken, so do not rely on forecasts there.",
            np.array(panel.sensors)[found],
            period_of(panel.times[-lengths.max() :]),
        )
    return lengths
