"""Products and solutions for the estimator's small, sparse matrices.

At these sizes a call of BLAS or LAPACK costs more than the arithmetic, and numba takes seconds to compile its checks.
"""

import numpy as np

from cfsafe.flight.compiled import array_kernel
from cfsafe.flight.vectors import Array


@array_kernel
def diagonal(size: int, value: float) -> Array:
    """The identity matrix times a number."""
    result = np.zeros((size, size))
    for index in range(size):
        result[index, index] = value
    return result


@array_kernel
def transposed(A: Array) -> Array:
    """Aᵀ, as a copy whose rows are contiguous."""
    rows, columns = A.shape
    result = np.zeros((columns, rows))
    for row in range(rows):
        for column in range(columns):
            result[column, row] = A[row, column]
    return result


@array_kernel
def add_to(target: Array, A: Array, scale: float) -> None:
    """Adds scale·A to the target matrix."""
    for row in range(A.shape[0]):
        for column in range(A.shape[1]):
            target[row, column] += scale * A[row, column]


@array_kernel
def summed(A: Array, B: Array, scale: float) -> Array:
    """A + scale·B."""
    result = np.zeros(A.shape)
    add_to(result, A, 1.0)
    add_to(result, B, scale)
    return result


@array_kernel
def times(A: Array, B: Array) -> Array:
    """The matrix product A B. The zeros of A cost next to nothing."""
    result = np.zeros((A.shape[0], B.shape[1]))
    for row in range(A.shape[0]):
        for inner in range(A.shape[1]):
            factor = A[row, inner]
            if factor != 0.0:
                for column in range(B.shape[1]):
                    result[row, column] += factor * B[inner, column]
    return result


@array_kernel
def applied(A: Array, vector: Array) -> Array:
    """The product of a matrix and a vector."""
    result = np.zeros(A.shape[0])
    for row in range(A.shape[0]):
        for column in range(A.shape[1]):
            result[row] += A[row, column] * vector[column]
    return result


@array_kernel
def transformed(A: Array, covariance: Array) -> Array:
    """A C Aᵀ, the covariance of A x if x has the covariance C."""
    return times(A, transposed(times(A, covariance)))


@array_kernel
def inverse(covariance: Array) -> Array:
    """The inverse by Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix."""
    size = len(covariance)
    left = covariance.copy()
    right = diagonal(size, 1.0)
    for pivot in range(size):
        divisor = left[pivot, pivot]
        for column in range(size):
            left[pivot, column] /= divisor
            right[pivot, column] /= divisor
        for row in range(size):
            factor = left[row, pivot] if row != pivot else 0.0
            for column in range(size):
                left[row, column] -= factor * left[pivot, column]
                right[row, column] -= factor * right[pivot, column]
    return right


@array_kernel
def chi_squared(vector: Array, covariance: Array) -> float:
    """The squared Mahalanobis length of a vector."""
    weighted = applied(inverse(covariance), vector)
    total = 0.0
    for index in range(len(vector)):
        total += vector[index] * weighted[index]
    return total
