"""The last value and the usual value, with intervals from their own training errors."""

from abc import abstractmethod

import numpy as np

from trafficcli.arrays import Array, fill
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.long_memory import seasonal_naive
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, Quantiles
from trafficcli.distributions.quantiles import error_quantiles, quantile_levels
from trafficcli.models.base import Forecaster, Weights
from trafficcli.training.settings import FitOptions


class EmpiricalIntervals(Forecaster):
    """A rule for the point forecast, plus the quantiles of its errors by step and sensor."""

    uses_seed = False

    @abstractmethod
    def guess(self, panel: Panel, origins: Array, profile: Profile) -> Array:
        """The point forecast: [origin, step, sensor]."""

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        panel, task = data.training_panel, data.task
        labels = panel.ordinary_labels(task.target)
        series = panel.times.to_numpy(), labels, panel.interval, panel.holidays.weekend
        origins = task.origins(panel, data.train)
        errors = task.outcomes(panel, origins, data.train)
        errors -= self.guess(panel, origins, Profile.held_out(*series))
        levels = quantile_levels(task.tails[0])
        return {
            "profile": Profile.fit(*series).table,
            "levels": levels,
            "offsets": np.apply_along_axis(error_quantiles, 0, errors, levels).transpose(1, 2, 0),
        }

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        guess = self.guess(panel, origins, Profile(self.weights["profile"]))
        levels = self.weights["levels"]
        offsets = np.broadcast_to(self.weights["offsets"], (*guess.shape, len(levels)))
        return Forecast(guess, Quantiles(levels, guess, offsets))


class Persistence(EmpiricalIntervals):
    """The latest reading in the history; the usual value for a sensor that has none."""

    name: str = "persistence"

    def guess(self, panel: Panel, origins: Array, profile: Profile) -> Array:
        usual = profile.at(panel.clock(origins, self.task.steps))
        return fill(self.task.last_values(panel, origins)[:, None], usual)


class HistoricalAverage(EmpiricalIntervals):
    """The usual value for the weekday and time of day."""

    name: str = "historical_average"

    def guess(self, panel: Panel, origins: Array, profile: Profile) -> Array:
        return profile.at(panel.holidays.as_worked(panel.clock(origins, self.task.steps)))


class SeasonalNaive(EmpiricalIntervals):
    """The reading at the same time a week before; failing that, on an earlier week or day."""

    name: str = "seasonal_naive"

    def guess(self, panel: Panel, origins: Array, profile: Profile) -> Array:
        usual = profile.at(panel.clock(origins, self.task.steps))
        return fill(seasonal_naive(panel, self.task, origins), usual)
