import functools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

import trafficcli
from tests.support.helpers import SMALL, config_of, free_port, serving
from trafficcli._studies.sweep.alike import CommonGround
from trafficcli._studies.sweep.plots import is_geometric, sweep_plots
from trafficcli._studies.sweep.search import Search, Span
from trafficcli.errors import Pruned, UserError
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.store import tracking_uri
from trafficcli.runs.parallel import Launcher, Parallel

SWEEP = ["sweep", "model=kf", *SMALL, "output=s"]
UNTRACKED = [*SWEEP, "mlflow.enabled=false"]


def trials(folder="s"):
    return pd.read_csv(f"{folder}/trials.csv").drop(columns="fit_seconds")


def test_a_grid_records_failures_and_chooses_on_validation(traffic):
    printed = traffic(
        *UNTRACKED, "model.eta=range(100,20100,10000)", "model.omega=0.5,1,1.5", "sweep.metric=mae"
    )
    table = trials()
    assert "4 finished, 2 failed" in printed
    assert table["error"][2].startswith("model.omega=1.5 is not valid")
    assert list(table["model.eta"]) == [100] * 3 + [10100] * 3
    assert {"heat_map", "parameter_1", "trade_off"} <= {
        plot.stem for plot in Path("s/plots").iterdir()
    }

    best = table.loc[table["mae"].idxmin()]
    traffic("train", "config=s/best.yaml", "output=best", "report=false")
    run = RunFolder.open(Path("best"))
    assert (run.config["model"]["eta"], run.config["model"]["omega"]) == (
        best["model.eta"],
        best["model.omega"],
    )
    assert run.metrics["validation"]["mae"] == pytest.approx(best["mae"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to sweep"),
        (["model.etaa=1,2"], "Did you mean 'eta'"),
        (["model.omega=2,3"], "model.omega=2 is not valid"),
        (["model.eta=1,2", "sweep.metric=r2"], "sweep.metric=r2"),
        (["model.eta=1,2", "sweep.show=[mae,raw_pcip]"], "Did you mean 'raw_picp'"),
        (["model.eta=range(0,99999999)"], "10,000 points"),
        (["sweep=lambda"], "no setting 'model.lam'"),
        (["model.eta=1,2", "launcher=slurm"], "login node"),
    ],
)
def test_a_mistake_in_a_sweep_leaves_nothing(traffic, words, message, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert message in traffic(*UNTRACKED, *words, status=2)
    assert not Path("s").exists()


def test_a_sweep_chooses_by_a_raw_score_and_shows_the_chosen_ones(traffic):
    words = ["sweep.metric=raw_ece_squared", "sweep.show=[r2,raw_mpiw_captured]"]
    printed = traffic(*UNTRACKED, "model.window=0,3,30", *words)
    assert "Raw width (captured)" in printed
    assert "RMSE" not in printed
    scores = [run.metrics["validation"] for run in RunFolder(Path("s")).started]
    for name in ("picp", "mpiw_captured", "ece_squared"):
        assert list(trials()[f"raw_{name}"]) == pytest.approx([own["raw"][name] for own in scores])
    assert {"mape", "r2"} <= set(trials())
    assert RunFolder(Path("s")).record["best_trial"] == trials()["raw_ece_squared"].idxmin()


@pytest.mark.parametrize(
    ("model", "values"), [("persistence", "2,12,24"), ("dlm", "int(interval(2,24))")]
)
def test_one_forecast_gets_one_score_whatever_the_history(traffic, model, values):
    words = [f"model={model}", *SMALL, "dataset.hours=[6,11]", "mlflow.enabled=false"]
    search = ["sweep.trials=3"] * ("interval" in values)
    traffic("sweep", *words, f"task.history={values}", "sweep.metric=mae", *search, "output=s")
    own = [run.metrics["validation"] for run in RunFolder(Path("s")).started]
    assert len({scores["mae"] for scores in own}) > 1
    fewest = min(own, key=lambda scores: scores["points"])
    assert list(trials()["mae"]) == pytest.approx([fewest["mae"]] * 3)
    assert set(trials()["points"]) == {fewest["points"]}
    if search:
        assert list(trials()["interval_score"]) == pytest.approx([fewest["interval_score"]] * 3)
        study = Search({}, 3, Path("s/optuna.log").resolve(), 0, False).study
        assert len({round(trial.value, 6) for trial in study.trials}) == 1
    page = Path("s/report.html").read_text("utf-8")
    assert "They make no difference" in page
    assert "test period" not in page


def test_no_winner_is_named_over_horizons_or_levels():
    levels = [config_of(*SMALL, f"task.level={level}") for level in (0.5, 0.9)]
    assert "task.level" in CommonGround(levels).obstacle
    horizons = {"task.horizon": [1, 3]}
    found = trafficcli.sweep(None, "persistence", horizons, overrides=[*SMALL, UNTRACKED[-1]])
    assert "differ in their task.horizon" in " ".join(repr(found).split())
    assert "None can be named" in found.report.read_text("utf-8")
    assert not (found.path / "best.yaml").exists()
    with pytest.raises(UserError, match="no best trial"):
        _ = found.best


def test_searches_from_different_seeds_share_no_trial(tmp_path):
    def proposals(seed):
        search = Search({"x": Span(0, 1)}, 8, tmp_path / str(seed), seed, prune=False)
        return {parameters["x"] for _, parameters in search.trials()}

    assert len(proposals(0) | proposals(1)) == 16


def test_a_grid_has_a_line_for_each_value_of_the_other_parameter():
    grid = pd.MultiIndex.from_product([[10, 100, 1000], [0.9, 1.0]], names=["eta", "omega"])
    table = grid.to_frame(index=False).assign(trial=range(6), status="finished", mae=1.0)
    table = table.assign(mape=[6.0, 5, 4, 3, 2, 1], raw_ece=[1.0, 2, 9, 3, 4, 5])
    plots = sweep_plots(table, ["eta", "omega"], "mae", "", 0.95, ["mape", "raw_ece"])
    plots = {plot.name: plot for plot in plots}
    mape, ece = plots["parameter_1"].axes
    assert {line.label: list(line.y) for line in mape.series} == {
        "omega=0.9": [6, 4, 2],
        "omega=1": [5, 3, 1],
    }
    assert (ece.y_label, ece.log_x, plots["parameter_2"].axes[0].log_x) == ("Raw ECE", True, False)
    front = plots["trade_off"].axes[0].series[-2]
    assert (list(front.x), list(front.y)) == ([1, 2, 3, 5, 6], [5, 4, 3, 2, 1])


@pytest.mark.parametrize(
    ("values", "geometric"),
    [
        ([4, 8, 16], True),
        ([11, 23, 83, 168], True),
        ([0.01, 0.1, 0.5, 1, 5], True),
        ([1000, 2000, 3000, 4000, 5000, 6000], False),
        ([1, 2, 3, 4, 6, 8], False),
        ([0.97, 0.99, 0.995, 1], False),
        ([0, 1, 10, 100], False),
    ],
)
def test_a_geometric_grid_gets_a_log_axis(values, geometric):
    assert is_geometric(np.array(values)) == geometric


def test_multirun_takes_hydras_syntax(traffic):
    traffic(
        "train",
        "-m",
        "model=glob(persist*)",
        "dataset.sensors=[d1],[d1,d2]",
        *SMALL,
        "hydra.sweep.dir=s",
        "mlflow.enabled=false",
        "report=false",
    )
    assert [RunFolder(path).layout.sensors for path in sorted(Path("s/runs").iterdir())] == [
        ("d1",),
        ("d1", "d2"),
    ]


def test_a_search_stays_in_its_space_and_can_be_extended(traffic):
    space = [
        "model.eta=tag(log,interval(10,10000))",
        "model.window=int(interval(0,9))",
        "model.shrink_to=zero,pooled",
    ]
    traffic(*UNTRACKED, *space, "sweep.trials=2")
    first = trials()
    traffic("sweep", "resume=s", "sweep.trials=4")
    table = trials()
    pd.testing.assert_frame_equal(table[:2], first)
    assert table["model.eta"].between(10, 10000).sum() == table["model.eta"].nunique() == 4
    assert table["model.window"].dtype.kind == "i"
    assert "being resumed" in traffic("sweep", "resume=s", "seed=2", status=2)


def test_a_trial_that_lags_the_others_is_pruned(tmp_path):
    search, outcomes = Search({"x": Span(0, 1)}, 6, tmp_path / "journal", 0, prune=True), []
    for number, _ in search.trials():
        loss, watch = [1, 2, 3, 4, 9, 0][number], search.watcher(number)
        try:
            for epoch in range(1, 6):
                watch(epoch, {"validation_loss": loss})
            outcomes.append("finished")
        except Pruned:
            outcomes.append("pruned")
        search.tell(number, outcomes[-1], loss)
    assert outcomes == ["finished"] * 4 + ["pruned", "finished"]


def test_killed_and_resumed_a_parallel_sweep_has_each_trial_once(traffic):
    grid = ["model.eta=10,100,1000", "model.omega=0.9,1"]
    process = subprocess.Popen([sys.executable, "-m", "trafficcli", *SWEEP, *grid, "jobs=2"])
    while len(list(Path("s/runs").glob("*/metrics.json"))) < 2:
        assert process.poll() is None
        time.sleep(0.02)
    process.send_signal(signal.SIGKILL)
    process.wait()
    time.sleep(0.5)
    done = {
        path: path.stat().st_mtime_ns
        for path in Path("s/runs").glob("*/metrics.json")
        if RunFolder(path.parent).record["status"] == "finished"
    }
    assert len(done) < 6

    traffic("sweep", "resume=s", "jobs=1")
    assert all(path.stat().st_mtime_ns == written for path, written in done.items())
    traffic("sweep", "model=kf", *SMALL, *grid, "output=straight", "mlflow.enabled=false")
    pd.testing.assert_frame_equal(trials(), trials("straight"))
    client = MlflowClient(tracking_uri())
    runs = client.search_runs([client.get_experiment_by_name("traffic").experiment_id])
    parent = RunFolder(Path("s")).record["mlflow_run_id"]
    children = [
        run.info.run_name for run in runs if run.data.tags.get("mlflow.parentRunId") == parent
    ]
    assert (len(runs), len(set(children))) == (7, 6)
    assert {run.info.status for run in runs} == {"FINISHED"}


def test_a_worker_that_dies_costs_one_task():
    tasks = [functools.partial(os._exit, 1), *(functools.partial(pow, 2, k) for k in range(4))]
    jobs = [job for _, job in Parallel(jobs=2).run(tasks, Path())]
    assert sorted(job.result() for job in jobs if not job.exception()) == [1, 2, 4, 8]


def test_submitit_runs_trials_that_log_to_a_real_server(traffic, monkeypatch):
    with serving(["server", "--backend-store-uri", "sqlite:///server.db"], free_port()) as url:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        assert "mlflow_failed" not in traffic(
            *SWEEP, "model.eta=10,1000", "launcher=submitit_local", "jobs=2"
        )
        client, record = MlflowClient(url), RunFolder(Path("s/runs/001")).record
        run = client.get_run(record["mlflow_run_id"])
        assert run.data.metrics["validation/mae"] == pytest.approx(trials()["mae"][1])
        assert "model" in {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert list(trials()["status"]) == ["finished"] * 2
    assert len(list(Path("s/jobs").glob("*_result.pkl"))) == 2


def test_the_slurm_script_has_the_configured_resources(monkeypatch):
    Path("bin").mkdir()
    for name, body in {
        "sbatch": "echo Submitted batch job 42",
        "srun": "",
        "scancel": "",
        "sacct": "",
    }.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{body}\n")
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/launcher/slurm.yaml").read_text())
    config["parameters"] |= {"slurm_partition": "gpu", "gpus_per_node": 1}
    Parallel(launcher=Launcher(**config))._slot(Path("jobs")).submit(functools.partial(pow, 2, 3))
    script = Path("jobs/42_submission.sh").read_text()
    for option in ("partition=gpu", "time=120", "cpus-per-task=4", "mem=16GB", "gpus-per-node=1"):
        assert f"#SBATCH --{option}\n" in script
    assert "--account" not in script
    assert sys.executable in script
