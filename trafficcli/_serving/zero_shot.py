"""A forecast with no run: anyroad's shipped weights, calibrated on the data's own past."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trafficcli.arrays import Array, fill, observed_mean
from trafficcli.calibration.predictor import Predictor, validation_origins
from trafficcli.data.calendar.months import months_in
from trafficcli.data.cleaning.faults import without_faults
from trafficcli.data.datasets.base import Dataset
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.long_memory import seasonal_naive
from trafficcli.data.splits import FitData
from trafficcli.data.task import FAR_AHEAD, Task
from trafficcli.data.units import duration
from trafficcli.distributions import Forecast
from trafficcli.errors import UserError, abridge
from trafficcli.models.base import Forecaster
from trafficcli.models.baselines.theta import Theta
from trafficcli.notices import Notice, notify, pass_on, period_of
from trafficcli.runs.spec import Spec
from trafficcli.runs.trained import TrainedModel, check_known_ahead, up_to_last_reading

LEAST_DATA, WHOLE_WEEK = pd.Timedelta(days=2), pd.Timedelta(days=7)
# The forecasts are tried on a week, or on so many horizons if that is longer.
HORIZONS_TRIED, POINTS_TRIED = 28, 200_000
# With fewer truths than this, the shipped intervals are better than any that could be estimated.
LEAST_TRUTHS = 300
# A simple forecast has done better only if its error is under this share of the model's.
CLEARLY_BETTER = 0.98


@dataclass(frozen=True)
class ZeroShotForecast:
    """facts: how the forecast was made, and how well that did on the data's past."""

    table: pd.DataFrame
    panel: Panel
    model: Forecaster
    facts: dict[str, str]
    cautions: Sequence[str]


def forecast_zero_shot(spec: Spec[Dataset, Forecaster]) -> ZeroShotForecast:
    panel, task = _readings(spec)
    span = panel.times[-1] - panel.times[0] + panel.interval
    first = _first_tried(panel, task)
    data, whole = _established_first(panel, task, first)

    # anyroad knows nothing longer than a week.
    by_calendar = months_in(panel.interval) > 0
    model = (Theta() if by_calendar else spec.model).fit(data)
    cautions = _too_short(panel, task, span)
    predictor = Predictor.uncalibrated(model, data)
    facts = {"Model": "anyroad with its shipped weights", "Intervals": "the shipped ones"}
    if by_calendar:
        facts = {"Model": "theta, as the steps are months or more", "Intervals": "the model's own"}
    origins = validation_origins(data, POINTS_TRIED)
    truth = task.outcomes(data.panel, origins, data.validation)
    if not np.isnan(truth).all():
        forecast = model.predict(data.panel, origins)
        facts["On your data"], lost = _record(data, origins, forecast, truth)
        cautions += lost
        truths = np.sum(~np.isnan(data.panel.labels(task.target)[first:]))
        if spec.calibration.enabled and truths >= LEAST_TRUTHS and span >= LEAST_DATA:
            settings = spec.calibration.model_copy(update={"window": 0})
            predictor = Predictor.calibrated(model, data, settings, origins, forecast)
            facts["Intervals"] = f"calibrated on your data from {panel.times[first]:%Y-%m-%d %H:%M}"
    if predictor.conformal is None and spec.calibration.enabled:
        facts["Intervals"] += ", as there is too little data to calibrate them"

    pass_on(cautions)
    check_known_ahead(whole, model.layout)
    table = TrainedModel(predictor, {}).forecast_from_last_row(whole)
    place = table["sensor"].map({sensor: number for number, sensor in enumerate(panel.sensors)})
    table = table.iloc[np.lexsort((place, table["step"]))].reset_index(drop=True)
    return ZeroShotForecast(table, panel, model, facts, list(map(str, cautions)))


def _readings(spec: Spec[Dataset, Forecaster]) -> tuple[Panel, Task]:
    """The sensors that have any, up to the last reading; and the task in steps."""
    panel = spec.dataset.load_latest()
    task = spec.for_data(panel).task
    target = task.target
    if target in panel.known_ahead:
        raise UserError(f"{target} is what is forecast. Take it out of dataset.known_ahead.")
    panel = spec.dataset.without_excluded(up_to_last_reading(panel, target), task.history)
    if spec.dataset.faults == "drop":
        # Only the forecast from the last row is used, and by then each fault is known whole.
        panel = without_faults(panel, in_hindsight=True)
    reports = ~np.isnan(panel.readings(target)).all(axis=0)
    if not reports.any():
        raise UserError(
            f"The data has no sound reading of {target}. Check it with `traffic inspect`, or "
            "choose another task.target."
        )
    if not reports.all():
        sensors = np.array(panel.sensors)
        text = f"Left out, with no sound reading of {target}: {abridge(sensors[~reports])}."
        notify("sensor_left_out", text, sensors[~reports])
        panel = panel.select(sensors[reports].tolist())
    panel = spec.dataset.fill_gaps(panel)
    panel = panel.rows(slice(_first_reading(panel, target), None))
    # The history only decides which past forecasts can be tried, and short data must have some.
    history = min(task.history, max(np.bincount(panel.segments).max() // 4, 1))
    return panel, task.model_copy(update={"history": int(history)})


def _first_reading(panel: Panel, target: str) -> int:
    return int(np.argmax(~np.isnan(panel.readings(target)).all(axis=1)))


def _first_tried(panel: Panel, task: Task) -> int:
    """The row from which forecasts are tried: in the last half, and no further back than needed."""
    # In rows first, since so many horizons of years are more time than pandas can hold.
    steps = (panel.times[-1] - panel.times[0]) // panel.interval + 1
    wanted = max(WHOLE_WEEK, min(HORIZONS_TRIED * task.horizon, steps) * panel.interval)
    by_time = panel.times.searchsorted(panel.times[-1] - wanted, "right")
    truths_to_come = np.cumsum(np.sum(~np.isnan(panel.labels(task.target)), axis=1)[::-1])
    by_truths = np.sum(truths_to_come >= 2 * LEAST_TRUTHS) - 1
    return int(max(min(by_time, by_truths), (len(panel) + 1) // 2))


def _established_first(panel: Panel, task: Task, first: int) -> tuple[FitData, Panel]:
    """What to fit on: the sensors that report before row `first`. And those, then the others."""
    sensors = np.array(panel.sensors)
    early = ~np.isnan(panel.readings(task.target)[:first]).all(axis=0)
    data = FitData(
        panel.select(sensors[early].tolist()), task, range(first), range(first, len(panel))
    )
    return data, panel.select([*sensors[early].tolist(), *sensors[~early].tolist()])


def _too_short(panel: Panel, task: Task, span: pd.Timedelta) -> list[Notice]:
    period, reach = period_of(panel.times), task.horizon * panel.interval
    if span < LEAST_DATA:
        text = (
            f"The data covers only {duration(span)}, so the daily pattern is hardly known. "
            "Give at least two days."
        )
        return [Notice("under_two_days", text, period=period)]
    if span < WHOLE_WEEK + reach and reach >= FAR_AHEAD:
        text = (
            "The data does not show every day of the week, so a change between working days and "
            "the weekend may be missed. Give two weeks or more."
        )
        return [Notice("under_a_week", text, period=period)]
    return []


def _record(
    data: FitData, origins: Array, forecast: Forecast, truth: Array
) -> tuple[str, list[Notice]]:
    """How these forecasts did against the simple ones, and a caution if they lost."""
    panel, task = data.panel, data.task
    last = task.last_values(panel, origins)[:, None]
    rivals = {"repeating the last value": last}
    if task.is_seasonal(panel.interval):
        earlier = "in an earlier year" if months_in(panel.interval) else "on an earlier day"
        rivals[f"the same time {earlier}"] = fill(seasonal_naive(panel, task, origins), last)
    model_error = observed_mean(np.abs(forecast.median - truth))
    errors = {name: observed_mean(np.abs(guess - truth)) for name, guess in rivals.items()}

    def said(error: Array) -> str:
        return f"{error:.{0 if error >= 100 else 2}f} {panel.units.get(task.target, '')}".strip()

    against = " and ".join(f"{said(error)} for {name}" for name, error in errors.items())
    since = panel.times[data.validation.start]
    line = (
        f"from {since:%Y-%m-%d %H:%M} on, it would have been off by {said(model_error)} on "
        f"average, against {against}"
    )
    trained = "seasonal_naive" if months_in(panel.interval) else "anyroad"
    best = min(errors, key=lambda name: float(errors[name]))
    text = f"On your data, {best} did better. Try `traffic train model={trained}`."
    lost = Notice("worse_than_simple_rule", text, period=period_of([since, panel.times[-1]]))
    return line, [lost] if errors[best] < CLEARLY_BETTER * model_error else []
