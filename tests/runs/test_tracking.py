import socket
import subprocess
import sys
from pathlib import Path

import pytest
from mlflow import MlflowClient

from tests.support.helpers import QUICK, SMALL
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.store import tracking_uri
from trafficcli.runs.mirror.tracking import Tracker


def test_an_interrupted_run_resumes_to_the_same_weights_in_the_same_mlflow_run(
    traffic, monkeypatch
):
    train, epochs = ["train", "model=gru_kf"], "training.epochs=4"
    traffic(*train, *QUICK, epochs, "output=straight")
    log_metrics = Tracker.log_metrics

    def interrupt(self, metrics, step=0):
        log_metrics(self, metrics, step)
        if step == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Tracker, "log_metrics", interrupt)
    assert "resume=run" in traffic(*train, *SMALL, epochs, "output=run", status=130)
    folder, client = RunFolder.open(Path("run")), MlflowClient(tracking_uri())
    run_id = folder.record["mlflow_run_id"]
    assert client.get_run(run_id).info.status == "KILLED"
    assert "resume=run" in traffic("evaluate", "run=run", status=2)
    assert "data has changed" not in traffic("train", "resume=run")

    weights = "model/weights.safetensors"
    assert Path("run", weights).read_bytes() == Path("straight", weights).read_bytes()
    (run,) = client.search_runs([client.get_experiment_by_name("traffic").experiment_id])
    assert (run.info.run_id, run.info.status) == (run_id, "FINISHED")
    assert [metric.step for metric in client.get_metric_history(run_id, "train_loss")] == [
        1,
        2,
        3,
        4,
    ]
    assert run.data.params["model.dropout"] == "0.1"
    assert run.data.metrics["test/mae"] == folder.metrics["test"]["mae"]
    assert run.data.metrics["test/raw/picp"] == folder.metrics["test"]["raw"]["picp"]
    stored = {artifact.path for artifact in client.list_artifacts(run_id)}
    assert {"checkpoints", "model", "plots", "report.html", "metrics.json"} <= stored


@pytest.mark.parametrize("listening", [False, True])
def test_a_dead_or_silent_server_costs_one_warning(traffic, monkeypatch, listening):
    monkeypatch.setattr("trafficcli.runs.mirror.store.PROBE_SECONDS", 0.2)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listening:
            server.listen()
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{server.getsockname()[1]}"
        )
        printed = traffic("train", "model=persistence", *SMALL, "report=false", "output=run")
    assert printed.count("warning: MLflow") == 1
    assert "secret" not in printed
    assert RunFolder.open(Path("run")).require_finished().metrics["test"]["mae"] > 0


def test_four_runs_at_once_share_a_new_store():
    command = [
        sys.executable,
        "-m",
        "trafficcli",
        "train",
        "model=persistence",
        *SMALL,
        "report=false",
    ]
    processes = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    client = MlflowClient(tracking_uri())
    runs = client.search_runs([client.get_experiment_by_name("traffic").experiment_id])
    assert [run.info.status for run in runs] == ["FINISHED"] * 4
    assert len(list(Path("outputs").glob("*/metrics.json"))) == 4
