"""The interface that every model has, and how a model is stored."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import PrivateAttr
from safetensors.numpy import load, save

from trafficcli.arrays import Array
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.distributions import Forecast
from trafficcli.exhibits import Exhibit
from trafficcli.files import read_json, reading_saved, write_bytes, write_json
from trafficcli.settings import Settings, build, parse
from trafficcli.training.settings import FitOptions

Weights = Mapping[str, Array]


class Forecaster(Settings, ABC):
    """A model. Its fields are its settings, and all that it learns is a set of named arrays.

    A subclass writes `learn` and `predict`. Because `predict` has nothing to go on but the
    settings and `weights`, a loaded model forecasts exactly as the saved one did.
    """

    name: str = "model"
    # Whether another seed gives another fit.
    uses_seed: ClassVar[bool] = True
    # What `task.target=auto` means, where the data has it.
    preferred_target: ClassVar[str] = "speed"

    _layout: Layout | None = PrivateAttr(None)
    _weights: Weights = PrivateAttr(default_factory=dict)
    _device: str = PrivateAttr("cpu")

    @abstractmethod
    def learn(self, data: FitData, options: FitOptions) -> Weights:
        """Estimate the weights on the training period; validation may guide choices."""

    @abstractmethod
    def predict(self, panel: Panel, origins: Array) -> Forecast:
        """Forecast from each origin (rows, increasing), using no row after that origin."""

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        """What the report should show about this model in particular."""
        return []

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables and covariates that `predict` reads, the main one first."""
        return (self.task.target,)

    def fit(self, data: FitData, options: FitOptions | None = None) -> Self:
        layout = Layout.of(data.panel, data.task)
        self.adopt(layout, {})
        return self.adopt(layout, self.learn(data, options or FitOptions()))

    def adopt(self, layout: Layout, weights: Weights) -> Self:
        """Take on weights that were learned before."""
        self._layout = layout
        self._weights = {name: np.asarray(array, order="C") for name, array in weights.items()}
        self._forget_derived()
        return self

    def to(self, device: str) -> Self:
        """Compute on `auto`, `cpu`, `cuda`, `cuda:N` or `mps`. Only neural models heed it."""
        self._device = device
        self._forget_derived()
        return self

    @property
    def layout(self) -> Layout:
        if self._layout is None:
            raise RuntimeError("Fit or load the model first")
        return self._layout

    @property
    def task(self) -> Task:
        return self.layout.task

    @property
    def weights(self) -> Weights:
        return self._weights

    def save(self, folder: Path) -> None:
        write_bytes(folder / "weights.safetensors", save(dict(self.weights)))
        description = {"model": self.describe(), "layout": self.layout.model_dump(mode="json")}
        write_json(folder / "model.json", description)

    @staticmethod
    def load(folder: Path) -> "Forecaster":
        with reading_saved(folder / "model.json"):
            description = read_json(folder / "model.json")
            model = build(Forecaster, description["model"], "model")  # type: ignore[type-abstract]
            layout = parse(Layout, description["layout"], "layout")
        with reading_saved(folder / "weights.safetensors"):
            return model.adopt(layout, load((folder / "weights.safetensors").read_bytes()))

    def _forget_derived(self) -> None:
        """Drop cached properties, which would describe earlier weights or another device."""
        for name in set(vars(self)) - set(type(self).model_fields):
            del vars(self)[name]


def prefixed(prefix: str, weights: Weights) -> dict[str, Array]:
    """Give a part's weights names of their own within the whole."""
    return {f"{prefix}.{name}": array for name, array in weights.items()}


def under(prefix: str, weights: Weights) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in weights.items() if name.startswith(start)}
