"""Load a long CSV with the reader, and with `pyarrow.csv.read_csv` plus a pivot.

Each measurement runs in a process of its own, so that peak memory is its own too.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from trafficcli.data.datasets.files import Files

SENSORS = 200


def write(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=rows // SENSORS, freq="5min", unit="s")
    columns = {
        "time": times.repeat(SENSORS),
        "sensor": pa.array([f"S{k:04}" for k in range(SENSORS)]).take(np.arange(rows) % SENSORS),
        "speed": rng.uniform(10, 130, rows).round(1),
        "flow": rng.integers(0, 600, rows),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def ours(path: Path) -> None:
    Files(path=str(path)).load()


def peer(path: Path) -> None:
    pyarrow.csv.read_csv(path).to_pandas().pivot(index="time", columns="sensor")


def timed(work, *arguments) -> tuple[float, float]:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(work, *arguments) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, work, *arguments).result()


if __name__ == "__main__":
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000_000, 10_000_000):
            path = Path(folder, "long.csv")
            measure(write, path, rows)
            (own, memory), (other, _) = measure(ours, path), measure(peer, path)
            seconds.append(own)
            print(
                f"{rows:>10,} rows: {own:.2f} s, {memory:.2f} GB; {own / other:.2f} times pyarrow "
                "+ pivot"
            )
    print(f"Ten times the rows take {seconds[1] / seconds[0]:.1f} times as long.")
