"""The shipped network, with the parts that only one road has."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from trafficcli.models.anyroad.network import Residual, RoadNetwork, pinball, squashed

# So often a sensor goes unnamed in training, so that one that is new can be forecast too.
ANONYMOUS_SHARE = 0.1
TRAITS, DROPOUT = 16, 0.25


class TunedNetwork(nn.Module):
    """Each sensor gets traits of its own, and the inputs that are known ahead get a way in.

    Both start without effect. The traits of number `sensors` are zero: they stand for a stranger.
    """

    def __init__(self, road: RoadNetwork, sensors: int, known: int) -> None:
        super().__init__()
        self.road, self.stranger = road, sensors
        self.traits = nn.Embedding(sensors + 1, TRAITS, padding_idx=sensors)
        widths = [road.sensor.out_features, road.ahead.out_features]
        self.from_traits = nn.Parameter(torch.zeros(TRAITS, sum(widths)))
        self.from_known = nn.Parameter(torch.zeros(known, widths[1]), requires_grad=known > 0)
        self.widths = widths
        # One road is little to learn from, where the pretraining had plenty.
        for block in road.encoder.modules():
            if isinstance(block, Residual):
                block.dropout.p = DROPOUT

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        sensors = batch["sensors"].clamp(max=self.stranger)
        if self.training:
            unnamed = torch.rand_like(sensors, dtype=torch.float32) < ANONYMOUS_SHARE
            sensors = sensors.masked_fill(unnamed, self.stranger)
        of_sensor, of_step = (self.traits(sensors) @ self.from_traits).split(self.widths, dim=-1)
        of_step = of_step[..., None, :]
        if "known" in batch:
            of_step = of_step + batch["known"] @ self.from_known
        return self.road(batch, of_sensor, of_step)


def tuning_loss(network: nn.Module, batch: Mapping[str, Tensor], epoch: int) -> Tensor:
    return pinball(network(squashed(batch)), batch["truth"], batch["weight"])
