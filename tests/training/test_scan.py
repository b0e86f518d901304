import numpy as np
import pytest
import torch
from torch import nn

from trafficcli.training.scan import gather_rows, plain_scan, row_products, scan


# The last has too many values to keep, so its steps are computed again for the gradient.
@pytest.mark.parametrize(
    ("rows", "times", "atol"), [(1, 1, 1e-4), (7, 5, 1e-4), (40, 3, 1e-4), (12_000, 2, 5e-3)]
)
def test_the_compiled_loop_has_the_outputs_and_gradients_of_a_plain_one(rows, times, atol):
    torch.manual_seed(rows)
    cell, read = nn.GRUCell(5, 6), nn.Linear(6, 7)
    index, offset = torch.randint(rows, (rows, 3)), torch.randn(2, requires_grad=True)
    start = {"h": torch.randn(rows, 6), "x": torch.randn(rows, 1)}
    inputs = {"a": 3 * torch.randn(times, rows, 2), "m": torch.randn(times, rows, 6)}

    def step(carried, now):
        near = gather_rows(carried["x"], index)
        h = cell(torch.cat([near.clamp(-1, 0.5), now["a"] + offset], dim=-1), carried["h"])
        mixed = row_products(now["m"] * h * h, near) - carried["x"]
        first, second = (nn.functional.silu(mixed) * 2.0).chunk(2, dim=-1)
        x = first.tanh() - second.sigmoid()
        return {"h": h, "x": x}, {"y": nn.functional.relu(read(h)), "x": x}

    leaves = [*start.values(), *inputs.values(), offset, *cell.parameters(), *read.parameters()]
    for leaf in leaves:
        leaf.requires_grad_()

    def with_gradients(loop):
        outputs = loop(step, start, inputs)
        loss = outputs["y"].square().sum() + (outputs["x"] * inputs["a"]).sum()
        return *outputs.values(), *torch.autograd.grad(loss, leaves)

    plain = with_gradients(plain_scan)
    assert all(tensor.abs().max() > 0 for tensor in plain)
    torch.testing.assert_close(with_gradients(scan), plain, rtol=1e-4, atol=atol)


def test_its_tanh_is_exact_to_float32_and_passes_nan_on():
    x = torch.tensor([*np.linspace(-30, 30, 2001), np.inf, np.nan], dtype=torch.float32)[
        None, :, None
    ]
    found = scan(lambda c, now: (c, {"y": now["x"].tanh()}), {"c": x[0]}, {"x": x})["y"]
    torch.testing.assert_close(found, x.tanh(), rtol=0, atol=1e-6, equal_nan=True)


def test_an_operation_that_the_kernel_lacks_is_named():
    x = torch.ones(1, 1, 1)
    with pytest.raises(NotImplementedError, match="exp"):
        scan(lambda c, now: (c, {"y": torch.exp(now["x"])}), {"c": x[0]}, {"x": x})
