"""Six English trunk-road sites, as Bouyahia et al. published them: National Highways data."""

import numpy as np
import pandas as pd

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel

# The files hold a January without dates. The A3's begin on a Monday, and the A2's on a Tuesday.
FIRST_DAYS = {"A2": "2018-01-02", "A3": "2018-01-01"}
SITES = {"A2": ("TMU5825", "TMU5848", "TMU6048"), "A3": ("MIDAS14052", "MIDAS14062", "TMU5509")}
INTERVAL = pd.Timedelta(minutes=15)


class EnglandSites(PublicDataset):
    folder = "england_sites"
    name: str = "england_sites"

    def read(self) -> Panel:
        sites = [(road, site) for road in SITES for site in SITES[road]]
        speed, flow = (
            pd.DataFrame({site: self._series(road, site, letter) for road, site in sites})
            for letter in "YX"
        )
        values = np.stack([speed.where(flow > 0), flow], axis=-1)
        units = {"speed": "km/h", "flow": "veh/15min"}
        apart = Graph.from_edges([], "nothing: the sites are far apart")
        return Panel(flow.index, tuple(flow), tuple(units), values, INTERVAL, units, graph=apart)

    def _series(self, road: str, site: str, letter: str) -> pd.Series:
        patterns = (self.find(f"{road}/{site}{part}{letter}.txt") for part in ("Train", "[Tt]est"))
        values = np.concatenate([np.loadtxt(next(p.parent.glob(p.name))) for p in patterns])
        times = pd.date_range(FIRST_DAYS[road], periods=len(values), freq=INTERVAL)
        return pd.Series(values, times)
