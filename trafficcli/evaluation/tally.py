"""Sums of pointwise scores by step, sensor, regime and period, to average any slice from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trafficcli.arrays import Array, observed_mean, ratio
from trafficcli.data.regimes import PERIODS, REGIMES

PIT_BINS = 20
CURVE_LEVELS = np.arange(1, PIT_BINS) / PIT_BINS
OF_INTERVALS = ("picp", "mpiw", "mpiw_captured", "interval_score")
PLAIN_MEANS = ("mae", "mape", "missed_share", "exact_share", *OF_INTERVALS, "crps", "nll")

Scores = dict[str, Any]


class Tally:
    """Takes forecasts a block at a time, so that a large network needs little memory."""

    def __init__(self, horizon: int, sensors: Sequence[str]) -> None:
        self.sensors = sensors
        self.shape = (horizon, len(sensors), len(REGIMES), len(PERIODS))
        # Each [step, sensor, regime, period, k]: a sum and a count, or the bins of a histogram.
        self.sums: dict[str, Array] = {}

    def add(self, cell: tuple[Array, ...], points: Mapping[str, Array]) -> None:
        """cell: each point's step, sensor, regime and period. points: [point] by name, NaN to skip.

        `pit`, the forecast's cdf at the truth, is kept as a histogram.
        """
        flat = np.ravel_multi_index(cell, self.shape)
        for name, values in points.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((*self.shape, PIT_BINS if name == "pit" else 2))
            sums = self.sums[name].reshape(-1)
            if name == "pit":
                np.add.at(sums, flat * PIT_BINS + np.searchsorted(CURVE_LEVELS, values), 1.0)
            else:
                known = ~np.isnan(values)
                np.add.at(sums, 2 * flat, np.where(known, values, 0).astype(float))
                np.add.at(sums, 2 * flat + 1, known.astype(float))

    def scores(self) -> Scores:
        """Means over steps, with the same scores for each step, regime, period and sensor."""
        scores = _scores(self._over(1, 2, 3))
        slicings = ("regime", 2, REGIMES), ("period", 3, PERIODS), ("sensor", 1, self.sensors)
        for name, axis, labels in slicings:
            sums = self._over(*{1, 2, 3} - {axis})
            scores[f"per_{name}"] = {
                label: _scores({key: x[:, index] for key, x in sums.items()}, name != "sensor")
                for index, label in enumerate(labels)
                if name == "sensor" or sums["mae"][:, index, 1].any()
            }
        if "pit" in self.sums:
            scores["calibration_curve"] = _curve(self._over(0, 1, 2, 3)["pit"]).tolist()
        return scores

    def _over(self, *axes: int) -> dict[str, Array]:
        return {name: sums.sum(axis=axes) for name, sums in self.sums.items()}


def _scores(sums: Mapping[str, Array], per_step: bool = True) -> Scores:
    by_step = _by_step(sums)
    scores: Scores = {name: _plain(observed_mean(values)) for name, values in by_step.items()}
    scores["rmse_pooled"] = _plain(np.sqrt(ratio(*sums["squared_error"].sum(axis=0))))
    scores["points"] = int(sums["mae"][:, 1].sum())
    if per_step:
        scores["per_step"] = {
            str(step + 1): {name: _plain(values[step]) for name, values in by_step.items()}
            | {"points": int(count)}
            for step, count in enumerate(sums["mae"][:, 1])
        }
    return scores


def _by_step(sums: Mapping[str, Array]) -> dict[str, Array]:
    """Wu et al., eqs. 24–31; each [step]."""
    means = {name: ratio(*values.T) for name, values in sums.items() if name != "pit"}
    variance = means["truth_squared"] - means["truth"] ** 2
    varies = variance > 1e-12 * means["truth_squared"]
    scores = {
        "mae": means["mae"],
        "rmse": np.sqrt(means["squared_error"]),
        "r2": 1 - ratio(means["squared_error"], variance * varies),
        **{name: means[name] for name in PLAIN_MEANS if name in means},
    }
    if "pit" in sums:
        gaps = _curve(sums["pit"]) - CURVE_LEVELS
        scores["ece"] = np.abs(gaps).mean(axis=-1)
        scores["ece_squared"] = np.square(gaps).sum(axis=-1)
    return scores


def _curve(histogram: Array) -> Array:
    """The share of truths below the forecast's quantile at each of `CURVE_LEVELS` (eq. 29)."""
    return ratio(histogram.cumsum(axis=-1)[..., :-1], histogram.sum(axis=-1, keepdims=True))


def _plain(value: Array) -> float | None:
    """A score without any points is None, never 0."""
    return float(value) if np.isfinite(value) else None
