"""Data preparation keeps the test period out, and the checks for leaks can fail.

`test_every_model.py` makes those checks of each model.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support.leaks import (
    COUNT_ORIGINS,
    TEST_BEGINS,
    count_forecasts_changed_by_the_future,
    export,
    files_changed_by_the_test_period,
    fitted_to_counts,
    with_another_test_period,
)
from trafficcli.data.datasets.base import Dataset
from trafficcli.data.network.graph import Graph
from trafficcli.data.seasonal.long_memory import Memory
from trafficcli.data.splits import Split
from trafficcli.models.baselines.departures import Departures


def on_a_road(table):
    km = table["sensor"].str[1].astype(float) * 2
    return table.assign(km=km).rename(columns={"speed": "speed (mph)"})


@pytest.mark.parametrize(
    "settings",
    [
        {"dataset.clean": "adaptive_smoothing"},
        {"dataset.interval": "15min"},
        {"task.target": "flow"},
        {"task.target": "journey_time", "dataset.route.sensors": ["d2", "d3", "d4"]},
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_cleaning_and_derived_series_keep_the_test_period_out(settings):
    tables = [on_a_road(own) for own in (export(), with_another_test_period(export()))]
    assert files_changed_by_the_test_period("mlp", tables, **settings) == []


def test_the_cleaning_of_single_trips_keeps_the_test_period_out():
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", "2024-01-06", freq="4min")
    trips = pd.DataFrame({"departure": times, "journey_time": rng.gamma(20, 30, len(times))})
    slower = trips["journey_time"] * np.where(times >= TEST_BEGINS, 3, 1)
    settings = {
        "task.target": "journey_time",
        "dataset.clean": "st_dbscan",
        "dataset.interval": "20min",
        "dataset.columns.time": "departure",
    }
    tables = trips, trips.assign(journey_time=slower)
    assert files_changed_by_the_test_period("mlp", tables, **settings) == []


def graph_from_all_rows(panel, target):
    return replace(panel, graph=Graph.correlated(panel.readings(target)))


def sensors_by_all_rows(panel, target):
    observed = np.mean(~np.isnan(panel.readings(target)), axis=0)
    return panel.select(np.array(panel.sensors)[observed > 0.45].tolist())


def gaps_filled_with_the_overall_mean(panel, target):
    return replace(panel, values=np.nan_to_num(panel.values, nan=np.nanmean(panel.values)))


@pytest.mark.parametrize(
    "leak", [graph_from_all_rows, sensors_by_all_rows, gaps_filled_with_the_overall_mean]
)
def test_a_leak_that_is_planted_in_preparation_is_caught(leak, monkeypatch):
    prepare = Dataset.prepare
    monkeypatch.setattr(
        Dataset, "prepare", lambda self, panel, target: prepare(self, leak(panel, target), target)
    )
    assert files_changed_by_the_test_period("persistence", **{"dataset.min_observed": 0})


def test_a_reader_that_guesses_from_the_whole_file_is_caught(monkeypatch):
    monkeypatch.setattr(Split, "training_rows", lambda self, times: slice(None))
    changed = files_changed_by_the_test_period("mlp")
    # The unit is in the first, and the second depends on which lanes are waited for.
    assert {"model.json", "weights.safetensors"} <= set(changed)


def test_trees_that_read_their_neighbours_next_row_are_caught(monkeypatch):
    honest = Departures.of

    def leaking(*arguments):
        view = honest(*arguments)
        # The neighbours' departure is the last feature.
        view.present[:-1, :, -1] = view.present[1:, :, -1]
        return view

    monkeypatch.setattr(Departures, "of", leaking)
    assert count_forecasts_changed_by_the_future(fitted_to_counts("gbdt"))


@pytest.mark.parametrize(
    ("hint", "caught_at"),
    [("level of the last day", COUNT_ORIGINS), ("a holiday as a Sunday", COUNT_ORIGINS[1:])],
)
def test_a_hint_of_the_memory_that_reads_a_row_too_late_is_caught(hint, caught_at, monkeypatch):
    honest = Memory.of

    def leaking(panel, task, profile):
        memory = honest(panel, task, profile)
        too_late = np.nan_to_num(np.roll(panel.readings("flow"), task.horizon - 1, axis=0))
        table = memory.hints[hint][: len(panel)]
        table += 0.01 * too_late * (table != 0)
        return memory

    monkeypatch.setattr(Memory, "of", leaking)
    assert count_forecasts_changed_by_the_future(fitted_to_counts("kf")) == list(caught_at)
