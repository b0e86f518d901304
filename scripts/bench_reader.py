"""Time the reader on a long CSV, on a folder of daily files, and on files beyond its limits.

Each measurement runs in a process of its own, so that peak memory is its own too. Times are CPU
seconds of all threads. `python scripts/bench_reader.py [long] [folder] [limits]` runs some or all.
"""

import json
import logging
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from trafficcli.data.datasets.files import Files
from trafficcli.errors import UserError

SENSORS = 200
MOST_GB, MOST_SECONDS = 4, 120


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


def timed(work: Callable, *arguments: object) -> tuple[float, float]:
    logging.disable(logging.WARNING)
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure(work: Callable, *arguments: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, work, *arguments).result()


def long_table(folder: Path) -> None:
    for rows in (1_000_000, 10_000_000):
        path = folder / "long.csv"
        measure(write, path, rows)
        (our_seconds, memory), (other, _) = (
            min(measure(ours, path) for _ in range(3)),
            measure(peer, path),
        )
        print(
            f"{rows:,} rows: {our_seconds:.2f} s, {memory:.2f} GB; "
            f"pyarrow and a pivot {other:.2f} s"
        )


def daily_files(folder: Path) -> None:
    rng, hours = np.random.default_rng(0), [f"{hour}:00" for hour in range(24)]
    sensors = pd.Index([f"S{k}" for k in range(600)], name="Site")
    for count in (70, 700):
        (days := folder / str(count)).mkdir()
        for day in pd.date_range("2024-01-01", periods=count):
            table = pd.DataFrame(rng.integers(0, 900, (len(sensors), 24)), sensors, hours)
            table.to_csv(days / f"counts_{day:%Y-%m-%d}.csv")
        print("{} daily files: {:.1f} s, {:.2f} GB".format(count, *measure(ours, days)))
    if data := os.environ.get("TRAFFIC_DATA"):
        print("Münster: {:.1f} s, {:.2f} GB".format(*measure(ours, Path(data, "muenster"))))


def too_large() -> Iterator[tuple[str, str]]:
    """Small files that would grow beyond a limit in each shape."""
    days = pd.date_range("1990-01-01", periods=25_000).strftime("%Y-%m-%d")
    minutes = ",".join(f"{k // 60:02}:{k % 60:02}" for k in range(1440))
    rows = "".join(f"S{k},{day},{'7,' * 1439}9\n" for k, day in enumerate(days[:600]))
    yield "times across", f"Volume\n\nSite,Date,{minutes}\n{rows}"
    rows = "".join(f"S{k % 9},{days[k % 9000]},7,9\n" for k in range(100_000))
    yield "short rows under times", f"Site,Date,{minutes}\nS0,{days[0]},{'7,' * 1439}9\n{rows}"
    yield "groups", "Time" + ",Site,Volume" * 11_000 + f"\n{days[0]}" + ",a,7" * 11_000
    hours = "".join(f"{hour}:00,7\n" for hour in range(7, 19))
    yield "blocks", "".join(f"Date: {day}\nTime,Volume\n{hours}\n" for day in days)
    records = [{"time": day, f"volume_{k}": 7} for k, day in enumerate(days[:15_000])]
    yield "nested fields", json.dumps(records)
    yield "nested depth", "<a>" * 100_000 + "</a>" * 100_000
    rng = np.random.default_rng(0)
    seconds = pd.to_timedelta(rng.exponential(60, 300_000).cumsum().round(), "s")
    sites = np.where(np.arange(len(seconds)) % 2, 0, np.arange(len(seconds)))
    vehicles = pd.DataFrame({"time": pd.Timestamp(days[0]) + seconds, "site": sites, "speed": 50})
    yield "vehicles", vehicles.to_csv(index=False)


def refusal_under_caps(path: Path) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_GB << 30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS,) * 2)
    try:
        ours(path)
    except UserError as refusal:
        print(f"  {refusal}", flush=True)
    else:
        raise SystemExit(f"{path.name} was not refused.")


def limits(folder: Path) -> None:
    for shape, content in too_large():
        (path := folder / f"{shape}.txt").write_text(content)
        print(
            "{}: refused in {:.1f} s, {:.2f} GB".format(shape, *measure(refusal_under_caps, path))
        )


if __name__ == "__main__":
    parts = {"long": long_table, "folder": daily_files, "limits": limits}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
