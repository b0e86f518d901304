"""A command that fails changes nothing, and inputs are never outputs."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from filelock import FileLock

import trafficcli
from tests.support.records import (
    NETWORK,
    OFFLINE,
    files,
    forecast,
    record,
    refused,
    results,
    stopping_after,
    write_data,
)
from trafficcli._studies.children import Child, forget_data
from trafficcli._studies.sweep.search import Search, Span
from trafficcli.errors import UserError
from trafficcli.files import atomic, write_text
from trafficcli.reporting.text.export import picture_beside
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("_quick")
TRAIN = ["train", *NETWORK, *OFFLINE]
FURTHER = ["train", "resume=run", "training.epochs=4"]
SWEEP = ["sweep", "model=persistence", "seed=0,1", "output=study"]
EDGES = "from,to,weight\na,b,{}\n"


@pytest.fixture(autouse=True)
def _data(_own_folder):
    write_data()


def test_a_refused_resume_changes_nothing_and_the_right_one_then_trains(traffic):
    traffic(*TRAIN, "output=run")
    write_data(seed=1)
    assert "data has changed" in refused(traffic, *FURTHER)
    write_data()
    with FileLock("run/.lock"):
        assert "Another process" in refused(traffic, *FURTHER)
    for idle in ("training.epochs=1", "training.learning_rate=0.1"):
        assert "Raise one of them" in refused(traffic, "train", "resume=run", idle)
    shutil.move("run/checkpoints", "away")
    assert "checkpoints is gone" in refused(traffic, *FURTHER)
    shutil.move("away", "run/checkpoints")

    traffic(*FURTHER)
    traffic(*TRAIN, "training.epochs=4", "output=straight")
    assert results("run") == results("straight")
    assert Path("run/config.yaml").read_text() == Path("straight/config.yaml").read_text()


def test_a_finished_model_stays_in_use_until_its_successor_is_complete(traffic):
    traffic(*TRAIN, "dataset.keep_copy=true", "output=run")
    before, expected = files("run"), forecast("run")
    assert "stays in use" in traffic(*FURTHER, "training.learning_rate=1e30", status=1)
    with stopping_after(1):
        assert "resume=run`" in traffic(*FURTHER, status=130)
    assert before.items() <= files("run").items()
    assert forecast("run") == expected
    traffic("evaluate", "run=run", "output=scored", "report=false")

    traffic("train", "resume=run")
    traffic(*TRAIN, "training.epochs=4", "output=straight")
    assert results("run") == results("straight")
    assert Path(RunFolder(Path("run")).config["dataset"]["path"]).samefile("run/data/data.csv")


def test_an_interrupted_refit_is_not_the_start_of_a_longer_runs_refit(traffic):
    with stopping_after(3):
        traffic(*TRAIN, "refit=true", "output=run", status=130)
    traffic(*FURTHER)
    traffic(*TRAIN, "refit=true", "training.epochs=4", "output=straight")
    assert results("run") == results("straight")


def test_an_interrupted_evaluation_is_not_told_to_resume(traffic, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    traffic("train", "model=persistence", *OFFLINE, "output=run")
    monkeypatch.setattr(DetectorRun, "_score", interrupt)
    messages = [
        traffic("evaluate", "run=run", "output=scored", status=130),
        refused(traffic, "evaluate", "run=run", "output=scored"),
        refused(traffic, "forecast", "run=scored", "data=data.csv"),
    ]
    assert "run it again" in messages[0]
    assert not [message for message in messages if "resume=" in message]


def test_no_input_is_saved_over(traffic):
    Path("edges.csv").write_text(EDGES.format(1))
    Path("link.csv").symlink_to("data.csv")
    Path("link.png").symlink_to("data.csv")
    os.link("data.csv", "twin.csv")
    traffic("train", "model=persistence", *OFFLINE, "output=run")
    for words in [
        "inspect data=data.csv save=data.csv",
        "inspect data=data.csv save=link.csv",
        "inspect data=link.csv save=twin.csv",
        "inspect data=da*.csv save=data.csv",
        "inspect data=data.csv save=new.csv plot=link.png",
        "inspect data=data.csv dataset.graph=edges.csv save=edges.csv",
        "forecast run=run data=data.csv save=link.csv",
        "forecast run=run data=data.csv save=run/forecasts.parquet",
    ]:
        assert "is an input" in refused(traffic, *words.split(), "overwrite=true")
    with pytest.raises(UserError, match="is an input"):
        trafficcli.inspect("data.csv").save("data.csv", overwrite=True)


def test_only_an_earlier_forecasts_picture_is_replaced_unasked(traffic):
    traffic("train", "model=persistence", *OFFLINE, "output=run")
    traffic("forecast", "run=run", "data=data.csv", "save=ours.csv")
    Path("theirs.png").write_bytes(b"a photograph")
    assert picture_beside(Path("ours.csv"), overwrite=True) == Path("ours.png")
    assert picture_beside(Path("ours.csv"), overwrite=False) is None
    assert picture_beside(Path("theirs.csv"), overwrite=True) is None
    assert picture_beside(Path("new.csv"), overwrite=False) == Path("new.png")


def test_a_write_follows_a_link_keeps_the_mode_and_reaches_the_disk_first(monkeypatch):
    target, link, seen = Path("private.txt"), Path("link.txt"), []
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    monkeypatch.setattr(os, "fsync", lambda own: seen.append((os.fstat(own), target.read_text())))
    write_text(link, "new")
    assert (link.is_symlink(), target.read_text()) == (True, "new")
    assert target.stat().st_mode & 0o777 == 0o600
    flushed = [(status.st_ino, content) for status, content in seen]
    assert flushed == [(target.stat().st_ino, "old"), (Path().stat().st_ino, "new")]


def test_a_full_disk_names_the_file():
    with pytest.raises(OSError, match=r"out\.csv"), atomic(Path("out.csv")):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("command", ["sweep", "compare"])
def test_a_study_is_not_resumed_on_other_data_or_another_graph(traffic, command):
    words = [*NETWORK, "seed=0,1"] if command == "sweep" else ["models=[mlp]", "training=smoke"]
    Path("edges.csv").write_text(EDGES.format(1))
    with stopping_after(1):
        traffic(command, *words, *OFFLINE, "dataset.graph=edges.csv", "output=study", status=130)
    Path("edges.csv").write_text("from,to,weight\nb,a,1\n")
    assert "graph" in refused(traffic, command, "resume=study")
    write_data(seed=1)
    assert "data has changed" in refused(traffic, command, "resume=study")


def test_each_trial_of_a_resumed_sweep_must_find_its_own_data():
    write_data(path="other.csv")
    paths, quiet = {"dataset.path": ["data.csv", "other.csv"]}, ["mlflow.enabled=false"]
    trafficcli.sweep(None, "persistence", paths, overrides=["dataset=file", *quiet], output="s")
    write_data(seed=1, path="other.csv")
    with pytest.raises(UserError, match=r"data has changed since the run in s.runs.001"):
        trafficcli.sweep(resume="s")


def test_trials_are_not_ranked_if_the_data_changed_between_them(traffic, monkeypatch):
    def change_data(child, job):
        write_data(seed=1)
        forget_data()  # As another worker would not have it.

    monkeypatch.setattr(Child, "settle", change_data)
    assert "data changed between" in traffic(*SWEEP, *OFFLINE, status=2)
    assert not Path("study/best.yaml").exists()


def test_a_resumed_sweep_keeps_the_config_file_that_it_began_with(traffic):
    traffic("train", "model=kf", *OFFLINE, "output=run")
    given = Path(shutil.copy("run/config.yaml", "mine.yaml"))
    traffic("sweep", "config=mine.yaml", "model.eta=10,1000", "output=study")
    whole, config = results("study"), yaml.safe_load(given.read_text())
    shutil.rmtree("study/runs")
    config["task"]["horizon"] = 2
    config["model"] = {"_target_": "trafficcli.models.baselines.naive.Persistence"}
    given.write_text(yaml.safe_dump(config))
    assert "began with" in refused(traffic, "sweep", "resume=study", "config=mine.yaml")
    traffic("sweep", "resume=study")
    assert results("study") == whole


def test_a_grid_cannot_become_a_search_and_a_search_keeps_its_new_length(traffic):
    traffic(*SWEEP, *OFFLINE)
    assert "is a grid" in refused(traffic, "sweep", "resume=study", "sweep.trials=3")
    traffic(*SWEEP[:-1], *OFFLINE, "sweep.trials=1", "output=search")
    traffic("sweep", "resume=search", "sweep.trials=2")
    shutil.rmtree("search/runs/001")
    traffic("sweep", "resume=search")
    assert len(pd.read_csv("search/trials.csv")) == 2


def test_a_search_needs_no_symbolic_link_and_outlives_a_torn_journal(monkeypatch):
    def proposals(count):
        return list(Search({"x": Span(0, 1)}, count, Path("journal"), 0, prune=False).trials())

    monkeypatch.delattr(os, "symlink")
    first = proposals(2)
    with Path("journal").open("a") as journal:
        journal.write('{"op_code":')
    assert proposals(4)[:2] == first
    assert all(map(json.loads, Path("journal").read_text().splitlines()))


def test_a_started_trial_takes_the_device_of_the_resume(traffic):
    with stopping_after(1):
        traffic("sweep", *NETWORK, *OFFLINE, "seed=0,1", "output=study", status=130)
    traffic("sweep", "resume=study", "device=cpu")
    assert [run.config["device"] for run in RunFolder(Path("study")).started] == ["cpu", "cpu"]


def test_a_trial_that_another_process_holds_is_left_to_it(traffic):
    with stopping_after(1):
        traffic("sweep", *NETWORK, *OFFLINE, "seed=0,1", "output=study", status=130)
    with FileLock("study/runs/000/.lock"):
        assert "Another process" in traffic("sweep", "resume=study", status=2)
    assert record("study/runs/000")["status"] == "interrupted"
