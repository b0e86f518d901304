"""Two checks for leaks: change the test period and compare what is stored, or change what
follows an origin and compare the forecast.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import trafficcli
from tests.support.demand import demand
from tests.support.helpers import daytime_corridor, small_spec, small_words
from trafficcli._config.overrides import as_overrides
from trafficcli.calibration.predictor import Predictor
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData, Split
from trafficcli.data.task import Task
from trafficcli.training.settings import FitOptions

TEST_BEGINS = "2024-01-05"
PROTOCOL = {
    "dataset.split.validation": "2024-01-04",
    "dataset.split.test": TEST_BEGINS,
    "dataset.min_observed": 0.5,
    "task.target": "speed",
    "task.history": 4,
    "task.horizon": 2,
    "mlflow.enabled": False,
    "report": False,
}

COUNTING = Task(target="flow", history=6, horizon=3)
COUNT_SPLIT = Split(validation="2024-01-17", test="2024-01-20")
HOLIDAYS = Holidays(dates=("2024-01-09", "2024-01-18", "2024-01-23"))
# In an ordinary peak, with a reading missing; across midnight into a holiday; and within it.
COUNT_ORIGINS = ("2024-01-22 07:00", "2024-01-22 22:00", "2024-01-23 15:00")


def export():
    """A file that leaves much to decide: no unit, no graph, two lanes and a patchy sensor."""
    table = daytime_corridor().select(["d2", "d3", "d4"]).to_frame()
    table = table.loc[table["time"] < "2024-01-06", ["time", "sensor", "speed", "flow"]]
    table = table.assign(speed=(0.6 * table["speed"]).round(1), lane=1)
    patchy = table[table["sensor"] == "d2"].assign(sensor="d5")
    shoulder = table[table["sensor"] == "d3"].assign(lane=2)
    for own in (patchy, shoulder):
        # Just under half in training, so that a full test period would tip the balance.
        own.loc[own["time"].dt.hour.isin([6, 7, 8]), ["speed", "flow"]] = np.nan
    return pd.concat([table, patchy, shoulder], ignore_index=True)


def with_another_test_period(table):
    """No gaps, speeds that look like km/h, no likeness among sensors, and a new sensor."""
    in_test, rng = table["time"] >= TEST_BEGINS, np.random.default_rng(0)
    test = table[in_test].copy()
    test = pd.concat([test, test[test["sensor"] == "d4"].assign(sensor="d1")])
    test["speed"], test["flow"] = rng.uniform(95, 140, len(test)), rng.integers(1, 99, len(test))
    return pd.concat([table[~in_test], test], ignore_index=True)


def files_changed_by_the_test_period(model, tables=None, **settings):
    """The files of `model/` that differ between the two runs."""
    tables = tables or (export(), with_another_test_period(export()))
    words = [*small_words(model), *as_overrides(PROTOCOL | settings)]
    runs = []
    for name, table in zip("ab", tables, strict=True):
        table.to_csv(f"{name}.csv", index=False)
        runs.append(trafficcli.train(f"{name}.csv", overrides=words, output=name, progress=False))
    assert runs[0].metrics["test"]["mae"] != runs[1].metrics["test"]["mae"]
    stored = sorted(Path("a/model").iterdir())
    return [
        own.name for own in stored if own.read_bytes() != Path("b/model", own.name).read_bytes()
    ]


@cache
def hourly_counts():
    """A road with holidays, gaps, speeds, rain, and roadworks that are known ahead.

    All sensors share their departures from the usual, so that a model which is shown any later
    reading gains by it, and uses it after the briefest training.
    """
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", "2024-01-24 23:00", freq="1h")
    works, rain = (rng.random((2, len(times))) < 0.2).astype(float)
    swell = np.convolve(rng.normal(0, 0.15, len(times)), np.ones(3), "same")
    load = demand(times, HOLIDAYS.dates) * np.exp(swell - 0.2 * works - 0.1 * rain)
    flow = rng.poisson(load[:, None] * [900, 600, 750])
    values = np.stack([flow, 100 - flow / 30 + rng.normal(0, 2, flow.shape)], axis=-1)
    values[rng.random(flow.shape) < 0.02] = np.nan
    values[times.get_loc(COUNT_ORIGINS[0]), 1] = np.nan
    return Panel(
        times,
        ("a", "b", "c"),
        ("flow", "speed"),
        values,
        pd.Timedelta("1h"),
        covariates={"rain": rain, "works": works},
        graph=Graph.chain(3),
        positions=np.array([0.0, 2.0, 4.0]),
        holidays=HOLIDAYS,
        known_ahead=("works",),
    )


def fitted_to_counts(model):
    panel, spec = hourly_counts(), small_spec(model)
    data = FitData.before_test(panel, COUNTING, COUNT_SPLIT.periods(panel))
    assert COUNTING.remembers(data.training_panel)
    return Predictor.fit(spec.model, data, FitOptions(spec.training))


def scrambled_from(panel, row):
    """Other readings, gaps and covariates from `row` on, but for what is known ahead."""
    values = panel.values.copy()
    values[row:] = np.random.default_rng(0).uniform(1, 50, values[row:].shape)
    values[row::3, 0] = np.nan
    covariates = {
        name: series if name in panel.known_ahead else np.r_[series[:row], [9] * len(series[row:])]
        for name, series in panel.covariates.items()
    }
    return replace(panel, values=values, covariates=covariates)


def count_forecasts_changed_by_the_future(predictor):
    """Those of `COUNT_ORIGINS` from which any number of a forecast depends on a later row."""
    panel = hourly_counts()
    # Later origins are asked for too, so that a leak from one forecast into another shows.
    origins = COUNTING.origins(panel, COUNT_SPLIT.periods(panel).test)

    def forecasts(panel):
        (block,) = predictor.blocks(panel, origins)
        # The table's bounds are rounded to whole vehicles, which would hide a small leak.
        unrounded = {
            f"q{level}": block.calibrated.distribution.quantile(level).ravel()
            for level in COUNTING.tails
        }
        table = predictor.table(panel, block).assign(**unrounded)
        return table.set_axis(origins.repeat(len(table) // len(origins)))

    expected, changed = forecasts(panel), []
    for time in COUNT_ORIGINS:
        origin = panel.times.get_loc(time)
        found = forecasts(scrambled_from(panel, origin + 1))
        assert not found.equals(expected), "The scrambling must reach the later forecasts"
        if not found.loc[:origin].equals(expected.loc[:origin]):
            changed.append(time)
    return changed
