"""Scores of one forecast table on subsets of its points, overall and at each sensor."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, observed_mean, ratio
from trafficcli.evaluation import scores
from trafficcli.evaluation.assessment import NEAR_ZERO

# By name, the total and the count of a loss: [2, ..., step].
Sums = Mapping[str, Array]


def point_losses(table: pd.DataFrame, level: float) -> dict[str, Array]:
    """What each score averages, [point], with NaN to skip; for RMSE, before the root."""
    truth, median = table["truth"].to_numpy(), table["median"].to_numpy()
    losses = {
        "mae": np.abs(median - truth),
        "rmse": (table["mean"].to_numpy() - truth) ** 2,
        "mape": scores.percentage_error(truth, median, NEAR_ZERO * np.abs(truth).mean()),
        "truth": truth,
        "truth_squared": truth**2,
    }
    if "lower" not in table:
        return losses
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    covered = scores.covered(truth, lower, upper)
    return losses | {
        "interval_score": scores.interval_score(truth, lower, upper, level),
        "picp": covered.astype(float),
        "mpiw": upper - lower,
        "mpiw_captured": (upper - lower) * covered,
    }


def sums_by(row: Array, step: Array, loss: Array, chosen: Array | slice = slice(None)) -> Array:
    """The total and the count of the `chosen` losses: [2, row, step]. All arguments: [point]."""
    rows, steps = row.max() + 1, step.max() + 1
    cells, values = row[chosen] * steps + step[chosen], loss[chosen]
    known = ~np.isnan(values)
    parts = np.where(known, values, 0), known
    return np.reshape([np.bincount(cells, part, rows * steps) for part in parts], (2, rows, steps))


def slice_row(sums: Sums) -> dict[str, float]:
    """The scores of a subset, from its sums [2, sensor, step]."""
    overall = _by_step({name: by_sensor.sum(axis=1) for name, by_sensor in sums.items()})
    row = {"points": float(sums["mae"][1].sum())}
    row |= {score: float(observed_mean(values)) for score, values in overall.items()}
    at_sensors = _by_step(sums)
    for score in ("mae", "rmse"):
        by_step = observed_mean(at_sensors[score], axis=0)
        row[f"{score}_by_sensor"] = float(observed_mean(by_step))
        row |= {f"{score}_by_sensor_step_{k}": x for k, x in enumerate(by_step, 1)}
    return row


def sensor_rows(sums: Sums, sensors: Sequence[str]) -> pd.DataFrame:
    """A row for each sensor that has points in a subset, from its sums [2, sensor, step]."""
    points = sums["mae"][1].sum(axis=1)
    means = {score: observed_mean(values, axis=1) for score, values in _by_step(sums).items()}
    return pd.DataFrame({"sensor": sensors[: len(points)], "points": points, **means})[points > 0]


def _by_step(sums: Sums) -> dict[str, Array]:
    """Wu et al., eqs. 24–28; each [..., step]."""
    means = {name: ratio(total, count) for name, (total, count) in sums.items()}
    truth, truth_squared = means.pop("truth"), means.pop("truth_squared")
    variance = truth_squared - truth**2
    varies = variance > 1e-12 * truth_squared
    r2 = 1 - ratio(means["rmse"], variance * varies)
    return means | {"rmse": np.sqrt(means["rmse"]), "r2": r2}
