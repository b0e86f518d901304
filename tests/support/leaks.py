"""Train from two files that differ in their test period alone, and compare what is stored."""

from pathlib import Path

import numpy as np
import pandas as pd

import trafficcli
from tests.support.helpers import daytime_corridor, small_words
from trafficcli._config.overrides import as_overrides

TEST_BEGINS = "2024-01-05"
PROTOCOL = {
    "dataset.split.validation": "2024-01-04",
    "dataset.split.test": TEST_BEGINS,
    "dataset.min_observed": 0.5,
    "task.target": "speed",
    "task.history": 4,
    "task.horizon": 2,
    "mlflow.enabled": False,
    "report": False,
}


def export():
    """A file that leaves much to decide: no unit, no graph, two lanes and a patchy sensor."""
    table = daytime_corridor().select(["d2", "d3", "d4"]).to_frame()
    table = table.loc[table["time"] < "2024-01-06", ["time", "sensor", "speed", "flow"]]
    table = table.assign(speed=(0.6 * table["speed"]).round(1), lane=1)
    patchy = table[table["sensor"] == "d2"].assign(sensor="d5")
    shoulder = table[table["sensor"] == "d3"].assign(lane=2)
    for own in (patchy, shoulder):
        # Just under half in training, so that a full test period would tip the balance.
        own.loc[own["time"].dt.hour.isin([6, 7, 8]), ["speed", "flow"]] = np.nan
    return pd.concat([table, patchy, shoulder], ignore_index=True)


def with_another_test_period(table):
    """No gaps, speeds that look like km/h, no likeness among sensors, and a new sensor."""
    in_test, rng = table["time"] >= TEST_BEGINS, np.random.default_rng(0)
    test = table[in_test].copy()
    test = pd.concat([test, test[test["sensor"] == "d4"].assign(sensor="d1")])
    test["speed"], test["flow"] = rng.uniform(95, 140, len(test)), rng.integers(1, 99, len(test))
    return pd.concat([table[~in_test], test], ignore_index=True)


def files_changed_by_the_test_period(model, tables=None, **settings):
    """The files of `model/` that differ between the two runs."""
    tables = tables or (export(), with_another_test_period(export()))
    words = [*small_words(model), *as_overrides(PROTOCOL | settings)]
    runs = []
    for name, table in zip("ab", tables, strict=True):
        table.to_csv(f"{name}.csv", index=False)
        runs.append(trafficcli.train(f"{name}.csv", overrides=words, output=name, progress=False))
    assert runs[0].metrics["test"]["mae"] != runs[1].metrics["test"]["mae"]
    stored = sorted(Path("a/model").iterdir())
    return [
        own.name for own in stored if own.read_bytes() != Path("b/model", own.name).read_bytes()
    ]
