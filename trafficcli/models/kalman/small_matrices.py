"""Compiled linear algebra for the filter's inner loop. Results go into `out`.

On a few sensors, making an array or calling BLAS costs more than the arithmetic itself.
"""

import numpy as np
from numba import njit

from trafficcli.arrays import Array

# From about this many multiplications on, calling BLAS pays.
BLAS_FROM = 2000

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
kernel = njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy", forceinline=True)


@kernel
def times_vector(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(len(matrix)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        out[i] = total


@kernel
def times_transposed(left: Array, right: Array, out: Array) -> None:
    """left rightᵀ."""
    if left.size * len(right) >= BLAS_FROM:
        np.dot(left, right.T, out)
        return
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[i, j] = total


@kernel
def symmetrise(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = (matrix[i, j] + matrix[j, i]) / 2


@kernel
def whitener(covariance: Array, kept: Array, out: Array) -> None:
    """The inverse Cholesky factor of the `kept` rows and columns; the others are zero."""
    out[:] = 0.0
    for i in range(len(out)):
        if not kept[i]:
            continue
        # Gram–Schmidt: take from variable i what each earlier whitened one explains of it.
        out[i, i], variance = 1.0, covariance[i, i]
        for j in range(i):
            shared = 0.0
            for k in range(j + 1):
                shared += out[j, k] * covariance[i, k]
            variance -= shared**2
            for k in range(j + 1):
                out[i, k] -= shared * out[j, k]
        scale = 1 / np.sqrt(variance)
        for k in range(i + 1):
            out[i, k] *= scale
