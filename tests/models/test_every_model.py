"""What holds for each model of detector data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support import leaks
from tests.support.helpers import TASK, daytime_corridor, forecasters, small_spec
from trafficcli.calibration.predictor import Predictor
from trafficcli.data.splits import FitData, Split
from trafficcli.runs.trained import TrainedModel
from trafficcli.training.settings import FitOptions

PANEL = daytime_corridor()
PERIODS = Split().periods(PANEL)
ORIGINS = TASK.origins(PANEL, PERIODS.test)

# One worker takes all tests of a model, so that it is fitted once.
pytestmark = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in forecasters()]
)


def fit(name, panel):
    spec = small_spec(name)
    data = FitData.before_test(panel, TASK, PERIODS)
    return Predictor.fit(spec.model, data, FitOptions(spec.training))


@cache
def fitted(name):
    return fit(name, PANEL)


def table(predictor, panel, origins):
    return pd.concat(predictor.table(panel, block) for block in predictor.blocks(panel, origins))


@pytest.mark.parametrize("position", [4, 30])
def test_nothing_after_the_origin_changes_a_forecast(name, position):
    origin, rows = ORIGINS[position], TASK.horizon * len(PANEL.sensors)
    expected = table(fitted(name), PANEL, ORIGINS).iloc[position * rows :][:rows]
    other = leaks.scrambled_from(PANEL, origin + 1)
    scrambled = table(fitted(name), other, ORIGINS).iloc[position * rows :][:rows]
    cut = table(fitted(name), PANEL.rows(slice(origin + 1)), np.array([origin]))
    pd.testing.assert_frame_equal(scrambled, expected)
    pd.testing.assert_frame_equal(cut, expected.reset_index(drop=True), rtol=1e-4, atol=1e-3)


def test_nothing_after_the_origin_changes_a_forecast_of_counts_with_the_long_memory(name):
    assert leaks.count_forecasts_changed_by_the_future(leaks.fitted_to_counts(name)) == []


def test_a_forecast_from_a_file_cut_at_an_origin_is_that_origins(name, tmp_path):
    TrainedModel(fitted(name), {}).save(tmp_path)
    position, rows = 30, TASK.horizon * len(PANEL.sensors)
    expected = table(fitted(name), PANEL, ORIGINS).iloc[position * rows :][:rows]
    PANEL.rows(slice(ORIGINS[position] + 1)).to_frame()[::-1].to_csv("recent.csv", index=False)
    found = trafficcli.load(tmp_path).forecast("recent.csv").drop(columns="age_minutes")
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), rtol=1e-4, atol=1e-3)


def test_a_loaded_model_forecasts_the_same(name, tmp_path):
    fitted(name).save(tmp_path)
    loaded = table(Predictor.load(tmp_path), PANEL, ORIGINS)
    pd.testing.assert_frame_equal(loaded, table(fitted(name), PANEL, ORIGINS), check_exact=True)


def test_constant_dead_and_patchy_sensors_get_finite_ordered_forecasts(name):
    values = PANEL.values.copy()
    values[:, 0], values[:, 1], values[::2, 2], values[100:130] = 80, np.nan, np.nan, np.nan
    panel = replace(PANEL, values=values)
    rows = table(fit(name, panel), panel, TASK.origins(panel, range(len(panel))))
    assert np.isfinite(rows[["mean", "median", "lower", "upper"]]).all(axis=None)
    assert (
        (rows.lower >= 0) & (rows.lower <= rows["median"]) & (rows["median"] <= rows.upper)
    ).all()


def test_nothing_in_a_files_test_period_changes_the_stored_model(name):
    assert leaks.files_changed_by_the_test_period(name) == []
