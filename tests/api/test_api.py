import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mlflow import MlflowClient

import trafficcli
from tests.support.helpers import daytime_corridor
from trafficcli import UserError
from trafficcli._config.hydra_calls import overridden
from trafficcli._config.overrides import as_override
from trafficcli.runs.mirror.store import tracking_uri
from trafficcli.training.checkpoint import TrainingState

QUIET = {"training": "smoke", "report": False, "mlflow.enabled": False}
LONG = daytime_corridor().select(["d2", "d3", "d4"]).to_frame()[["time", "sensor", "speed"]]
WIDE = LONG.pivot(index="time", columns="sensor", values="speed").rename_axis(index=None)


def train(data=LONG, model="kf", overrides=None, **more):
    return trafficcli.train(data, model, horizon=2, overrides=QUIET | (overrides or {}), **more)


def test_the_function_and_the_command_write_the_same_metrics(traffic):
    LONG.to_csv("road.csv", index=False)
    words = ["training=smoke", "report=false", "mlflow.enabled=false", "task.horizon=2", "seed=3"]
    traffic("train", "data=road.csv", "model=mlp", "model.hidden=8", *words, "output=command")
    exact = pd.read_csv("road.csv", float_precision="round_trip")
    for data in ("road.csv", exact):
        run = train(data, "mlp", {"model.hidden": 8}, seed=3)
        assert (run.path / "metrics.json").read_text() == Path("command/metrics.json").read_text()


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.set_axis(WIDE.index.astype(str)),
        WIDE.to_period("5min"),
        LONG.set_index(["time", "sensor"])["speed"],
        WIDE.stack(future_stack=True).rename_axis([None, None]),
        LONG.astype({"sensor": "category", "speed": "Float64"}).sample(frac=1, random_state=0),
    ],
    ids=["wide", "text index", "periods", "series", "unnamed series", "shuffled categories"],
)
def test_a_dataframe_is_read_in_any_usual_shape(table):
    pd.testing.assert_frame_equal(trafficcli.inspect(table).table, LONG)


def test_a_run_from_a_dataframe_can_be_moved_resumed_and_evaluated(traffic, monkeypatch):
    whole, save = train(model="mlp"), TrainingState.save

    def save_and_stop(state, path):
        save(state, path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(TrainingState, "save", save_and_stop)
        train(model="mlp", overrides={"mlflow.enabled": True}, output="run")
    shutil.move("run", "moved")
    assert "/tmp" not in Path("moved/config.yaml").read_text()

    run = trafficcli.train(resume="moved")
    assert run.metrics == whole.metrics == trafficcli.evaluate(run).metrics
    traffic("train", "config=moved/config.yaml", "output=again")
    assert trafficcli.RunResult("again").metrics == run.metrics
    client = MlflowClient(tracking_uri())
    assert client.get_run(run.mlflow_run_id).info.status == "FINISHED"
    mirrored = {own.path for own in client.list_artifacts(run.mlflow_run_id)}
    assert "model" in mirrored
    assert "data" not in mirrored


def test_every_way_to_a_forecast_gives_that_of_the_test_period():
    run, origin = train(), pd.Timestamp("2024-01-08 09:00")
    latest, scored = LONG[LONG["time"] <= origin], run.forecasts
    expected = scored[scored["time"] - scored["step"] * pd.Timedelta("5min") == origin]
    result = trafficcli.forecast(latest, run)
    for found in (result.table, run.forecast(WIDE[:origin]), trafficcli.load(run).forecast(latest)):
        np.testing.assert_allclose(found["upper"], expected["upper"], rtol=1e-6)
    result.save("next.csv")
    with pytest.raises(UserError, match="exists"):
        result.save("next.csv")


def test_later_data_in_another_zone_is_put_on_the_clock_of_training():
    berlin = WIDE["d2"].tz_localize("Europe/Berlin")
    run = train(berlin, "historical_average")
    pd.testing.assert_frame_equal(run.forecast(berlin.tz_convert("UTC")), run.forecast(berlin))


def test_a_primary_config_of_ones_own_is_found(traffic):
    Path("mine").mkdir()
    Path("mine/top.yaml").write_text("defaults: [config, _self_]\nseed: 7\n")
    assert "seed: 7" in traffic("train", "-cd", "mine", "-cn", "top", "model=kf", "--cfg", "job")


def test_a_data_sets_name_serves_every_function():
    small = {"dataset.days": 4, "dataset.detectors": 2}
    Path("corridor").mkdir()
    run = train("corridor", overrides=small)
    last = trafficcli.inspect("corridor", overrides=small).table["time"].max()
    ahead = trafficcli.forecast("corridor", run, overrides=small).table
    assert ahead["time"].min() == last + pd.Timedelta("5min")
    assert trafficcli.evaluate(run, "corridor", overrides=small).metrics == run.metrics


def test_a_sweep_of_a_dataframe_runs_in_workers_and_outlives_the_call(traffic):
    params = {"model.eta": np.array([10.0, 1e5]), "model.shrink_to": ["zero"]}
    found = trafficcli.sweep(WIDE, "kf", params, horizon=2, jobs=2, overrides=QUIET, output="s")
    assert list(found.trials["model.eta"]) == [10, 1e5]
    best = found.best.metrics["validation"]["interval_score"]
    assert best == found.trials["interval_score"].min()
    assert train(overrides=found.best_parameters).metrics == found.best.metrics

    shutil.move("s", "moved")
    shutil.rmtree("moved/runs/001")
    again = trafficcli.sweep(resume="moved")
    pd.testing.assert_series_equal(again.trials["mae"], found.trials["mae"])
    traffic("train", "config=moved/best.yaml", "output=best", "report=false")
    assert trafficcli.RunResult("best").metrics == again.best.metrics


def test_compare_takes_results_or_trains_models_under_any_label():
    runs = [train(), train(model="persistence")]
    first = trafficcli.compare(runs, overrides={"mlflow.enabled": False})
    board = trafficcli.compare(resume=first).leaderboard
    mae = board.set_index("model")["mae"]
    assert mae["kf"] == pytest.approx(runs[0].metrics["test"]["mae"])

    models = {"η = 10": "kf model.eta=10", "plain": "kf"}
    groups = {"compare.groups": {"first two": ["d2", "d3"]}}
    found = trafficcli.compare(LONG, models=models, horizon=2, overrides=QUIET | groups)
    assert found.leaderboard.set_index("model")["mae"]["plain"] == pytest.approx(mae["kf"])
    assert [run.config["model"]["eta"] for run in found.runs] == [10, None]
    assert "first two" in set(found.slices["slice"])


def test_results_show_their_tables_and_keep_names_as_text():
    hostile = WIDE.rename(columns={"d2": "<script>"})
    run = train(hostile)
    for result, shown in [
        (run, "step 1: kf"),
        (trafficcli.inspect(hostile), "&lt;script&gt;"),
        (trafficcli.forecast(hostile, run), "&lt;script&gt;"),
    ]:
        assert shown in result._repr_html_()
        assert "<script>" not in result._repr_html_()
    assert "step 1: last value" in repr(run)
    assert repr(run.model) == "<kf: speed at 3 sensors, 2 steps of 5 min ahead>"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: train(model="kff"), "Did you mean 'kf'"),
        (lambda: train(overrides={"model.etaa": 1}), "Did you mean 'eta'"),
        (lambda: train(overrides={"model": {"etaa": 1}}), "no setting 'model.etaa'"),
        (lambda: train(overrides={"task.horizon": 3}), "say the same"),
        (lambda: train(overrides={"model.eta": object()}), "cannot store"),
        (lambda: train(WIDE.to_numpy()), "pandas DataFrame"),
        (lambda: train(WIDE.iloc[:0]), "no rows"),
        (lambda: train("kf", LONG), "after the data"),
        (lambda: train(overrides={"model": "akf"}), "given twice"),
        (lambda: train("absent.csv"), "no file"),
        (lambda: train(resume="run"), "Leave out data"),
        (lambda: trafficcli.forecast("run", LONG), "run=run"),
        (lambda: trafficcli.compare(LONG), "Name the models"),
        (lambda: trafficcli.sweep(LONG, "kf", {"model.eta": 1}), "list of values"),
    ],
)
def test_a_mistake_raises_and_leaves_nothing(call, message):
    with pytest.raises(UserError, match=message):
        call()
    assert not list(Path().iterdir())


SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()


@given(SCALARS | st.lists(SCALARS) | st.sampled_from(["null", "True", "${x}", "1e3", "a\\"]))
def test_a_python_value_reaches_the_config_unchanged(value):
    assert overridden({"key": 0}, [as_override("key", value)])["key"] == value


GUEST = """
import logging, os, random, sys
import hydra, numpy as np, torch
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
import trafficcli
assert "pandas" not in sys.modules

ConfigStore.instance().store("config", node={"mine": 1})
SMALL = {"training": "smoke", "dataset.days": 4, "dataset.detectors": 2, "report": False}

def state():
    root = logging.getLogger()
    loggers = [logging.getLogger(name) for name in ("trafficcli", "mlflow")]
    return (
        random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist(),
        root.level, list(root.handlers), [(own.level, list(own.handlers)) for own in loggers],
        {name: value for name, value in os.environ.items() if "MLFLOW" in name},
    )

@hydra.main(config_path=None, config_name="config", version_base="1.3")
def app(config):
    logging.getLogger().addHandler(logging.FileHandler("mine.log", mode="w"))
    before = state()
    with torch.no_grad():
        first = trafficcli.train(model="mlp", overrides=SMALL)
    assert state() == before, (state()[3:], before[3:])
    assert HydraConfig.get().job.name == "guest" and hydra.compose("config").mine == 1
    logging.warning("still heard")
    assert "still heard" in open("mine.log").read()

    import mlflow
    mlflow.set_tracking_uri("sqlite:///outputs/mlflow.db")
    mlflow.lightgbm.autolog()
    with mlflow.start_run() as mine:
        before = state()
        params = {"model.leaves": "int(interval(2,9))"}
        found = trafficcli.sweep(None, "gbdt", params, trials=1, horizon=1, overrides=SMALL)
        assert state() == before, (state()[3:], before[3:])
        assert mlflow.active_run().info.run_id == mine.info.run_id
    assert not mlflow.get_run(mine.info.run_id).data.params
    for result in (first, found):
        assert mlflow.get_run(result.mlflow_run_id).info.status == "FINISHED"

app()
"""


def test_the_functions_are_good_guests_in_a_hydra_app_and_an_mlflow_run():
    Path("guest.py").write_text(GUEST)
    done = subprocess.run([sys.executable, "guest.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
