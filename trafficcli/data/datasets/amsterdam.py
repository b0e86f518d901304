"""The Amsterdam ring of Li's thesis: NDW open data, gridded at TU Delft."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import SPOT_SPEED, Panel
from trafficcli.data.resampling import resample
from trafficcli.data.routes import Route

LINKS, LINK_KM = 193, 0.4
ROAD_ENDS = {74, 110, 144, 192}
JUNCTIONS = [(36, 75), (58, 145), (74, 0), (99, 111), (110, 48), (144, 155), (192, 0)]
PERIODS = [("2018-01-01", "2018-12-31"), ("2019-03-01", "2019-05-31")]
UNITS = {"speed": "km/h", "flow": "veh/h/lane"}
# Anything higher, such as 99999, marks a missing reading.
HIGHEST = {"speed": 130, "flow": 3000}
FIELD_INTERVAL, INTERVAL = pd.Timedelta(minutes=2), pd.Timedelta(minutes=4)
JOURNEY_LINKS = [str(link) for link in range(38, 59)]


class Amsterdam(PublicDataset):
    """193 links of 400 m from 07:00 to 11:00, as 4-minute means."""

    folder = "amsterdam"
    name: str = "amsterdam"

    def read(self) -> Panel:
        return resample(self.read_field(), INTERVAL)

    def read_field(self) -> Panel:
        """At the source's own 2 minutes."""
        periods = [pd.date_range(first, last) for first, last in PERIODS]
        values = np.concatenate(
            [np.stack([self._mornings(days, name) for name in UNITS], axis=-1) for days in periods]
        )
        clock = pd.timedelta_range("7h", periods=values.shape[1], freq=FIELD_INTERVAL).to_numpy()
        along_roads = [(link, link + 1) for link in range(LINKS) if link not in ROAD_ENDS]
        graph = Graph.from_edges(along_roads + JUNCTIONS)
        return Panel(
            times=pd.DatetimeIndex(np.add.outer(np.concatenate(periods), clock).ravel()),
            sensors=tuple(str(link) for link in range(LINKS)),
            variables=tuple(UNITS),
            values=values.reshape(-1, LINKS, len(UNITS)),
            interval=FIELD_INTERVAL,
            units=UNITS,
            graph=replace(graph, length=np.full(len(graph.source), LINK_KM)),
        )

    def _mornings(self, days: pd.DatetimeIndex, variable: str) -> Array:
        """[day, time, link] from the store's [day of year, link, time]."""
        import zarr

        store = self.find(f"{days[0].year}.zarr/{variable}_morning")
        rows = slice(days[0].day_of_year - 1, days[-1].day_of_year)
        readings = np.asarray(zarr.open_array(store, mode="r")[rows])
        readings[readings > HIGHEST[variable]] = np.nan
        return readings.transpose(0, 2, 1)


class AmsterdamJourney(Amsterdam):
    """The journey over links 38 to 58, with the spot speed of every fourth link."""

    name: str = "amsterdam_journey"

    def read(self) -> Panel:
        route = Route(sensors=JOURNEY_LINKS, lengths=[LINK_KM] * len(JOURNEY_LINKS))
        panel = resample(route.drive(self.read_field()), INTERVAL)
        spot = [SPOT_SPEED + link for link in JOURNEY_LINKS[::4]]
        return replace(panel, covariates={name: panel.covariates[name] for name in spot})
