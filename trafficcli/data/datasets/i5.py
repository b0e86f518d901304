"""Interstate 5 northbound in Orange County, October 2025: Caltrans PeMS data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.data.datasets.base import Dataset, find_files, pivot
from trafficcli.data.graph import Graph
from trafficcli.data.panel import Panel

COLUMNS = {"AvgSpeed": "speed", "TotalFlow": "flow", "AvgOccupancy": "occupancy"}
UNITS = {"speed": "mph", "flow": "veh/5min", "occupancy": "fraction"}
KM_PER_MILE = 1.609344


class Interstate5(Dataset):
    """115 stations at 5 minutes, in order of postmile."""

    name: str = "i5"

    def read(self) -> Panel:
        table = pd.concat(map(pd.read_parquet, find_files("i5", "*station_5min*.parquet")))
        frame = table[list(COLUMNS)].rename(columns=COLUMNS)
        frame.loc[table["PctObserved"].to_numpy() < 50] = np.nan
        frame = frame.assign(time=table["Timestamp"], sensor=table["Station"].astype(str))

        meta = pd.read_csv(find_files("i5", "*meta*.txt")[0], sep="\t", dtype={"ID": str})
        postmiles = meta.set_index("ID")["Abs_PM"].reindex(frame["sensor"].unique())
        postmiles = postmiles.sort_values(kind="stable")
        panel = pivot(frame, postmiles.index.tolist(), UNITS, pd.Timedelta(minutes=5))
        return replace(
            panel, graph=Graph.chain(len(postmiles)), positions=KM_PER_MILE * postmiles.to_numpy()
        )
