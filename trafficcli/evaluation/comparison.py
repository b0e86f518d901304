"""Scoring several models' forecast tables on the same points."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, observed_mean, ratio
from trafficcli.data.regimes import PERIODS
from trafficcli.evaluation import significance
from trafficcli.evaluation.common_points import ALL, CommonPoints, Hours, TableReader, subsets
from trafficcli.evaluation.slices import point_losses, sensor_rows, slice_row, sums_by

LAST_VALUE = "last value"
SCORES = ("mae", "rmse", "interval_score", "picp", "mpiw")
TESTED = ("mae", "rmse", "interval_score")
# The leaderboard has these too, without intervals.
FROM_SLICES = ("mape", "r2", "mpiw_captured", "mae_by_sensor", "rmse_by_sensor")
BOOTSTRAP_SAMPLES = 1000

# By model and score, the losses summed over sensors: [seed, time, step].
_Totals = Mapping[str, Mapping[str, Array]]


@dataclass(frozen=True)
class ComparedScores:
    """A row for each model; for each model and slice; and for each pair and score.

    sensors: a row for each period, sensor and model.
    """

    leaderboard: pd.DataFrame
    slices: pd.DataFrame
    tests: pd.DataFrame
    points_left_out: int
    sensors: pd.DataFrame = field(default_factory=pd.DataFrame)


def compare(
    models: Mapping[str, Sequence[TableReader]],
    level: float,
    groups: Mapping[str, Sequence[str]],
    hours: Hours | None = None,
    one_seed: Collection[str] = (),
) -> ComparedScores:
    """models: by name, a forecast table for each seed. groups: sets of sensors to score apart.

    hours: the periods in which each sensor is scored, in place of the peaks.
    one_seed: the models that vary with their seed, but have only one here.
    """
    readers = [reader for seeds in models.values() for reader in seeds]
    common = CommonPoints.of(readers)
    reference = common.select(readers[0](None))
    masks = subsets(reference, groups, hours or {})
    time = np.unique(reference["time"], return_inverse=True)[1]
    sensor, step = common.sensors.get_indexer(reference["sensor"]), reference["step"].to_numpy() - 1

    def tables() -> Iterator[tuple[str, pd.DataFrame]]:
        for model, seeds in models.items():
            yield from ((model, common.select(reader(None))) for reader in seeds)
        last = reference["last_value"]
        yield LAST_VALUE, reference[["truth"]].assign(mean=last, median=last)

    _, counts = sums_by(time, step, np.ones(len(reference)))
    by_seed: dict[str, dict[str, list[Array]]] = {}
    slices, sensors = [], []
    for model, table in tables():
        losses = point_losses(table, level)
        for score in filter(losses.__contains__, SCORES):
            total, _ = sums_by(time, step, losses[score])
            by_seed.setdefault(model, {}).setdefault(score, []).append(total)
        for name, mask in masks.items():
            sums = {score: sums_by(sensor, step, loss, mask) for score, loss in losses.items()}
            slices.append({"slice": name, "model": model, **slice_row(sums)})
            if name in (ALL, *(hours or PERIODS)):
                rows = sensor_rows(sums, list(common.sensors))
                sensors.append(rows.assign(period=name, model=model))

    totals = {name: {s: np.stack(x) for s, x in own.items()} for name, own in by_seed.items()}
    sliced = _mean_over_seeds(pd.DataFrame(slices), ["slice", "model"])
    by_sensor = _mean_over_seeds(pd.concat(sensors), ["period", "sensor", "model"])
    tests = _tests(totals, counts, one_seed)
    overall = sliced[sliced["slice"] == ALL][["model", *FROM_SLICES]]
    board = _leaderboard(totals, counts, tests, one_seed).merge(overall)
    return ComparedScores(board, sliced, tests, common.left_out, by_sensor)


def _mean_over_seeds(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows.groupby(keys, sort=False, as_index=False).mean()


def _average(score: str, total: Array, count: Array) -> Array:
    mean = ratio(total, count)
    return np.sqrt(mean) if score == "rmse" else mean


def _loss_series(total: Array, counts: Array) -> Array:
    """[seed, time], whose sum over time is the mean over steps. total: [seed, time, step]."""
    return observed_mean(ratio(total, counts.sum(axis=0)), axis=2)


def _tests(totals: _Totals, counts: Array, one_seed: Collection[str]) -> pd.DataFrame:
    rows = []
    for score in TESTED:
        series = {
            name: _loss_series(of_model[score], counts)
            for name, of_model in totals.items()
            if score in of_model
        }
        for model, other in itertools.combinations(series, 2):
            ours, theirs = series[model], series[other]
            differences = ours.mean(axis=0) - theirs.mean(axis=0)
            seeds = ours.mean(axis=1), theirs.mean(axis=1)
            statistic, p_value = significance.diebold_mariano(differences, seeds)
            rows.append((score, model, other, statistic, p_value))
    tests = pd.DataFrame(rows, columns=["score", "model", "other", "statistic", "p_value"])
    p_values = tests.groupby("score")["p_value"]
    adjusted = p_values.transform(lambda p: significance.holm(p.to_numpy()))
    marked = tests[["model", "other"]].isin(list(one_seed)).any(axis=1)
    return tests.assign(p_holm=adjusted, one_seed=marked)


def _leaderboard(
    totals: _Totals, counts: Array, tests: pd.DataFrame, one_seed: Collection[str]
) -> pd.DataFrame:
    naive = _loss_series(totals[LAST_VALUE]["mae"], counts)[0]
    weights = significance.bootstrap_weights(naive, BOOTSTRAP_SAMPLES, np.random.default_rng(0))
    rows, step_rows = [], []
    for name, of_model in totals.items():
        row = {"model": name, "seeds": len(of_model["mae"]), "points": int(counts.sum())}
        row["one_seed"] = name in one_seed
        at_steps: dict[str, float] = {}
        for score, total in of_model.items():
            by_step = _average(score, total.sum(axis=1), counts.sum(axis=0))
            resampled = _average(score, weights @ total, weights @ counts)
            by_seed = observed_mean(by_step, axis=1)
            row |= _summary(score, by_seed, observed_mean(resampled, axis=(0, 2)))
            at_steps |= {f"{score}_step_{k}": x for k, x in enumerate(by_step.mean(axis=0), 1)}
        rows.append(row)
        step_rows.append(at_steps)

    board = pd.DataFrame(rows)
    for score in ("mae", "rmse"):
        of_last_value = board[score].iloc[-1]
        board[f"{score}_skill"] = 1 - ratio(board[score].to_numpy(), of_last_value)
    for score in TESTED:
        against = _against(board["model"][board[score].idxmin()], tests[tests["score"] == score])
        board[f"{score}_p_value"] = board["model"].map(against["p_value"])
        board[f"{score}_p_one_seed"] = board["model"].isin(against.index[against["one_seed"]])
    board = pd.concat([board, pd.DataFrame(step_rows)], axis=1)
    return board.sort_values(["interval_score", "mae"], kind="stable", ignore_index=True)


def _summary(score: str, by_seed: Array, resampled: Array) -> dict[str, float]:
    """by_seed: [seed]. resampled: [sample], the mean over seeds on each bootstrap sample."""
    low, high = significance.confidence_interval(by_seed, resampled)
    return {
        score: by_seed.mean(),
        f"{score}_std": by_seed.std(ddof=1) if len(by_seed) > 1 else np.nan,
        f"{score}_low": max(low, 0),
        f"{score}_high": min(high, 1) if score == "picp" else high,
    }


def _against(best: str, tests: pd.DataFrame) -> pd.DataFrame:
    """The tests that `best` is part of, indexed by its rival."""
    with_best = tests[(tests["model"] == best) | (tests["other"] == best)]
    rival = with_best["other"].where(with_best["model"] == best, with_best["model"])
    return with_best.set_index(rival)
