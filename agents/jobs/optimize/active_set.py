"""The active-set method for a quadratic plus an l1 term: find which coefficients are nonzero."""

from __future__ import annotations

from math import copysign

import numpy as np
from numpy.typing import NDArray

from ...protocol.wire import Vector
from .axes import SparseAxes
from .linear_algebra import dot, length, times

MAX_ROUNDING_GROWTH = 1e7
"""How many roundings the active set's directions may gather, as coefficients leave it, before they
are computed anew."""


class ActiveSet:
    """An active-set solver, which keeps its free (nonzero) coefficients from call to call.

    It holds directions that span the free coefficients and are orthonormal in the quadratic. Unlike
    an inverse, they do not square the condition number.
    """

    def __init__(self, matrix: Vector, axes: SparseAxes) -> None:
        self._matrix, self._axes = matrix, axes
        self._clear()

    def _clear(self) -> None:
        size = len(self._matrix)
        self.free = np.zeros(size, dtype=bool)
        self._table = np.zeros((size, 3, size))
        """For each direction: itself, whitened, and that times the matrix."""
        self._count, self._rounding_growth = 0, 0.0

    @property
    def directions(self) -> Vector:
        """The directions that span the free coefficients, one a row."""
        return self._table[: self._count, 0]

    @property
    def whitened(self) -> Vector:
        """The `directions`, on the whitened axes."""
        return self._table[: self._count, 1]

    def slope(self, g: Vector, d: Vector) -> Vector:
        """The quadratic's slope along each coefficient, after a step d from a point where the
        whitened gradient is g."""
        if d.any():
            g = g + times(self._matrix, self._axes.whitened(d))
        return times(self._axes.factor.T, g)

    def minimise(self, x: Vector, g: Vector, l1: Vector) -> Vector:
        """Minimise the quadratic about x, with whitened gradient g, plus the l1 term.

        It starts from the signs at x. Once those are right, as in most rounds, it is one step.
        """
        zero = -self._axes.origin
        y, signs, added = x, np.sign(x - zero), -1
        self.set_free((signs != 0) | (l1 == 0))
        slope = times(self._axes.factor.T, g)
        for _ in range(20 * len(x)):
            along = times(self.directions, np.where(self.free, slope + l1 * signs, 0))
            target: Vector = y - times(self.directions.T, along)
            crossing = np.flatnonzero(((target - zero) * signs < 0) & (l1 > 0))
            if len(crossing):
                shares = (y - zero)[crossing] / (y - target)[crossing]
                k = int(crossing[shares.argmin()])
                target = y + shares.min() * (target - y)
                target[k], signs[k] = zero[k], 0
                self.set_free(self.free & (np.arange(len(x)) != k))
                if k == added and not shares.min():  # it was only rounding that let k in
                    return target
            y = target
            slope = self.slope(g, y - x)
            if not len(crossing):
                excess = np.where(self.free, 0, np.abs(slope) - l1)
                if excess[added := int(excess.argmax())] <= 0:
                    break
                signs[added] = -np.sign(slope[added])
                self._add(added)
        return y

    def set_free(self, free: NDArray[np.bool_]) -> None:
        for k in np.flatnonzero(self.free & ~free).tolist():
            self._remove(k)
        if self._rounding_growth > MAX_ROUNDING_GROWTH:
            self._clear()
        for k in np.flatnonzero(free & ~self.free)[::-1].tolist():  # an intercept first
            self._add(k)

    def _add(self, k: int) -> None:
        known, new = self._table[: self._count], self._table[self._count]
        new[:] = 0
        new[0, k], new[1] = 1, self._axes.factor[:, k]
        for _ in range(2):  # the second pass removes the rounding of the first
            new[:2] -= np.einsum("i,ijk->jk", times(known[:, 2], new[1]), known[:, :2])
        new[2] = times(self._matrix, new[1])
        new /= max(dot(new[1], new[2]), 1e-100) ** 0.5
        self.free[k] = True
        self._count += 1

    def _remove(self, k: int) -> None:
        """Reflect the directions so that only the last moves coefficient k, and drop that."""
        known, column = self._table[: self._count], self._axes.factor[:, k]
        mirror = known[:, 0, k].copy()
        reach = length(mirror)
        self._rounding_growth += reach * abs(dot(column, times(self._matrix, column))) ** 0.5
        mirror[-1] += copysign(reach, mirror[-1])
        mirror /= max(length(mirror), 1e-300)
        known -= 2 * mirror[:, None, None] * np.einsum("i,ijk->jk", mirror, known)
        known[:, 0, k] = 0
        self.free[k] = False
        self._count -= 1
