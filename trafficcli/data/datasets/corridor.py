"""The default data, which needs no download."""

from pydantic import NonNegativeInt, PositiveInt

from trafficcli.data.datasets.base import Dataset
from trafficcli.data.panel import Panel
from trafficcli.data.simulation.corridor import simulate_corridor


class SimulatedCorridor(Dataset):
    """A simulated motorway of any length, with ground truth apart from its readings."""

    name: str = "corridor"
    detectors: PositiveInt = 5
    """The number of detectors, which are 2 km apart."""
    days: PositiveInt = 56
    seed: NonNegativeInt = 0

    def read(self) -> Panel:
        return simulate_corridor(self.detectors, self.days, self.seed)
