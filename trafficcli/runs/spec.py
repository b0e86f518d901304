"""A resolved config, checked and turned into objects."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field

from trafficcli.data.datasets.base import Dataset
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.evaluation.calibration import Calibration
from trafficcli.models.base import Forecaster
from trafficcli.models.ensemble import build_model
from trafficcli.runs.tracking import Tracking
from trafficcli.settings import Settings, build, parse
from trafficcli.training.settings import Training

Config = dict[str, Any]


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
class Spec:
    """Everything that decides the result of a run."""

    config: Config
    dataset: Dataset
    model: Forecaster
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
        sections["dataset"] = build(Dataset, own["dataset"], "dataset")  # type: ignore[type-abstract]
        sections["model"] = build_model(own["model"])
        sections["model"].to(check_device(sections["device"]))
        return cls(own, **sections)


def check_device(name: str) -> str:
    """A GPU that is asked for must exist, even for a model that would not use it."""
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d{1,2})?", name):
        raise UserError(f"device={name} is not valid: it should be auto, cpu, cuda, cuda:N or mps.")
    if name not in ("auto", "cpu"):
        from trafficcli.training.device import choose_device

        choose_device(name)
    return name
