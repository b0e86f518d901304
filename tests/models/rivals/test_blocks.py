"""The blocks of the rivals, each against a dense or closed form."""

from functools import partial

import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import laplacian
from torch import nn

from tests.models.test_graph import COUNT, ROAD, k_hop_mask
from trafficcli.data.network.graph import Graph
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.models.graph.stgcn import random_walk
from trafficcli.models.networks.layers import DilatedBlock, PrimedRecurrent, StepReadout
from trafficcli.models.networks.windowed import CLOCK_FEATURES, Shape
from trafficcli.models.rivals.attention import SelfAttention, TransformerLayer
from trafficcli.models.rivals.calendar_embedding import CalendarEmbedding
from trafficcli.models.rivals.graph_layers import (
    GraphAttention,
    GraphFilter,
    GraphGru,
    chebyshev_terms,
    diffusion_terms,
    kipf_terms,
)
from trafficcli.models.rivals.images import RoadImage, SqueezeExcitation, road_order
from trafficcli.models.rivals.unet_stgcn import doubled

# With a triangle, so that the Laplacian's largest eigenvalue is not 2.
WEIGHTED = Graph(np.array([0, 1, 2, 0, 3]), np.array([1, 2, 3, 2, 4]), np.array([1, 2, 3, 4, 5.0]))


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def test_the_gcn_term_of_a_short_road_and_a_sensor_off_it():
    edge = 6**-0.5
    expected = [[1 / 2, edge, 0, 0], [edge, 1 / 3, edge, 0], [0, edge, 1 / 2, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(kipf_terms(Graph.chain(3), 4), [expected])


def test_chebyshev_terms_are_cosines_of_the_laplacians_spectrum():
    adjacency = np.zeros((5, 5))
    adjacency[WEIGHTED.source, WEIGHTED.target] = WEIGHTED.weight
    values, vectors = np.linalg.eigh(laplacian(adjacency + adjacency.T, normed=True))
    angles = np.arccos((2 * values / values.max() - 1).clip(-1, 1))
    expected = [vectors * np.cos(k * angles) @ vectors.T for k in range(4)]
    np.testing.assert_allclose(chebyshev_terms(WEIGHTED, 5, 3), expected, atol=1e-9)


def test_a_diffusion_filter_equals_walks_on_edge_lists_in_both_directions():
    layer, x = GraphFilter(diffusion_terms(WEIGHTED, 6, 2), 3, 4), torch.randn(6, 7, 3)
    walked = [random_walk(way, 6, 2)(x) for way in (WEIGHTED, WEIGHTED.reversed())]
    torch.testing.assert_close(layer(x), layer.dense(torch.cat([x, *walked], dim=-1)))


@pytest.mark.parametrize("size", [1, 100])
def test_graph_attention_equals_the_dense_equation_in_value_and_gradient(size):
    layer = GraphAttention(Neighbourhoods.of(ROAD, COUNT, 2), 5, 3, 4).double()
    x = (size * torch.randn(COUNT, 7, 3).double()).requires_grad_()
    a, b = (dense(x).transpose(0, 1) for dense in (layer.as_centre, layer.as_member))
    w = (a @ b.mT).masked_fill(~k_hop_mask(2), -torch.inf).softmax(dim=-1)
    own = w * torch.eye(COUNT)
    dense, sparse = layer.dense(own @ a + (w - own) @ b).transpose(0, 1), layer(x)
    torch.testing.assert_close(sparse, dense)
    torch.testing.assert_close(
        *(torch.autograd.grad(y.sin().sum(), [x, *layer.parameters()]) for y in (sparse, dense))
    )


def test_the_graph_gru_follows_the_equations_of_a_gru():
    terms = kipf_terms(ROAD, COUNT)
    cell, mix = GraphGru(partial(GraphFilter, terms), 2, 3), torch.tensor(terms[0]).float()
    x, h = torch.randn(COUNT, 2), torch.randn(COUNT, 3)
    gates = cell.gates.dense(mix @ torch.hstack([x, h])).sigmoid()
    r, u = gates[:, :3], gates[:, 3:]
    c = cell.candidate.dense(mix @ torch.hstack([x, r * h])).tanh()
    torch.testing.assert_close(cell(x[:, None], h[:, None])[:, 0], (1 - u) * h + u * c)


@pytest.mark.parametrize("tokens", [1, 5])
def test_the_transformer_layer_equals_torchs(tokens):
    ours, theirs = TransformerLayer(8, 2, tokens, 0), nn.TransformerEncoderLayer(8, 2, 16, 0)
    attention, (widen, _, narrow) = ours.parts
    # For a lone token any query and key will do.
    match = (attention.query_and_key or nn.Linear(8, 16)).weight
    theirs.self_attn.in_proj_weight.data = torch.cat([match, attention.value.weight])
    theirs.self_attn.in_proj_bias.data[16:] = attention.value.bias
    theirs.self_attn.out_proj, theirs.linear1, theirs.linear2 = attention.dense, widen, narrow
    x = torch.randn(3, 4, tokens, 8)
    expected = theirs(x.flatten(0, 1).transpose(0, 1)).transpose(0, 1).reshape(x.shape)
    torch.testing.assert_close(ours(x), expected)


def test_attention_heads_need_not_divide_the_width():
    assert SelfAttention(7, 3, 4)(torch.randn(2, 4, 7)).shape == (2, 4, 7)


@pytest.mark.parametrize("steps", [1, 9])
def test_a_dilated_block_equals_causal_convolutions(steps):
    block, x = DilatedBlock(4, 2), torch.randn(3, steps, 4)
    state = x.mT
    for layer in block.layers:
        kernel = layer.weight.unflatten(1, (2, 4)).mT
        padded = nn.functional.pad(state, (2, 0))
        state = nn.functional.conv1d(padded, kernel, layer.bias, dilation=2).relu()
    torch.testing.assert_close(block(x), x + state.mT)


def test_a_primed_lstm_equals_a_cell_that_starts_from_its_learned_state():
    primed, cell = PrimedRecurrent(nn.LSTM(2, 3, batch_first=True)), nn.LSTMCell(2, 3)
    cell.load_state_dict({k[:-3]: v for k, v in primed.recurrent.state_dict().items()})
    x, state = torch.randn(5, 4, 2), tuple(primed.start[:, 0].expand(2, 5, 3))
    for step in x.unbind(1):
        state = cell(step, state)
    torch.testing.assert_close(primed(x)[0][:, -1], state[0])


def test_the_step_readout_equals_a_readout_of_each_step_alone():
    layer, states = StepReadout(Shape(1, 3, 5, 1, 2), 6, 8), torch.randn(4, 3, 5, 6)
    known = {"clock": torch.randn(4, CLOCK_FEATURES), "sensor": torch.randint(5, (4, 5))}
    usual = torch.randn(4, 3, 5)
    steps = [layer.readout(states[:, k], known | {"usual": usual[:, [k]]}) for k in range(3)]
    torch.testing.assert_close(layer(states, known | {"usual": usual}), torch.cat(steps, dim=1))


def test_squeeze_and_excitation_scales_each_channel_by_a_gate_of_the_means():
    block, image = SqueezeExcitation(8), torch.randn(2, 8, 5, 3)
    squeeze, _, excite, _ = block.gate
    gate = excite(nn.functional.silu(squeeze(torch.einsum("bcrt->bc", image) / 15))).sigmoid()
    torch.testing.assert_close(block(image), torch.einsum("bc,bcrt->bcrt", gate, image))


def test_the_image_has_the_roads_in_the_order_of_travel_and_maps_back():
    roads = Graph.from_edges([(3, 0), (0, 4), (4, 1), (2, 6), (6, 5), (5, 2)])
    assert road_order(roads, 8).tolist() == [3, 0, 4, 1, 7, 2, 6, 5]
    image, past = RoadImage(roads, 8), torch.randn(2, 3, 8, 4)
    assert torch.equal(image(past)[:, :, 0], past[:, :, 3].mT)
    assert torch.equal(image.by_sensor(image(past).transpose(1, 2)), past.permute(0, 2, 3, 1))


def test_doubling_puts_each_kept_step_back_in_its_place():
    # Of five steps, a stride of two keeps 0, 2 and 4.
    kept = torch.tensor([0, 2, 4]).view(1, 1, 3, 1)
    assert doubled(kept, 5).flatten().tolist() == [0, 2, 2, 4, 4]


def test_the_calendar_embedding_looks_up_the_slot_and_the_weekday():
    layer = CalendarEmbedding(24, 1)
    layer.of_slot.data[:, 0], layer.of_weekday.data[:, 0] = torch.arange(24), -torch.arange(7)
    assert layer(torch.tensor([[23, 6], [2, 5]])).tolist() == [[23, -6], [2, -5]]
