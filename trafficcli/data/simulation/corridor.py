"""A simulated motorway: demand, weather and incidents in, imperfect detector readings out."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from trafficcli.arrays import Array, batches, ratio
from trafficcli.data.journeys import finished_journey_times, starting_journey_times
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_fraction, weekday
from trafficcli.data.simulation.cell_transmission import CAPACITY, CELL_KM, TICK_SECONDS, propagate

INTERVAL = pd.Timedelta(minutes=5)
ROWS_PER_DAY = 288
CELLS_PER_DETECTOR = 4
# The road repeats a 10 km block: an on-ramp that merges into a bottleneck, then an off-ramp.
BLOCK_CELLS, MERGE_CELL, EXIT_CELL = 20, 16, 19
# In detectors × rows, at some 300 bytes each.
MOST_AT_ONCE, DETECTORS_PER_STRETCH = 20_000_000, 200
RAMP_SHARE = 0.2
FREE_SPEED = 112.0
INCIDENTS_PER_KM_DAY = 0.04
UNITS = {"speed": "km/h", "flow": "veh/h/lane", "journey_time": "s", "rain": "mm/h"}


def simulate_corridor(detectors: int, days: int, seed: int) -> Panel:
    """A road with a detector every 2 km, and a last sensor, `route`, for its whole length.

    One too large to simulate at once is made of separate stretches; `route` is then the first's.
    """
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-01-01", periods=days * ROWS_PER_DAY, freq=INTERVAL)
    rain = _rain(rng, len(times))
    values, truth = (np.empty((len(times), detectors + 1, 3)) for _ in range(2))
    at_once = detectors if detectors * len(times) <= MOST_AT_ONCE else DETECTORS_PER_STRETCH
    for stretch in reversed(batches(detectors, at_once)):
        sensors = [*range(detectors)[stretch], detectors]
        values[:, sensors], truth[:, sensors] = _stretch(rng, times, rain, len(sensors) - 1)
    return Panel(
        times=times,
        sensors=(*(f"d{number + 1}" for number in range(detectors)), "route"),
        variables=("speed", "flow", "journey_time"),
        values=values,
        interval=INTERVAL,
        units=UNITS,
        truth=truth,
        covariates={"rain": rain},
        graph=Graph.chain(detectors),
        positions=np.append((np.arange(detectors) + 0.5) * CELLS_PER_DETECTOR * CELL_KM, np.nan),
        simulated=True,
    )


def _stretch(
    rng: Generator, times: pd.DatetimeIndex, rain: Array, detectors: int
) -> tuple[Array, Array]:
    """The readings and the truth, each [time, sensor, variable]."""
    flow, speed = _traffic(rng, times.to_numpy(), rain, detectors * CELLS_PER_DETECTOR)
    measurable = _at_sensors(flow, speed, finished_journey_times)
    truth = measurable.copy()
    truth[:, :, 2] = _at_sensors(flow, speed, starting_journey_times)[:, :, 2]
    return _measure(rng, measurable), truth


def _traffic(rng: Generator, times: Array, rain: Array, cells: int) -> tuple[Array, Array]:
    """Flow and speed, each [time, cell]."""
    rows, place = len(times), np.arange(cells) % BLOCK_CELLS
    merges = place == MERGE_CELL
    demand = _demand(rng, times)
    inflow = np.zeros((rows, cells))
    inflow[:, 0] = demand
    ramp_noise = np.exp(0.15 * _drift(rng, (rows, merges.sum()), memory=6))
    inflow[:, merges] = RAMP_SHARE * demand[:, None] * ramp_noise

    wet = (1 - np.exp(-rain / 2))[:, None]
    capacity = CAPACITY * np.where(merges, 0.95, 1) * (1 - 0.1 * wet)
    capacity *= (1 + 0.025 * rng.standard_normal((rows, cells))) * _incidents(rng, demand, cells)
    free_speed = FREE_SPEED * (1 - 0.12 * wet) * (1 + 0.015 * _drift(rng, (rows, cells), memory=6))
    exit_share = np.where(place == EXIT_CELL, RAMP_SHARE / (1 + RAMP_SHARE), 0)

    ticks = int(INTERVAL.total_seconds()) // TICK_SECONDS
    flow, density = propagate(inflow, exit_share, capacity, free_speed, ticks)
    return flow, ratio(flow, density, empty=free_speed)


def _demand(rng: Generator, times: Array) -> Array:
    """Entry demand [time]: two peaks on working days, one hump at weekends, busy and calm days."""
    hour, day = 24 * day_fraction(times), weekday(times)

    def hump(centre: float, width: float) -> Array:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    working = 0.72 * hump(7.9, 1.25) + 0.5 * hump(12.8, 3.2) + 0.62 * hump(17.4, 1.6)
    shape = np.where(day < 5, working, 0.7 * hump(13.5, 3.8)) + 0.07
    by_weekday = np.array([0.98, 1.02, 1.0, 1.03, 0.96, 1.0, 0.88])[day]
    by_day = np.repeat(1 + 0.035 * rng.standard_normal(len(times) // ROWS_PER_DAY), ROWS_PER_DAY)
    return 1820 * shape * by_weekday * by_day * (1 + 0.04 * _drift(rng, (len(times),), memory=4))


def _rain(rng: Generator, rows: int) -> Array:
    """Showers [time] that last an hour or so and fall about a tenth of the time."""
    return np.round(5 * np.maximum(_drift(rng, (rows,), memory=60) - 1.25, 0), 1)


def _incidents(rng: Generator, demand: Array, cells: int) -> Array:
    """The share of capacity left by incidents, which are likelier in heavy traffic."""
    remaining = np.ones((len(demand), cells))
    count = rng.poisson(INCIDENTS_PER_KM_DAY * cells * CELL_KM * len(demand) / ROWS_PER_DAY)
    for start in rng.choice(len(demand), count, p=demand / demand.sum()):
        remaining[start : start + rng.integers(3, 10), rng.integers(cells)] = rng.uniform(0.4, 0.7)
    return remaining


def _drift(rng: Generator, shape: tuple[int, ...], memory: float) -> Array:
    """AR(1) noise of unit variance along the first axis, which forgets in `memory` rows."""
    keep = np.exp(-1 / memory)
    noise = np.sqrt(1 - keep**2) * rng.standard_normal(shape)
    for row in range(1, len(noise)):
        noise[row] += keep * noise[row - 1]
    return noise


def _at_sensors(flow: Array, speed: Array, drive: Callable[..., Array]) -> Array:
    """True speed, flow and journey time of each detector's section, then of the route."""
    cells = speed.shape[1]

    def journeys(section: slice) -> Array:
        field = np.ascontiguousarray(speed[:, section])
        lengths = np.full(field.shape[1], CELL_KM)
        return drive(field, lengths, INTERVAL.total_seconds())

    sensors = []
    for first in range(0, cells, CELLS_PER_DETECTOR):
        spot, section = first + CELLS_PER_DETECTOR // 2, slice(first, first + CELLS_PER_DETECTOR)
        sensors.append([speed[:, spot], flow[:, spot], journeys(section)])
    route = journeys(slice(None))
    sensors.append([3600 * cells * CELL_KM / route, flow.mean(axis=1), route])
    return np.ascontiguousarray(np.transpose(sensors, (2, 0, 1)))


def _measure(rng: Generator, truth: Array) -> Array:
    """Add noise, lose single readings, and take each sensor out for hours about once a week."""
    rows, sensors, _ = truth.shape
    speed, flow, journey = truth.transpose(2, 0, 1)
    noise = rng.standard_normal((3, rows, sensors))
    spread = np.stack([1.5 + 0.01 * speed, 1.5 * np.sqrt(flow), 0.03 * journey], axis=-1)
    readings = np.maximum(truth + spread * noise.transpose(1, 2, 0), 0).round(1)

    lost = rng.random((rows, sensors)) < 0.005
    for start, sensor in np.argwhere(rng.random((rows, sensors)) < 1 / (7 * ROWS_PER_DAY)):
        lost[start : start + rng.integers(6, 48), sensor] = True
    readings[lost] = np.nan
    return readings
