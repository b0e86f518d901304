"""A fitted model with its calibration: all that it takes to issue forecasts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from safetensors.numpy import load, save

from trafficcli.arrays import Array, batches, observed_mean
from trafficcli.calibration.conformal import Calibration, Conformal
from trafficcli.calibration.count_scaling import CountScaling
from trafficcli.calibration.online import Adaptation, count_ratios, without_strays
from trafficcli.data.panel import Panel
from trafficcli.data.regimes import CONGESTED, REGIMES, Regimes
from trafficcli.data.routes import JOURNEY_TIME, interval_as_journey
from trafficcli.data.seasonal.profile import day_number
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.distributions import Bounds, Forecast
from trafficcli.errors import TrainingError, UserError
from trafficcli.files import reading_saved, write_bytes
from trafficcli.models.base import Forecaster, prefixed, under
from trafficcli.training.settings import FitOptions

POINTS_PER_BLOCK = 100_000
# A model forecasts at most so many points at once, and calibration rests on as many.
POINTS_HELD = 6_000_000
# Speeds may exceed the highest one seen by this factor.
HEADROOM = 1.1


@dataclass(frozen=True, eq=False)
class ForecastBatch:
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
    adaptation: Adaptation | None = None
    held_out: Forecast | None = None
    sizing: CountScaling | None = None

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
        settings = calibration or Calibration()
        if not settings.enabled:
            return cls.uncalibrated(model, data)
        origins = validation_origins(data, POINTS_HELD)
        (held_out,) = _predict(model, data.panel, [origins])
        return cls.calibrated(model, data, settings, origins, held_out)

    @classmethod
    def uncalibrated(cls, model: Forecaster, data: FitData) -> Self:
        return cls(model, None, Regimes.fit(data), _limits(data))

    @classmethod
    def calibrated(
        cls,
        model: Forecaster,
        data: FitData,
        settings: Calibration,
        origins: Array,
        held_out: Forecast,
    ) -> Self:
        """held_out: the fitted model's forecast from `origins`, some or all of validation's."""
        panel, task, regimes, limits = data.panel, data.task, Regimes.fit(data), _limits(data)
        every = task.origins(panel, data.validation)
        truth = task.scored(panel, origins, data.validation)
        regime = regimes.at(panel, task, origins) if settings.by_regime else None
        sizing = None
        if settings.by_level and task.variable.adds_up:
            holiday = _on_holiday(panel, origins, task)
            sizing = CountScaling.fit(data, held_out, observed_mean(truth, axis=3), holiday)
            conformal = Conformal.fit(sizing.apply(held_out, holiday, task), truth, regime, task, 0)
        else:
            conformal = Conformal.fit(held_out, truth, regime, task)
        if regime is not None:
            judged = ~np.isnan(truth).all(axis=(1, 3))
            jammed = origins[np.nonzero(judged & (regime == CONGESTED))[0]]
            days = day_number(panel.times.to_numpy()[jammed])
            conformal = conformal.cautious_in_jams(days, settings.jam_days, task)
        whole = held_out if len(origins) == len(every) else None
        predictor = cls(model, conformal, regimes, limits, None, whole, sizing)
        # A simulation's ground truth is never observed, so nothing may adapt to it.
        if not settings.window or (panel.simulated and panel.truth is not None):
            return predictor
        since, delay = panel.times.to_numpy()[data.validation.start], _delay(panel, task)
        counts = predictor._count_errors(panel, origins, held_out, delay)
        counts = counts.repeat(round(len(every) / len(origins)), axis=0)
        adaptation = Adaptation.fit(counts, settings.window, since, delay, settings.prior)
        return replace(predictor, adaptation=adaptation)

    def widened(self, panel: Panel) -> Self:
        """For a panel with new sensors after the model's own, whose readings say what they are."""
        known, rows = len(self.regimes.free_flow), range(len(panel))
        if len(panel.sensors) == known:
            return self
        new = panel.select(panel.sensors[known:])
        free_flow = Regimes.fit(FitData(new, self.task, rows, rows)).free_flow
        limits = _limits(FitData(panel, self.task, rows, rows))
        return replace(
            self,
            regimes=Regimes(np.append(self.regimes.free_flow, free_flow)),
            limits=np.array([self.limits[0], np.fmax(self.limits[1], limits[1])]),
            sizing=self.sizing and self.sizing.widened(new.readings(self.task.target)),
        )

    def refitted(self, data: FitData, options: FitOptions) -> Self:
        """The model fitted anew to all of `data`, under this calibration.

        Its errors on that data would flatter it, so its intervals adapt only to later ones.
        """
        options = replace(options, start=self.model.weights, settled=True)
        model = self.model.model_copy().fit(data, options)
        end = data.panel.times[-1].to_datetime64().astype("datetime64[s]").astype(np.int64)
        adaptation = self.adaptation and replace(self.adaptation, since=np.array(end))
        return replace(
            self, model=model, limits=_limits(data), adaptation=adaptation, held_out=None
        )

    @property
    def task(self) -> Task:
        return self.model.task

    def blocks(
        self, panel: Panel, origins: Array, forecast: Forecast | None = None
    ) -> Iterator[ForecastBatch]:
        """Forecast from `origins`, in blocks small enough to hold every quantile."""
        groups = [origins] if forecast else _groups(panel, self.task, origins)
        forecasts = [forecast] if forecast else _predict(self.model, panel, groups)
        stretches = self._stretcher(panel, origins)
        for group, whole in zip(groups, forecasts, strict=True):
            stretch = stretches(group, whole)
            for batch in _block_slices(whole):
                yield self._block(panel, group[batch], whole[batch], stretch[batch])

    def _block(self, panel: Panel, origins: Array, raw: Forecast, stretch: Array) -> ForecastBatch:
        regime, calibrated = self.regimes.at(panel, self.task, origins), raw
        if self.conformal:
            sized = self._sized(raw, panel, origins)
            calibrated = self.conformal.apply(raw, regime, stretch, self.task, sized)
        return ForecastBatch(
            origins, raw, calibrated, self.task.last_values(panel, origins), regime
        )

    def _sized(self, forecast: Forecast, panel: Panel, origins: Array) -> Forecast:
        if self.sizing is None:
            return forecast
        return self.sizing.apply(forecast, _on_holiday(panel, origins, self.task), self.task)

    def _stretcher(self, panel: Panel, origins: Array) -> Callable[[Array, Forecast], Array]:
        """What gives [origin, step, regime] for each group of `origins` and its forecast, in turn.

        Earlier forecasts that are not among those are made anew.
        """
        adaptation, task = self.adaptation, self.task
        if adaptation is None:
            return lambda group, _: np.ones((len(group), task.horizon, len(REGIMES)))
        recent = adaptation.recent_origins(panel, task, origins)
        counts = np.zeros((len(recent), *adaptation.prior.shape))

        def count(group: Array, forecast: Forecast) -> None:
            found = self._count_errors(panel, group, forecast, int(adaptation.delay))
            counts[np.isin(recent, group)] = found[np.isin(group, recent)]

        def stretches(group: Array, forecast: Forecast) -> Array:
            count(group, forecast)
            return adaptation.stretches(recent, counts, group, task)

        if earlier := _groups(panel, task, np.setdiff1d(recent, origins)):
            for group, forecast in zip(earlier, _predict(self.model, panel, earlier), strict=True):
                count(group, forecast)
        return stretches

    def _count_errors(self, panel: Panel, origins: Array, forecast: Forecast, delay: int) -> Array:
        assert self.conformal is not None
        task, counts = self.task, []
        for batch in _block_slices(forecast):
            truth = task.scored(panel, origins[batch], range(len(panel)))
            if delay:
                # Journey times by arrival alone say nothing of the errors by departure.
                longest = 0 if panel.truth is None else delay * interval_as_journey(panel)
                truth[truth > longest] = np.nan
            regime = self.regimes.at(panel, task, origins[batch])
            sized = self._sized(forecast[batch], panel, origins[batch])
            ratios = self.conformal.ratios(sized, truth, regime, task)
            counts.append(count_ratios(without_strays(ratios) if self.sizing else ratios, regime))
        return np.concatenate(counts)

    def summarise(self, forecast: Forecast) -> dict[str, Array]:
        """Mean, median and bounds within the target's limits; each [origin, step, sensor]."""
        lower, upper = (self._quantile(forecast, tail) for tail in self.task.tails)
        mean, median = forecast.mean.clip(*self.limits), self._quantile(forecast, 0.5)
        return {"mean": mean, "median": median, "lower": lower, "upper": upper}

    def _quantile(self, forecast: Forecast, level: float) -> Array:
        """Within the target's limits; and of counts, a whole number."""
        if isinstance(forecast.distribution, Bounds) and level not in (0.5, *self.task.tails):
            raise UserError(
                f"{self.model.name} with the interval head gives two bounds and no other "
                "quantiles. Leave out task.quantiles, or train with model.head=quantile."
            )
        values = forecast.distribution.quantile(level).clip(*self.limits)
        return self.sizing.rounded(values) if self.sizing else values

    def table(
        self,
        panel: Panel,
        block: ForecastBatch,
        truth: Array | None = None,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """A row for each point; with `truth` [origin, step, sensor, k], for each truth.

        quantiles: the further levels to give, in place of the task's.
        """
        wanted = np.ones(block.raw.mean.shape, bool) if truth is None else ~np.isnan(truth)
        origin, step, sensor = point = np.nonzero(wanted)[:3]
        levels = sorted(self.task.quantiles if quantiles is None else quantiles)
        further = {f"q{level:g}": self._quantile(block.calibrated, level) for level in levels}
        columns = self.summarise(block.calibrated) | further | dict(block.calibrated.columns)
        instants = panel.instants_at(block.origins, self.task.steps)
        return pd.DataFrame(
            {
                "time": panel.local(instants)[origin, step],
                "sensor": pd.array(panel.sensors, dtype="str").take(sensor),
                "step": step + 1,
                **({} if truth is None else {"truth": truth[wanted]}),
                **{name: values[point].astype(np.float64) for name, values in columns.items()},
                "last_value": block.last_value[origin, sensor],
                "regime": pd.array(REGIMES, dtype="str").take(block.regime[origin, sensor]),
                **panel.in_utc(instants[origin, step]),
            }
        )

    def save(self, folder: Path) -> None:
        self.model.save(folder)
        arrays = {"limits": self.limits, "free_flow": self.regimes.free_flow}
        if self.conformal:
            arrays |= prefixed("conformal", vars(self.conformal))
        if self.adaptation:
            arrays |= prefixed("adaptation", vars(self.adaptation))
        if self.sizing:
            arrays |= prefixed("sizing", vars(self.sizing))
        write_bytes(folder / "calibration.safetensors", save(arrays))

    @classmethod
    def load(cls, folder: Path) -> Self:
        model = Forecaster.load(folder)
        with reading_saved(folder / "calibration.safetensors"):
            arrays = load((folder / "calibration.safetensors").read_bytes())
            conformal = Conformal(**stored) if (stored := under("conformal", arrays)) else None
            adaptation = Adaptation(**stored) if (stored := under("adaptation", arrays)) else None
            sizing = CountScaling(**stored) if (stored := under("sizing", arrays)) else None
            regimes = Regimes(arrays["free_flow"])
            return cls(model, conformal, regimes, arrays["limits"], adaptation, sizing=sizing)


def validation_origins(data: FitData, most_points: int) -> Array:
    """All of them; or a random selection, where they would give more than `most_points`."""
    every = data.task.origins(data.panel, data.validation)
    count = _origins_within(most_points, data.panel, data.task)
    return np.sort(np.random.default_rng(0).permutation(every)[:count])


def _on_holiday(panel: Panel, origins: Array, task: Task) -> Array:
    return panel.holidays.on(panel.clock(origins, task.steps))


def _block_slices(forecast: Forecast) -> list[slice]:
    return batches(len(forecast.mean), POINTS_PER_BLOCK // forecast.mean[0].size)


def _delay(panel: Panel, task: Task) -> int:
    """The rows that the longest journey takes, where truths go by departure; otherwise 0."""
    if task.target != JOURNEY_TIME or panel.truth is None:
        return 0
    return int(np.ceil(np.nanmax(panel.all_labels(task.target)) / interval_as_journey(panel)))


def _limits(data: FitData) -> Array:
    """Traffic is never negative. Speed has a ceiling too, where flow and journey time have none."""
    seen = data.panel.labels(data.task.target)
    ceiling = HEADROOM * np.nanmax(seen) if data.task.variable.levels_off else np.inf
    return np.array([-np.inf if (seen < 0).any() else 0, ceiling])


def _origins_within(points: int, panel: Panel, task: Task) -> int:
    return max(points // (task.horizon * len(panel.sensors)), 1)


def _groups(panel: Panel, task: Task, origins: Array) -> list[Array]:
    """The origins, in stretches of time whose forecasts fit in memory."""
    stretch = (origins - origins[:1]) // _origins_within(POINTS_HELD, panel, task)
    return [origins[stretch == number] for number in np.unique(stretch)]


def _predict(model: Forecaster, panel: Panel, groups: Sequence[Array]) -> Iterator[Forecast]:
    for origins, forecast in zip(groups, model.predictions(panel, groups), strict=True):
        if not np.isfinite(forecast.mean).all():
            first = origins[np.argwhere(~np.isfinite(forecast.mean))[0, 0]]
            raise TrainingError(
                f"{model.name} diverged: its forecast from {panel.times[first]} is not finite. "
                "Check the data there for absurd values, or use the model's default settings."
            )
        yield forecast
