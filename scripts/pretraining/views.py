"""The mixture that anyroad learns from: each set at several intervals and horizons."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from pretraining import simulated
from trafficcli._config.composing import NO_MODEL, compose, detector_data
from trafficcli._config.request import Request
from trafficcli.arrays import ratio
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.panel import Panel
from trafficcli.data.resampling import resample
from trafficcli.data.task import Task

# Each set's protocol is widened to all its sensors, days and hours. Its split stays.
REAL = {
    "i5": [],
    "m6": ["dataset.weekdays_only=false", "dataset.hours=null", "dataset.holidays=GB-ENG"],
    "england_2014": [],
    "m67": [],
    "muenster": ["dataset.sensors=null", "dataset.min_observed=0.7", "dataset.faults=drop"],
    "metro_i94": [],
}
ROADS, TOWNS = "simulated roads", "simulated counts"
# The set, the target, the interval, the horizon in steps, and its weight in the mixture.
MIXTURE = [
    ("i5", "speed", "5min", 12, 13),
    ("i5", "speed", "5min", 72, 2),
    ("i5", "speed", "10min", 12, 5),
    ("i5", "speed", "15min", 8, 4),
    ("i5", "speed", "15min", 96, 1.5),
    ("i5", "speed", "1h", 24, 0.5),
    ("i5", "flow", "5min", 12, 2),
    ("i5", "flow", "15min", 96, 1.5),
    ("m6", "speed", "15min", 8, 8),
    ("m6", "speed", "30min", 48, 1),
    ("m6", "flow", "1h", 24, 1),
    ("england_2014", "speed", "15min", 8, 11),
    ("england_2014", "speed", "15min", 96, 1),
    ("england_2014", "speed", "1h", 6, 1),
    ("england_2014", "speed", "1h", 168, 1),
    ("england_2014", "speed", "1D", 31, 0.1),
    ("england_2014", "flow", "15min", 8, 2),
    ("england_2014", "flow", "15min", 672, 1),
    ("england_2014", "flow", "1h", 24, 3),
    ("england_2014", "flow", "1D", 14, 0.2),
    ("m67", "journey_time", "15min", 4, 0.5),
    ("muenster", "flow", "1h", 24, 16),
    ("muenster", "flow", "1h", 3, 1.5),
    ("muenster", "flow", "1h", 168, 2.5),
    ("muenster", "flow", "4h", 12, 0.7),
    ("muenster", "flow", "1D", 31, 1),
    ("muenster", "flow", "1D", 3, 0.7),
    ("metro_i94", "flow", "1h", 24, 1.5),
    ("metro_i94", "flow", "1h", 168, 0.2),
    (ROADS, "speed", "1min", 30, 3),
    (ROADS, "speed", "2min", 15, 3),
    (ROADS, "speed", "3min", 20, 5),
    (ROADS, "speed", "4min", 8, 5),
    (ROADS, "speed", "5min", 12, 7),
    (ROADS, "flow", "1min", 60, 1),
    (ROADS, "flow", "5min", 288, 0.5),
    (TOWNS, "flow", "1h", 24, 5),
    (TOWNS, "flow", "1h", 168, 1.5),
    (TOWNS, "flow", "1D", 31, 1),
    (TOWNS, "flow", "1D", 7, 0.5),
]
EXAMPLES_PER_VIEW = 12_000
MOST_SENSORS = 100


@dataclass(frozen=True)
class View:
    """pace: as in `Inputs`. Without it, the interval would give away which set this is."""

    source: str
    panel: Panel
    task: Task
    examples: int
    pace: float


def views(examples: int, without: Collection[str], seed: int) -> Iterator[View]:
    """Parts of the sets, each as some user might hold it, with `examples` in all."""
    mixture = [(n, *entry) for n, entry in enumerate(MIXTURE) if entry[0] not in without]
    total = sum(entry[-1] for entry in mixture)
    for number, source, target, interval, horizon, share in mixture:
        rng, wanted = np.random.default_rng([seed, number]), examples * share / total
        count = int(np.ceil(wanted / EXAMPLES_PER_VIEW))
        for _ in range(count):
            panel = resample(_source(source, rng), pd.Timedelta(interval))
            task = Task(target=target, horizon=horizon)
            pace = 1.0
            if target == "speed" and horizon * panel.interval <= pd.Timedelta(hours=2):
                pace = rng.uniform(2, 15) * pd.Timedelta(minutes=1) / panel.interval
                panel = _with_other_jams(panel, rng) if rng.random() < 0.7 else panel
            yield View(source, _part_of(panel, task, rng), task, int(wanted / count), pace)


@cache
def training_period(name: str) -> Panel:
    config = compose(Request([f"dataset={name}", *REAL[name]]), [NO_MODEL])
    dataset = detector_data(config, "train")
    panel, periods = dataset.prepare(dataset.load(), config["task"]["target"])
    return panel.rows(slice(periods.train.stop))


def _source(name: str, rng: Generator) -> Panel:
    if name == ROADS:
        return simulated.road(rng, days=int(rng.choice([8, 20, 40])))
    if name == TOWNS:
        return simulated.counts(rng, int(rng.choice([400, 900])), int(rng.choice([3, 12, 30])))
    panel = training_period(name)
    if len(panel.sensors) > MOST_SENSORS:
        first = rng.integers(len(panel.sensors) - MOST_SENSORS)
        panel = panel.select(panel.sensors[first : first + MOST_SENSORS])
    return panel


def _part_of(panel: Panel, task: Task, rng: Generator) -> Panel:
    """By chance: smoothed, fewer sensors or days, one variable, daytime, no calendar, gaps."""
    if rng.random() < 0.2 and panel.interval <= pd.Timedelta(minutes=5):
        panel = _smoothed(panel, rng)
    if rng.random() < 0.35 and len(panel.sensors) > 6:
        stride = int(rng.choice([2, 3, 4]))
        count = int(rng.choice([3, 6, 12, 30]))
        first = rng.integers(max(len(panel.sensors) - stride * count, stride))
        panel = panel.select(panel.sensors[first::stride][:count])
    elif rng.random() < 0.06:
        panel = panel.select([str(rng.choice(panel.sensors))])
    if rng.random() < 0.35:
        alone = panel.readings(task.target)[..., None]
        panel = replace(panel, variables=(task.target,), values=alone)
    if rng.random() < 0.25:
        rows = max(
            pd.Timedelta(days=int(rng.choice([4, 8, 21]))) // panel.interval, 5 * task.horizon
        )
        first = rng.integers(max(len(panel) - rows, 1))
        panel = panel.rows(slice(first, first + rows))
    if rng.random() < 0.25 and task.horizon * panel.interval <= pd.Timedelta(hours=2):
        hour, start = panel.times.hour, rng.integers(5, 8)
        daytime = (hour >= start) & (hour < start + rng.choice([5, 14]))
        panel = panel.rows(daytime & (panel.times.day_of_week < 5))
    if rng.random() < 0.1:
        panel = replace(panel, holidays=Holidays())
    if rng.random() < 0.15:
        lost = rng.random(panel.values.shape[:2]) < rng.uniform(0.02, 0.4)
        panel = replace(panel, values=np.where(lost[..., None], np.nan, panel.values))
    return panel


def _smoothed(panel: Panel, rng: Generator) -> Panel:
    """Over time and along the road, as some agencies do before they publish."""
    spread, seen = (rng.uniform(0.2, 0.7), rng.uniform(0.4, 1.3), 0), ~np.isnan(panel.values)
    total, weight = (gaussian_filter(x, spread) for x in (np.nan_to_num(panel.values), 1.0 * seen))
    return replace(panel, values=np.where(seen, ratio(total, weight), np.nan))


def _with_other_jams(panel: Panel, rng: Generator) -> Panel:
    """Deeper or shallower ones, and perhaps a speed limit that is enforced."""
    speeds, values = panel.readings("speed"), panel.values.copy()
    free = pd.DataFrame(speeds).quantile(0.6).to_numpy()
    relative = speeds.clip(0) / free
    calm, depth = rng.choice([1, rng.uniform(0.3, 1)]), rng.uniform(0.8, 2.5)
    slowed = np.minimum(relative / 0.92, 1) ** depth
    values[..., panel.variables.index("speed")] = free * slowed * np.maximum(relative, 0.92) ** calm
    return replace(panel, values=values)
