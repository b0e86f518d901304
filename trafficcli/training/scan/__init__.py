"""A loop over time whose steps depend on each other, fast on a CPU.

A recurrent step is some hundred small operations, and torch spends more on calling each than on its
arithmetic. So `scan` records the step once (`recording`), and a compiled loop replays it for all
times, forwards and backwards (`kernel`). On a GPU, or in another precision, it is a plain loop.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from trafficcli.training.scan import kernel
from trafficcli.training.scan.recording import StepRecording, gather_rows, row_products

__all__ = ["gather_rows", "plain_scan", "row_products", "scan"]

Tensors = Mapping[str, Tensor]
# From what is carried and one time's inputs, to what is carried on and that time's outputs.
Step = Callable[[Tensors, Tensors], tuple[Tensors, Tensors]]


def plain_scan(step: Step, carried: Tensors, inputs: Tensors) -> dict[str, Tensor]:
    """carried: each [row, width]. inputs, and the outputs that it returns: [time, row, width]."""
    outputs = []
    for now in zip(*(series.unbind() for series in inputs.values()), strict=True):
        carried, output = step(carried, dict(zip(inputs, now, strict=True)))
        outputs.append(output)
    return {name: torch.stack([output[name] for output in outputs]) for name in outputs[0]}


def scan(step: Step, carried: Tensors, inputs: Tensors) -> dict[str, Tensor]:
    """As `plain_scan`, for a step made of the operations that `recording.Wire` knows."""
    first = next(iter(inputs.values()))
    if first.device.type != "cpu" or first.dtype != torch.float32:
        return plain_scan(step, carried, inputs)
    recording = StepRecording.of(step, carried, inputs)
    outputs = _Replay.apply(
        recording.program(),
        torch.cat([tensor.flatten() for tensor in recording.constants]),
        torch.cat([tensor.T for tensor in carried.values()]),
        torch.cat([series.mT for series in inputs.values()], dim=1),
    )
    parts = outputs.split(list(recording.output_widths.values()), dim=1)
    return {name: part.mT for name, part in zip(recording.output_widths, parts, strict=True)}


class _Replay(torch.autograd.Function):
    """Here the row is the last axis, so that the kernel's loops run over adjacent numbers."""

    @staticmethod
    def forward(ctx: Any, program: kernel.Program, *tensors: Tensor) -> Tensor:
        constants, start, inputs = map(_as_array, tensors)
        with _libraries().limit(limits=1, user_api="blas"):
            outputs, carried = kernel.forward(program, constants, start, inputs)
        ctx.replay = program, constants, carried, inputs
        return torch.from_numpy(outputs)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        with _libraries().limit(limits=1, user_api="blas"):
            gradients = kernel.backward(*ctx.replay, _as_array(gradient))
        return None, *map(torch.from_numpy, gradients)


def _as_array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


@cache
def _libraries() -> ThreadpoolController:
    """The kernel's matrices are small, and its BLAS threads would fight torch's for the cores."""
    import scipy.linalg.cython_blas  # noqa: F401 - the BLAS that numba calls

    return ThreadpoolController()
