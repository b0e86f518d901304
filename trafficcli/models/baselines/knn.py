"""Nearest neighbours: what followed the most similar moments in a sensor's training data."""

from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveInt
from scipy.spatial import KDTree

from trafficcli.arrays import Array, carry_forward, fill, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_fraction
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast
from trafficcli.distributions.quantiles import two_piece_normal
from trafficcli.models.base import Forecaster, Weights
from trafficcli.training.settings import FitOptions


class NearestNeighbours(Forecaster):
    """Moments are alike in their last `lags` readings, their time of day, and being a weekend."""

    uses_seed = False
    name: str = "knn"
    k: PositiveInt = 50
    lags: PositiveInt = 4
    clock_weight: NonNegativeFloat = 2.0
    """The weight of the time of day, against readings in standard deviations."""

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        panel, target = data.training_panel, data.task.target
        return {
            "times": panel.times.to_numpy().view(np.int64),
            "readings": panel.readings(target).astype(np.float32),
            "labels": panel.labels(target).astype(np.float32),
        }

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        task, past = self.task, self._training_panel
        known = task.origins(past, range(len(past)))
        # Lower, median, upper, mean.
        outputs = np.empty((4, len(origins), task.horizon, len(panel.sensors)))
        for sensor in range(len(panel.sensors)):
            stored, starts = self._describe(past, known, sensor)
            ahead = past.window(past.labels(task.target)[:, sensor], known, task.steps)
            changes = ahead - starts[:, None]
            whole = ~np.isnan(changes).any(axis=1)
            if not whole.any():
                whole, changes = ~whole, np.nan_to_num(changes)
            asked, last = self._describe(panel, origins, sensor)
            ranks = list(range(1, min(self.k, whole.sum()) + 1))
            _, nearest = KDTree(stored[whole]).query(asked, ranks)
            futures = last[:, None, None] + changes[whole][nearest]
            levels = task.tails[0], 0.5, task.tails[1]
            outputs[:3, ..., sensor] = np.quantile(futures, levels, axis=1, method="weibull")
            outputs[3, ..., sensor] = futures.mean(axis=1)
        return Forecast(outputs[3], two_piece_normal(outputs[:3], task.tails[0]))

    @cached_property
    def _training_panel(self) -> Panel:
        layout, weights = self.layout, self.weights
        times = pd.DatetimeIndex(weights["times"].view("datetime64[ns]"))
        values, truth = (weights[k][..., None].astype(float) for k in ("readings", "labels"))
        variables = (self.task.target,)
        return Panel(
            times,
            layout.sensors,
            variables,
            values,
            layout.interval,
            truth=truth,
            holidays=layout.holidays,
        )

    def _describe(self, panel: Panel, origins: Array, sensor: int) -> tuple[Array, Array]:
        """Coordinates [origin, feature] in which near means alike, and the last values."""
        trained = self.weights["readings"][:, sensor]
        centre = observed_mean(trained, empty=observed_mean(self.weights["readings"]))
        spread = np.sqrt(observed_mean((trained - centre) ** 2, empty=0.0)) or 1
        history = panel.window(panel.readings(self.task.target)[:, sensor], origins, self.task.lags)
        recent = fill(carry_forward(history, axis=1), centre)[:, -self.lags :]
        # The later a reading, the more it counts.
        fading = 0.6 ** np.arange(recent.shape[1])[::-1]
        times = panel.times.to_numpy()[origins]
        angle = 2 * np.pi * day_fraction(times)
        weekend = panel.holidays.is_day_off(times)
        clock = self.clock_weight * np.column_stack([np.sin(angle), np.cos(angle), weekend / 2])
        return np.column_stack([fading * recent / spread, clock]), recent[:, -1]
