"""MLflow agrees with the run folders, however late it hears of them."""

import http.server
import os
import shutil
import sqlite3
import tarfile
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import mlflow
import pytest
from mlflow import MlflowClient
from packaging.version import Version

import trafficcli
from tests.support.helpers import free_port, serving
from tests.support.records import NETWORK, OFFLINE, TINY, files, record, refused, write_data
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.store import sqlite_file, tracking_uri
from trafficcli.runs.mirror.tracking import Tracker

pytestmark = pytest.mark.usefixtures("_quick")
NAIVE = ["train", "model=persistence", *TINY]


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    """Making the tables takes seconds, so it is done once."""
    store = tmp_path_factory.mktemp("store") / "mlflow.db"
    MlflowClient(f"sqlite:///{store}").search_experiments()
    return store


@pytest.fixture(autouse=True)
def _project(_own_folder, empty_store):
    write_data()
    Path("outputs").mkdir()
    shutil.copy(empty_store, "outputs")


def client():
    return MlflowClient(tracking_uri())


def run_of(folder):
    return client().get_run(record(folder)["mlflow_run_id"])


def runs_in(experiment):
    return client().search_runs([client().get_experiment_by_name(experiment).experiment_id])


def curve(run, key):
    return [(own.step, own.value) for own in client().get_metric_history(run.info.run_id, key)]


def artifacts(run, root):
    return files(Path(root, run.info.run_id, "artifacts"))


def dumped(store="outputs/mlflow.db"):
    with closing(sqlite3.connect(store)) as database:
        return list(database.iterdump())


def test_one_sync_mends_a_sweep_whose_server_was_stopped(traffic, monkeypatch):
    port, log_metrics, epochs = free_port(), Tracker.log_metrics, []
    words = ["server", "--backend-store-uri", "sqlite:///outputs/mlflow.db"]
    sweep = ["sweep", *NETWORK, *TINY, "seed=0,1,2"]
    with ExitStack() as server:

        def stop_in_second_trial(tracker, metrics, step=0):
            epochs.append(step)
            if len(epochs) == 4:
                server.close()
            log_metrics(tracker, metrics, step)

        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.enter_context(serving(words, port)))
        monkeypatch.setattr(Tracker, "log_metrics", stop_in_second_trial)
        assert "traffic sync" in traffic(*sweep, "output=disturbed")
    assert "does not answer" in refused(traffic, "sync", "runs=[disturbed]")

    def mirrored(study):
        folders, found = [RunFolder(Path(study)), *RunFolder(Path(study)).started], []
        for folder in folders:
            run = run_of(folder.path)
            stored = artifacts(run, f"mlartifacts/{run.info.experiment_id}")
            assert stored.items() <= files(folder.path).items()
            is_child = run.data.tags.get("mlflow.parentRunId") == record(study)["mlflow_run_id"]
            curves = [curve(run, key) for key in ("train_loss", "test/per_step/mae", "test/mae")]
            data = run.data
            found.append(
                (run.info.status, is_child, data.params, data.metrics, curves, set(stored))
            )
        return found

    with serving(words, port):
        assert sorted(run.info.status for run in runs_in("traffic")) == [
            *["FINISHED", "RUNNING", "RUNNING"]
        ]
        traffic("sync", "runs=[disturbed]")
        store, stamps = dumped(), {p: p.stat().st_mtime_ns for p in Path("mlartifacts").rglob("*")}
        assert not trafficcli.sync("disturbed").changed
        assert dumped() == store
        assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
        traffic(*sweep, "output=calm")
        assert mirrored("disturbed") == mirrored("calm")
        assert [own[:2] for own in mirrored("calm")] == [("FINISHED", n > 0) for n in range(4)]
        assert len(runs_in("traffic")) == 8


def test_offline_runs_arrive_with_their_curves_and_a_killed_one_is_closed(traffic):
    ensemble = ["train", *NETWORK, "model.members=2"]
    traffic(*ensemble, *TINY, "output=online")
    traffic(*ensemble, *OFFLINE, "output=outputs/offline")
    shutil.rmtree("outputs/offline/checkpoints")
    traffic(*NAIVE, "mlflow.enabled=false", "output=outputs/killed")
    killed = RunFolder(Path("outputs/killed"))
    killed.update(status="running")
    traffic("sync")
    online, offline = run_of("online"), run_of("outputs/offline")
    assert offline.data.metrics == online.data.metrics
    assert curve(offline, "member_1/train_loss") == curve(online, "member_1/train_loss") != []
    assert run_of(killed.path).info.status == "KILLED"
    assert not trafficcli.sync(["online", "outputs/*"]).changed
    assert "no run folder" in refused(traffic, "sync", "runs=[nowhere]")


def test_an_extended_run_has_its_new_settings_and_a_copy_has_a_run_of_its_own(traffic):
    traffic("train", *NETWORK, *TINY, "output=run")
    first = run_of("run")
    kept = artifacts(first, "outputs/mlartifacts")
    shutil.copytree("run", "copy")
    traffic("train", "resume=copy", "training.epochs=3")
    assert "superseded_by" not in run_of("run").data.tags
    assert artifacts(first, "outputs/mlartifacts") == kept

    traffic("train", "resume=run", "training.epochs=4")
    extended = run_of("run")
    assert (extended.data.params["training.epochs"], extended.info.run_name) == ("4", "run")
    assert [step for step, _ in curve(extended, "train_loss")] == [1, 2, 3, 4]
    assert client().get_run(first.info.run_id).data.tags["superseded_by"] == extended.info.run_id
    assert not trafficcli.sync(["run", "copy"]).changed

    shutil.copytree("run", "twin")
    shutil.move("copy", "moved")
    traffic("sync", "runs=[twin,moved,run]")
    assert run_of("run").info.run_id == extended.info.run_id != run_of("twin").info.run_id
    assert len(runs_in("traffic")) == 4


def test_the_experiment_comes_from_the_config_or_the_environment_and_may_be_deleted(
    traffic, monkeypatch
):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "roads")
    traffic(*NAIVE)
    traffic(*NAIVE, "mlflow.experiment=traffic")
    assert len(runs_in("roads")) == len(runs_in("traffic")) == 1
    client().delete_experiment(client().get_experiment_by_name("roads").experiment_id)
    assert "mlflow experiments restore" in traffic(*NAIVE)
    assert [run.info.status for run in runs_in("roads-2")] == ["FINISHED"]


@pytest.mark.skipif(
    Version(mlflow.__version__) < Version("3.18"), reason="MLflow opens no store of a later MLflow"
)
def test_a_store_of_the_first_release_opens_after_a_move(traffic, monkeypatch):
    with tarfile.open(Path(__file__).parents[1] / "releases/fdfbe6e/project.tar.xz") as archive:
        archive.extractall(filter="data")
    shutil.copy("data.csv", "project")
    monkeypatch.chdir("project")
    monkeypatch.setattr(os, "execv", lambda *_: None)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    traffic("ui", f"port={free_port()}")
    old = run_of("runs/kf")
    assert old.info.artifact_uri.startswith(Path.cwd().as_uri())
    assert "model" in {own.path for own in client().list_artifacts(old.info.run_id)}
    traffic(*NAIVE, "output=new")
    assert Path("model/model.json") in artifacts(run_of("new"), "outputs/mlartifacts")
    count = len(runs_in("traffic"))
    traffic("sync", "runs=[runs/kf,whole/sweep]")
    assert len(runs_in("traffic")) == count


def test_a_copied_project_keeps_its_runs_and_leaves_the_originals_artifacts(traffic, monkeypatch):
    traffic(*NAIVE, "output=outputs/run")
    shutil.copytree("outputs", "copy/outputs")
    original = files("outputs/mlartifacts")
    monkeypatch.chdir("copy")
    traffic("sync")
    (run,) = runs_in("traffic")
    assert run.info.artifact_uri.startswith(Path.cwd().as_uri())
    assert files("../outputs/mlartifacts") == original


def test_ui_takes_a_sqlite_uri_with_a_query(traffic, monkeypatch):
    uri, started = "sqlite:///outputs/mlflow.db?timeout=30", []
    monkeypatch.setattr(os, "environ", os.environ | {"MLFLOW_TRACKING_URI": uri})
    monkeypatch.setattr(os, "execv", lambda _, words: started.extend(words))
    traffic("ui", f"port={free_port()}")
    assert uri in started
    assert sqlite_file("sqlite:///file:outputs/mlflow.db?uri=true") == sqlite_file(uri)


def test_a_file_store_and_rejected_credentials_get_their_own_advice(traffic, monkeypatch):
    class Refusing(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(401)

    monkeypatch.setenv("MLFLOW_TRACKING_URI", Path("mlruns").resolve().as_uri())
    assert "sqlite:///PATH" in traffic(*NAIVE, "output=run")
    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{server.server_port}"
        )
        message = refused(traffic, "sync", "runs=[run]")
        server.shutdown()
    assert "MLFLOW_TRACKING_TOKEN" in message
    assert "secret" not in message
