"""The benchmark of T-GCN: a week of METR-LA."""

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.readers.side_files.graphs import attach_graph


class LosLoop(PublicDataset):
    """207 sensors at 5 minutes, 1 to 7 March 2012."""

    folder = "los_loop"
    name: str = "los_loop"

    def read(self) -> Panel:
        speeds = str(self.find("los_speed.csv"))
        files = Files(path=speeds, start="2012-03-01", interval="5min", units={"speed": "mph"})
        return attach_graph(files.read(), str(self.find("los_adj.csv")), ids_path=speeds)
