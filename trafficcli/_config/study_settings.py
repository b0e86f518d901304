"""The sections of the config that only a sweep or a comparison reads."""

from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt, field_validator

from trafficcli.errors import suggest
from trafficcli.evaluation.trajectory_scores import MAP_SCORES, PATH_SCORES
from trafficcli.reporting.plots.leaderboard import CALIBRATED, POINT_SCORES
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.settings import Settings

RAW_SCORES = tuple(f"raw_{score}" for score in CALIBRATED)
# What `sweep.show` may name.
SHOWABLE = (*POINT_SCORES, *CALIBRATED, *RAW_SCORES, *PATH_SCORES, *MAP_SCORES, "fit_seconds")


_Loss = Literal["interval_score", "mae", "rmse", "mape", "crps", "nll", "ece", "ece_squared"]
_RawLoss = Literal["raw_interval_score", "raw_crps", "raw_nll", "raw_ece", "raw_ece_squared"]


class SweepSettings(Settings):
    """The `sweep` section of the config."""

    metric: Literal[_Loss, _RawLoss, "miss_rate", "min_fde", "min_ade"] = "interval_score"
    """The validation score whose lowest value wins; raw_ ones are before calibration."""
    params: dict[str, Any] = Field(default_factory=dict)
    """The keys to sweep, each with its values as on the command line."""
    trials: PositiveInt | None = None
    """The trials of an Optuna search; null is the whole grid, or 20 where there is an interval."""
    prune: bool = True
    hops: str | None = None
    """A swept key that is a receptive field, to report the wave speed it implies."""
    show: Annotated[list[str], Field(min_length=1)] | None = None
    """The scores in the plots and the table, such as [mape,raw_ece]; null is the usual ones."""

    @field_validator("show")
    @classmethod
    def _known_scores(cls, names: list[str] | None) -> list[str] | None:
        for name in names or ():
            if name not in SHOWABLE:
                hint = suggest(name, SHOWABLE).rstrip(".")
                raise ValueError(f"there is no score '{name}'. {hint}")
        return names


class CompareSettings(LeaderboardSettings):
    """The `compare` section of the config."""

    groups: dict[str, list[str]] = Field(default_factory=dict)
    """Sets of sensors, by name, that are also scored apart."""
