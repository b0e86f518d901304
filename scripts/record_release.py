"""Record a release, so that the tests can hold every later one to it.

    PYTHONPATH=ITS_CHECKOUT python scripts/record_release.py tests/releases/NAME [RUN ...]

This writes `surface.json`, with the public names and the config keys, and `project.tar.xz`, a
project folder of tiny runs on simulated data, with their forecasts and an MLflow store. With names
of `RUNS`, it records those and the studies alone, as a sample of the release's format.
"""

import contextlib
import json
import os
import shutil
import sqlite3
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import release_surface

import trafficcli
from trafficcli.cli import main
from trafficcli.data.resampling import resample
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.trajectories.junction import simulate_junction
from trafficcli.training.checkpoint import TrainingState

# Stands for the project folder wherever a run stores an absolute path.
PROJECT = "/project"
QUIET = "training=smoke report=false device=cpu"
UNTRACKED = f"{QUIET} mlflow.enabled=false"
ROAD = (
    "data=simulated.csv dataset.graph=edges.csv dataset.hours=[5,11] task.history=4 task.horizon=2"
)
JOURNEY = "data=simulated.csv dataset.route.sensors=[d2,d3,d4] dataset.route.lengths=[2,2,2]"
COUNTS = (
    "data=counts.csv dataset.holidays=NL dataset.timezone=Europe/Amsterdam task.horizon=3h "
    "dataset.split.validation=0.8 dataset.split.test=0.95"
)
TRACKS = "dataset.recordings=3 dataset.seconds=6"
SMALL_POOL = (
    "model.pool.graph_wavenet.hidden=4 model.pool.astgcn.hidden=4 model.pool.astgcn.readout=4"
)
ON_THE_ROAD = {
    "gru_kf_local": "gru_kf model.hidden=4",
    "gru_kf_full": "gru_kf model.hidden=4 model.matrices=full",
    "gru_kf_auto_full": "gru_kf model.hidden=4 model.trusting_start=false",
    "gru_transport": "gru_transport model.hidden=4",
    "gru_kf_paper": "gru_kf_paper model.width=1 model.sequence_length=8",
    "gru_direct": "gru_direct model.hidden=4",
    "blend": f"blend {SMALL_POOL}",
    "anyroad": "anyroad",
    "gbdt": "gbdt model.trees=4",
    "astgcn_ensemble": "astgcn_ensemble model.members=2 model.hidden=4 model.readout=4",
    "astgcn_histogram": "astgcn_histogram model.hidden=4 model.readout=4 model.bins=8",
    "cgomfsm": "cgomfsm model.levels=2 task.target=flow",
    "adaptive_dlm_fixed": "adaptive_dlm model.variance=fixed",
    **{name: f"{name} model.hidden=4" for name in ("lstm", "tcn", "stgcn", "graph_wavenet")},
    **{name: f"{name} model.hidden=4" for name in ("dcnn", "dcrnn", "gat", "gcn", "gcn_lstm")},
    **{name: f"{name} model.hidden=4" for name in ("stid", "staeformer", "unet_stgcn")},
    **{name: name for name in ("kf", "akf", "dlm", "adaptive_dlm", "dgcn", "knn", "ets")},
    **{name: name for name in ("arima", "sarima", "persistence", "historical_average")},
}
RUNS = {
    **{name: f"model={words} {ROAD}" for name, words in ON_THE_ROAD.items()},
    "anyroad_counts": f"model=anyroad {COUNTS}",
    "gbdt_counts": f"model=gbdt model.trees=4 {COUNTS}",
    "mlp_counts": f"model=mlp model.hidden=4 refit=true dataset.known_ahead=[works] {COUNTS}",
    "kf_corridor": "model=kf dataset.days=4 dataset.detectors=2 dataset.hours=[6,9] task.horizon=2",
    "lstm_cnn": f"model=lstm_cnn {JOURNEY} task.horizon=1 model.hidden=4 model.channels=[2] "
    "model.stream_features=4 model.fusion=4",
    "uqnet": f"model=uqnet {TRACKS} model.members=2 model.width=8 model.resolution=2",
    "kinematic": f"model=kinematic {TRACKS}",
}
RESUMED = f"train model=gru_kf model.hidden=4 training.epochs=3 {ROAD}"
STUDIES = {
    "sweep": f"sweep model=mlp model.hidden=4 model.dropout=0.1,0.3 {ROAD}",
    "comparison": f"compare models=[persistence,mlp] model.hidden=4 seeds=2 {ROAD}",
}


def traffic(command: str, status: int = 0) -> None:
    print(f"\n$ traffic {command}", flush=True)
    assert main(command.split()) == status


def write_data() -> None:
    road = simulate_corridor(detectors=5, days=8, seed=0).select(["d2", "d3", "d4"])
    table = resample(road, pd.Timedelta("30min")).to_frame()[["time", "sensor", "speed", "flow"]]
    table = table.round(1).rename(columns={"speed": "speed (km/h)"})
    table.to_csv("simulated.csv", index=False)
    table[table["time"] < table["time"].max().normalize() + pd.Timedelta("8h")].to_csv(
        "latest.csv", index=False
    )
    traffic("inspect dataset.days=1 dataset.detectors=2 dataset.hours=[6,8] save=corridor.csv")
    Path("edges.csv").write_text("from,to\nd2,d3\nd3,d4\n")

    # Over a change of the clock, Easter and King's Day. Its last rows hold only the planned works.
    times = pd.date_range("2024-03-04", "2024-05-06 05:00", freq="h", tz="Europe/Amsterdam")
    rng = np.random.default_rng(0)
    works = rng.random(len(times)) < 0.1
    demand = (1.1 - np.cos(times.hour.to_numpy() / 24 * 2 * np.pi)) * (1 - 0.3 * works)
    demand *= np.where(times.day_of_week < 5, 100, 60)
    counts = pd.concat(
        pd.DataFrame({"time": times, "sensor": name, "count": rng.poisson(size * demand)})
        .assign(works=works.astype(int))
        .assign(count=lambda rows: rows["count"].where(rows["time"] < times[-3]))
        for name, size in {"main": 4, "side": 0.2}.items()
    )
    counts.to_csv("counts.csv", index=False)

    positions = simulate_junction(1, 6, seed=1)[0].positions[:4]
    agent, step = np.nonzero(~np.isnan(positions[..., 0]))
    x, y = positions[agent, step].round(2).T
    columns = {"track_id": agent, "timestamp_ms": 100 * step, "agent_type": "car", "x": x, "y": y}
    pd.DataFrame(columns).to_csv("tracks.csv", index=False)


@contextlib.contextmanager
def interrupted_at_first_checkpoint() -> Iterator[None]:
    save = TrainingState.save

    def save_and_stop(state: TrainingState, path: Path) -> None:
        save(state, path)
        raise KeyboardInterrupt

    with mock.patch.object(TrainingState, "save", save_and_stop):
        yield


def make_runs(names: Iterable[str]) -> None:
    """Each run's forecast from `DATA.csv` goes to `forecasts/DATA/RUN.csv`."""
    later_data = {TRACKS: "tracks", COUNTS: "counts", "data=": "latest", "": "corridor"}
    for name in names:
        words, tracking = RUNS[name], QUIET if name == "kf" else UNTRACKED
        traffic(f"train {words} {tracking} output=runs/{name}")
        data = next(file for mark, file in later_data.items() if mark in words)
        traffic(
            f"forecast run=runs/{name} data={data}.csv save=forecasts/{data}/{name}.csv plot=null"
        )
        shutil.rmtree(f"runs/{name}/checkpoints", ignore_errors=True)

    traffic(f"{RESUMED} {UNTRACKED} output=whole/train")
    for name, command in STUDIES.items():
        traffic(f"{command} {QUIET} output=whole/{name}")
    for name, command in {"train": RESUMED, **STUDIES}.items():
        with interrupted_at_first_checkpoint():
            traffic(f"{command} {UNTRACKED} output=interrupted/{name}", status=130)


def drop_pictures() -> None:
    """Reports would take most of the space, and nothing reads them again."""
    for path in [*Path().rglob("report.html"), *Path().rglob("*.png"), *Path().rglob("*.lock")]:
        path.unlink()


def relocate(folder: Path, old: str, new: str) -> None:
    """Replace a path in every text file and MLflow store under `folder`."""
    for path in folder.rglob("*"):
        if path.suffix in (".json", ".yaml", ".csv", ".md", ".tex"):
            path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
        elif path.suffix == ".db":
            with contextlib.closing(sqlite3.connect(path)) as store:
                statements = "\n".join(store.iterdump()).replace(old, new)
            path.unlink()
            with contextlib.closing(sqlite3.connect(path)) as store:
                store.executescript(f"PRAGMA page_size = 1024; {statements}")


def pack(folder: Path, archive: Path) -> None:
    def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        entry.uid, entry.gid, entry.uname, entry.gname, entry.mtime = 0, 0, "", "", 0
        return entry

    with tarfile.open(archive, "w:xz", preset=9) as tar:
        tar.add(folder, "project", filter=anonymous)


def write_surface(path: Path) -> None:
    """An entry a line, so that the file can be read and searched."""

    def section(entries: dict[str, Any]) -> str:
        return ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items()
        )

    surface = {
        "names": release_surface.public_names(),
        "defaults": release_surface.class_defaults(),
        "configs": dict.fromkeys(release_surface.config_names()),
        "keys": release_surface.config_keys(),
    }
    sections = (f'"{name}": {{\n{section(entries)}\n}}' for name, entries in surface.items())
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    target, sample = Path(sys.argv[1]).resolve(), sys.argv[2:]
    target.mkdir(parents=True)
    print(f"Recording {Path(trafficcli.__file__).parent}")
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    if not sample:
        write_surface(target / "surface.json")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_data()
        make_runs(sample or RUNS)
        drop_pictures()
        relocate(Path(), str(Path.cwd()), PROJECT)
        pack(Path(), target / "project.tar.xz")
