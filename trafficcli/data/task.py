"""What is forecast from what, and which forecasts belong to a period."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from trafficcli.arrays import Array, batches, carry_forward
from trafficcli.data.panel import Panel
from trafficcli.data.variables import Variable, variable_named
from trafficcli.errors import UserError
from trafficcli.settings import Settings

Steps = Annotated[int, Field(ge=1, le=10_000)]
FAR_AHEAD = pd.Timedelta(hours=6)
FINEST_REMEMBERED, LEAST_REMEMBERED = pd.Timedelta(minutes=1), pd.Timedelta(days=14)


class Task(Settings):
    """Forecast `target` for `horizon` steps from `history` steps, with `level` intervals.

    An *origin* is the row of the last reading that a forecast may use. Step 1 is the next row.
    """

    target: str = "speed"
    """speed, flow, journey_time, ...; auto is the first of speed and the others in the data."""
    history: Steps = 12
    """How far a forecast looks back: steps, or in a config a duration such as 3h."""
    horizon: Steps = 6
    """How far it looks ahead: steps, or a duration such as 30min, 24h or 7d."""
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The share of outcomes that the intervals should cover."""
    min_truth: float | None = None
    """Score only truths of at least this."""
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = ()
    """More levels to forecast, such as [0.1, 0.9], as the columns q0.1 and q0.9."""
    memory: bool | None = None
    """Usual values follow earlier weeks and last year; null is yes for counts, and 6 h ahead."""

    @field_validator("quantiles", mode="before")
    @classmethod
    def _listed(cls, levels: object) -> object:
        return [levels] if isinstance(levels, float) else levels

    def remembers(self, training: Panel) -> bool:
        """Whether models fitted to this panel have the long memory."""
        wanted = self.memory or training.known_ahead or training.holidays
        if training.interval < FINEST_REMEMBERED or pd.Timedelta(days=1) % training.interval:
            if self.memory or training.known_ahead:
                raise UserError(
                    "task.memory and dataset.known_ahead need steps of a minute or more that "
                    "divide a day. Set dataset.interval to such a one."
                )
            return False
        if self.memory is False and training.known_ahead:
            raise UserError("dataset.known_ahead acts through the memory. Set task.memory=true.")
        pays = self.is_seasonal(training.interval)
        long_enough = training.times[-1] - training.times[0] >= LEAST_REMEMBERED
        return self.memory is not False and bool(wanted or (pays and long_enough))

    @property
    def variable(self) -> Variable:
        return variable_named(self.target)

    def is_seasonal(self, interval: pd.Timedelta) -> bool:
        """Whether earlier days say more about the outcome than the last reading does."""
        return self.variable.adds_up or self.horizon * interval >= FAR_AHEAD

    @property
    def lags(self) -> Array:
        """Offsets of the history from the origin, oldest first."""
        return np.arange(1 - self.history, 1)

    @property
    def steps(self) -> Array:
        return np.arange(1, self.horizon + 1)

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities of the interval's lower and upper bound."""
        return round((1 - self.level) / 2, 12), round((1 + self.level) / 2, 12)

    def origins(self, panel: Panel, period: range) -> Array:
        """Rows with a full history from which some step lands in `period`: [origin]."""
        rows = np.arange(max(period.start - self.horizon, 0), max(period.stop - 1, 0))
        full_history = panel.connected(rows, self.lags[:1])[:, 0]
        return rows[full_history & self._lands_in(panel, rows, period).any(axis=1)]

    def outcomes(self, panel: Panel, origins: Array, period: range) -> Array:
        """The truth at each point that counts for `period`, else NaN: [origin, step, sensor].

        A point counts if its time is in the period and its sensor reported during the history.
        """
        return self._counted(panel, panel.labels(self.target)[..., None], origins, period)[..., 0]

    def scored(self, panel: Panel, origins: Array, period: range) -> Array:
        """What calibration and scores use: [origin, step, sensor, k].

        As `outcomes`, but with every single trip where there are such, and none under `min_truth`.
        """
        truth = self._counted(panel, panel.all_labels(self.target), origins, period)
        return truth if self.min_truth is None else np.where(truth >= self.min_truth, truth, np.nan)

    def last_values(self, panel: Panel, origins: Array, variable: str | None = None) -> Array:
        """The latest reading within each origin's history, or NaN: [origin, sensor]."""
        readings = panel.readings(variable or self.target)
        latest = np.empty((len(origins), len(panel.sensors)))
        for batch in batches(len(origins), 1024):
            history = panel.window(readings, origins[batch], self.lags)
            latest[batch] = carry_forward(history, axis=1)[:, -1]
        return latest

    def _counted(self, panel: Panel, labels: Array, origins: Array, period: range) -> Array:
        truth = panel.window(labels, origins, self.steps)
        truth[~self._lands_in(panel, origins, period)] = np.nan
        return np.where(np.isnan(self.last_values(panel, origins))[:, None, :, None], np.nan, truth)

    def _lands_in(self, panel: Panel, origins: Array, period: range) -> Array:
        rows = origins[:, None] + self.steps
        return panel.connected(origins, self.steps) & (rows >= period.start) & (rows < period.stop)
