"""The public benchmarks, on small made-up files in their forms."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support.helpers import panel_of, spec_of
from trafficcli.data.datasets import benchmarks
from trafficcli.errors import UserError

QUIET = {"mlflow.enabled": False, "report": False}


def made_up(rows, level):
    """[time, sensor], with single zeros, and an outage of three hours in the test period."""
    rng = np.random.default_rng(0)
    wave = 1 + 0.3 * np.sin(np.arange(rows) / 20)[:, None]
    values = np.round(level * wave * rng.uniform(0.9, 1.1, (rows, 3)))
    values[rng.random(values.shape) < 0.05] = 0
    values[-80:-44, 1] = 0
    values[-30, 2] = 1
    return values


def write_h5(path, values, times):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file["df/axis0"] = file["df/block0_items"] = [400001, 400017, 400030]
        file["df/axis1"] = times.to_numpy().astype("datetime64[ns]").astype("int64")
        file["df/block0_values"] = values


def masked_by_hand(values, training_share, guess):
    """guess: from a window's history [12, sensor] and its first target row, to [12, sensor]."""
    starts = list(range(12, len(values) - 11))
    skipped = round(len(starts) * training_share) + round(len(starts) * (0.8 - training_share))
    truth = np.array([values[row : row + 12] for row in starts[skipped:]])
    errors = np.array([guess(values[row - 12 : row], row) for row in starts[skipped:]]) - truth

    def scores(errors, truth):
        errors, truth = errors[truth != 0], truth[truth != 0]
        mae, mape = np.abs(errors).mean(), 100 * np.abs(errors / truth).mean()
        return {"mae": mae, "rmse": np.sqrt(np.mean(errors**2)), "mape": mape, "points": len(truth)}

    return scores(errors, truth), scores(errors[:, 2], truth[:, 2])


@pytest.mark.parametrize("name", ["metr_la", "pems_bay", "pems08"])
def test_the_masked_scores_equal_a_computation_by_hand(name, monkeypatch):
    monkeypatch.setenv("TRAFFIC_DATA", str(Path.cwd()))
    values = made_up(900, 200 if name == "pems08" else 50)
    if name == "pems08":
        Path(name).mkdir()
        np.savez("pems08/data.npz", data=np.stack([values, values / 900, values / 4], axis=-1))
    else:
        # Both span the change to summer time, which only the clock of PEMS-BAY makes.
        start, zone = {"metr_la": ("2012-03-10", None), "pems_bay": ("2017-03-11", "US/Pacific")}[
            name
        ]
        times = pd.date_range(start, periods=len(values), freq="5min", tz=zone).tz_localize(None)
        write_h5(Path(name, "copy.h5"), values, times)
    monkeypatch.setattr(type(spec_of(f"dataset={name}").dataset), "shape", values.shape)
    run = trafficcli.train(name, "persistence", overrides=QUIET | {"calibration.enabled": False})
    usual = run.model.predictor.model.weights["profile"][0]
    clock = spec_of(f"dataset={name}").dataset.load().times

    def persistence(history, row):
        """The last reading that is not 0; without any, the model's usual values."""
        ahead = clock[row : row + 12]
        guess = usual[ahead.day_of_week, 12 * ahead.hour + ahead.minute // 5]
        for sensor, readings in enumerate(history.T):
            if readings.any():
                guess[:, sensor] = readings[readings != 0][-1]
        return guess

    overall, third = masked_by_hand(values, 0.6 if name == "pems08" else 0.7, persistence)
    masked = run.metrics["test"]["masked"]
    assert masked.pop("per_step")["3"] == pytest.approx(third, rel=1e-5)
    assert masked == pytest.approx(overall, rel=1e-5)
    assert "masked, step 12" in repr(run)
    board = trafficcli.compare([run], overrides=QUIET | {"compare.scores": ["masked_rmse"]})
    assert board.leaderboard["masked_rmse"][0] == pytest.approx(overall["rmse"], rel=1e-5)


@pytest.mark.parametrize(("name", "windows"), [("metr_la", 6850), ("pems_bay", 10419)])
def test_the_test_period_has_the_last_fifth_of_the_windows(name, windows):
    dataset = spec_of(f"dataset={name}").dataset
    test = dataset.split.periods(panel_of(np.ones((dataset.shape[0], 1)))).test
    assert (len(test) - benchmarks.HORIZON + 1, test.stop) == (windows, dataset.shape[0])


def test_a_file_that_is_not_the_published_one_is_refused(traffic):
    np.savez("mine.npz", data=made_up(400, 200)[..., None])
    printed = traffic("train", "dataset=pems03", "data=mine.npz", "model=persistence", status=2)
    assert "400 steps of flow at 3 sensors, and pems03 has 26,208" in " ".join(printed.split())


def test_an_absent_file_is_to_be_got_from_its_owner(monkeypatch):
    monkeypatch.setenv("TRAFFIC_DATA", str(Path.cwd()))
    with pytest.raises(UserError, match="Get it from its owner"):
        spec_of("dataset=metr_la").dataset.load()
