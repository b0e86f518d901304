"""The fuzzy switching model as a forecaster, one for each sensor."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from tqdm import tqdm

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.highlights import liveliest
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, Gaussian
from trafficcli.errors import UserError
from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, time_labels, with_unit
from trafficcli.models.base import Forecaster, Weights, idle_if
from trafficcli.models.switching.estimation import Column, Dynamics, Estimator, Margins
from trafficcli.models.switching.filtering import run_filter
from trafficcli.training.settings import FitOptions

LEAST_STEPS = 10


class FuzzySwitching(Forecaster):
    """Y is speed. X is the target, or flow if that is speed. With one variable, it is Y."""

    name: str = "cgomfsm"
    levels: int = Field(10, ge=0, le=60)
    """F, between free and congested; 0 is the crisp model."""
    observe: Literal["both", "speed"] = "both"
    """What a forecast observes: both flow and speed, or speed alone."""
    use_profile: bool = True
    """The usual values are regressors too."""
    spacing: Literal["speed", "even"] = "speed"
    """How the levels are spaced: by each regime's mean speed, or even."""
    shrinkage: NonNegativeFloat = 10
    """Steps of the pooled fit that each pair of regimes starts with."""
    refit_starts: bool = False
    """EM estimates the Gaussians that begin a chain in every iteration, as the paper does."""
    iterations: PositiveInt = 200
    """The most iterations of EM."""
    tolerance: PositiveFloat = 2e-4
    """EM stops when the log-likelihood for each step gains less than this."""
    max_rows: PositiveInt = 8000
    """Only this many of the latest training steps are fitted."""

    def idle_settings(self) -> dict[str, str]:
        return {
            **idle_if(not self.levels, "spacing", "there are no fuzzy levels"),
            **idle_if(self.iterations == 1, "refit_starts tolerance", "there is one iteration"),
        }

    @property
    def pair(self) -> tuple[str | None, str]:
        """The variables that are X and Y."""
        target, known = self.task.target, self.layout.variables
        if target == "speed":
            return ("flow" if "flow" in known else None), target
        return (target, "speed") if "speed" in known else (None, target)

    @property
    def inputs(self) -> tuple[str, ...]:
        x, y = self.pair
        if x is None or self.observe == "speed":
            return (y,)
        return (self.task.target, *{x, y} - {self.task.target})

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        panel, times = data.training_panel, data.training_panel.times.to_numpy()
        if self.observe == "speed" and self.pair[1] != "speed":
            raise UserError(
                "model.observe=speed needs speeds, and the data has none. Use model.observe=both."
            )
        values = self._values(panel)
        centre = observed_mean(values, axis=0, empty=observed_mean(values, axis=(0, 1), empty=0.0))
        scale = np.sqrt(observed_mean((values - centre) ** 2, axis=0, empty=1.0)).clip(1e-3)
        # A variable that a sensor hardly has is held at its mean, in training and afterwards.
        seen = np.sum(~np.isnan(values), axis=0)
        absent = seen < 0.2 * seen.max(axis=1, keepdims=True) + 1
        scaled = np.where(absent, 0, (values - centre) / scale)

        flat = scaled.reshape(len(panel), -1) * self.use_profile
        held_out = Profile.held_out(times, flat, panel.interval, panel.holidays.weekend)
        usual = held_out.at(times).reshape(scaled.shape)
        estimator = Estimator(
            self.levels + 2,
            self.shrinkage,
            self.iterations,
            self.tolerance,
            self.spacing == "even",
            self.refit_starts,
        )
        fits, sensors = [], range(len(panel.sensors))
        for k in tqdm(sensors, "Fitting", unit="sensor", disable=not options.progress):
            steps, restarts = steps_of(scaled[:, k], usual[:, k], panel.segments, self.max_rows)
            dynamics, margins, _ = estimator.fit(steps, restarts, options.seed)
            fits.append({**dynamics._asdict(), **margins._asdict()})
        stacked = {name: np.stack([fit[name] for fit in fits]) for name in fits[0]}
        table = Profile.fit(times, flat, panel.interval, panel.holidays.weekend).table
        return {**stacked, "centre": centre, "scale": scale, "absent": absent, "profile": table}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        which = self.pair.index(self.task.target)
        output = self._filter(panel, origins)[:, 1:]
        centre, scale = self.weights["centre"][:, which], self.weights["scale"][:, which]
        mean, spread = centre + scale * output[..., which], scale * np.sqrt(output[..., 2 + which])
        columns = {"congestion": output[..., 4].clip(0, 1)}
        return Forecast(mean, Gaussian(mean, spread), columns=columns)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        (x, y), units = self.pair, self.layout.units
        levels = self._filter(panel, origins)[:, 0, :, 4]
        rows, sensors = liveliest(panel, y, origins)
        strip = Heatmaps(
            "congestion",
            "Congestion level",
            "The level given the readings so far: 0 is the sensor's fastest regime, 1 its slowest.",
            {f"From {panel.times[rows[0]]:%Y-%m-%d}": levels[np.isin(origins, rows)].T},
            panel.sensors,
            time_labels(panel.times[rows]),
            "sensor",
            "local time",
            "level (0 free, 1 congested)",
            "low_is_good",
            limits=(0, 1),
        )
        if x is None:
            return [strip]
        first, second = np.moveaxis(self._values(panel)[origins], 2, 0)
        axes, labels = [], (with_unit(x, units.get(x, "")), with_unit(y, units.get(y, "")))
        for k in sensors[:2]:
            dots = Series(
                "congestion level", first[:, k], second[:, k], "points", shade=levels[:, k]
            )
            axes.append(Axes(*labels, [dots], f"Sensor {panel.sensors[k]}"))
        caption = "Each dot is one interval of the test period, coloured by its level."
        title = f"{x.title()} against {y}".replace("_", " ")
        return [strip, Chart("flow_speed", title, caption, axes)]

    def _values(self, panel: Panel) -> Array:
        """X and Y: [time, sensor, 2]."""
        x, y = self.pair
        of_y = panel.readings(y)
        return np.stack([panel.readings(x) if x else np.nan * of_y, of_y], -1)

    def _filter(self, panel: Panel, origins: Array) -> Array:
        """`run_filter`'s output by sensor: [origin, 1 + step, sensor, 5]."""
        weights, profile = self.weights, Profile(self.weights["profile"])
        rows = slice(np.searchsorted(panel.segments, panel.segments[origins[0]]), origins[-1] + 1)
        scaled = (self._values(panel)[rows] - weights["centre"]) / weights["scale"]
        scaled = np.where(weights["absent"], 0, scaled)
        if self.observe == "speed":
            scaled[..., 0] = np.nan
        restarts = np.diff(panel.segments[rows], prepend=-1) > 0
        now = panel.times.to_numpy()[rows, None]
        ahead = panel.clock(origins, self.task.steps)[..., None]
        outputs, wanted = [], origins - rows.start
        for sensor in range(len(panel.sensors)):
            dynamics = Dynamics(*(weights[name][sensor] for name in Dynamics._fields))
            margins = Margins(*(weights[name][sensor] for name in Margins._fields))
            usual, to_come = (profile.at(t, 2 * sensor + np.arange(2)) for t in (now, ahead))
            readings = np.ascontiguousarray(scaled[:, sensor])
            output = run_filter(dynamics, margins, readings, usual, restarts, wanted, to_come)
            outputs.append(output)
        return np.stack(outputs, axis=2)


def steps_of(values: Array, usual: Array, segments: Array, most: int) -> tuple[Array, Array]:
    """The latest complete steps [step, column] of X and Y [time, 2], and where chains begin."""
    steps = np.ones((len(values) - 1, len(Column)))
    steps[:, [Column.X, Column.Y]] = values[:-1]
    steps[:, [Column.NEXT_X, Column.NEXT_Y]] = values[1:]
    steps[:, [Column.USUAL_X, Column.USUAL_Y]] = usual[:-1]
    steps[:, [Column.NEXT_USUAL_X, Column.NEXT_USUAL_Y]] = usual[1:]
    complete = ~np.isnan(steps).any(axis=1) & (np.diff(segments) == 0)
    if complete.sum() < LEAST_STEPS:
        # Too few readings follow one another to learn dynamics, so each stands alone as noise.
        known = values[~np.isnan(values).any(axis=1)]
        shuffled = np.random.default_rng(0).permutation(np.resize(known, (20 * LEAST_STEPS, 2)))
        return steps_of(shuffled, 0 * shuffled, np.zeros(len(shuffled)), most)
    rows = np.flatnonzero(complete)[-most:]
    return steps[rows], np.diff(rows, prepend=-2) > 1
