"""A resolved config, checked and turned into objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, field_validator

from trafficcli.data.datasets.base import Dataset
from trafficcli.data.task import Task
from trafficcli.evaluation.calibration import Calibration
from trafficcli.models.base import Forecaster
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

    @field_validator("device")
    @classmethod
    def _known_device(cls, device: str) -> str:
        kind, colon, index = device.partition(":")
        if device in ("auto", "cpu", "cuda", "mps") or (
            kind == "cuda" and colon and index.isdigit()
        ):
            return device
        raise ValueError("it should be auto, cpu, cuda, cuda:N or mps")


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
        sections["model"] = build(Forecaster, own["model"], "model")  # type: ignore[type-abstract]
        if sections["device"] not in ("auto", "cpu"):
            # Asked of every model, though only neural ones would use the GPU.
            from trafficcli.training.device import choose_device

            choose_device(sections["device"])
        sections["model"].to(sections["device"])
        return cls(own, **sections)
