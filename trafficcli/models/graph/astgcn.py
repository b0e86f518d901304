"""The attention-based spatio-temporal network of Li (2023), chapter 4 and appendix B."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import silu

from trafficcli.arrays import Array
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.data.panel import Panel
from trafficcli.exhibits import Axes, Chart, Exhibit, Series, with_unit
from trafficcli.models.base import idle_if
from trafficcli.models.features import LEVEL, UNUSUAL
from trafficcli.models.graph.base import GraphForecaster
from trafficcli.models.graph.layers import (
    DynamicGraphConvolution,
    SharedDynamicConvolution,
    TemporalConvolution,
)
from trafficcli.models.networks.heads import HistogramHead
from trafficcli.models.networks.layers import Readout, near_zero
from trafficcli.models.networks.windowed import Shape
from trafficcli.settings import Share

KEY_FEATURES, QUERY_BASIS = 16, 8


class TemporalAttention(nn.Module):
    """Eqs. B.2 and B.3: one attention over time for the whole network.

    The published query weights are N × N × F. These are their diagonal, a weight for each sensor.
    """

    def __init__(self, sensors: int, steps: int, features: int) -> None:
        super().__init__()
        self.query_and_key, self.value = nn.Linear(features, 2), nn.Linear(features, features)
        self.by_sensor = nn.Parameter(torch.full((sensors, 1, 1), 1 / sensors))
        self.by_time = nn.Parameter(torch.eye(steps))

    def forward(self, values: Tensor) -> Tensor:
        """[sensor, batch, time, feature], in and out."""
        query, key = self.query_and_key(values).unbind(-1)
        scores = self.by_time @ torch.einsum("nbp,nbq->bpq", self.by_sensor * query, key)
        return torch.einsum("bpq,nbqf->nbpf", scores.softmax(-1), self.value(values))


class FeatureBatchNorm(nn.BatchNorm1d):
    def forward(self, values: Tensor) -> Tensor:
        return super().forward(values.flatten(0, -2)).view_as(values)


class AstgcnBlock(nn.Module):
    """Fig. 4.2: dynamic graph convolution, temporal attention and convolution, residual, norm."""

    def __init__(self, model: "Astgcn", fields: Neighbourhoods, sensors: int, steps: int) -> None:
        super().__init__()
        hidden, filters = model.hidden, model.filter_features or model.hidden
        self.to_filter = nn.Linear(hidden, filters)
        convolution = SharedDynamicConvolution if model.shared_filters else DynamicGraphConvolution
        self.convolution = convolution(fields, sensors, filters)
        self.spatial = nn.Linear(hidden, hidden)
        # Over one step, attention is its value layer and no more.
        alone = steps == 1 < model.least_steps
        self.attention = (
            nn.Linear(hidden, hidden) if alone else TemporalAttention(sensors, steps, hidden)
        )
        along_time = partial(TemporalConvolution, hidden, hidden, min(model.kernel, steps))
        self.temporal = along_time()
        self.further = nn.ModuleList(along_time() for _ in range(model.temporal_layers - 1))
        norm = nn.LayerNorm if model.normalisation == "layer" else FeatureBatchNorm
        self.norm = norm(hidden)

    def forward(self, values: Tensor) -> Tensor:
        each_step = values.flatten(1, 2)
        mixed, _ = self.convolution(self.to_filter(each_step), each_step)
        mixed = silu(self.spatial(mixed)).view_as(values)
        mixed = self.temporal(mixed + self.attention(mixed))
        for convolution in self.further:
            mixed = silu(convolution(silu(mixed)))
        return self.norm(values + mixed)


class BinAttention(nn.Module):
    """Eqs. B.5 and B.6: each sensor's own query for each bin, against a key for each step.

    A query that is linear in the speed could not give two modes, so queries are smooth curves.
    """

    basis: Tensor

    def __init__(self, sensors: int, bins: int) -> None:
        super().__init__()

        def bumps(count: int) -> Tensor:
            apart = (torch.linspace(0, 1, bins)[:, None] - torch.linspace(0, 1, count)) * count
            return (-(apart**2) / 2).exp()

        self.register_buffer("basis", bumps(QUERY_BASIS), persistent=False)
        self.shared = nn.Parameter(2 * bumps(KEY_FEATURES))
        self.own = nn.Parameter(torch.zeros(sensors, QUERY_BASIS, KEY_FEATURES))

    def forward(self, keys: Tensor) -> Tensor:
        return torch.einsum("btnf,ncf->btnc", keys, self.shared + self.basis @ self.own)


class ConvolutionalOutput(nn.Module):
    """Fig. 4.3: two convolutions, from past steps to future ones and from features to outputs."""

    def __init__(self, shape: Shape, steps: int, features: int) -> None:
        super().__init__()
        self.to_future = nn.Conv2d(steps, shape.horizon, 1)
        self.to_outputs = near_zero(nn.Linear(features, shape.outputs))

    def forward(self, state: Tensor) -> Tensor:
        """[sensor, batch, time, feature] to [batch, horizon, sensor, outputs]."""
        return self.to_outputs(silu(self.to_future(state.permute(1, 2, 0, 3))))


class Encoder(nn.Module):
    def __init__(self, model: "Astgcn", shape: Shape) -> None:
        super().__init__()
        patch, fields = model.patch_for(shape.history), model.receptive_fields(model.k)
        steps, readings = -(-shape.history // patch), [LEVEL, *range(UNUSUAL + 1, shape.channels)]
        self.channels = list(range(shape.channels)) if model.extended else readings
        self.enter = TemporalConvolution(len(self.channels), model.hidden, patch, patch)
        place = 0.1 * torch.randn(shape.sensors, 1, 1, model.hidden)
        self.place = nn.Parameter(place) if model.extended else 0
        self.blocks = nn.Sequential(
            *(AstgcnBlock(model, fields, shape.sensors, steps) for _ in range(model.blocks))
        )
        binned = model.head == "histogram"
        keyed = replace(shape, outputs=KEY_FEATURES) if binned else shape
        self.readout = (
            Readout(keyed, steps * model.hidden + shape.channels, model.readout)
            if model.extended
            else ConvolutionalOutput(keyed, steps, model.hidden)
        )
        self.bins = BinAttention(shape.sensors, shape.outputs) if binned else nn.Identity()

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        past = batch["past"][..., self.channels]
        state = self.blocks(self.enter(past.permute(2, 0, 1, 3)) + self.place)
        if isinstance(self.readout, ConvolutionalOutput):
            return self.bins(self.readout(state))
        summary = torch.cat([state.flatten(2).transpose(0, 1), past[:, -1]], dim=-1)
        return self.bins(self.readout(summary, batch))


class Astgcn(GraphForecaster):
    """Blocks of dynamic graph convolution and temporal attention."""

    name: str = "astgcn"
    head: str = "quantile"
    level_shifts: Share = 0.03
    hidden: PositiveInt = 24
    blocks: PositiveInt = 2
    k: PositiveInt = 4
    """Hops of each dynamic convolution."""
    kernel: PositiveInt = 2
    """The length of the temporal convolution."""
    patch: PositiveInt = 8
    """The most steps of history that are folded into one."""
    least_steps: PositiveInt = 3
    """Fewer are folded where temporal attention would otherwise see fewer steps than this."""
    temporal_layers: PositiveInt = 1
    """The temporal convolutions in each block."""
    extended: bool = True
    """Also read usual values and the clock, and end in dense layers in place of convolutions."""
    readout: PositiveInt = 96
    filter_features: PositiveInt | None = 4
    """How many features the filter-generating network reads; null is all."""
    shared_filters: bool = True
    """Add scores by distance that all links share."""
    normalisation: Literal["layer", "batch"] = "layer"
    """The normalisation after each block: layer or batch."""

    def idle_settings(self) -> dict[str, str]:
        reason = "model.extended is off"
        return super().idle_settings() | idle_if(not self.extended, "readout", reason)

    def patch_for(self, history: int) -> int:
        """The steps that are folded into one."""
        if self.least_steps == 1:
            return self.patch
        return min(self.patch, max(history // self.least_steps, 1))

    def build_encoder(self, shape: Shape) -> nn.Module:
        return Encoder(self, shape)

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        """For a histogram, the forecast with the deepest valley between two modes."""
        head = self.output_head
        if not isinstance(head, HistogramHead):
            return []

        def compute(batch: Mapping[str, Tensor]) -> dict[str, Tensor]:
            return {"masses": head.masses(head.parameters(self.network(batch), self.frame(batch)))}

        windows = self.windows(panel)
        whole = origins[panel.connected(origins, self.task.steps)[:, -1]]
        whole = whole if len(whole) else origins
        sample = whole[:: -(-len(whole) * len(panel.sensors) // 20_000)]
        masses = self.infer(compute, lambda ids: self.cut(windows, ids), sample, 16)["masses"]
        last = masses[:, -1]
        left = np.maximum.accumulate(last, -1)
        right = np.maximum.accumulate(last[..., ::-1], -1)[..., ::-1]
        valleys = (np.minimum(left, right) - last).sum(-1)
        case, sensor = np.unravel_index(valleys.argmax(), valleys.shape)

        width = head.ceiling[sensor] / head.bins
        values = width * (np.arange(head.bins) + 0.5)
        label = with_unit(self.task.target, self.layout.unit)
        density_label = f"density (per {self.layout.unit or 'unit'})"
        labels = panel.labels(self.task.target)[:, sensor]
        truth = panel.window(labels, sample[[case]], self.task.steps)[0]
        axes = []
        for step in np.unique(np.linspace(0, self.task.horizon - 1, 3).astype(int)):
            density = masses[case, step, sensor] / width
            height = np.array([0, density.max()])
            happened = Series("truth", truth[[step, step]], height, "reference")
            series = [Series("forecast", values, density, "bars"), happened]
            axes.append(Axes(label, density_label, series, f"Step {step + 1}"))
        where = f"Sensor {panel.sensors[sensor]}, from {panel.times[sample[case]]}"
        caption = f"{where}: the most divided forecast that was found."
        return [Chart("two_modes", "A forecast that splits", caption, axes)]
