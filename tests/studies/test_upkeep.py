"""Keeping a model up to date: `refit`, `init` and `backtest`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support.demand import QUIET, counts, covered, long, trained
from trafficcli import UserError
from trafficcli.files import read_json
from trafficcli.models.base import Forecaster


def doubling():
    table = counts(63)
    table.iloc[-21 * 24 :] *= 2
    return table


def test_a_refit_has_seen_the_latest_weeks_and_keeps_the_honest_scores():
    table = doubling()
    plain, refitted = (trained(table, "historical_average", refit=own) for own in (False, True))
    assert refitted.metrics == plain.metrics
    peaks = [run.forecast(table[:-65])["median"].max() for run in (plain, refitted)]
    assert peaks[1] > 1.2 * peaks[0]


@pytest.mark.parametrize("model", ["kf", "gbdt", "mlp", "gru_kf", "mlp model.members=2", "blend"])
def test_any_model_can_be_refitted_and_is_still_scored_as_before(model):
    name, *own = model.split()
    words = ["training=smoke", "mlflow.enabled=false", "report=false", *own]
    table = doubling()[-28 * 24 :]
    run = trafficcli.train(table, name, target="flow", horizon=2, refit=True, overrides=words)
    scored, in_use = (trafficcli.load(run.path / own) for own in ("scored_model", "model"))
    assert not scored.forecast(table).equals(in_use.forecast(table))
    again = trafficcli.evaluate(run, overrides=QUIET)
    assert again.metrics["test"]["mae"] == pytest.approx(run.metrics["test"]["mae"])


def test_new_data_is_scored_from_where_the_refit_ends():
    table = counts(49)
    run = trained(table[: 42 * 24], refit=True)
    later = trafficcli.evaluate(run, table, overrides=QUIET)
    assert later.forecasts["time"].min() >= table.index[42 * 24]


def test_init_goes_on_from_the_earlier_network_with_its_settings(traffic):
    table = long(counts(56))
    table[table["time"] < "2024-02-12"].to_csv("first.csv", index=False)
    table.to_csv("grown.csv", index=False)
    quiet = ["mlflow.enabled=false", "report=false"]
    settings = ["model=mlp", "training=smoke", "task.horizon=3h", "dataset.holidays=NL"]
    traffic("train", "data=first.csv", *settings, *quiet, "output=first")
    still = "training.learning_rate=1e-9"
    traffic("train", "init=first", "data=grown.csv", still, *quiet, "output=second")

    first, second = (Forecaster.load(Path(name, "model")) for name in ("first", "second"))
    assert (second.task.horizon, second.layout.holidays.region) == (3, "NL")
    assert read_json(Path("second/run.json"))["periods"]["test"][1].startswith("2024-02-25")
    for name, weight in first.network.named_parameters():
        np.testing.assert_allclose(second.weights[f"network.{name}"], weight.detach(), atol=1e-5)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (counts(30), {}, "would flatter"),
        (counts(56, sizes=(300, 200, 250, 50)), {}, "sensors differ"),
        (counts(56), {"horizon": 2}, "task.horizon"),
    ],
)
def test_init_is_refused_where_it_would_mislead(table, arguments, message):
    first = trained(counts(42))
    with pytest.raises(UserError, match=message):
        trafficcli.train(table, init=first, output="second", **arguments)
    assert not Path("second").exists()


def backtest(table, model="kf", overrides=QUIET, **arguments):
    return trafficcli.backtest(
        table, model, target="flow", folds=3, overrides=overrides, progress=False, **arguments
    )


def test_the_folds_tile_the_test_period_and_their_scores_add_up():
    table = counts(63)
    found = backtest(table, overrides={"mlflow.enabled": False}, horizon=1)
    rows = found.forecasts
    assert rows.groupby("time")["fold"].nunique().max() == 1
    assert set(rows["time"]) == set(trained(table, horizon=1).forecasts["time"])
    assert found.metrics["test"]["picp"] == pytest.approx(covered(rows).mean())
    errors = (rows["truth"] - rows["median"]).abs()
    np.testing.assert_allclose(found.folds["mae"], errors.groupby(rows["fold"]).mean())
    assert (found.path / "plots/backtest.png").exists()


def test_no_fold_is_changed_by_its_own_test_period_or_later_data():
    table = counts(63)
    first = backtest(table)
    for fold in (0, 1):
        other = table.copy()
        other.loc[first.folds["first"][fold] :] = other.loc[first.folds["first"][fold] :] * 2 + 1
        second = backtest(other)
        for file in ("weights.safetensors", "calibration.safetensors"):
            stored = [
                [(run.path / "model" / file).read_bytes() for run in own.runs]
                for own in (first, second)
            ]
            assert stored[0][: fold + 1] == stored[1][: fold + 1]
            assert stored[0][fold + 1] != stored[1][fold + 1]


def test_a_resumed_backtest_trains_only_the_folds_that_are_missing(traffic):
    long(counts(63)).to_csv("counts.csv", index=False)
    settings = ["model=akf", "folds=3", "report=false", "mlflow.enabled=false"]
    assert "all" in traffic("backtest", "data=counts.csv", *settings, "output=bt")
    whole, kept = pd.read_parquet("bt/forecasts.parquet"), Path("bt/runs/fold-01/run.json")
    written = kept.stat().st_mtime_ns
    shutil.rmtree("bt/runs/fold-02")
    traffic("backtest", "resume=bt")
    pd.testing.assert_frame_equal(pd.read_parquet("bt/forecasts.parquet"), whole)
    assert kept.stat().st_mtime_ns == written
    assert "folds cannot be set" in traffic("backtest", "resume=bt", "folds=4", status=2)


def test_too_many_folds_are_refused():
    with pytest.raises(UserError, match="Lower folds"):
        trafficcli.backtest(counts(21), "kf", target="flow", folds=9, horizon="24h")
