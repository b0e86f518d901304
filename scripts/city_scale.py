"""The CPU time and memory to train and forecast on a simulated month of many sensors.

Further arguments go to `traffic train`. 5,000 sensors take many minutes and some GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile


def measure(*words: str) -> str:
    command = [sys.executable, "-m", "trafficcli", *words]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(os.waitstatus_to_exitcode(status))
    return f"{usage.ru_utime + usage.ru_stime:.0f} s and {usage.ru_maxrss / 2**20:.2f} GB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--sensors", type=int, nargs="+", default=[500, 5000])
    given, overrides = parser.parse_known_args()

    for sensors in given.sensors:
        # The simulator adds one sensor for the whole route.
        data = ["dataset=corridor", f"dataset.detectors={sensors - 1}", "dataset.days=30"]
        with tempfile.TemporaryDirectory() as folder:
            options = [f"output={folder}/run", "mlflow.enabled=false", *overrides]
            training = measure("train", f"model={given.model}", *data, *options)
            forecast = measure("forecast", f"run={folder}/run", *data)
        print(f"{given.model} on {sensors} sensors: train {training}; forecast {forecast}")
