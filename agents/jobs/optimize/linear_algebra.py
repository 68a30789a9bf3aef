"""Small dense linear algebra with reproducible rounding.

BLAS and LAPACK are avoided on purpose. Their rounding depends on the number of threads, and one
seed must give the same bits in a node's process and in a user's notebook.
"""

from __future__ import annotations

import numpy as np

from ...protocol.wire import Vector
from ..resistances.certificate import EPS

ABSURD = 1e30
"""A scaled coefficient this large has diverged."""


def bounded(x: Vector) -> Vector:
    """Clip x to ±ABSURD, with NaN as ABSURD, so that it can be sent.

    A neighbour would take anything else for an attack.
    """
    within: Vector = np.fmax(np.fmin(x, ABSURD), -ABSURD)
    return within


def times(matrix: Vector, vector: Vector) -> Vector:
    """The product of a matrix and a vector."""
    product: Vector = np.einsum("ij,j->i", matrix, vector)
    return product


def compose(left: Vector, right: Vector) -> Vector:
    """The product of two matrices."""
    product: Vector = np.einsum("ij,jk->ik", left, np.ascontiguousarray(right))
    return product


def dot(left: Vector, right: Vector) -> float:
    return float(np.add.reduce(left * right))


def length(vector: Vector) -> float:
    return float(np.sqrt(dot(vector, vector)))


def row_lengths(matrix: Vector) -> Vector:
    lengths: Vector = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    return lengths


def greatest_eigenvalue(matrix: Vector) -> float:
    """An upper bound on a matrix's greatest eigenvalue: tr(A¹⁶)^(1/16).

    The eigenvalues must be real and not negative.
    """
    bound = 1.0
    for power in (1, 2, 4, 8):
        trace = float(np.trace(matrix))
        if trace <= 0:
            return bound * (power > 1)
        bound *= trace ** (1 / power)
        matrix = matrix / trace
        if power < 8:
            matrix = compose(matrix, matrix)
    return bound * float(abs((matrix * matrix.T).sum()) ** (1 / 16))


def inverse_factor(matrix: Vector) -> Vector:
    """The inverse of a positive definite matrix's lower Cholesky factor."""
    lower = np.zeros_like(matrix)
    for k in range(len(matrix)):
        known = lower[:k, :k]
        shared = times(known, matrix[k, :k])
        pivot = max(matrix[k, k] - dot(shared, shared), EPS * matrix[k, k], 1e-100) ** 0.5
        lower[k, :k], lower[k, k] = times(known.T, shared) / -pivot, 1 / pivot
    return lower


def invert(matrix: Vector) -> Vector:
    """The inverse of a positive definite matrix."""
    lower = inverse_factor(matrix)
    return compose(lower.T, lower)


def invert_triangle(upper: Vector) -> Vector:
    inverse = np.zeros_like(upper)
    for k in reversed(range(len(upper))):
        rest = slice(k + 1, None)
        inverse[k, k] = 1 / upper[k, k]
        inverse[k, rest] = times(inverse[rest, rest].T, upper[k, rest]) / -upper[k, k]
    return inverse
