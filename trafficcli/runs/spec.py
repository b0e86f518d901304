"""A resolved config, checked and turned into objects."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field

from trafficcli import settings
from trafficcli.calibration.conformal import Calibration
from trafficcli.data.datasets.base import DataSource
from trafficcli.data.durations import RequestedTask
from trafficcli.data.panel import Panel
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.migrations import stored_defaults
from trafficcli.models.base import Model
from trafficcli.models.ensemble import build_model
from trafficcli.notices import notify
from trafficcli.runs.mirror.tracking import Tracking
from trafficcli.runs.parallel import Launcher
from trafficcli.settings import Settings, build, parse
from trafficcli.training.settings import Training

Config = dict[str, Any]
# These say where a run is made, not what it finds.
CIRCUMSTANCES = ("jobs", "launcher", "device")
D = TypeVar("D", bound=DataSource)
M = TypeVar("M", bound=Model)


class RunSections(Settings):
    """The part of a config that decides a run."""

    dataset: dict[str, Any]
    model: dict[str, Any]
    task: RequestedTask = RequestedTask()
    training: Training = Training()
    calibration: Calibration = Calibration()
    mlflow: Tracking = Tracking()
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    refit: bool = False
    """After scoring, fit on all the data, so that the model in use has seen the latest weeks."""
    init: str | None = None
    """A trained run to start from, on data that has grown."""
    device: str = "auto"
    """auto, cpu, cuda, cuda:N or mps."""
    report: bool = True
    """Draw plots/ and report.html."""
    plot_format: Literal["png", "pdf", "svg"] = "png"
    """pdf or svg also saves each picture in plots/ in that format, for a paper."""


@dataclass(frozen=True)
class Spec(Generic[D, M]):
    """Everything that decides the result of a run.

    task: until `for_data`, its history and horizon are durations where the config gives those.
    """

    config: Config
    dataset: D
    model: M
    task: Task
    training: Training
    calibration: Calibration
    mlflow: Tracking
    seed: int
    device: str
    report: bool
    refit: bool = False
    init: str | None = None
    plot_format: str = "png"

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        given = {key: config[key] for key in RunSections.model_fields if key in config}
        sections = dict(parse(RunSections, given))
        sections["dataset"] = build(DataSource, given["dataset"], "dataset")  # type: ignore[type-abstract]
        sections["model"] = build_model(given["model"])
        check_kinds(sections["model"], sections["dataset"])
        if getattr(sections["dataset"], "truth", None):
            # A forecast in use has no reference, and errors against the readings would mislead.
            sections["calibration"] = sections["calibration"].model_copy(update={"window": 0})
        # The machine that submits jobs need not have the device that they will use.
        submits = parse(Launcher, config.get("launcher") or {}, "launcher").submits
        sections["model"].to((_well_formed if submits else check_device)(sections["device"]))
        return cls(given, **sections)

    def for_data(self, panel: Panel, first_choice: str = "speed") -> Self:
        """With the task in this data's steps, and with a variable in place of `auto`."""
        requested = RequestedTask(**dict(self.task))
        task = requested.on(panel.interval, panel.resolve_target(requested.target, first_choice))
        stated = {**self.config, "task": task.model_dump(mode="json")}
        return replace(self, task=task, config=stated)


def with_defaults(
    config: Mapping[str, Any],
    sections: type[RunSections] = RunSections,
    defaults: settings.Defaults = settings.class_defaults,
) -> Config:
    """The config with every key that its model and its data can use."""
    whole = settings.completed(config, sections, defaults)
    dataset = whole.get("dataset")
    source = isinstance(dataset, dict) and settings.class_named_in(dataset)
    unused = getattr(source, "unused_sections", ())
    return {key: value for key, value in whole.items() if key not in unused}


def restored(config: Mapping[str, Any], sections: type[RunSections] = RunSections) -> Config:
    """A stored config, in which each key that it lacks has the value that the run had."""
    return with_defaults(config, sections, stored_defaults)


def in_circumstances(config: Config, present: Config) -> Config:
    """`config`, to be run where and how `present` says."""
    return config | {key: present[key] for key in CIRCUMSTANCES if key in present}


def check_kinds(model: Model, dataset: DataSource) -> None:
    if model.kind != dataset.holds:
        raise UserError(model.wrong_data.format(model=model.name, data=dataset.name))


def check_device(name: str) -> str:
    """A GPU that is asked for must exist, even for a model that would not use it."""
    if _well_formed(name) not in ("auto", "cpu"):
        from trafficcli.training.device import choose_device

        choose_device(name)
    return name


def device_at_hand(name: str) -> str:
    """For the work that stays on the machine that submits jobs."""
    try:
        return check_device(name)
    except UserError:
        notify(
            "device_elsewhere",
            f"This machine has no {name}. The members of an ensemble or a blend use it in their "
            "jobs, and all other work runs here with device=auto.",
        )
        return "auto"


def _well_formed(name: str) -> str:
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,2})?", name):
        raise UserError(f"device={name} is not valid: it should be auto, cpu, cuda, cuda:N or mps.")
    return name
