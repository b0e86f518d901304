"""How long a user waits: for `--help`, a forecast with no run, and one from a loaded model."""

import subprocess
import sys
import tempfile
import timeit
from functools import partial

import pandas as pd

from trafficcli._config.composing import compose
from trafficcli._config.request import Request
from trafficcli.calibration.predictor import Predictor
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.splits import FitData, Split
from trafficcli.data.task import Task
from trafficcli.runs.spec import Spec
from trafficcli.runs.trained import TrainedModel
from trafficcli.training.settings import FitOptions


def seconds_of(*words: str) -> float:
    command = [sys.executable, "-m", "trafficcli", *words]
    ask = partial(subprocess.run, command, capture_output=True, check=True)
    return min(timeit.repeat(ask, number=1, repeat=3))


if __name__ == "__main__":
    print(f"traffic --help: {seconds_of('--help'):.2f} s")

    month = simulate_corridor(detectors=200, days=30, seed=0)
    month = month.select(month.sensors[:200])  # Without the sensor for the whole route.
    speeds = pd.DataFrame(month.readings("speed"), month.times.rename("time"), month.sensors)
    with tempfile.TemporaryDirectory() as folder:
        speeds.round(1).to_csv(export := f"{folder}/speed.csv")
        seconds = seconds_of("forecast", f"data={export}", "task.horizon=1h")
    print(f"the next hour from a month of 200 simulated sensors, with no run: {seconds:.1f} s")

    panel, task = simulate_corridor(detectors=192, days=2, seed=0), Task(history=15, horizon=10)
    data = FitData.before_test(panel, task, Split().periods(panel))
    latest = panel.rows(slice(-task.history, None))
    for name in ("blend", "anyroad", "gru_kf", "dgcn", "mlp"):
        spec: Spec = Spec.of(compose(Request([f"model={name}", "training=smoke"])))
        trained = TrainedModel(Predictor.fit(spec.model, data, FitOptions(spec.training)), {})
        seconds = min(timeit.repeat(partial(trained.forecast_panel, latest), number=1, repeat=5))
        print(f"{name}, 193 sensors from {task.history} steps in memory: {1e3 * seconds:.0f} ms")
