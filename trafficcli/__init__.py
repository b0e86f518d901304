"""Road traffic forecasts with honest uncertainty."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trafficcli.runs.trained import TrainedModel

__version__ = "0.1.0"


def load(run: str | PathLike[str], device: str = "cpu") -> "TrainedModel":
    """The model of a run folder: `trafficcli.load("outputs/my-run").forecast(frame)`."""
    from trafficcli.runs.trained import TrainedModel

    return TrainedModel.load(Path(run).expanduser(), device)
