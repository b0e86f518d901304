"""Replaying a recorded step over time, and its gradient. Values are float32, [slot, row]."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.polynomial import Polynomial

from trafficcli.arrays import Array

# Sums may be reordered, so that loops use vector instructions; NaN and infinity keep their meaning.
compiled: Any = njit(cache=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)
# Beyond this, tanh is 1 to within float32.
SATURATION = np.float32(8)
# Beyond so many values, to compute a step again is quicker than to fetch it from memory.
_MOST_KEPT = 4_000_000


class Op(IntEnum):
    """An operation is (op, out, width, a, b, inner): it fills `width` slots from the slot `out`.

    a, b: the first slots of its operands. For the first three, b is a place among the constants.
    inner: the length of the vector in a matrix product.
    """

    CONSTANT = 0
    CLAMP = 1
    LINEAR = 2
    COPY = 3
    ADD = 4
    SUBTRACT = 5
    MULTIPLY = 6
    SIGMOID = 7
    TANH = 8
    GATHER = 9
    PRODUCTS = 10


class Program(NamedTuple):
    """operations: [operation, 6]. rows_gathered: [k, row]. The rest are numbers of slots."""

    operations: Array
    rows_gathered: Array
    slots: int
    carried: int
    inputs: int
    outputs: int


def _lambert_fraction(depth: int) -> tuple[Array, ...]:
    """tanh(x) / x = 1 / (1 + x² / (3 + x² / (5 + ...))) as two polynomials in x², highest first."""
    square, above, below = Polynomial([0, 1]), Polynomial([2 * depth + 1]), Polynomial([1])
    for odd in range(2 * depth - 1, 0, -2):
        above, below = odd * above + square * below, above
    return tuple((p.coef[::-1] / above.coef[0]).astype(np.float32) for p in (below, above))


TERMS = 8
NUMERATOR, DENOMINATOR = _lambert_fraction(2 * TERMS - 2)


@njit(inline="always")
def _tanh(x: np.float32) -> np.float32:
    """The C library's cannot use vector instructions, and would take most of the time."""
    x = SATURATION if x > SATURATION else -SATURATION if x < -SATURATION else x
    above, below = ZERO, ZERO
    for k in range(TERMS):
        above, below = above * (x * x) + NUMERATOR[k], below * (x * x) + DENOMINATOR[k]
    return x * above / below


@compiled
def forward(program: Program, constants: Array, start: Array, inputs: Array) -> tuple[Array, Array]:
    """The outputs, and what `backward` needs of each step; both [time, slot, row].

    That is all its values if they are few, and otherwise only what was carried into it.
    """
    times, rows = len(inputs), start.shape[1]
    values = np.empty((program.slots, rows), np.float32)
    outputs = np.empty((times, program.outputs, rows), np.float32)
    keeps_all = times * values.size <= _MOST_KEPT
    kept = np.empty((times, program.slots if keeps_all else program.carried, rows), np.float32)
    results, carried = program.slots - program.outputs, start.copy()
    for t in range(times):
        if keeps_all:
            values = kept[t]
        else:
            _copy(carried, kept[t])
        _step(program, constants, carried, inputs[t], values)
        _copy(values[results - program.carried : results], carried)
        _copy(values[results:], outputs[t])
    return outputs, kept


@compiled
def backward(
    program: Program, constants: Array, carried: Array, inputs: Array, d_outputs: Array
) -> tuple[Array, Array, Array]:
    """The gradients of the constants, the start and the inputs. carried: as `forward` gave it."""
    values = np.empty((program.slots, carried.shape[2]), np.float32)
    d_values, d_inputs = np.empty_like(values), np.empty_like(inputs)
    d_constants, d_carried = np.zeros_like(constants), np.zeros_like(values[: program.carried])
    scratch = np.empty(max(values.size, constants.size), np.float32)
    results = program.slots - program.outputs
    transposed = _with_weights_transposed(program, constants)
    for t in range(len(inputs) - 1, -1, -1):
        if carried.shape[1] == program.slots:
            values = carried[t]
        else:
            _step(program, constants, carried[t], inputs[t], values)
        d_values.fill(0)
        _copy(d_carried, d_values[results - program.carried : results])
        _copy(d_outputs[t], d_values[results:])
        for k in range(len(program.operations) - 1, -1, -1):
            _undo(program, k, transposed, values, d_constants, d_values, scratch)
        _copy(d_values[: program.carried], d_carried)
        _copy(d_values[program.carried : program.carried + program.inputs], d_inputs[t])
    return d_constants, d_carried, d_inputs


@compiled
def _with_weights_transposed(program: Program, constants: Array) -> Array:
    """BLAS takes twice as long over a matrix that it has to transpose itself at every step."""
    result = constants.copy()
    for op, _, width, _, b, inner in program.operations:
        if op == Op.LINEAR:
            for j in range(inner):
                for i in range(width):
                    result[b + j * width + i] = constants[b + i * inner + j]
    return result


@compiled
def _step(program: Program, constants: Array, carried: Array, inputs: Array, values: Array) -> None:
    _copy(carried, values[: program.carried])
    _copy(inputs, values[program.carried : program.carried + program.inputs])
    for k in range(len(program.operations)):
        _do(program, k, constants, values)


@compiled
def _do(program: Program, k: int, constants: Array, values: Array) -> None:
    op, out, width, a, b, inner = program.operations[k]
    rows, flat = values.shape[1], values.ravel()
    size = width * rows
    z, x, y = flat[out * rows :], flat[a * rows :], flat[b * rows :]
    if op == Op.LINEAR:
        weight = constants[b : b + width * inner].reshape(width, inner)
        np.dot(weight, values[a : a + inner], values[out : out + width])
        for i in range(width):
            bias, line = constants[b + weight.size + i], values[out + i]
            for r in range(rows):
                line[r] += bias
    elif op == Op.CONSTANT:
        for i in range(width):
            values[out + i].fill(constants[b + i])
    elif op == Op.CLAMP:
        low, high = constants[b], constants[b + 1]
        for i in range(size):
            z[i] = low if x[i] < low else high if x[i] > high else x[i]
    elif op == Op.COPY:
        for i in range(size):
            z[i] = x[i]
    elif op == Op.ADD:
        for i in range(size):
            z[i] = x[i] + y[i]
    elif op == Op.SUBTRACT:
        for i in range(size):
            z[i] = x[i] - y[i]
    elif op == Op.MULTIPLY:
        for i in range(size):
            z[i] = x[i] * y[i]
    elif op == Op.SIGMOID:
        for i in range(size):
            z[i] = HALF + HALF * _tanh(HALF * x[i])
    elif op == Op.TANH:
        for i in range(size):
            z[i] = _tanh(x[i])
    elif op == Op.GATHER:
        sources = program.rows_gathered.ravel()
        for i in range(size):
            z[i] = x[sources[i]]
    elif op == Op.PRODUCTS:
        z[:size].fill(0)
        for i in range(width):
            for j in range(inner):
                _add_product(values[a + i * inner + j], values[b + j], values[out + i])


@compiled
def _undo(
    program: Program,
    k: int,
    constants: Array,
    values: Array,
    d_constants: Array,
    d_values: Array,
    scratch: Array,
) -> None:
    """Add what an operation's result owes to its operands. The weights come transposed."""
    op, out, width, a, b, inner = program.operations[k]
    rows, flat, d_flat = values.shape[1], values.ravel(), d_values.ravel()
    size = width * rows
    z, x, y = flat[out * rows :], flat[a * rows :], flat[b * rows :]
    dz, dx, dy = d_flat[out * rows :][:size], d_flat[a * rows :], d_flat[b * rows :]
    if op == Op.LINEAR:
        weight, d_out = constants[b : b + width * inner].reshape(inner, width), dz.reshape(-1, rows)
        d_x, d_weight = scratch[: inner * rows], scratch[: weight.size]
        np.dot(weight, d_out, d_x.reshape(inner, rows))
        _add(d_x, dx)
        np.dot(d_out, values[a : a + inner].T, d_weight.reshape(width, inner))
        _add(d_weight, d_constants[b:])
        _add_sums(d_out, d_constants[b + weight.size :])
    elif op == Op.CONSTANT:
        _add_sums(dz.reshape(-1, rows), d_constants[b:])
    elif op == Op.CLAMP:
        low, high = constants[b], constants[b + 1]
        for i in range(size):
            dx[i] += dz[i] * (ONE if (x[i] > low) & (x[i] < high) else ZERO)
    elif op == Op.COPY:
        _add(dz, dx)
    elif op == Op.ADD:
        _add(dz, dx)
        _add(dz, dy)
    elif op == Op.SUBTRACT:
        _add(dz, dx)
        for i in range(size):
            dy[i] -= dz[i]
    elif op == Op.MULTIPLY:
        _add_product(dz, y, dx)
        _add_product(dz, x, dy)
    elif op == Op.SIGMOID:
        for i in range(size):
            dx[i] += dz[i] * z[i] * (ONE - z[i])
    elif op == Op.TANH:
        for i in range(size):
            dx[i] += dz[i] * (ONE - z[i] * z[i])
    elif op == Op.GATHER:
        sources = program.rows_gathered.ravel()
        for i in range(size):
            dx[sources[i]] += dz[i]
    elif op == Op.PRODUCTS:
        for i in range(width):
            for j in range(inner):
                entry = a + i * inner + j
                _add_product(d_values[out + i], values[b + j], d_values[entry])
                _add_product(d_values[out + i], values[entry], d_values[b + j])


@compiled
def _copy(source: Array, target: Array) -> None:
    """Numba's own assignment of slices is several times slower, as are its `+=` and `sum`."""
    flat_source, flat_target = source.ravel(), target.ravel()
    for i in range(source.size):
        flat_target[i] = flat_source[i]


@compiled
def _add(x: Array, total: Array) -> None:
    for i in range(len(x)):
        total[i] += x[i]


@compiled
def _add_product(x: Array, y: Array, total: Array) -> None:
    for i in range(len(x)):
        total[i] += x[i] * y[i]


@compiled
def _add_sums(lines: Array, totals: Array) -> None:
    for i in range(len(lines)):
        total = ZERO
        for r in range(lines.shape[1]):
            total += lines[i, r]
        totals[i] += total
