"""The M6 northbound from junction 17 to 22 in 2014: National Highways data."""

from dataclasses import replace

import pandas as pd

from trafficcli.data.datasets.base import Dataset, find_files, pivot
from trafficcli.data.graph import Graph
from trafficcli.data.panel import Panel

# In driving order. LM950 is left out because its file repeats LM954.
LINKS = ["LM940", "LM942", "LM946", "LM948", "LM954", "LM952"]
COLUMNS = {0: "date", 1: "clock", 3: "flow", 8: "speed"}
UNITS = {"speed": "km/h", "flow": "veh/15min"}


class M6(Dataset):
    """Six links at 15 minutes, gap-filled by the agency."""

    name: str = "m6"

    def read(self) -> Panel:
        frame = pd.concat(_read_link(link) for link in LINKS)
        panel = pivot(frame, LINKS, UNITS, pd.Timedelta(minutes=15))
        return replace(panel, graph=Graph.chain(len(LINKS)))


def _read_link(link: str) -> pd.DataFrame:
    path = find_files("m6", f"*({link}).csv")[0]
    table = pd.read_csv(path, header=None, usecols=list(COLUMNS)).rename(columns=COLUMNS)
    time = pd.to_datetime(table.pop("date") + table.pop("clock"), format="%Y/%m/%d%H:%M:%S")
    return table.assign(time=time, sensor=link)
