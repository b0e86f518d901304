"""The interface that every model has, and how a model is stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import PrivateAttr
from safetensors.numpy import load, save

from trafficcli.arrays import Array
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.long_memory import history_wanted
from trafficcli.data.splits import FitData
from trafficcli.data.task import Task
from trafficcli.distributions import Forecast
from trafficcli.exhibits import Exhibit
from trafficcli.files import read_json, reading_saved, write_bytes, write_json
from trafficcli.migrations import migrated
from trafficcli.notices import Notice
from trafficcli.settings import Settings, build, parse
from trafficcli.training.settings import FitOptions

Weights = Mapping[str, Array]
EXPECTATION = "expectation"


class Model(Settings, ABC):
    """Its fields are its settings, and all that it learns is a set of named arrays.

    Because a forecast has nothing to go on but the settings, the layout of the training data and
    `weights`, a loaded model forecasts exactly as the saved one did.
    """

    name: str = "model"
    # Of the data that it takes: detectors or trajectories.
    kind: ClassVar[str]
    # The error for data of another kind, with {model} and {data} for their names.
    wrong_data: ClassVar[str] = "{model} cannot forecast {data}. Choose another model."
    layout_type: ClassVar[type[Settings]]
    # Whether another seed gives another fit.
    uses_seed: ClassVar[bool] = True

    _layout: Settings | None = PrivateAttr(None)
    _weights: Weights = PrivateAttr(default_factory=dict)
    _device: str = PrivateAttr("cpu")

    @abstractmethod
    def learn(self, data: Any, options: FitOptions) -> Weights:
        """Estimate the weights on the training data; validation may guide choices."""

    @abstractmethod
    def layout_of(self, data: Any) -> Settings:
        """What must be remembered about the training data."""

    @property
    def uses_training(self) -> bool:
        """Whether the config's `training` section acts on it."""
        return False

    def idle_settings(self) -> dict[str, str]:
        """The keys that cannot act, given the others. Each has its reason, as a clause."""
        return {}

    def fit(self, data: Any, options: FitOptions | None = None) -> Self:
        layout = self.layout_of(data)
        self.adopt(layout, {})
        return self.adopt(layout, self.learn(data, options or FitOptions()))

    def adopt(self, layout: Settings, weights: Weights) -> Self:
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
    def layout(self) -> Any:
        if self._layout is None:
            raise RuntimeError("Fit or load the model first")
        return self._layout

    @property
    def weights(self) -> Weights:
        return self._weights

    def save(self, folder: Path) -> None:
        write_bytes(folder / "weights.safetensors", save(dict(self.weights)))
        layout = self.layout.model_dump(mode="json")
        write_json(
            folder / "model.json", {"kind": self.kind, "model": self.describe(), "layout": layout}
        )

    @classmethod
    def load(cls, folder: Path) -> Self:
        with reading_saved(folder / "model.json"):
            description = read_json(folder / "model.json")
            model = build(cls, migrated(description["model"]), "model")
            stored_layout = migrated(description["layout"], model.layout_type)
            layout = parse(model.layout_type, stored_layout, "layout")
        with reading_saved(folder / "weights.safetensors"):
            return model.adopt(layout, load((folder / "weights.safetensors").read_bytes()))

    def _forget_derived(self) -> None:
        """Drop cached properties, which would describe earlier weights or another device."""
        for name in set(vars(self)) - set(type(self).model_fields):
            del vars(self)[name]


class Forecaster(Model):
    """A model of detector data. A subclass writes `learn` and `predict`."""

    kind: ClassVar[str] = "detectors"
    wrong_data = (
        "{model} forecasts detector readings, and {data} holds vehicle tracks. "
        "Use model=uqnet or model=kinematic."
    )
    layout_type = Layout
    # What `task.target=auto` means, where the data has it.
    preferred_target: ClassVar[str] = "speed"
    # Whether `predict` takes a panel with further sensors after those of the layout.
    takes_new_sensors: ClassVar[bool] = False

    @abstractmethod
    def learn(self, data: FitData, options: FitOptions) -> Weights: ...

    @abstractmethod
    def predict(self, panel: Panel, origins: Array) -> Forecast:
        """Forecast from each origin (rows, increasing), using no row after that origin."""

    def predictions(self, panel: Panel, groups: Sequence[Array]) -> Iterator[Forecast]:
        """`predict` for each group of origins in turn, so that not all are in memory at once."""
        return (self.predict(panel, origins) for origins in groups)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        """What the report should show about this model in particular."""
        return []

    def doubts(self, panel: Panel) -> list[str]:
        """Why the forecast from the panel's last row may be poor, each as a warning's text."""
        return []

    def notices(self, panel: Panel) -> list[Notice]:
        """The same, for a model that can name the sensors and times."""
        return [Notice("model_doubt", text) for text in self.doubts(panel)]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables and covariates that `predict` reads, the main one first."""
        return (self.task.target,)

    @property
    def reads_ahead(self) -> bool:
        """Whether it uses the inputs that are known for the steps ahead."""
        return remembers(self.weights)

    @property
    def history_wanted(self) -> pd.Timedelta | None:
        """How much a forecast reads, where that is more than the task's history."""
        return history_wanted(self.task, self.layout.interval) if remembers(self.weights) else None

    def layout_of(self, data: FitData) -> Layout:
        return Layout.of(data.panel, data.task)

    @property
    def layout(self) -> Layout:
        return super().layout

    @property
    def task(self) -> Task:
        return self.layout.task


def remembers(weights: Weights) -> bool:
    """Whether the model, or any of its members, keeps usual values by date."""
    return any(name.endswith(f"{EXPECTATION}.weights") for name in weights)


def idle_if(condition: object, keys: str, reason: str) -> dict[str, str]:
    """For `idle_settings`: the `keys`, with spaces between, if the condition holds."""
    return dict.fromkeys(keys.split(), reason) if condition else {}


def prefixed(prefix: str, weights: Weights) -> dict[str, Array]:
    """Give a part's weights names of their own within the whole."""
    return {f"{prefix}.{name}": array for name, array in weights.items()}


def under(prefix: str, weights: Weights) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in weights.items() if name.startswith(start)}
