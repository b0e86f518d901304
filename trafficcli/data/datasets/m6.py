"""National Highways data of 2014: the M6 northbound from junction 17 to 22, and other roads."""

from dataclasses import replace

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel

# In driving order. LM950 is left out because its file repeats LM954.
LINKS = ["LM940", "LM942", "LM946", "LM948", "LM954", "LM952"]


class M6(PublicDataset):
    """Six links at 15 minutes, gap-filled by the agency."""

    folder = "m6"
    name: str = "m6"

    def read(self) -> Panel:
        panel = Files(path=str(self.find("*LM9*.csv"))).read()
        return replace(panel.select(LINKS), graph=Graph.chain(len(LINKS)))


class England2014(PublicDataset):
    """24 links far from those of the M6, in the same form. Links of one site can share flows."""

    folder = "england_2014"
    name: str = "england_2014"

    def read(self) -> Panel:
        return Files(path=str(self.find("*.csv"))).read()
