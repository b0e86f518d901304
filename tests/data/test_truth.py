from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support.helpers import panel_of
from trafficcli.data.cleaning.corruption import Corruption
from trafficcli.data.datasets.corridor import SimulatedCorridor
from trafficcli.data.datasets.files import Files
from trafficcli.errors import UserError

QUIET = {"model": "persistence", "report": False, "mlflow.enabled": False, "task.horizon": 1}


def survey(days=4, interval="15min"):
    """Detectors that read 8 km/h too high, and the true speeds."""
    rng, times = (
        np.random.default_rng(0),
        pd.date_range("2024-01-01", freq=interval, periods=96 * days),
    )
    table = pd.DataFrame({"time": times.repeat(2), "sensor": ["a", "b"] * len(times)})
    true = rng.normal(60, 2, len(table)).round(1)
    return table.assign(speed=true + 8, true_speed=true)


def write(table, name, column):
    table[["time", "sensor"]].assign(speed=table[column]).to_csv(name, index=False)


def train_against(truth, table):
    return trafficcli.train(table, overrides=QUIET | {"dataset.truth": truth})


@pytest.mark.parametrize("truth", ["true_speed", "survey (2024).csv"])
def test_a_run_is_scored_against_the_truth_and_forecasts_without_it(traffic, truth, monkeypatch):
    table = survey()
    write(table, "survey (2024).csv", "true_speed")
    write(table, "latest.csv", "speed")
    table.iloc[:, : 4 if truth == "true_speed" else 3].to_csv("data.csv", index=False)
    words = [f"{key}={value}" for key, value in QUIET.items()]
    traffic("train", "data=data.csv", f"dataset.truth={truth}", *words, "output=run")

    scored = pd.read_parquet("run/forecasts.parquet").merge(table, on=["time", "sensor"])
    assert len(scored) > 100
    np.testing.assert_allclose(scored.truth, scored.true_speed)
    before = table.assign(time=table.time + pd.Timedelta("15min"))
    last_read = scored[["time", "sensor"]].merge(before).speed
    np.testing.assert_allclose(scored["median"], last_read, rtol=0.01)

    model = trafficcli.load("run")
    assert model.forecast("latest.csv")["median"].tolist() == list(table.speed[-2:])
    # With so many errors of its own to go by, an interval would otherwise adapt to the readings.
    bounds = [model.forecast(data).upper for data in ("data.csv", table.iloc[-40:, :3])]
    np.testing.assert_allclose(*bounds)
    run = Path("run").absolute()
    monkeypatch.chdir("run")
    traffic("evaluate", f"run={run}", "report=false", "mlflow.enabled=false")


def test_the_truth_is_matched_by_time_id_and_unit_and_is_missing_where_it_has_no_value():
    table = survey()
    table.iloc[:, :3].rename(columns={"speed": "speed (km/h)"}).to_csv("data.csv", index=False)
    wide = table.pivot(index="time", columns="sensor", values="true_speed")
    finer = pd.concat([(wide + k).shift(5 * (k + 1), "min") for k in (-1, 0, 1)]) / 1.609344
    long = finer.rename(columns=str.upper).loc[lambda x: x.index >= "2024-01-02", ["B", "A"]]
    long.stack().rename("speed (mph)").to_csv("truth.csv")
    panel = Files(path="data.csv", truth="truth.csv").load()
    assert np.isnan(panel.labels("speed")[:96]).all()
    np.testing.assert_allclose(panel.labels("speed")[96:], wide[96:], rtol=1e-5)
    np.testing.assert_allclose(panel.readings("speed"), wide + 8)


def test_true_counts_of_lanes_add_up_as_the_readings_do():
    table = survey().rename(columns={"sensor": "lane", "speed": "flow", "true_speed": "by hand"})
    table.assign(sensor="a").to_csv("data.csv", index=False)
    panel = Files(path="data.csv", truth="by hand").load()
    assert panel.variables == ("flow",)
    np.testing.assert_allclose(panel.labels("flow")[:, 0], table.groupby("time")["by hand"].sum())


def test_a_named_data_set_takes_a_truth_too():
    own = SimulatedCorridor(days=1, detectors=2).load()
    own.to_frame()[["time", "sensor"]].assign(speed=95.0).to_csv("truth.csv", index=False)
    panel = SimulatedCorridor(days=1, detectors=2, truth="truth.csv").load()
    assert (panel.labels("speed") == 95).all()
    np.testing.assert_array_equal(panel.values, own.values)


def test_a_sensor_without_a_truth_is_left_out():
    table = survey()
    write(table.query("sensor == 'b'"), "truth.csv", "true_speed")
    result = train_against("truth.csv", table.iloc[:, :3])
    assert [n.sensors for n in result.notices if n.code == "sensor_left_out"] == [["a"]]
    assert set(result.forecasts.sensor) == {"b"}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda t: t.assign(sensor=t.sensor + "2"), "none of the data's sensors"),
        (lambda t: t.assign(time=t.time + pd.Timedelta("30D")), "none of the data's times"),
        (lambda t: t[t.time.dt.minute == 0], "steps of 1 h"),
        (lambda t: t[:400], "no speed in the validation period"),
        (lambda t: t.rename(columns={"speed": "flow"}), "no speed in the train period"),
        (None, "neither a file nor a column"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(change, complaint):
    table = survey().iloc[:, :3]
    if change:
        change(table).to_csv("truth.csv", index=False)
    with pytest.raises(UserError, match=complaint):
        train_against("truth.csv", table)


def test_a_bias_is_a_gain_and_an_offset_of_each_sensors_own():
    clean = panel_of(np.tile([[0.0], [100.0], [50.0]], 200))
    spoiled = Corruption(gain=(0.8, 1.1), offset=(2, 10)).apply(clean)
    at_0, at_100, at_50 = spoiled.readings("speed")
    np.testing.assert_allclose(at_50, (at_0 + at_100) / 2)
    for found, (low, high) in ((at_0, (2, 10)), ((at_100 - at_0) / 100, (0.8, 1.1))):
        assert np.quantile(found, [0, 0.5, 1]) == pytest.approx(
            [low, (low + high) / 2, high], abs=0.08 * (high - low)
        )
    np.testing.assert_array_equal(spoiled.truth, clean.values)
    with pytest.raises(UserError, match="added to speeds"):
        Corruption(offset=3).apply(panel_of(np.ones((3, 1)), variable="flow"))
