"""Small dense algebra: a positive definite quadratic, minimised with an l1 term.

BLAS and LAPACK are avoided on purpose. Their rounding depends on the number of threads, and one
seed must give the same bits in a node's process and in a user's notebook.
"""

from __future__ import annotations

import numpy as np

from ...protocol.wire import Vector
from ..resistances.certificate import EPS

DEPENDENT = 1e-13
"""A combination of columns with less than this share of their own curvature counts as zero."""


def times(matrix: Vector, vector: Vector) -> Vector:
    product: Vector = np.einsum("ij,j->i", matrix, vector)
    return product


def compose(left: Vector, right: Vector) -> Vector:
    product: Vector = np.einsum("ij,jk->ik", left, right)
    return product


def dot(left: Vector, right: Vector) -> float:
    return float(np.add.reduce(left * right))


def greatest_eigenvalue(matrix: Vector) -> float:
    """From above, for eigenvalues that are real and not negative: tr(A¹⁶)^(1/16)."""
    bound = 1.0
    for power in (1, 2, 4, 8, 16):
        trace = float(np.trace(matrix))
        if trace <= 0:
            return bound * (power > 1)
        bound *= trace ** (1 / power)
        matrix = compose(matrix / trace, matrix / trace) if power < 16 else matrix
    return bound


class _PartialInverse:
    """The inverse of a matrix's `free` rows and columns, with zeros in the others."""

    def __init__(self, matrix: Vector) -> None:
        self.matrix = matrix
        self.free = np.zeros(len(matrix), dtype=bool)
        self.inverse = np.zeros_like(matrix)
        self.removals = 0

    def remainder(self, k: int) -> tuple[Vector, float, float]:
        """Coordinate k less what the free ones explain; its curvature; that of its parts."""
        u = -times(self.inverse, self.matrix[k])
        u[k] = 1
        u -= times(self.inverse, times(self.matrix, u))
        return u, dot(u, times(self.matrix, u)), dot(u * u, self.matrix.diagonal())

    def add(self, k: int) -> None:
        u, curvature, parts = self.remainder(k)
        self.inverse += np.outer(u, u) / max(curvature, EPS * parts, 1e-100)
        self.free[k] = True

    def remove(self, k: int) -> None:
        column = self.inverse[k].copy()
        self.inverse -= np.outer(column, column) / max(column[k], 1e-300)
        self.inverse[k] = self.inverse[:, k] = 0
        self.free[k] = False
        self.removals += 1


def null_space(matrix: Vector) -> Vector:
    """Unit vectors, one a row, that span the directions in which a matrix has no curvature."""
    partial, found = _PartialInverse(matrix), []
    for k in range(len(matrix)):
        u, curvature, parts = partial.remainder(k)
        if curvature > DEPENDENT * parts:
            partial.add(k)
        else:
            u[np.abs(u) < 1e-10 * np.abs(u).max()] = 0  # rounding, in columns that play no part
            found.append(u / dot(u, u) ** 0.5)
    return np.array(found).reshape(len(found), len(matrix))


class Quadratic:
    """½‖d‖²_A = ½dᵀAd, for a positive definite A."""

    def __init__(self, matrix: Vector) -> None:
        self.matrix = matrix
        self._whole = _PartialInverse(matrix)
        self._active = _PartialInverse(matrix)

    @property
    def inverse(self) -> Vector:
        if not self._whole.free[-1]:
            for k in range(len(self.matrix)):
                self._whole.add(k)
        return self._whole.inverse

    def square(self, d: Vector) -> float:
        return dot(d, times(self.matrix, d))

    def minimise(self, x: Vector, g: Vector, l1: Vector) -> Vector:
        """The y that minimises gᵀ(y − x) + ½‖y − x‖²_A + Σ l1_k |y_k|.

        An active-set method that starts from the signs of x. Once those are right, as they are
        in most rounds, it takes one step.
        """
        if not l1.any():
            return x - times(self.inverse, g)
        active = self._activate((x != 0) | (l1 == 0))
        y, signs, slope, added = x, np.sign(x), g, -1
        for _ in range(20 * len(x)):
            target: Vector = y - times(active.inverse, slope + l1 * signs)
            crossing = np.flatnonzero((target * signs < 0) & (l1 > 0))
            if len(crossing):
                shares = y[crossing] / (y[crossing] - target[crossing])
                k = int(crossing[shares.argmin()])
                target = y + shares.min() * (target - y)
                target[k] = signs[k] = 0
                active.remove(k)
                if k == added and not shares.min():  # it was only rounding that let k in
                    return target
            y = target
            slope = g + times(self.matrix, y - x)
            if not len(crossing):
                excess = np.where(active.free, 0, np.abs(slope) - l1)
                if excess[added := int(excess.argmax())] <= 0:
                    break
                signs[added] = -np.sign(slope[added])
                active.add(added)
        return y

    def _activate(self, free: np.typing.NDArray[np.bool_]) -> _PartialInverse:
        if self._active.removals > len(free):  # each has left some rounding behind
            self._active = _PartialInverse(self.matrix)
        for k in np.flatnonzero(free != self._active.free).tolist():
            (self._active.add if free[k] else self._active.remove)(k)
        return self._active
