"""Ma and Pigné's simulation of Luxembourg City: a normal morning, and one with an accident."""

import numpy as np
import pandas as pd

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.panel import Panel

SECTIONS = tuple(f"{number}{direction}" for number in range(1, 14) for direction in "EW")
# There is only one normal morning, so it serves for both training and validation.
MORNINGS = ("normal-traffic", "normal-traffic", "accident-pt-duchesse")


class Luxembourg(PublicDataset):
    """The dates are made up: three successive days from 2019-01-01."""

    folder = "luxembourg"
    name: str = "luxembourg"

    def read(self) -> Panel:
        speeds = pd.concat(self._morning(name, day) for day, name in enumerate(MORNINGS))
        values = speeds[list(SECTIONS)].to_numpy()[..., np.newaxis]
        interval, units = pd.Timedelta(minutes=5), {"speed": "m/s"}
        return Panel(speeds.index, SECTIONS, ("speed",), values, interval, units, simulated=True)

    def _morning(self, name: str, day: int) -> pd.DataFrame:
        lanes = pd.read_csv(self.find(f"lust.{name}.out.csv"))
        time = pd.Timestamp(2019, 1, 1 + day) + pd.to_timedelta(lanes["begin"], "s")
        section = lanes["id"].str.split("_").str[:2].str.join("")
        # The paper's table counts an empty lane, which SUMO marks −1, as a speed of 0.
        return lanes["speed"].clip(lower=0).groupby([time, section]).mean().unstack()
