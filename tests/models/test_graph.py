from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.support.helpers import TASK, fit_data, panel_of
from tests.support.networks import untrained
from trafficcli.data.layout import Layout
from trafficcli.data.network.graph import Graph
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.data.task import Task
from trafficcli.models.features import UNUSUAL
from trafficcli.models.graph.astgcn import Astgcn, ConvolutionalOutput, TemporalAttention
from trafficcli.models.graph.attention_plots import attention_exhibits
from trafficcli.models.graph.dgcn import Dgcn
from trafficcli.models.graph.layers import (
    DynamicGraphConvolution,
    Edges,
    SharedDynamicConvolution,
    TemporalConvolution,
)
from trafficcli.models.networks.heads import Frame, PublishedBetaHead
from trafficcli.models.networks.windowed import Shape
from trafficcli.training.settings import FitOptions, Training

# A road of ten links, from which another of two branches off at the fourth.
ROAD = Graph.from_edges([*((k, k + 1) for k in range(9)), (3, 10), (10, 11)])
COUNT = 12


def k_hop_mask(reach):
    adjacency = np.eye(COUNT)
    adjacency[ROAD.source, ROAD.target] = adjacency[ROAD.target, ROAD.source] = 1
    return torch.tensor(np.linalg.matrix_power(adjacency, reach) > 0)


@pytest.mark.parametrize("reach", [1, 3])
def test_the_edge_list_layer_equals_the_dense_equations_in_value_and_gradient(reach):
    torch.manual_seed(0)
    fields, mask = Neighbourhoods.of(ROAD, COUNT, reach), k_hop_mask(reach)
    layer = DynamicGraphConvolution(fields, COUNT, 3).double()
    for weight in layer.parameters():
        torch.nn.init.normal_(weight)
    features, values = (
        torch.randn(COUNT, 5, n, dtype=torch.float64, requires_grad=True) for n in (3, 2)
    )

    B = (
        torch.zeros(COUNT, COUNT)
        .double()
        .index_put((layer.edges.centre, layer.edges.member), layer.beta)
    )
    S = (mask * B) @ features.transpose(0, 1) @ layer.gamma.T + layer.bias
    dense = ((S - 1e15 * ~mask).softmax(dim=-1) @ values.transpose(0, 1)).transpose(0, 1)
    sparse, inputs = layer(features, values)[0], [features, values, *layer.parameters()]
    torch.testing.assert_close(sparse, dense)
    torch.testing.assert_close(
        *(torch.autograd.grad(y.sin().sum(), inputs) for y in (sparse, dense))
    )


@pytest.mark.parametrize("features", [1, 3, 20])
def test_the_compiled_edge_sums_equal_dense_products_in_value_and_gradient(features):
    torch.manual_seed(0)
    fields = Neighbourhoods.of(ROAD, COUNT, 2)
    edges = Edges(fields.centre, fields.member, COUNT)
    weights = torch.randn(len(fields.centre), 5, requires_grad=True)
    x, y = (torch.randn(COUNT, 5, features, requires_grad=True) for _ in range(2))
    W = torch.zeros(COUNT, COUNT, 5).index_put((edges.centre, edges.member), weights)
    pairs = [
        (edges(weights, x), torch.einsum("ijb,jbf->ibf", W, x), [weights, x]),
        (edges(weights[:, 0], x), torch.einsum("ij,jbf->ibf", W[..., 0], x), [weights, x]),
        (
            edges.products(x, y),
            torch.einsum("ibf,jbf->ijb", x, y)[edges.centre, edges.member],
            [x, y],
        ),
    ]
    for *forms, inputs in pairs:
        torch.testing.assert_close(*forms)
        gradients = [torch.autograd.grad(f.sin().sum(), inputs, retain_graph=True) for f in forms]
        torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


def test_temporal_attention_equals_the_thesiss_with_diagonal_query_weights():
    torch.manual_seed(0)
    layer, X = TemporalAttention(sensors=3, steps=4, features=2), torch.randn(4, 3, 2)
    for weight in layer.parameters():
        torch.nn.init.normal_(weight)
    torch.nn.init.zeros_(layer.query_and_key.bias)
    query, key = layer.query_and_key.weight
    Wq = query[:, None, None] * torch.diag(layer.by_sensor.flatten())
    Q, K = torch.einsum("pnf,fnm->pm", X, Wq), X @ key
    H = torch.einsum("pq,qnf->pnf", (layer.by_time @ Q @ K.T).softmax(-1), layer.value(X))
    torch.testing.assert_close(layer(X.transpose(0, 1)[:, None])[:, 0].transpose(0, 1), H)


def test_temporal_attention_sees_three_steps_wherever_the_history_has_them():
    for history in range(1, 100):
        patch = Astgcn().patch_for(history)
        assert -(-history // patch) >= min(history, 3)


def test_the_published_output_is_two_convolutions():
    layer, state = ConvolutionalOutput(Shape(4, 3, 5, 2, 2), 4, 6), torch.randn(5, 7, 4, 6)
    future = torch.einsum("tp,nbpf->bftn", layer.to_future.weight[..., 0, 0], state)
    future = torch.nn.functional.silu(future + layer.to_future.bias[:, None])
    kernel = layer.to_outputs.weight[..., None, None]
    expected = torch.conv2d(future, kernel, layer.to_outputs.bias).permute(0, 2, 3, 1)
    torch.testing.assert_close(layer(state), expected)


def test_the_published_beta_head_is_the_likelihood_of_its_mode_and_concentration():
    head, outputs = PublishedBetaHead(TASK, *np.ones((3, 1))), torch.randn(4, 1, 1, 2)
    frame = Frame(*(torch.full((4, 1, 1), end) for end in (0.3, 0.0, 1.0)))
    truth = 0.1 + 0.8 * torch.rand(4, 1, 1, 1)
    mode, concentration = outputs[..., :1].sigmoid(), (outputs[..., 1:] + 3).exp()
    beta = torch.distributions.Beta(1 + concentration * mode, 1 + concentration * (1 - mode))
    torch.testing.assert_close(beta.mode, mode)
    torch.testing.assert_close(head.loss(outputs, frame, truth), -beta.log_prob(truth).mean())


@pytest.mark.parametrize("name", ["dgcn", "astgcn_ensemble", "astgcn_ensemble_paper"])
def test_flow_reaches_the_forecast(name):
    model, network, batch = untrained(name)
    past = batch["past"].requires_grad_()
    network.eval()(batch)[..., 0].sum().backward()
    assert past.grad[..., UNUSUAL + model.inputs.index("flow")].any()


def test_grouped_examples_hold_every_origin():
    data = fit_data(panel_of(np.ones((3000, 2)), graph=Graph.chain(2)))
    model = Dgcn().fit(data, FitOptions(Training(epochs=1, batches_per_epoch=1)))
    single = Dgcn(example_sensors=1).adopt(model.layout, model.weights)
    groups, origins = (own.objective(data).train for own in (model, single))
    assert set(groups.ids.ravel()) == set(origins.ids)
    assert len(groups.cut(groups.ids[:2])["truth"]) == 2 * groups.ids.shape[1] > 2


@pytest.mark.parametrize("kind", [DynamicGraphConvolution, SharedDynamicConvolution])
def test_a_layer_sees_k_hops_and_tells_upstream_from_downstream(kind):
    torch.manual_seed(0)
    layer = kind(Neighbourhoods.of(ROAD, COUNT, 2), COUNT, 1)
    jacobian = torch.autograd.functional.jacobian(
        lambda x: layer(x, x)[0], torch.randn(COUNT, 1, 1)
    )
    assert torch.equal(jacobian.squeeze() != 0, k_hop_mask(2))

    jams = torch.ones(COUNT, 2, 1)
    jams[6, 0] = jams[8, 1] = -3
    upstream_jam, downstream_jam = layer(jams, jams)[0][7, :, 0]
    assert abs(upstream_jam - downstream_jam) > 1e-3


def test_hops_are_signed_by_the_direction_of_travel():
    fields = Neighbourhoods.of(ROAD, COUNT, 2)
    own = fields.centre == 3
    hops = dict(zip(fields.member[own], fields.hops[own], strict=True))
    assert hops == {1: -2, 2: -1, 3: 0, 4: 1, 5: 2, 10: 1, 11: 2}
    assert np.bincount(Neighbourhoods.of(ROAD, COUNT, 5, most=4).centre).max() == 4


@pytest.mark.parametrize(("length", "stride"), [(7, 1), (7, 2), (8, 3)])
def test_the_temporal_convolution_equals_torchs(length, stride):
    layer, values = TemporalConvolution(2, 4, 3, stride), torch.randn(1, 5, length, 2)
    weight = layer.dense.weight.view(4, 3, 2).transpose(1, 2)
    full = torch.conv1d(torch.nn.functional.pad(values[0].mT, (2, 0)), weight, layer.dense.bias).mT
    torch.testing.assert_close(layer(values)[0], full[:, (length - 1) % stride :: stride])


def test_the_attention_coefficient_of_a_kernel_that_looks_downstream_in_jams():
    fields = Neighbourhoods.of(Graph.chain(3), 3, 1)
    speeds = np.repeat([[20.0], [100.0]], 50, axis=0) * np.ones(3)
    last = fields.centre == 2
    kernels = np.where(
        speeds[:, :1] < 50, np.where(last, fields.hops == 0, fields.hops == 1), fields.hops == 0
    )
    chart, _ = attention_exhibits(
        fields, 1, kernels * 1.0, speeds, Layout.of(panel_of(speeds), TASK)
    )
    np.testing.assert_allclose(chart.axes[0].series[0].y[[0, -1]], [2 / 3, 0])
    assert "moves downstream" in chart.caption


def test_dgcn_learns_that_a_wave_moves_upstream():
    wave = np.random.default_rng(0).uniform(20, 100, 1510)
    panel = panel_of(np.lib.stride_tricks.sliding_window_view(wave, 8), graph=Graph.chain(8))
    task, origins = Task(history=2, horizon=2), np.arange(1400, 1490)
    options = FitOptions(Training(epochs=4, batch_size=32, learning_rate=0.03, weight_average=0))
    model = Dgcn(k=1, head="point").fit(fit_data(panel, task), options)
    errors = model.predict(panel, origins).mean - task.outcomes(panel, origins, range(len(panel)))
    assert np.abs(errors[:, :, :6]).mean() < 4
    assert np.nanmean(model.explain(panel, origins)[0].axes[0].series[0].y) > 0.5


def test_the_congested_window_filter_keeps_origins_near_a_jam():
    values = np.full((300, 2), 100.0)
    values[[100, 230], 1] = 30
    data = fit_data(replace(panel_of(values), graph=Graph.chain(2)))
    model = Dgcn(congested_below=40).fit(data, FitOptions(Training(epochs=1)))
    assert model.objective(data).train.ids.tolist() == list(range(96, 105))
