"""Road traffic forecasts with honest uncertainty."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trafficcli.runs.trained import TrainedModel
    from trafficcli.runs.trajectories import TrackForecaster

__version__ = "0.1.0"


def load(run: str | PathLike[str], device: str = "cpu") -> "TrainedModel | TrackForecaster":
    """The model of a run folder: `trafficcli.load("outputs/my-run").forecast(frame)`."""
    from trafficcli.files import read_json
    from trafficcli.runs.folder import model_folder
    from trafficcli.runs.trained import TrainedModel

    folder = model_folder(Path(run).expanduser())
    if read_json(folder / "model.json").get("kind") == "trajectories":
        from trafficcli.runs.trajectories import TrackForecaster

        return TrackForecaster.load(folder, device)
    return TrainedModel.load(folder, device)
