"""Named data sets of measured journey times."""

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.readers.side_files.weather import attach_rain


class M67(PublicDataset):
    """Five links in September 2024, at 15 minutes: National Highways data."""

    folder = "m67"
    name: str = "m67"

    def read(self) -> Panel:
        return Files(path=str(self.find("*.csv"))).read()


class Kdd2017(PublicDataset):
    """Six urban routes at 20 minutes: means over 98 days, or a week of single trips."""

    folder = "kdd2017"
    downloadable = False
    name: str = "kdd2017"

    def read(self) -> Panel:
        pattern = "trajectories_*.csv" if self.clean == "st_dbscan" else "travel_time_20min.csv"
        return Files(path=str(self.find(pattern)), clean=self.clean, interval="20min").read()

    def choose(self, panel: Panel) -> Panel:
        return attach_rain(super().choose(panel), str(self.find("weather_*.csv")), "start", None)
