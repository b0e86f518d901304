"""What ARIMA and exponential smoothing share: statsmodels estimates, and our filter forecasts."""

import warnings
from abc import abstractmethod
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt
from tqdm import tqdm

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, Gaussian
from trafficcli.errors import UserError
from trafficcli.models.base import Forecaster, Weights
from trafficcli.models.baselines.seasons import Seasons
from trafficcli.models.features import held_out_profile
from trafficcli.models.kalman.recursion import StateEstimate, System, run_filter
from trafficcli.models.kalman.state_space import stretches_to
from trafficcli.training.settings import FitOptions

SEASONS = {"day": np.timedelta64(1, "D"), "week": np.timedelta64(7, "D")}
SEASONAL_MEMORIES = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)

# Missing steps that stand for a skip in time while fitting, after which little is remembered.
SKIP_STEPS = 30
# In standardised units: a start that the first reading overrules, and the least noise.
VAGUE, FAINT = 1e4, 1e-6


class Univariate(Forecaster):
    """A linear Gaussian model of each sensor's departure from a seasonal level.

    season: `none` is the sensor's mean, and `profile` its usual value. `day` and `week` are an
    exponentially weighted mean of the readings one, two, ... seasons earlier, which is what the
    seasonal part (0, 1, 1) of a seasonal ARIMA model amounts to. The weight `memory` is the
    seasonal part's coefficient.
    """

    uses_seed = False
    season: Literal["none", "profile", "day", "week"] = "none"
    """The seasonal level: none, profile (the usual value), day or week."""
    max_rows: PositiveInt = 4000
    """Only this many of the latest training rows are fitted."""

    @abstractmethod
    def library_model(self, series: Array) -> Any:
        """A statsmodels state-space model of a standardised series."""

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        panel, target = data.training_panel, data.task.target
        readings, times = panel.readings(target), panel.times.to_numpy()
        if self.season in SEASONS and data.task.horizon * panel.interval > SEASONS[self.season]:
            raise UserError(f"task.horizon is longer than model.season={self.season}. Shorten it.")
        if self.season == "none":
            mean = self._centre(readings)
            profile = training = Profile(np.broadcast_to(mean, (1, 7, 1, len(mean))))
        else:
            profile = Profile.fit(
                times, panel.labels(target), panel.interval, panel.holidays.weekend
            )
            training = held_out_profile(data)

        memory, residuals = self._fit_level(panel, training)
        scale = np.maximum(np.sqrt(observed_mean(residuals**2, axis=0, empty=1.0)), 1e-3)
        series = self._fitted_rows(residuals / scale, panel)
        bar = tqdm(series.T, "Fitting", unit="sensor", disable=not options.progress)
        F, H, Q = map(np.array, zip(*map(self._estimate, bar), strict=True))
        fitted = {"transition": F, "observation": H, "process_noise": Q}
        return {**fitted, "scale": scale, "profile": profile.table, "memory": np.array(memory)}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        weights, times = self.weights, panel.times.to_numpy()
        seasonal = Profile(weights["profile"]), weights["memory"]
        level = self._level(panel, times, *seasonal)
        series = (panel.readings(self.task.target) - level) / weights["scale"]
        mean, variance = np.empty((2, len(origins), self.task.horizon, len(panel.sensors)))
        stretches = [rows for _, rows in stretches_to(panel, origins)]
        wanted = np.isin(np.arange(len(panel)), origins)
        for sensor in range(len(panel.sensors)):
            F, H, Q = (weights[k][sensor] for k in ("transition", "observation", "process_noise"))
            system, start = System(F[None], H, Q, np.full((1, 1), FAINT)), self._start(F, Q)
            parts = [
                run_filter(system, start, series[rows, sensor, None], 0 * rows, wanted[rows], 0)
                for rows in stretches
            ]
            x = np.concatenate([part.means for part in parts])
            P = np.concatenate([part.covariances for part in parts])
            for step in range(self.task.horizon):
                x, P = x @ F.T, F @ P @ F.T + Q
                mean[:, step, sensor], variance[:, step, sensor] = x @ H[0], H[0] @ P @ H[0] + FAINT
        level_ahead = self._level(panel, panel.clock(origins, self.task.steps), *seasonal)
        mean = weights["scale"] * mean + level_ahead
        return Forecast(mean, Gaussian(mean, weights["scale"] * np.sqrt(variance)))

    def _estimate(self, series: Array) -> tuple[Array, Array, Array]:
        """F, H and Q. A sensor with next to no readings is taken for noise about its level."""
        noise = np.random.default_rng(0).normal(size=200)
        model = self.library_model(series if is_informative(series) else noise)
        model.update(likeliest_parameters(model))
        Q = model["selection"] @ model["state_cov"] @ model["selection"].T
        return model["transition"], model["design"], Q

    def _centre(self, readings: Array) -> Array:
        """The level [sensor] where there is no season."""
        return observed_mean(readings, axis=0, empty=observed_mean(readings))

    def _fit_level(self, panel: Panel, profile: Profile) -> tuple[Array, Array]:
        """The seasonal coefficient, and the departures [time, sensor] from its level."""
        readings, times = panel.readings(self.task.target), panel.times.to_numpy()

        def departures(memory: Array) -> Array:
            return readings - self._level(panel, times, profile, memory)

        memories = np.array(SEASONAL_MEMORIES if self.season in SEASONS else [1.0])
        memory = min(memories, key=lambda value: float(observed_mean(departures(value) ** 2)))
        return memory, departures(memory)

    def _level(self, panel: Panel, times: Array, profile: Profile, memory: Array) -> Array:
        """The seasonal level [..., sensor] at `times`, from readings at least a season earlier."""
        if self.season not in SEASONS:
            return profile.at(times)
        return self._seasons(panel, profile).moving_average(times, memory)

    def _seasons(self, panel: Panel, profile: Profile) -> Seasons:
        readings = panel.readings(self.task.target)
        return Seasons(panel.times.to_numpy(), readings, SEASONS[self.season], profile)

    def _fitted_rows(self, values: Array, panel: Panel) -> Array:
        """The latest of `values` [time, ...] as one series, with gaps for the skips."""
        skips = np.flatnonzero(np.diff(panel.segments)).repeat(SKIP_STEPS) + 1
        return np.insert(values, skips, np.nan, axis=0)[-self.max_rows :]

    def _start(self, F: Array, Q: Array) -> StateEstimate:
        """The stationary distribution where there is one, and otherwise a vague one."""
        from scipy.linalg import solve_discrete_lyapunov

        stationary = np.abs(np.linalg.eigvals(F)).max() < 1 - 1e-6
        covariance = solve_discrete_lyapunov(F, Q) if stationary else VAGUE * np.eye(len(F))
        return StateEstimate(np.zeros(len(F)), np.ascontiguousarray(covariance))


def is_informative(series: Array) -> bool:
    """Whether a standardised series has enough readings, and enough movement, to be fitted."""
    return bool(np.sum(~np.isnan(series)) >= 10 and np.nanstd(series) > 1e-3)


def likeliest_parameters(model: Any) -> Array:
    """A statsmodels model's parameters by maximum likelihood, or its guess if that fails."""
    # It warns of its starting values and of flat likelihoods, sensor after sensor.
    with warnings.catch_warnings(action="ignore"):
        # Gaps can make its first guess at a variance NaN.
        guess = np.nan_to_num(model.start_params, nan=0.5)
        try:
            return model.fit(guess, disp=False, return_params=True)
        except np.linalg.LinAlgError:
            return guess
