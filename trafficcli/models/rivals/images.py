"""Traffic as an image, with a row for each sensor and a column for each step."""

import numpy as np
import torch
from torch import Tensor, nn

from trafficcli.arrays import Array
from trafficcli.data.network.graph import Graph

# How much narrower the middle of a squeeze-and-excitation block is than its ends.
SQUEEZE = 4


def road_order(graph: Graph, count: int) -> Array:
    """The sensors road after road, each in the direction of travel: [sensor].

    A road goes on along its heaviest edge, and a ring is cut before its first sensor.
    """
    onward: list[list[int]] = [[] for _ in range(count)]
    for edge in np.argsort(-graph.weight, kind="stable"):
        onward[graph.source[edge]].append(int(graph.target[edge]))
    entrances_first = np.argsort(np.isin(np.arange(count), graph.target), kind="stable")
    placed: dict[int, None] = {}
    for sensor in entrances_first.tolist():
        while sensor not in placed:
            placed[sensor] = None
            sensor = next((other for other in onward[sensor] if other not in placed), sensor)
    return np.array(list(placed))


class RoadImage(nn.Module):
    """Between the sensors' own order and the rows of the image."""

    order: Tensor

    def __init__(self, graph: Graph, count: int) -> None:
        super().__init__()
        self.register_buffer("order", torch.tensor(road_order(graph, count)), persistent=False)

    def forward(self, past: Tensor) -> Tensor:
        """[batch, time, sensor, channel] to [batch, channel, row, time]."""
        return past.index_select(2, self.order).transpose(1, 3)

    def by_sensor(self, rows: Tensor) -> Tensor:
        """[batch, row, ...] to [batch, sensor, ...]."""
        return rows.index_select(1, self.order.argsort())


class SqueezeExcitation(nn.Module):
    """Scales each channel by a gate that reads the means of all channels over the image."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        narrow = -(-channels // SQUEEZE)
        # The means hardly vary among examples, so a few ReLUs could all be off for good.
        self.gate = nn.Sequential(
            nn.Linear(channels, narrow), nn.SiLU(), nn.Linear(narrow, channels), nn.Sigmoid()
        )

    def forward(self, image: Tensor) -> Tensor:
        """[batch, channel, row, time] to the same."""
        return image * self.gate(image.mean(dim=(2, 3)))[..., None, None]
