"""Scoring a predictor on one period, raw and calibrated, beside the last value."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, fill, observed_mean
from trafficcli.calibration.predictor import ForecastBatch, Predictor
from trafficcli.data.panel import Panel
from trafficcli.data.regimes import REGIMES, period_of
from trafficcli.data.seasonal.long_memory import seasonal_naive
from trafficcli.data.task import Task
from trafficcli.distributions import Bounds, Covariance, Forecast, Gaussian
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.errors import UserError
from trafficcli.evaluation import scores
from trafficcli.evaluation.masked import MaskedScores
from trafficcli.evaluation.tally import CURVE_LEVELS, Scores, Tally

# MAPE leaves out truths below this share of the mean truth.
NEAR_ZERO = 0.05
# Bouyahia et al., section 5.2.
MISSED_PERCENT, EXACT_PERCENT = 10, 1
# The correlations of a larger network are gathered for its first sensors.
MOST_CORRELATED = 400


@dataclass
class Diagnostics:
    """What the report shows about raw forecasts, gathered a block at a time.

    distances, freedom: Mahalanobis distances at step 1 and their degrees of freedom.
    correlations: by regime, the sum of step 1's correlation matrices; the diagonal counts them.
    below: by source of variance, how many truths fell below each of `CURVE_LEVELS`, then of all.
    """

    distances: list[Array] = field(default_factory=list)
    freedom: list[Array] = field(default_factory=list)
    correlations: dict[str, Array] = field(default_factory=dict)
    below: dict[str, Array] = field(default_factory=dict)

    def add(self, block: ForecastBatch, truth: Array) -> None:
        raw, scored = block.raw, ~np.isnan(truth)
        for source in (ALEATORIC, EPISTEMIC):
            if source in raw.columns:
                alone = Gaussian(raw.mean[scored], np.sqrt(raw.columns[source][scored]) + 1e-9)
                pit = np.sort(alone.cdf(truth[scored]))
                counts = np.searchsorted(pit, [*CURVE_LEVELS, 1], side="right")
                self.below[source] = self.below.get(source, 0) + counts
        if raw.covariance is None:
            return
        distances, freedom = scores.mahalanobis(truth[:, 0] - raw.mean[:, 0], raw.covariance)
        self.distances.append(distances)
        self.freedom.append(freedom)

        jammed = np.mean(block.regime == REGIMES.index("congested"), axis=1) >= 0.1
        for regime, chosen in (("congested", jammed), ("free", ~jammed)):
            if chosen.any():
                shown = slice(MOST_CORRELATED)
                factor, diagonal = raw.covariance.factor, raw.covariance.diagonal
                total = Covariance(
                    factor[chosen, shown], diagonal[chosen, shown]
                ).total_correlation()
                self.correlations[regime] = self.correlations.get(regime, 0) + total


@dataclass(frozen=True)
class Assessment:
    scores: Scores
    diagnostics: Diagnostics
    origins: Array


def scorable_origins(panel: Panel, task: Task, period: range, name: str) -> Array:
    """The period's origins, or an error if they give nothing to score."""
    origins = task.origins(panel, period)
    has_truth = ~np.isnan(panel.labels(task.target)[period]).all(axis=1)
    if (
        task.min_truth is not None
        and not (panel.labels(task.target)[period] >= task.min_truth).any()
    ):
        raise UserError(f"No truth in the {name} period reaches task.min_truth. Lower it.")
    near_truth = origins[np.isin(origins + 1, np.array(period)[has_truth])]
    if np.isnan(task.last_values(panel, near_truth)).all():
        longest = np.bincount(panel.segments).max()
        raise UserError(
            f"The {name} period has nothing to forecast: no reading of {task.target} in it follows "
            f"a history of {task.history} steps (the longest unbroken stretch of the data has "
            f"{longest}). Lower task.history, move dataset.split, or give more data."
        )
    return origins


def assess(
    predictor: Predictor,
    panel: Panel,
    period: range,
    on_table: Callable[[pd.DataFrame], None] | None = None,
    forecast: Forecast | None = None,
    kept: Array | None = None,
    masked: bool = False,
) -> Assessment:
    """Score the forecasts whose target time is in `period`; `on_table` gets their rows in order.

    forecast: the model's own for the period's origins, where that is at hand.
    kept: [origin, step, sensor] for those origins, the only points to score.
    masked: whether to add the benchmarks' scores of the median, under `masked`.
    """
    task = predictor.task
    origins = task.origins(panel, period)
    near_zero = NEAR_ZERO * float(observed_mean(np.abs(panel.labels(task.target)[period])))
    calibrated, raw, last_value, seasonal = (Tally(task.horizon, panel.sensors) for _ in range(4))
    has_seasons = task.is_seasonal(panel.interval)
    diagnostics, masked_scores = Diagnostics(), MaskedScores(panel, task, period)

    for block in predictor.blocks(panel, origins, forecast):
        outcomes = task.scored(panel, block.origins, period)
        if kept is not None:
            outcomes[~kept[np.searchsorted(origins, block.origins)]] = np.nan
        if masked:
            masked_scores.add(block.origins, predictor.summarise(block.calibrated)["median"])
        scored = ~np.isnan(outcomes)
        origin, step, sensor = point = np.nonzero(scored)[:3]
        peak = period_of(panel.holidays.as_western(panel.clock(block.origins, task.steps)))[
            origin, step
        ]
        cell, truth = (step, sensor, block.regime[origin, sensor], peak), outcomes[scored]
        for tally, issued in ((calibrated, block.calibrated), (raw, block.raw)):
            points = Forecast(issued.mean[point], issued.distribution[point])
            tally.add(cell, _forecast_scores(predictor, points, truth, near_zero))
        last = block.last_value[origin, sensor]
        last_value.add(cell, _point_scores(truth, last, last, near_zero))
        if has_seasons:
            earlier = fill(seasonal_naive(panel, task, block.origins)[point], last)
            seasonal.add(cell, _point_scores(truth, earlier, earlier, near_zero))
        diagnostics.add(block, observed_mean(outcomes, axis=3))
        if on_table:
            on_table(predictor.table(panel, block, outcomes))

    joint = {}
    if sum(map(len, diagnostics.distances)):
        distances, freedom = map(np.concatenate, (diagnostics.distances, diagnostics.freedom))
        joint = scores.against_chi_square(distances, freedom)
    result: Scores = {**joint, **calibrated.scores(), "raw": {**joint, **raw.scores()}}
    result["last_value"] = last_value.scores()
    if has_seasons:
        result["seasonal_naive"] = seasonal.scores()
    if masked:
        result["masked"] = masked_scores.scores()
    return Assessment(result, diagnostics, origins)


def _point_scores(truth: Array, mean: Array, median: Array, near_zero: float) -> dict[str, Array]:
    """Absolute errors judge the median and squared errors the mean, which minimise them."""
    percent = scores.percentage_error(truth, median, near_zero)
    return {
        "mae": np.abs(median - truth),
        "mape": percent,
        "missed_share": np.heaviside(percent - MISSED_PERCENT, 0),
        "exact_share": np.heaviside(EXACT_PERCENT - percent, 0),
        "squared_error": (mean - truth) ** 2,
        "truth": truth,
        "truth_squared": truth**2,
    }


def _forecast_scores(
    predictor: Predictor, forecast: Forecast, truth: Array, near_zero: float
) -> dict[str, Array]:
    mean, median, lower, upper = predictor.summarise(forecast).values()
    covered = scores.covered(truth, lower, upper)
    of_bounds = {
        **_point_scores(truth, mean, median, near_zero),
        "picp": covered.astype(float),
        "mpiw": upper - lower,
        "mpiw_captured": (upper - lower) * covered,
        "interval_score": scores.interval_score(truth, lower, upper, predictor.task.level),
    }
    if isinstance(forecast.distribution, Bounds):
        return of_bounds
    crps, log_density, pit = forecast.distribution.judged_at(truth)
    return of_bounds | {"crps": crps, "nll": -log_density, "pit": pit}
