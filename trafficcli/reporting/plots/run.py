"""The pictures that every run's report has."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtri

from trafficcli.arrays import Array
from trafficcli.data.highlights import liveliest
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.units import duration
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.evaluation.assessment import MOST_CORRELATED, Assessment, Diagnostics
from trafficcli.evaluation.tally import CURVE_LEVELS, Scores
from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, with_unit
from trafficcli.models.base import Forecaster, under
from trafficcli.reporting.plots.bands import band_series
from trafficcli.reporting.plots.journeys import journey_plots
from trafficcli.reporting.plots.uncertainty import time_space_forecast, uncertainty_plots
from trafficcli.reporting.text.tables import LABELS

SOURCES = {ALEATORIC: "stochastic (aleatoric) only", EPISTEMIC: "model (epistemic) only"}


def run_plots(
    model: Forecaster, panel: Panel, test: Assessment, forecasts: Path
) -> Iterator[Exhibit]:
    yield _band(model.layout, panel, test.origins, forecasts)
    if model.task.target == "journey_time":
        yield from journey_plots(model.layout, panel, test.origins, forecasts)
    if model.task.horizon > 1:
        yield _by_step(model, test.scores)
    if "calibration_curve" in test.scores:
        yield _calibration(test.scores, test.diagnostics)
    if "mahalanobis" in test.scores:
        yield _mahalanobis(test.diagnostics)
        if len(panel.sensors) > 1:
            yield _correlation(panel, test.diagnostics)
    if len(panel.sensors) > 3:
        yield time_space_forecast(model.layout, panel, test.origins, forecasts)
    yield from uncertainty_plots(model.layout, forecasts)
    # An ensemble shows its first member's.
    if history := under("history", model.weights) or under("0.history", model.weights):
        yield _losses(history)
    yield from model.explain(panel, test.origins)


def step_series(label: str, scores: Scores, name: str) -> Series:
    values = np.array([step.get(name) for step in scores["per_step"].values()], dtype=float)
    return Series(label, np.arange(1, len(values) + 1), values, "marked")


def _band(layout: Layout, panel: Panel, origins: Array, forecasts: Path) -> Chart:
    """The liveliest stretch of the test period, at the two sensors that move most in it."""
    task = layout.task
    shown, ranked = liveliest(panel, task.target, origins + 1)
    times, sensors = panel.times[shown], [panel.sensors[k] for k in ranked[:2]]
    table = pd.read_parquet(forecasts, filters=[("sensor", "in", sensors)])

    axes = []
    for sensor in sensors:
        for step in dict.fromkeys([1, task.horizon]):
            rows = table[(table["sensor"] == sensor) & (table["step"] == step)]
            rows = rows.drop_duplicates("time").set_index("time").reindex(times)
            truth = panel.labels(task.target)[shown, panel.sensors.index(sensor)]
            observed = Series("truth", times.to_numpy(), truth, "observed")
            series = [*band_series(rows, task.level), observed]
            title = f"Sensor {sensor}, {duration(step * layout.interval)} ahead"
            axes.append(Axes("local time", with_unit(task.target, layout.unit), series, title))
    caption = "The most eventful stretch of the test period, at the sensors that moved most."
    return Chart("forecast", "Forecast against truth", caption, axes, stacked=True)


def _by_step(model: Forecaster, scores: Scores) -> Chart:
    layout, x_label = model.layout, f"steps of {duration(model.layout.interval)} ahead"
    task, rivals = model.task, {model.name: scores, "last value": scores["last_value"]}
    axes = []
    for name in ("mae", "rmse"):
        lines = [step_series(label, within, name) for label, within in rivals.items()]
        axes.append(Axes(x_label, with_unit(LABELS[name], layout.unit), lines))
    coverage = [
        step_series(model.name, scores, "picp"),
        step_series("before calibration", scores["raw"], "picp"),
        Series("nominal", task.steps, np.full(task.horizon, task.level), "reference"),
    ]
    axes.append(Axes(x_label, "coverage (share of truths)", coverage))
    caption = "Errors should stay under the last value's, and coverage near the dashed line."
    return Chart("error_by_step", "Error and coverage by step", caption, axes)


def calibration_chart(title: str, curves: dict[str, Array]) -> Chart:
    series = [Series(label, CURVE_LEVELS, curve, "marked") for label, curve in curves.items()]
    series.append(Series("ideal", np.array([0.0, 1]), np.array([0.0, 1]), "reference"))
    axes = Axes("forecast quantile (probability)", "share of truths below it", series)
    caption = "Flatter than the diagonal means too sure; steeper means too cautious."
    return Chart("calibration", title, caption, [axes])


def _calibration(scores: Scores, diagnostics: Diagnostics) -> Chart:
    curves = {
        "calibrated": np.array(scores["calibration_curve"]),
        "raw": np.array(scores["raw"]["calibration_curve"]),
        **{SOURCES[name]: below[:-1] / below[-1] for name, below in diagnostics.below.items()},
    }
    by_source = " by source of uncertainty" if diagnostics.below else ""
    return calibration_chart(f"Calibration{by_source}", curves)


def _mahalanobis(diagnostics: Diagnostics) -> Chart:
    distances, freedom = map(np.concatenate, (diagnostics.distances, diagnostics.freedom))
    usual = int(np.bincount(freedom).argmax())
    distances = distances[freedom == usual]
    end = max(chdtri(usual, 0.001), np.quantile(distances, 0.9))
    counts, edges = np.histogram(distances, bins=40, range=(0, end))
    centres, width = (edges[1:] + edges[:-1]) / 2, edges[1]
    expected = np.diff(chdtr(usual, edges)) / width
    series = [
        Series("raw forecasts", centres, counts / len(distances) / width, "bars"),
        Series(f"χ² with {usual} degrees of freedom", centres, expected, "reference"),
    ]
    caption = (
        "If errors were Gaussian with the forecast covariance, the bars would follow the curve. "
        f"{np.mean(distances > end):.1%} of the distances lie beyond the right edge."
    )
    axes = Axes("squared Mahalanobis distance (no unit)", "density", series)
    return Chart("mahalanobis", "Joint errors at step 1", caption, [axes])


def _correlation(panel: Panel, diagnostics: Diagnostics) -> Heatmaps:
    titles = {"congested": "Congested", "free": "Free flow"}
    matrices = {
        f"{title}, {total[0, 0]:,.0f} forecasts": total / total[0, 0]
        for regime, title in titles.items()
        if (total := diagnostics.correlations.get(regime)) is not None
    }
    caption = "Mean over forecasts at step 1. Congested: at least a tenth of the sensors are."
    sensors = panel.sensors[:MOST_CORRELATED]
    if len(sensors) < len(panel.sensors):
        caption += f" The first {len(sensors)} of {len(panel.sensors):,} sensors."
    axes = sensors, sensors, "sensor", "sensor", "correlation (no unit)"
    return Heatmaps("correlation", "Forecast correlation", caption, matrices, *axes, "signed")


def _losses(history: dict[str, Array]) -> Chart:
    train, validation = history["train_loss"], history["validation_loss"]
    epochs = np.arange(1, len(train) + 1)
    losses = {"training": train, "validation": validation}
    series = [Series(label, epochs, loss, "marked") for label, loss in losses.items()]
    caption = f"The weights of epoch {validation.argmin() + 1} were kept."
    return Chart("loss", "Loss", caption, [Axes("epoch", "loss (standardised units)", series)])
