"""A deep ensemble of heat map models."""

from dataclasses import replace

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.trajectories.cases import Cases
from trafficcli.distributions.heat_maps import HeatMaps
from trafficcli.models.members import Members
from trafficcli.models.trajectory.base import HeatMapModel


class HeatMapEnsemble(Members, HeatMapModel):
    """End points are chosen on the mean of the members' maps (Li, eq. 5.5)."""

    def heat_maps(self, cases: Cases) -> HeatMaps:
        maps = [model.heat_maps(cases) for model in self.models]
        return replace(maps[0], masses=np.concatenate([member.masses for member in maps]))

    def paths_from(self, cases: Cases, maps: HeatMaps) -> Array:
        return self.models[0].paths_from(cases, maps)
