import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import requests

from trafficcli._config.composing import choices, compose
from trafficcli._config.request import Request
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.splits import FitData, Split
from trafficcli.data.task import Task
from trafficcli.runs.spec import Spec

SMALL = ["training=smoke", "dataset.days=5", "dataset.detectors=2"]
QUICK = [*SMALL, "mlflow.enabled=false", "report=false"]
TASK = Task(history=6, horizon=3)


@cache
def config_of(*overrides):
    return compose(Request(overrides))


def spec_of(*overrides):
    return Spec.of(config_of(*overrides))


def forecasters():
    """The names of the models of detector data."""
    return [name for name in choices("model") if "task" in config_of(f"model={name}")]


def panel_of(values, interval="5min", variable="speed", **more):
    """A panel of one variable from [time, sensor]."""
    values = np.asarray(values, dtype=float)
    times = pd.date_range("2024-01-01", periods=len(values), freq=interval)
    sensors = tuple(f"s{index}" for index in range(values.shape[1]))
    return Panel(times, sensors, (variable,), values[..., None], pd.Timedelta(interval), **more)


@cache
def daytime_corridor():
    """A week from 06:00 to 11:00: jams, outages and nightly skips, with the readings as truth."""
    panel = simulate_corridor(detectors=5, days=8, seed=0).select(["d2", "d3", "d4", "route"])
    return replace(panel.rows((panel.times.hour >= 6) & (panel.times.hour < 11)), truth=None)


def fit_data(panel, task=TASK):
    return FitData.before_test(panel, task, Split().periods(panel))


def read(path, **options):
    return Files(path=str(path), **options).read()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def serving(words, port):
    """Run an `mlflow` command that listens on loopback, and yield its address once it answers."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    command = [sys.executable, "-m", "mlflow", *words, "--host", "127.0.0.1", "--port", str(port)]
    server = subprocess.Popen([*command, "--workers", "1"], env=environment, start_new_session=True)
    try:
        for _ in range(600):
            assert server.poll() is None
            with suppress(requests.ConnectionError):
                requests.get(f"http://127.0.0.1:{port}/health", timeout=120)
                break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def small_words(name):
    """A model with seconds of training, and at most two members."""
    words = [f"model={name}", "training=smoke", "training.batch_size=4", "device=cpu"]
    several = config_of(*words)["model"].get("members", 1) > 2
    return [*words, *["model.members=2"] * several]


def small_spec(name):
    return spec_of(*small_words(name))
