"""Running a step on stand-ins for its tensors, to learn which operations it is made of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from trafficcli.training.scan.kernel import Op, Program


def gather_rows(values: Tensor, index: Tensor) -> Tensor:
    """From `values` [row, 1] to [row, k]: for each row, those of the rows `index` [row, k]."""
    if isinstance(values, Wire):
        return values.gathered(index)
    return values.index_select(0, index.flatten()).view(index.shape)


def row_products(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Each row's own matrix, flat as [row, n × m], times its vector [row, m]: [row, n]."""
    if isinstance(matrices, Wire):
        return matrices.times(vectors)
    return (matrices.unflatten(-1, (-1, vectors.shape[-1])) * vectors[..., None, :]).sum(dim=-1)


class StepRecording:
    """The operations of one step. Every value has slots of its own, one for each of its columns."""

    def __init__(self) -> None:
        self.slots, self.constant_count, self.carried_width, self.input_width = 0, 0, 0, 0
        self.operations: list[tuple[int, ...]] = []
        self.constants: list[Tensor] = [torch.empty(0, device="cpu")]
        self.output_widths: dict[str, int] = {}
        self.index: Tensor | None = None

    @classmethod
    def of(
        cls, step: Callable, carried: Mapping[str, Tensor], inputs: Mapping[str, Tensor]
    ) -> Self:
        """The slots begin with what is carried and the inputs, and end with the step's results."""
        self = cls()
        before = {name: self.wire(tensor.shape[-1]) for name, tensor in carried.items()}
        self.carried_width = self.slots
        now = {name: self.wire(series.shape[-1]) for name, series in inputs.items()}
        self.input_width = self.slots - self.carried_width
        after, outputs = step(before, now)
        _joined([*(after[name] for name in carried), *outputs.values()])
        self.output_widths = {name: wire.width for name, wire in outputs.items()}
        return self

    def program(self) -> Program:
        index = np.zeros((0, 0), np.int64) if self.index is None else self.index.T.cpu().numpy()
        widths = self.carried_width, self.input_width, sum(self.output_widths.values())
        return Program(np.array(self.operations), np.ascontiguousarray(index), self.slots, *widths)

    def wire(self, width: int) -> "Wire":
        self.slots += width
        return Wire(self, self.slots - width, width)

    def apply(self, op: Op, width: int, a: int = 0, b: int = 0, inner: int = 0) -> "Wire":
        result = self.wire(width)
        self.operations.append((op, result.start, width, a, b, inner))
        return result

    def keep(self, *tensors: Tensor) -> int:
        """Store weights or constants one after another, and return where they begin."""
        start = self.constant_count
        self.constants += tensors
        self.constant_count += sum(tensor.numel() for tensor in tensors)
        return start


@dataclass(frozen=True)
class Wire:
    """Stands in for a tensor [row, width]. It has only the operations that the kernel has."""

    recording: StepRecording
    start: int
    width: int

    @classmethod
    def __torch_function__(
        cls, function: Callable, types: Any, arguments: Sequence = (), options: Any = None
    ) -> "Wire":
        if function not in _FUNCTIONS:
            raise NotImplementedError(f"A scanned step cannot use {function.__name__}")
        return _FUNCTIONS[function](*arguments)

    def __add__(self, other: Any) -> "Wire":
        return self._with(Op.ADD, other)

    def __sub__(self, other: Any) -> "Wire":
        return self._with(Op.SUBTRACT, other)

    def __mul__(self, other: Any) -> "Wire":
        return self._with(Op.MULTIPLY, other)

    def dim(self) -> int:
        return 2

    def chunk(self, count: int, dim: int) -> list["Wire"]:
        width = self.width // count
        return [Wire(self.recording, self.start + k * width, width) for k in range(count)]

    def relu(self) -> "Wire":
        return self.clamp(0, np.inf)

    def clamp(self, low: float, high: float) -> "Wire":
        limits = self.recording.keep(torch.tensor([low, high], dtype=torch.float32, device="cpu"))
        return self.recording.apply(Op.CLAMP, self.width, self.start, limits)

    def sigmoid(self) -> "Wire":
        return self.recording.apply(Op.SIGMOID, self.width, self.start)

    def tanh(self) -> "Wire":
        return self.recording.apply(Op.TANH, self.width, self.start)

    def gathered(self, index: Tensor) -> Any:
        assert self.width == 1
        assert self.recording.index is None or self.recording.index is index
        self.recording.index = index
        return self.recording.apply(Op.GATHER, index.shape[1], self.start)

    def times(self, vectors: Any) -> Any:
        width = self.width // vectors.width
        return self.recording.apply(Op.PRODUCTS, width, self.start, vectors.start, vectors.width)

    def _with(self, op: Op, other: "Wire | Tensor | float") -> "Wire":
        """other: as wide, or one column for all; or a constant that is the same in every row."""
        if not isinstance(other, Wire):
            constant = torch.as_tensor(other, dtype=torch.float32, device="cpu").expand(self.width)
            other = self.recording.apply(Op.CONSTANT, self.width, b=self.recording.keep(constant))
        elif other.width != self.width:
            assert other.width == 1
            other = _joined([other] * self.width)
        return self.recording.apply(op, self.width, self.start, other.start)


def _joined(wires: Sequence[Wire]) -> Wire:
    recording = wires[0].recording
    copies = [recording.apply(Op.COPY, wire.width, wire.start) for wire in wires]
    return Wire(recording, copies[0].start, sum(wire.width for wire in wires))


def _linear(x: Wire, weight: Tensor, bias: Tensor | None = None) -> Wire:
    stored = x.recording.keep(weight, weight.new_zeros(len(weight)) if bias is None else bias)
    return x.recording.apply(Op.LINEAR, len(weight), x.start, stored, x.width)


def _gru_cell(x: Wire, h: Wire, w_x: Tensor, w_h: Tensor, b_x: Tensor, b_h: Tensor) -> Wire:
    """As `torch.nn.GRUCell`."""
    x_reset, x_keep, x_new = _linear(x, w_x, b_x).chunk(3, -1)
    h_reset, h_keep, h_new = _linear(h, w_h, b_h).chunk(3, -1)
    candidate = (x_new + (x_reset + h_reset).sigmoid() * h_new).tanh()
    return candidate + (x_keep + h_keep).sigmoid() * (h - candidate)


_FUNCTIONS: dict[Callable, Callable[..., Wire]] = {
    torch.cat: _joined,
    torch.gru_cell: _gru_cell,
    functional.linear: _linear,
    functional.relu: Wire.relu,
    functional.silu: lambda x: x * x.sigmoid(),
}
