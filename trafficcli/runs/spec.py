"""A resolved config, checked and turned into objects."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field, field_validator

from trafficcli.calibration.conformal import Calibration
from trafficcli.data.datasets.base import DataSource
from trafficcli.data.durations import durations_in
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.migrations import stored_defaults
from trafficcli.models.base import Model
from trafficcli.models.ensemble import build_model
from trafficcli.runs.mirror.tracking import Tracking
from trafficcli.runs.parallel import Launcher
from trafficcli.settings import (
    Defaults,
    Settings,
    build,
    class_defaults,
    class_named_in,
    completed,
    parse,
)
from trafficcli.training.settings import Training

log = logging.getLogger(__name__)

Config = dict[str, Any]
# These say where a run is made, not what it finds.
CIRCUMSTANCES = ("jobs", "launcher", "device")
D = TypeVar("D", bound=DataSource)
M = TypeVar("M", bound=Model)


class RunSections(Settings):
    """The part of a config that decides a run."""

    dataset: dict[str, Any]
    model: dict[str, Any]
    task: Task = Task()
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

    @field_validator("task", mode="before")
    @classmethod
    def _leave_durations(cls, task: Any) -> Any:
        """They become steps once the data's interval is known."""
        return (
            {**task, **dict.fromkeys(durations_in(task), 1)} if isinstance(task, Mapping) else task
        )


@dataclass(frozen=True)
class Spec(Generic[D, M]):
    """Everything that decides the result of a run."""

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
        # The machine that submits jobs need not have the device that they will use.
        submits = parse(Launcher, config.get("launcher") or {}, "launcher").submits
        sections["model"].to((_well_formed if submits else check_device)(sections["device"]))
        return cls(given, **sections)


def with_defaults(
    config: Mapping[str, Any],
    sections: type[RunSections] = RunSections,
    defaults: Defaults = class_defaults,
) -> Config:
    """The config with every key that its model and its data can use."""
    whole = completed(config, sections, defaults)
    dataset = whole.get("dataset")
    unused = getattr(isinstance(dataset, dict) and class_named_in(dataset), "unused_sections", ())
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
        log.warning(
            "This machine has no %s. The members of an ensemble or a blend use it in their jobs, "
            "and all other work runs here with device=auto.",
            name,
        )
        return "auto"


def _well_formed(name: str) -> str:
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,2})?", name):
        raise UserError(f"device={name} is not valid: it should be auto, cpu, cuda, cuda:N or mps.")
    return name
