"""DCRNN: graph GRUs with diffusion convolutions, a rival in Li (2023), section 2.3.1."""

from functools import partial

from pydantic import PositiveInt

from trafficcli.models.rivals.graph_layers import GraphFilter, MakeLayer, diffusion_terms
from trafficcli.models.rivals.graph_recurrent import GraphRecurrent


class Dcrnn(GraphRecurrent):
    """Its GRUs convolve by random walks, with the traffic and against it."""

    name: str = "dcrnn"
    order: PositiveInt = 2
    """The steps of each random walk."""

    def graph_layer(self) -> MakeLayer:
        terms = diffusion_terms(self.layout.graph, len(self.layout.sensors), self.order)
        return partial(GraphFilter, terms)
