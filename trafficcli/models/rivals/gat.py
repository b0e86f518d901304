"""Graph GRUs with graph attention, a rival in Li (2023), section 2.3.1."""

from functools import partial

from pydantic import PositiveInt

from trafficcli.models.graph.base import GraphForecaster
from trafficcli.models.rivals.graph_layers import GraphAttention, MakeLayer
from trafficcli.models.rivals.graph_recurrent import GraphRecurrent


class Gat(GraphRecurrent, GraphForecaster):
    """Its GRUs weigh neighbours by their state alone, wherever on the road they are."""

    name: str = "gat"
    hidden: PositiveInt = 16
    """The size of each sensor's hidden state, and of the features that attention compares."""
    k: PositiveInt = 4
    """Hops of the receptive field."""

    def graph_layer(self) -> MakeLayer:
        return partial(GraphAttention, self.receptive_fields(self.k), self.hidden)
