"""Compiled linear algebra for the filter's inner loop.

Plain loops beat BLAS on a few sensors, and compile in a fraction of the time that array
expressions take.
"""

import numpy as np
from numba import njit

from trafficcli.arrays import Array

# From about this many multiplications on, calling BLAS pays.
BLAS_FROM = 2000


@njit(cache=True)
def times_transposed(left: Array, right: Array) -> Array:
    """left rightᵀ."""
    if left.size * len(right) >= BLAS_FROM:
        return left @ right.T
    product = np.empty((len(left), len(right)))
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            product[i, j] = total
    return product


@njit(cache=True)
def add_sandwich(total: Array, outer: Array, symmetric: Array) -> Array:
    """total + outer symmetric outerᵀ, exactly symmetric."""
    result = times_transposed(times_transposed(outer, symmetric), outer)
    for i in range(len(result)):
        for j in range(i + 1):
            result[i, j] = result[j, i] = total[i, j] + (result[i, j] + result[j, i]) / 2
    return result


@njit(cache=True)
def times_vector(matrix: Array, vector: Array) -> Array:
    product = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for k in range(len(vector)):
            product[i] += matrix[i, k] * vector[k]
    return product


@njit(cache=True, fastmath={"reassoc"}, error_model="numpy")
def divide(numerator: Array, positive_definite: Array) -> Array:
    """numerator positive_definite⁻¹, by Cholesky factorisation."""
    size = len(positive_definite)
    lower, upper = np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = positive_definite[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = upper[j, i] = np.sqrt(rest) if i == j else rest / lower[j, j]

    result = np.empty(numerator.shape)
    for row in range(len(result)):
        for i in range(size):
            rest = numerator[row, i]
            for k in range(i):
                rest -= lower[i, k] * result[row, k]
            result[row, i] = rest / lower[i, i]
        for i in range(size - 1, -1, -1):
            rest = result[row, i]
            for k in range(i + 1, size):
                rest -= upper[i, k] * result[row, k]
            result[row, i] = rest / upper[i, i]
    return result
