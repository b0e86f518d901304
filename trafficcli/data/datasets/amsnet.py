"""The Amsterdam ring as chapters 2 and 3 of Li's thesis use their data: in shuffled weeks."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt

from trafficcli.data.datasets.amsterdam import Amsterdam
from trafficcli.data.panel import Panel
from trafficcli.data.resampling import resample

WEEKS = 52


class AmsNet(Amsterdam):
    """The mornings of 2018. Its weeks are dealt out anew, so its dates are not the true ones."""

    name: str = "amsnet"
    minutes: int = Field(2, ge=2, le=30, multiple_of=2)
    """The length of a step."""
    fold: NonNegativeInt = 0
    """Each number gives another order of the weeks, and so another split."""

    def read(self) -> Panel:
        field = self.read_field()
        year = field.rows(field.times < field.times[0].normalize() + pd.Timedelta(weeks=WEEKS))
        by_week = year.values.reshape(WEEKS, -1, *year.values.shape[1:])
        shuffled = np.random.default_rng(self.fold).permutation(by_week).reshape(year.values.shape)
        panel, step = replace(year, values=shuffled), pd.Timedelta(minutes=self.minutes)
        return panel if step == panel.interval else resample(panel, step)
