"""Time and memory of ST-DBSCAN on simulated trips, of which 5% are detours."""

import time
import tracemalloc

import numpy as np

from trafficcli.data.cleaning.st_dbscan import StDbscan

if __name__ == "__main__":
    rng, method = np.random.default_rng(0), StDbscan()
    method.keep(np.ones(1), np.ones(1), 300)
    for count in (100_000, 1_000_000):
        detour = rng.random(count) < 0.05
        durations = (
            600 * rng.lognormal(0, 0.06, count) * np.where(detour, rng.uniform(1.7, 5, count), 1)
        )
        arrivals = rng.uniform(0, 2 * count, count)
        tracemalloc.start()
        start = time.perf_counter()
        kept = method.keep(arrivals, durations, 300)
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        shares = f"{1 - kept[detour].mean():.2%} detours go, {kept[~detour].mean():.2%} others stay"
        print(f"{count:>9,} trips: {seconds:.2f} s, {peak / 2**20:.1f} MB; {shares}")
