"""Hourly counts over years: an interstate in Minnesota, and the city loops of Münster."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import day_number

# The counts before this day have gaps of months.
METRO_BEGINS = "2015-07-01"
# A count over this multiple of a loop's 99th percentile in training is a fault.
SPIKE = 3


class MetroI94(PublicDataset):
    """One station on I-94 westbound, between Minneapolis and St Paul."""

    folder = "exports/uci_metro_interstate"
    name: str = "metro_i94"

    def read(self) -> Panel:
        panel = Files(path=str(self.find("*.csv"))).read()
        flow = panel.readings("flow")[..., None]
        panel = replace(panel, variables=("flow",), values=flow, covariates={})
        return panel.rows(panel.times >= METRO_BEGINS)


class Muenster(PublicDataset):
    """About 600 loops at signals in 2015 and 2016, less negative counts, spikes and empty days."""

    folder = "muenster"
    name: str = "muenster"

    def read(self) -> Panel:
        panel = Files(path=str(self.find("*_24mq.csv"))).read()
        flow = np.where(panel.readings("flow") < 0, np.nan, panel.readings("flow"))
        highest = pd.DataFrame(flow[self.split.training_rows(panel.times)]).quantile(0.99)
        flow[flow > SPIKE * highest.to_numpy()] = np.nan
        by_day = pd.DataFrame(flow).groupby(day_number(panel.times.to_numpy()))
        flow[by_day.transform("sum").to_numpy() == 0] = np.nan
        return replace(panel, variables=("flow",), values=flow[..., None])
