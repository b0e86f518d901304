"""Simulated roads and counts, for what the real sets lack: close detectors, and long years."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from trafficcli.arrays import Array, ratio
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.long_memory import day_flags
from trafficcli.data.seasonal.profile import day_fraction, day_number, weekday
from trafficcli.data.simulation.cell_transmission import CAPACITY, TICK_SECONDS, propagate

REGIONS = ("DE-BY", "NL", "US-CA", "FR", "GB-ENG", "AU-VIC", "ES", "SE")
CELLS = 40


def road(rng: Generator, days: int) -> Panel:
    """20 km at one minute, with ramps, bottlenecks, incidents and detectors placed by chance."""
    times = pd.date_range("2023-03-01", periods=days * 1440, freq="1min")
    rows, demand = len(times), _daily_shape(rng, times.to_numpy())
    demand *= np.exp(rng.uniform(0.02, 0.07) * drift(rng, (rows,), 1440))
    demand *= rng.uniform(1350, 1950) * np.exp(0.05 * drift(rng, (rows,), rng.uniform(3, 30)))

    merges = rng.choice(np.arange(6, CELLS - 2), rng.integers(2, 5), replace=False)
    shares = rng.uniform(0.08, 0.28, len(merges))
    inflow, exits = np.zeros((rows, CELLS)), np.zeros(CELLS)
    inflow[:, 0], exits[merges + 2] = demand, shares / (1 + shares)
    inflow[:, merges] = shares * demand[:, None] * np.exp(0.2 * drift(rng, (rows, len(merges)), 15))

    wet = np.tanh(np.maximum(drift(rng, (rows, 1), 300) - 1.2, 0))
    capacity = CAPACITY * rng.uniform(0.92, 1.08, CELLS) * (1 - 0.1 * wet)
    capacity *= np.exp(rng.uniform(0.02, 0.09) * drift(rng, (rows, CELLS), rng.uniform(1, 6)))
    for start in rng.choice(rows, rng.poisson(days), p=demand / demand.sum()):
        minutes = int(rng.lognormal(3.3, 0.7))
        capacity[start : start + minutes, rng.integers(CELLS)] *= rng.uniform(0.25, 0.8)
    free = (
        rng.uniform(95, 125)
        * (1 - 0.12 * wet)
        * (1 + rng.uniform(0.004, 0.02) * _shared_drift(rng, rows, 20))
    )
    flow, density = propagate(inflow, exits, capacity, free.clip(max=145), 60 // TICK_SECONDS)

    seen = slice(2, None, int(rng.choice([1, 1, 1, 2, 3, 4])))
    speed = _with_waves(ratio(flow, density, empty=free), free, rng)[:, seen]
    flow = flow[:, seen].clip(0)
    counted = rng.poisson(flow * rng.integers(2, 5) / 60).astype(float)
    scatter = rng.uniform(0.01, 0.15) / np.sqrt(counted + 1)
    speed = speed * np.exp(scatter * rng.standard_normal(speed.shape))
    return _panel(times, {"speed": speed, "flow": counted}, Holidays(), rng)


def counts(rng: Generator, days: int, sensors: int) -> Panel:
    """Hourly counts of a town, with growth, seasons, holidays, weather and roadworks."""
    first = pd.Timestamp("2017-01-01") + pd.Timedelta(days=int(rng.integers(1000)))
    times = pd.date_range(first, periods=days * 24, freq="1h")
    holidays, clock = Holidays(region=str(rng.choice(REGIONS))), times.to_numpy()
    day, flags = day_number(clock) - day_number(clock[0]), day_flags(holidays, clock)

    shapes = np.stack([_daily_shape(rng, clock, flags[:, 0]) for _ in range(sensors)], axis=1)
    growth = rng.normal(0, 0.25) + rng.normal(0, 0.05, sensors)
    log_level = (
        day[:, None] / 365 * growth + np.log(1 - flags[:, 1:] @ rng.uniform(0, 0.25, 3))[:, None]
    )
    season = drift(rng, (366,), rng.uniform(5, 60))[times.day_of_year - 1, None]
    unrest = rng.uniform(0, 1.2)
    log_level += unrest * rng.uniform(0.01, 0.05) * drift(rng, (days, 1), 10)[day]
    log_level += unrest * season * rng.uniform(0.02, 0.1) * rng.uniform(0.5, 1.5, sensors)
    for shape, memory in (((len(times), 1), 12), (shapes.shape, 3), (shapes.shape, 500)):
        log_level += unrest * rng.uniform(0.01, 0.06) * drift(rng, shape, memory)
    for start in rng.integers(len(times), size=rng.poisson(unrest * sensors * days / 300)):
        hours = int(24 * rng.lognormal(2.5, 1.3))
        log_level[start : start + hours, rng.integers(sensors)] += rng.normal(-0.05, 0.3)
    for start in rng.integers(len(times), size=rng.poisson(unrest * sensors * days / 60)):
        hours = int(rng.lognormal(2.5, 1))
        log_level[start : start + hours, rng.integers(sensors)] += rng.normal(-0.4, 0.6)
    size = np.exp(rng.uniform(np.log(3), np.log(4000), sensors))
    flow = rng.poisson(size * shapes * np.exp(log_level)).astype(float)
    return _panel(times, {"flow": flow}, holidays, rng)


def drift(rng: Generator, shape: tuple[int, ...], memory: float) -> Array:
    """AR(1) noise of unit variance along the first axis, which forgets in `memory` rows."""
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(shape), axis=0)


def _shared_drift(rng: Generator, rows: int, memory: float) -> Array:
    """[row, cell]: a drift that nearby cells have in common."""
    along = gaussian_filter1d(drift(rng, (rows, CELLS), memory), rng.uniform(0.3, 4), axis=1)
    return along / along.std()


def _with_waves(speed: Array, free: Array, rng: Generator) -> Array:
    """The cell model's queues are smooth. Real ones hold waves that run against the traffic."""
    rows, memory = len(speed), rng.uniform(2, 12)
    minutes = np.round(rng.uniform(1.4, 2) * np.arange(CELLS)).astype(int)
    waves, keep = drift(rng, (rows + minutes[-1], CELLS), memory), rng.uniform(0.8, 0.97)
    for cell in range(1, CELLS):
        waves[:, cell] = keep * waves[:, cell - 1] + np.sqrt(1 - keep**2) * waves[:, cell]
    waves = waves[np.arange(rows)[:, None] + minutes, np.arange(CELLS)]
    crowding = ((0.86 - speed / free) / 0.3).clip(0, 1)
    speed = np.minimum(speed * np.exp(rng.uniform(0.1, 0.8) * crowding * waves), free)

    # Now and then a queue sheds a short jam, which travels far upstream through flowing traffic.
    sheds = rng.random(speed.shape) < rng.uniform(0, 0.012) * (
        crowding + 0.03 * (speed < 0.84 * free)
    )
    for row, cell in np.argwhere(sheds):
        cells = np.arange(cell, max(cell - 2 - rng.exponential(9), -1), -1).astype(int)
        fading = np.sin(np.pi * np.arange(1, len(cells) + 1) / (len(cells) + 1)) ** 0.4
        offsets, width = np.arange(-10, 11)[:, None], rng.uniform(1, 4)
        depth = rng.uniform(0.3, 0.9) * fading * np.exp(-0.5 * (offsets / width) ** 2)
        passing = (row + offsets + minutes[cell] - minutes[cells]).clip(0, rows - 1), cells
        speed[passing] = np.minimum(speed[passing], (1 - depth) * free[passing])
    return speed


def _daily_shape(rng: Generator, times: Array, holiday: Array | bool = False) -> Array:
    """[time], at most about 1: two peaks on working days, and one hump on free days."""
    hour, day = 24 * day_fraction(times), np.where(holiday, 6, weekday(times))

    def hump(centre: float, width: float) -> Array:
        return np.exp(
            -0.5 * ((hour - rng.normal(centre, 0.6)) / (width * rng.uniform(0.7, 1.3))) ** 2
        )

    working = rng.uniform(0.3, 0.9) * hump(7.8, 1.2) + rng.uniform(0.3, 0.9) * hump(17, 1.6)
    working += 0.5 * hump(13, 3.8) + 0.04
    free = rng.uniform(0.4, 0.8) * hump(14, 4) + 0.05
    by_weekday = rng.normal([0.98, 1, 1, 1.02, 1, 1.05, 0.85], 0.03)[day]
    return np.where(day < 5, working / working.max(), free) * by_weekday


def _panel(
    times: pd.DatetimeIndex, readings: dict[str, Array], holidays: Holidays, rng: Generator
) -> Panel:
    """With single losses and outages."""
    values = np.stack(list(readings.values()), axis=-1)
    rows, sensors, _ = values.shape
    values[rng.random((rows, sensors)) < rng.choice([0, 0.002, 0.03])] = np.nan
    for start in rng.integers(rows, size=2 * sensors):
        values[start : start + int(rng.lognormal(3.5, 1.5)), rng.integers(sensors)] = np.nan
    names, interval = tuple(map(str, range(sensors))), times[1] - times[0]
    return Panel(times, names, tuple(readings), values, interval, simulated=True, holidays=holidays)
