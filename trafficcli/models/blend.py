"""A pool of unlike models, whose quantiles are averaged with weights by step."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np
import pandas as pd
import yaml
from pydantic import Field
from scipy.optimize import minimize

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.distributions import Forecast, Quantiles
from trafficcli.errors import UserError
from trafficcli.exhibits import Axes, Chart, Exhibit, Series
from trafficcli.models.base import Forecaster, Weights, under
from trafficcli.models.ensemble import build_model, single
from trafficcli.models.members import Members, fit_members
from trafficcli.settings import CONF, parse
from trafficcli.training.settings import FitOptions, Training

WEIGHING_POINTS, WEIGHING_ORIGINS = 30_000, 100
# Validation periods are short, so weights are drawn this far towards equal ones.
SHRINKAGE = 0.25
# The keys of an entry that are the blend's, and not its model's.
ENTRY_KEYS = ("training", "used")


def _default_pool() -> dict[str, dict[str, Any] | None]:
    """Its home is the config, where a user's config can change one entry and keep the rest."""
    return yaml.safe_load((CONF / "model/blend.yaml").read_bytes())["model"]["pool"]


class Blend(Forecaster):
    """pool: model configs by name; null leaves one out.

    An entry's `members` share its weight, and its `training` changes the run's for that entry.
    One with `used: false` is kept at hand, and not fitted.
    """

    name: str = "blend"
    pool: dict[str, dict[str, Any] | None] = Field(default_factory=_default_pool)

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        names, models = zip(*self._new_members(), strict=True)
        trainings = [self._training(name, options.training) for name in names]
        weights = fit_members(models, data, options, trainings)
        if options.settled:
            return {**weights, "shares": options.start["shares"]}
        self.adopt(self.layout, weights)
        origins = self.task.origins(data.panel, data.validation)
        count = max(WEIGHING_POINTS // len(data.panel.sensors), WEIGHING_ORIGINS)
        origins = np.sort(np.random.default_rng(options.seed).permutation(origins)[:count])
        truth = self.task.outcomes(data.panel, origins, data.validation)
        outputs = (self._outputs(entry, data.panel, [origins]) for entry in self._entries.values())
        quantiles = np.stack(list(map(next, outputs)))
        # Trees are fitted at these three levels only, and interpolate the others.
        scored = np.searchsorted(self._levels, [self.task.tails[0], 0.5, self.task.tails[1]])
        shares = [
            best_shares(quantiles[:, :, step][..., scored], truth[:, step], self._levels[scored])
            for step in range(self.task.horizon)
        ]
        shrunk = (1 - SHRINKAGE) * np.array(shares) + SHRINKAGE / len(quantiles)
        return {**weights, "shares": shrunk}

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        return next(self.predictions(panel, [origins]))

    def predictions(self, panel: Panel, groups: Sequence[Array]) -> Iterator[Forecast]:
        shares = self.weights["shares"].T[..., None, None].astype(np.float32)
        entries = [self._outputs(entry, panel, groups) for entry in self._entries.values()]
        for _ in groups:
            weighted = (share * next(entry) for share, entry in zip(shares, entries, strict=True))
            outputs = reduce(iadd, weighted)
            median = outputs[..., len(self._levels) // 2]
            offsets = outputs[..., :-1] - median[..., None]
            yield Forecast(outputs[..., -1], Quantiles(self._levels, median, offsets))

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        shares = zip(self._entries, self.weights["shares"].T, strict=True)
        series = [Series(name, self.task.steps, by_step, "marked") for name, by_step in shares]
        caption = "Fitted on the validation period; they add up to 1."
        axes = Axes("steps ahead", "weight", series)
        return [Chart("weights", "Weights by step", caption, [axes])]

    @property
    def uses_training(self) -> bool:
        return any(model.uses_training for _, model in self._new_members())

    def idle_settings(self) -> dict[str, str]:
        of_members = {
            f"pool.{name}.{key}": reason
            for name, model in self._new_members()
            for key, reason in model.idle_settings().items()
        }
        return of_members | {
            f"pool.{name}.{key}": f"model.pool.{name}.used is false"
            for name, config in self.pool.items()
            if config and not config.get("used", True)
            for key in config
            if key != "used"
        }

    @property
    def reads_ahead(self) -> bool:
        return any(entry[0].reads_ahead for entry in self._entries.values())

    @property
    def history_wanted(self) -> pd.Timedelta | None:
        wanted = (entry[0].history_wanted for entry in self._entries.values())
        return max(filter(None, wanted), default=None)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(k for entry in self._entries.values() for k in entry[0].inputs))

    @cached_property
    def _levels(self) -> Array:
        lower = np.unique([self.task.tails[0], 0.025, 0.1, 0.25])
        return np.round([*lower, 0.5, *(1 - lower[::-1])], 12)

    @cached_property
    def _entries(self) -> dict[str, list[Forecaster]]:
        entries: dict[str, list[Forecaster]] = {}
        for index, (name, model) in enumerate(self._new_members()):
            model.adopt(self.layout, under(str(index), self.weights))
            entries.setdefault(name, []).append(model)
        return entries

    def _new_members(self) -> list[tuple[str, Forecaster]]:
        built = {
            name: build_model({key: config[key] for key in config if key not in ENTRY_KEYS})
            for name, config in self.pool.items()
            if config and config.get("used", True)
        }
        for name, model in built.items():
            gives_bounds = getattr(single(model), "head", "") == "interval"
            if gives_bounds or not isinstance(model, Forecaster):
                raise UserError(
                    f"model.pool.{name} gives no quantiles of detector data. Remove it."
                )
        if not built:
            raise UserError("model.pool is empty. Give it at least one model.")
        return [
            (name, single(model).to(self._device))
            for name, model in built.items()
            for _ in range(model.members if isinstance(model, Members) else 1)
        ]

    def _training(self, name: str, general: Training) -> Training:
        """An entry may train for less long than the run allows, never for longer."""
        changes = (self.pool[name] or {}).get("training") or {}
        section = f"model.pool.{name}.training"
        if not isinstance(changes, dict):
            raise UserError(f"{section} must hold keys of training, such as {{batch_size: 8}}.")
        changed = parse(Training, general.model_dump() | changes, section)
        caps = [cap for cap in (changed.batches_per_epoch, general.batches_per_epoch) if cap]
        epochs, cap = min(changed.epochs, general.epochs), min(caps, default=None)
        return changed.model_copy(update={"epochs": epochs, "batches_per_epoch": cap})

    def _outputs(
        self, models: list[Forecaster], panel: Panel, groups: Sequence[Array]
    ) -> Iterator[Array]:
        """The members' average quantiles, then their mean: [origin, step, sensor, level + 1]."""

        def stacked(forecast: Forecast) -> Array:
            parts = [*map(forecast.distribution.quantile, self._levels), forecast.mean]
            return np.stack(parts, axis=-1, dtype=np.float32)

        members = [model.predictions(panel, groups) for model in models]
        for _ in groups:
            yield reduce(iadd, (stacked(next(outputs)) for outputs in members)) / len(models)


def best_shares(quantiles: Array, truth: Array, levels: Array) -> Array:
    """The weights [model] of quantiles [model, ..., level] that have the least pinball loss."""
    known, count = ~np.isnan(truth), len(quantiles)
    errors = (truth[..., None] - quantiles)[:, known].astype(float)
    equal = np.full(count, 1 / count)
    if not errors.any():
        return equal
    # Tail losses are small by nature; this gives each level a like say.
    errors /= np.sqrt(levels * (1 - levels)) * np.abs(errors).mean() * errors[0].size

    def loss(shares: Array) -> tuple[float, Array]:
        gradient = np.sum(errors * (levels - (np.tensordot(shares, errors, 1) < 0)), axis=(1, 2))
        return shares @ gradient, gradient

    whole = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    shares = minimize(loss, equal, jac=True, bounds=[(0, 1)] * count, constraints=whole, tol=1e-7).x
    return shares.clip(0) / shares.clip(0).sum()
