"""A fitted model with its calibration: all that it takes to issue forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from safetensors.numpy import load, save

from trafficcli.arrays import Array, batches
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.distributions import Forecast
from trafficcli.errors import TrainingError
from trafficcli.evaluation.calibration import Calibration, Conformal
from trafficcli.evaluation.regimes import REGIMES, Regimes
from trafficcli.files import reading_saved, write_bytes
from trafficcli.models.base import Forecaster, prefixed, under
from trafficcli.training.settings import FitOptions

POINTS_PER_BLOCK = 100_000
# Speeds may exceed the highest one seen by this factor.
HEADROOM = 1.1


@dataclass(frozen=True, eq=False)
class Block:
    """The forecasts from some origins. last_value, regime: [origin, sensor]."""

    origins: Array
    raw: Forecast
    calibrated: Forecast
    last_value: Array
    regime: Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """limits: the least and the greatest value that the target can take.

    held_out: after fitting, the raw forecast of the validation period, to save making it twice.
    """

    model: Forecaster
    conformal: Conformal | None
    regimes: Regimes
    limits: Array
    held_out: Forecast | None = None

    @classmethod
    def fit(
        cls,
        model: Forecaster,
        data: FitData,
        options: FitOptions | None = None,
        calibration: Calibration | None = None,
    ) -> Self:
        """Fit the model, then calibrate it on the validation period."""
        model.fit(data, options)
        conformal = held_out = None
        if (calibration or Calibration()).enabled:
            origins = data.task.origins(data.panel, data.validation)
            truth = data.task.scored(data.panel, origins, data.validation)
            held_out = _predict(model, data.panel, origins)
            conformal = Conformal.fit(held_out, truth, data.task)
        return cls(model, conformal, Regimes.fit(data), _limits(data), held_out)

    @property
    def task(self) -> Task:
        return self.model.task

    def blocks(
        self, panel: Panel, origins: Array, forecast: Forecast | None = None
    ) -> Iterator[Block]:
        """Forecast from `origins`, in blocks small enough to hold every quantile."""
        forecast, task = forecast or _predict(self.model, panel, origins), self.task
        for batch in batches(len(origins), POINTS_PER_BLOCK // forecast.mean[0].size):
            raw, rows = forecast[batch], origins[batch]
            calibrated = self.conformal.apply(raw, task) if self.conformal else raw
            last_value = task.last_values(panel, rows)
            yield Block(rows, raw, calibrated, last_value, self.regimes.at(panel, task, rows))

    def summarise(self, forecast: Forecast) -> dict[str, Array]:
        """Mean, median and bounds within the target's limits; each [origin, step, sensor]."""
        lower, upper = map(forecast.distribution.quantile, self.task.tails)
        columns = {"mean": forecast.mean, "median": forecast.median, "lower": lower, "upper": upper}
        return {name: values.clip(*self.limits) for name, values in columns.items()}

    def table(self, panel: Panel, block: Block, truth: Array | None = None) -> pd.DataFrame:
        """A row for each point; with `truth` [origin, step, sensor, k], for each truth."""
        wanted = np.ones(block.raw.mean.shape, bool) if truth is None else ~np.isnan(truth)
        origin, step, sensor = point = np.nonzero(wanted)[:3]
        columns = self.summarise(block.calibrated) | dict(block.calibrated.columns)
        return pd.DataFrame(
            {
                "time": panel.clock(block.origins, self.task.steps)[origin, step],
                "sensor": pd.array(panel.sensors, dtype="str").take(sensor),
                "step": step + 1,
                **({} if truth is None else {"truth": truth[wanted]}),
                **{name: values[point].astype(np.float64) for name, values in columns.items()},
                "last_value": block.last_value[origin, sensor],
                "regime": pd.array(REGIMES, dtype="str").take(block.regime[origin, sensor]),
            }
        )

    def save(self, folder: Path) -> None:
        self.model.save(folder)
        arrays = {"limits": self.limits, "free_flow": self.regimes.free_flow}
        if self.conformal:
            arrays |= prefixed("conformal", vars(self.conformal))
        write_bytes(folder / "calibration.safetensors", save(arrays))

    @classmethod
    def load(cls, folder: Path) -> Self:
        model = Forecaster.load(folder)
        with reading_saved(folder / "calibration.safetensors"):
            arrays = load((folder / "calibration.safetensors").read_bytes())
            conformal = Conformal(**stored) if (stored := under("conformal", arrays)) else None
            return cls(model, conformal, Regimes(arrays["free_flow"]), arrays["limits"])


def _limits(data: FitData) -> Array:
    """Traffic is never negative. Speed has a ceiling too, where flow and journey time have none."""
    seen = data.panel.labels(data.task.target)
    ceiling = HEADROOM * np.nanmax(seen) if data.task.target == "speed" else np.inf
    return np.array([-np.inf if (seen < 0).any() else 0, ceiling])


def _predict(model: Forecaster, panel: Panel, origins: Array) -> Forecast:
    forecast = model.predict(panel, origins)
    if not np.isfinite(forecast.mean).all():
        first = origins[np.argwhere(~np.isfinite(forecast.mean))[0, 0]]
        raise TrainingError(
            f"{model.name} diverged: its forecast from {panel.times[first]} is not finite. "
            "Check the data there for absurd values, or use the model's default settings."
        )
    return forecast
