"""Interstate 5 northbound in Orange County, October 2025: Caltrans PeMS data."""

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel


class Interstate5(PublicDataset):
    """115 stations at 5 minutes, in order of postmile."""

    folder = "i5"
    name: str = "i5"

    def read(self) -> Panel:
        self.find("*meta*.txt")
        return Files(path=str(self.find("*.parquet").parent)).read()
