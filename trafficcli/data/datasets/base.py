"""What all data sets share: a source, a choice of sensors and times, and a split."""

import logging
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from platformdirs import user_cache_path
from pydantic import Field, field_validator

from trafficcli.data.panel import Panel
from trafficcli.data.profile import day_fraction
from trafficcli.data.splits import Periods, Split
from trafficcli.errors import UserError, abridge
from trafficcli.settings import Settings, Share

log = logging.getLogger(__name__)

Hour = Annotated[float, Field(ge=0, le=24)]


class Dataset(Settings, ABC):
    """A source of detector data and the protocol by which it is used."""

    name: str = "data"
    split: Split = Split()
    sensors: list[str] | None = Field(None, min_length=1)
    weekdays_only: bool = False
    hours: tuple[Hour, Hour] | None = None
    min_observed: Share = 0.0

    @field_validator("sensors")
    @classmethod
    def _distinct(cls, sensors: list[str] | None) -> list[str] | None:
        if sensors and len(set(sensors)) < len(sensors):
            raise ValueError("name each sensor once")
        return sensors

    @abstractmethod
    def read(self) -> Panel:
        """Everything that the source holds."""

    def load(self) -> Panel:
        """The sensors and times that the protocol chooses."""
        panel = self.read()
        if self.sensors is not None:
            panel = panel.select(self.sensors)
        kept = np.ones(len(panel), dtype=bool)
        if self.weekdays_only:
            kept &= panel.times.day_of_week < 5
        if self.hours is not None:
            hour = np.round(24 * day_fraction(panel.times.to_numpy()), 9)
            kept &= (hour >= self.hours[0]) & (hour < self.hours[1])
        if not kept.any():
            raise UserError("dataset.hours and dataset.weekdays_only leave no data. Widen them.")
        return panel if kept.all() else panel.rows(kept)

    def prepare(self, panel: Panel, target: str) -> tuple[Panel, Periods]:
        """Split the panel, and drop the sensors with too few training readings of `target`."""
        periods = self.split.periods(panel)
        observed = np.mean(~np.isnan(panel.readings(target)[: periods.train.stop]), axis=0)
        usable = (observed > 0) & (observed >= self.min_observed)
        if not usable.any():
            raise UserError(
                f"No sensor has enough readings of {target} in the training period. Choose "
                "another task.target or split, or lower dataset.min_observed."
            )
        if not usable.all():
            sensors = np.array(panel.sensors)
            log.info("Left out, with too few training readings: %s", abridge(sensors[~usable]))
            panel = panel.select(sensors[usable].tolist())
        return panel, periods


def data_folder() -> Path:
    """The folder that holds the named data sets."""
    return Path(os.environ.get("TRAFFIC_DATA") or user_cache_path("traffic")).expanduser()


def find_files(folder: str, pattern: str) -> list[Path]:
    """The files of a named data set, or an error that says where they are expected."""
    root = data_folder() / folder
    if files := sorted(root.glob(pattern)):
        return files
    raise UserError(
        f"The data set is absent: there is no {root / pattern}. "
        f"Set TRAFFIC_DATA to the folder that holds '{folder}'."
    )


def pivot(
    frame: pd.DataFrame, sensors: list[str], units: dict[str, str], interval: pd.Timedelta
) -> Panel:
    """A panel from a long table with the columns time, sensor and one for each of `units`."""
    times = pd.date_range(frame["time"].min(), frame["time"].max(), freq=interval)
    wide = frame.pivot(index="time", columns="sensor").reindex(times)
    values = np.stack([wide[name].reindex(columns=sensors) for name in units], axis=-1)
    return Panel(times, tuple(sensors), tuple(units), values.astype(float), interval, units)
