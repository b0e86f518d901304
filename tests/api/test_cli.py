import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from plotly.offline import get_plotlyjs

from tests.support.helpers import QUICK, SMALL
from trafficcli.runs.folder import FORMAT_VERSION, RunFolder


def test_train_writes_a_whole_run_folder_that_can_be_moved_and_evaluated(traffic):
    printed = traffic(
        "train", "model=gru_kf", *SMALL, "mlflow.enabled=false", "output=my run (1), é"
    )
    assert "last value" in printed
    assert "corridor (simulated)" in printed
    run = RunFolder.open(Path(shutil.move("my run (1), é", "moved")))
    assert (run.record["format_version"], run.record["status"]) == (FORMAT_VERSION, "finished")
    plots = {
        "forecast",
        "calibration",
        "mahalanobis",
        "loss",
        "error_by_step",
        "transition",
        "correlation",
    }
    assert plots <= {path.stem for path in (run.path / "plots").iterdir()}
    page = run.report.read_text().replace(get_plotlyjs(), "")
    assert "simulated" in page
    assert page.count("<img") == page.count('src="data:image/png') >= len(plots)
    columns = ["time", "sensor", "step", "truth", "mean", "median", "lower", "upper"]
    assert list(pd.read_parquet(run.forecasts))[:8] == columns

    traffic("evaluate", "run=moved", "output=again", "report=false")
    assert RunFolder.open(Path("again")).metrics == run.metrics
    traffic("evaluate", "run=moved", "output=other", "report=false", "dataset.seed=1")
    assert RunFolder.open(Path("other")).metrics["test"]["mae"] != run.metrics["test"]["mae"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trian", "Did you mean 'train'?"),
        ("model=kf", "traffic train model=kf"),
        ("train model=gru_kg", "Did you mean 'gru_kf'?"),
        ("train dataset=m66", "Did you mean 'm6'?"),
        ("train model.etaa=1", "Did you mean 'eta'?"),
        ("train +model.etaa=1", "no setting 'model.etaa'"),
        ("train +modle.eta=1", "Did you mean 'model.eta'?"),
        ("train model=kf model.lam=1", "no setting 'model.lam' for model kf"),
        ("train model=kf model.eta=big", "model.eta=big is not valid"),
        ("train model=kf model.omega=1.5", "less than or equal to 1"),
        ("train model=kf task.level=95", "task.level=95 is not valid"),
        ("train model=kf task.horizon=0", "task.horizon=0"),
        ("train model=kf task.target=sped", "Did you mean 'speed'?"),
        ("train model=kf task.history=9999 dataset.days=3", "Lower task.history"),
        ("train model=kf dataset.sensors=[d9]", "no sensor 'd9'"),
        ("train model=kf dataset=m6", "TRAFFIC_DATA"),
        ("train model=kf device=gpu", "auto, cpu, cuda"),
        ("train model=kf output=/dev/null/run", "output=DIR"),
        ("train model=kf seed=(", "cannot be read"),
        ("train model=kf seed=${nope}", "cannot be composed"),
        ("train kf", "key=value"),
        ("train --fast", "--fast"),
        ("train --config-dir nowhere", "not a folder"),
        ("train resume=nowhere", "does not exist"),
        ("evaluate", "needs run="),
        ("ui", "no MLflow store"),
        ("list modls", "Did you mean 'models'?"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(traffic, words, message, monkeypatch):
    monkeypatch.setenv("TRAFFIC_DATA", "absent")
    printed = traffic(*words.split(), status=2)
    assert message in printed
    assert len(printed.splitlines()) == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize("model", ["kf", "gru_kf"])
def test_cuda_without_a_gpu_is_refused(traffic, model, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert "device=cpu" in traffic("train", f"model={model}", "device=cuda", status=2)


def test_nothing_is_overwritten(traffic):
    train = ["train", "model=persistence", *QUICK]
    traffic(*train, "output=run")
    before = Path("run/run.json").read_bytes()
    assert "will not be overwritten" in traffic(*train, "output=run", status=2)
    assert "will not be overwritten" in traffic(*train, "output=run/run.json", status=2)
    assert "already finished" in traffic("train", "resume=run")
    assert "seed differs" in traffic("train", "resume=run", "seed=1", status=2)
    assert Path("run/run.json").read_bytes() == before


def test_a_saved_config_gives_the_same_run(traffic):
    traffic("train", "model=historical_average", *QUICK, "output=first")
    traffic("train", "config=first/config.yaml", "output=second")
    assert Path("first/metrics.json").read_text() == Path("second/metrics.json").read_text()


def test_a_users_own_model_and_config_dir(traffic, monkeypatch):
    guide = (Path(__file__).parents[2] / "docs/extending.md").read_text().split("## Any other")[1]
    Path("my conf/model").mkdir(parents=True)
    Path("my_models.py").write_text(guide.split("```python\n")[1].split("```")[0])
    Path("my conf/model/reverting.yaml").write_text(guide.split("```yaml\n")[1].split("```")[0])
    monkeypatch.syspath_prepend(Path.cwd())
    words = ["--config-dir", "my conf", "model=reverting", "model.keep=0.5", *QUICK]
    assert yaml.safe_load(traffic("train", *words, "--cfg", "job"))["model"]["keep"] == 0.5
    assert "step 1: reverting" in traffic("train", *words, "output=run")
    assert "model=reverting" in traffic("list", "--config-dir", "my conf")

    monkeypatch.setenv("TRAFFIC_PLUGINS", "")
    del sys.modules["my_models"]
    assert "TRAFFIC_PLUGINS=my_models" in traffic("evaluate", "run=run", status=2)
    assert "my_models" not in sys.modules


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        (
            "run.json",
            lambda text: text.replace('"format_version": ', '"format_version": 9'),
            "Upgrade",
        ),
        ("model/model.json", lambda text: text[:50], "damaged"),
        (
            "model/model.json",
            lambda text: json.dumps(
                {**json.loads(text), "model": {"_target_": "os.mkdir", "path": "x"}}
            ),
            "subclass of Forecaster",
        ),
        (
            "config.yaml",
            lambda text: text.replace("seed: 0", "seed: ${oc.env:HOME}", 1),
            "seed=${oc.env:HOME}",
        ),
    ],
)
def test_a_run_folder_is_data_and_nothing_more(traffic, file, change, message):
    traffic("train", "model=persistence", *QUICK, "output=run")
    path = Path("run", file)
    path.write_text(change(path.read_text()))
    assert message in traffic("evaluate", "run=run", status=2)


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"torch", "mlflow", "numpy"}),
        (["train", "model=kf", *SMALL, "report=false"], {"torch"}),
    ],
)
def test_heavy_libraries_are_imported_only_where_needed(words, unwanted):
    code = f"import sys, trafficcli.cli as c; assert c.main({words}) == 0; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not unwanted & set(done.stdout.splitlines()[-1].split())


def test_the_wheel_runs_from_an_empty_folder(tmp_path):
    root, site = Path(__file__).parents[2], tmp_path / "site"
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    example = (root / "docs/python.md").read_text().split("```python\n")[1].split("```")[0]
    words = ["train", "model=persistence", *SMALL, "mlflow.enabled=false", "output=run"]
    code = f"""
import trafficcli.cli
assert 'site' in trafficcli.cli.__file__ and trafficcli.cli.main({words}) == 0
road = {{'dataset.days': 4, 'dataset.detectors': 2, 'dataset.hours': [6, 9]}}
frame = trafficcli.inspect('corridor', overrides=road).table
latest_frame = frame.tail(60)
{example.replace('"model.lam": 0.8', '"model.lam": 0.8, "training": "smoke"')}
assert '<table>' in run._repr_html_()
"""
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(site)}, check=True
    )
    assert Path("run/report.html").exists()
    assert len(list(Path("outputs").glob("*/leaderboard.csv"))) == 1
