"""A resolved config, checked and turned into objects."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import Field

from trafficcli.data.datasets.base import DataSource
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.evaluation.calibration import Calibration
from trafficcli.models.base import Model
from trafficcli.models.ensemble import build_model
from trafficcli.runs.tracking import Tracking
from trafficcli.settings import Settings, build, parse
from trafficcli.training.settings import Training

Config = dict[str, Any]
D = TypeVar("D", bound=DataSource)
M = TypeVar("M", bound=Model)


class _Sections(Settings):
    dataset: dict[str, Any]
    model: dict[str, Any]
    task: Task = Task()
    training: Training = Training()
    calibration: Calibration = Calibration()
    mlflow: Tracking = Tracking()
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    device: str = "auto"
    report: bool = True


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

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        own = {key: config[key] for key in _Sections.model_fields if key in config}
        sections = dict(parse(_Sections, own))
        sections["dataset"] = build(DataSource, own["dataset"], "dataset")  # type: ignore[type-abstract]
        sections["model"] = build_model(own["model"])
        check_kinds(sections["model"], sections["dataset"])
        sections["model"].to(check_device(sections["device"]))
        return cls(own, **sections)


def check_kinds(model: Model, dataset: DataSource) -> None:
    if model.kind == getattr(dataset, "kind", "detectors"):
        return
    if model.kind == "detectors":
        raise UserError(
            f"{model.name} forecasts detector readings, and {dataset.name} holds vehicle tracks. "
            "Use model=uqnet or model=kinematic."
        )
    raise UserError(
        f"{model.name} forecasts vehicle tracks, and {dataset.name} is read as detector data. "
        "Use dataset=junction, ngsim or taf_bw, or dataset=tracks data=PATH."
    )


def check_device(name: str) -> str:
    """A GPU that is asked for must exist, even for a model that would not use it."""
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,2})?", name):
        raise UserError(f"device={name} is not valid: it should be auto, cpu, cuda, cuda:N or mps.")
    if name not in ("auto", "cpu"):
        from trafficcli.training.device import choose_device

        choose_device(name)
    return name
