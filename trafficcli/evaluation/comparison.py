"""Scoring several models' forecast tables on the same points."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, observed_mean, ratio
from trafficcli.data.panel import MOST_TRIPS_PER_INTERVAL
from trafficcli.errors import UserError, suggest
from trafficcli.evaluation import scores
from trafficcli.evaluation.regimes import PERIODS, REGIMES, UNKNOWN, period_of
from trafficcli.evaluation.significance import bootstrap_weights, diebold_mariano, holm

LAST_VALUE = "last value"
SCORES = ("mae", "rmse", "interval_score", "picp", "mpiw")
TESTED = ("mae", "rmse", "interval_score")
BOOTSTRAP_SAMPLES = 1000
POINT = ["time", "sensor", "step"]

# Gives the named columns of one run's forecast table, or all of them.
TableReader = Callable[[list[str] | None], pd.DataFrame]


@dataclass(frozen=True)
class Comparison:
    """A row for each model; for each model and slice; and for each pair and score."""

    leaderboard: pd.DataFrame
    slices: pd.DataFrame
    tests: pd.DataFrame
    points_left_out: int


@dataclass(frozen=True, eq=False)
class _Points:
    """The common points: indices [point] of time, step and sensor, and named subsets of them."""

    time: Array
    step: Array
    sensor: Array
    subsets: Mapping[str, Array]

    def sums(self, values: Array, by: Array, chosen: Array | slice = slice(None)) -> Array:
        """[by, step], where `by` is `time` or `sensor`."""
        steps, rows = self.step.max() + 1, by.max() + 1
        cells = by[chosen] * steps + self.step[chosen]
        return np.bincount(cells, values[chosen], rows * steps).reshape(rows, steps)


def compare(
    models: Mapping[str, Sequence[TableReader]], level: float, groups: Mapping[str, Sequence[str]]
) -> Comparison:
    """models: by name, a forecast table for each seed. groups: sets of sensors to score apart."""
    readers = [reader for seeds in models.values() for reader in seeds]
    first = readers[0](None)
    times, sensors = pd.Index(np.unique(first["time"])), pd.Index(first["sensor"].unique())

    def keys(table: pd.DataFrame) -> Array:
        time, sensor = times.get_indexer(table["time"]), sensors.get_indexer(table["sensor"])
        key = (table["step"].to_numpy() * len(times) + time) * len(sensors) + sensor
        # Single trips give a point several rows, in the same order in every run.
        repeats = np.arange(len(key)) - np.maximum.accumulate(
            np.where(np.diff(key, prepend=-1) != 0, np.arange(len(key)), 0)
        )
        key = key * MOST_TRIPS_PER_INTERVAL + repeats
        return np.where((time < 0) | (sensor < 0), -1 - np.arange(len(key)), key)

    def on_common(table: pd.DataFrame) -> pd.DataFrame:
        return table.iloc[pd.Index(keys(table)).get_indexer(common)]

    own_keys = (keys(reader(POINT)) for reader in readers)
    common = reduce(lambda a, b: np.intersect1d(a, b, assume_unique=True), own_keys)
    if not len(common):
        raise UserError("The runs have no forecast point in common. Train them on one task.")
    reference = on_common(first)
    points = _describe(reference, sensors, groups)
    naive = reference.assign(mean=reference["last_value"], median=reference["last_value"])

    counts = points.sums(np.ones(len(common)), points.time)
    totals: dict[str, dict[str, Array]] = {}
    slices, most_points = [], len(first)
    for name, seeds in {**models, LAST_VALUE: [None]}.items():
        by_seed = []
        for reader in seeds:
            table = reader(None) if reader else naive.drop(columns=["lower", "upper"])
            most_points = max(most_points, len(table))
            losses = _losses(on_common(table), level)
            by_seed.append(
                {score: points.sums(loss, points.time) for score, loss in losses.items()}
            )
            slices += [{"model": name, **row} for row in _slice_rows(points, losses)]
        totals[name] = {score: np.stack([seed[score] for seed in by_seed]) for score in by_seed[0]}

    tests = _tests(totals, counts)
    sliced = pd.DataFrame(slices).groupby(["slice", "model"], sort=False, as_index=False).mean()
    board = _leaderboard(totals, counts, tests)
    by_sensor = sliced[sliced["slice"] == "all"][["model", "mae_by_sensor", "rmse_by_sensor"]]
    return Comparison(board.merge(by_sensor), sliced, tests, most_points - len(common))


def _describe(
    table: pd.DataFrame, sensors: pd.Index, groups: Mapping[str, Sequence[str]]
) -> _Points:
    period = period_of(table["time"].to_numpy())
    subsets = {"all": np.ones(len(table), bool)}
    subsets |= {name: period == index for index, name in enumerate(PERIODS)}
    subsets |= {name: (table["regime"] == name).to_numpy() for name in REGIMES[:UNKNOWN]}
    for name, members in groups.items():
        if absent := [sensor for sensor in members if sensor not in sensors]:
            raise UserError(
                f"compare.groups names sensor '{absent[0]}'. {suggest(absent[0], sensors)}"
            )
        subsets[name] = table["sensor"].isin(members).to_numpy()
    return _Points(
        np.unique(table["time"], return_inverse=True)[1],
        table["step"].to_numpy() - 1,
        sensors.get_indexer(table["sensor"]),
        {name: chosen for name, chosen in subsets.items() if chosen.any()},
    )


def _losses(table: pd.DataFrame, level: float) -> dict[str, Array]:
    """What each score averages; for RMSE, before the root."""
    truth = table["truth"].to_numpy()
    losses = {
        "mae": np.abs(table["median"].to_numpy() - truth),
        "rmse": (table["mean"].to_numpy() - truth) ** 2,
    }
    if "lower" in table:
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        losses["interval_score"] = scores.interval_score(truth, lower, upper, level)
        losses |= {"picp": scores.covered(truth, lower, upper).astype(float), "mpiw": upper - lower}
    return losses


def _average(score: str, total: Array, count: Array) -> Array:
    mean = ratio(total, count)
    return np.sqrt(mean) if score == "rmse" else mean


def _slice_rows(points: _Points, losses: Mapping[str, Array]) -> list[dict]:
    rows = []
    for name, chosen in points.subsets.items():
        count = points.sums(np.ones(len(chosen)), points.sensor, chosen)
        row = {"slice": name, "points": count.sum()}
        for score, loss in losses.items():
            total = points.sums(loss, points.sensor, chosen)
            row[score] = float(observed_mean(_average(score, total.sum(axis=0), count.sum(axis=0))))
            if score in ("mae", "rmse"):
                by_step = observed_mean(_average(score, total, count), axis=0)
                row[f"{score}_by_sensor"] = float(observed_mean(by_step))
                row |= {f"{score}_by_sensor_step_{k}": x for k, x in enumerate(by_step, 1)}
        rows.append(row)
    return rows


def _loss_series(total: Array, counts: Array) -> Array:
    """[time], whose sum is the mean over seeds and steps. total: [seed, time, step]."""
    return observed_mean(ratio(total.mean(axis=0), counts.sum(axis=0)), axis=1)


def _tests(totals: Mapping[str, Mapping[str, Array]], counts: Array) -> pd.DataFrame:
    rows = []
    for score in TESTED:
        series = {
            name: _loss_series(own[score], counts) for name, own in totals.items() if score in own
        }
        for model, other in itertools.combinations(series, 2):
            statistic, p_value = diebold_mariano(series[model] - series[other])
            rows.append(
                {
                    "score": score,
                    "model": model,
                    "other": other,
                    "statistic": statistic,
                    "p_value": p_value,
                }
            )
    tests = pd.DataFrame(rows)
    adjusted = tests.groupby("score")["p_value"].transform(lambda p: holm(p.to_numpy()))
    return tests.assign(p_holm=adjusted)


def _leaderboard(
    totals: Mapping[str, Mapping[str, Array]], counts: Array, tests: pd.DataFrame
) -> pd.DataFrame:
    naive = _loss_series(totals[LAST_VALUE]["mae"], counts)
    weights = bootstrap_weights(naive, BOOTSTRAP_SAMPLES, np.random.default_rng(0))
    rows, step_rows = [], []
    for name, own in totals.items():
        row = {"model": name, "seeds": len(own["mae"]), "points": int(counts.sum())}
        at_steps: dict[str, float] = {}
        for score, total in own.items():
            by_step = _average(score, total.sum(axis=1), counts.sum(axis=0))
            by_seed = observed_mean(by_step, axis=1)
            resampled = observed_mean(
                _average(score, weights @ total, weights @ counts), axis=(0, 2)
            )
            low, high = np.quantile(resampled, [0.025, 0.975])
            spread = by_seed.std(ddof=1) if len(by_seed) > 1 else np.nan
            row |= {
                score: by_seed.mean(),
                f"{score}_std": spread,
                f"{score}_low": low,
                f"{score}_high": high,
            }
            at_steps |= {
                f"{score}_step_{k}": value for k, value in enumerate(by_step.mean(axis=0), 1)
            }
        rows.append(row)
        step_rows.append(at_steps)

    board = pd.DataFrame(rows)
    for score in ("mae", "rmse"):
        board[f"{score}_skill"] = 1 - ratio(board[score].to_numpy(), board[score].iloc[-1])
    for score in TESTED:
        best = board["model"][board[score].idxmin()]
        against = tests[(tests["score"] == score) & (tests[["model", "other"]] == best).any(axis=1)]
        rivals = against["other"].where(against["model"] == best, against["model"])
        board[f"{score}_p_value"] = board["model"].map(
            dict(zip(rivals, against["p_value"], strict=True))
        )
    board = pd.concat([board, pd.DataFrame(step_rows)], axis=1)
    return board.sort_values(["interval_score", "mae"], kind="stable", ignore_index=True)
