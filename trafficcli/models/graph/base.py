"""What the graph models share."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveInt
from torch import nn

from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.data.splits import FitData
from trafficcli.models.networks.windowed import WindowForecaster
from trafficcli.training.loop import Examples, Objective

LEAST_GROUPS = 400


class GraphForecaster(WindowForecaster):
    """A model whose layers read a receptive field of nearby sensors."""

    per_sensor = False
    most_neighbours: PositiveInt | None = 16
    """A cap on each receptive field, for densely joined graphs; null is none."""
    example_sensors: PositiveInt = 48
    """A training example has as many origins as make up this many sensors, and at least one."""

    def objective(self, data: FitData) -> Objective[nn.Module]:
        """Origins come in groups, so that one batch size suits a corridor and a network."""
        objective = super().objective(data)
        size = self.example_sensors // len(self.layout.sensors)
        train, validation = _grouped(objective.train, size), _grouped(objective.validation, size)
        return replace(objective, train=train, validation=validation)

    def receptive_fields(self, reach: int) -> Neighbourhoods:
        count = len(self.layout.sensors)
        most = self.most_neighbours and max(self.most_neighbours, 2 * reach + 1)
        return Neighbourhoods.of(self.layout.graph, count, reach, most)


def _grouped(examples: Examples, size: int) -> Examples:
    """Groups of up to `size`, fewer where so few would be left that an epoch had hardly a step."""
    size = min(size, len(examples.ids) // LEAST_GROUPS)
    if size <= 1:
        return examples
    shuffled = np.random.default_rng(0).permutation(examples.ids)
    groups = np.resize(shuffled, (-(-len(shuffled) // size), size))
    return Examples(groups, lambda ids: examples.cut(ids.ravel()))
