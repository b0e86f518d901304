"""The spatio-temporal streams. Each maps [batch, channel, station, step] to [batch, feature]."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


def cnn_stream(
    inputs: int, channels: Sequence[int], stations: int, steps: int, outputs: int
) -> nn.Module:
    """Section 2.2: 3 × 3 convolutions, max pooling to about 2 × 2, and a dense layer."""
    layers: list[nn.Module] = []
    for before, after in pairwise([inputs, *channels]):
        layers += [nn.Conv2d(before, after, 3, padding=1), nn.ReLU()]
    window = -(-stations // 2), -(-steps // 2)
    pooled = -(-stations // window[0]) * -(-steps // window[1])
    layers += [nn.MaxPool2d(window, ceil_mode=True), nn.Flatten()]
    return nn.Sequential(*layers, nn.Linear(pooled * channels[-1], outputs), nn.ReLU())


class ConvLstmStream(nn.Module):
    """An LSTM over the steps, whose gates convolve along the stations (Shi et al., 2015)."""

    def __init__(self, inputs: int, hidden: int, stations: int, outputs: int) -> None:
        super().__init__()
        self.hidden = hidden
        self.gates = nn.Conv1d(inputs + hidden, 4 * hidden, 3, padding=1)
        self.dense = nn.Sequential(nn.Flatten(), nn.Linear(hidden * stations, outputs), nn.ReLU())

    def forward(self, field: Tensor) -> Tensor:
        h = memory = field.new_zeros(len(field), self.hidden, field.shape[2])
        for step in field.unbind(-1):
            enter, forget, show, content = self.gates(torch.cat([step, h], dim=1)).chunk(4, dim=1)
            memory = forget.sigmoid() * memory + enter.sigmoid() * content.tanh()
            h = show.sigmoid() * memory.tanh()
        return self.dense(h)
