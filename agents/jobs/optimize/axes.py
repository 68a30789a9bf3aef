"""The coordinate systems of the optimizers' iterate x, and how x maps to the coefficients."""

from __future__ import annotations

import numpy as np

from ...protocol.wire import Vector
from .compensated import Compensated, two_sum
from .linear_algebra import times


class Axes:
    """Whitened coordinates, about an origin that all members share.

    A node's x is its offset from that origin, on axes along which the data's columns are
    orthonormal. Gradients and Hessians are on these axes too.

    The origin moves to the members' mean at every checkpoint. So x shrinks as they converge, and
    its rounding with it.
    """

    def __init__(self, basis: Vector, origin: Vector) -> None:
        self.basis = basis
        """Column k is the change in the scaled coefficients for a step along whitened axis k."""
        self.origin, self.origin_rest = origin, np.zeros(len(origin))
        """The origin in scaled coefficients, and the digits of it that float64 has no room for."""
        self._basis = Compensated(basis)

    def whitened(self, d: Vector) -> Vector:
        """Convert a change d in x to the whitened axes."""
        return d

    def scaled(self, d: Vector) -> Vector:
        """Convert a change d in x to a change in the scaled coefficients."""
        return times(self.basis, d)

    def move(self, to: Vector, x: Vector) -> tuple[Vector, Vector]:
        """Put the origin at `to`. Returns `to` and x as offsets from there."""
        step, step_rest = self._basis.times(to)
        origin, lost = two_sum(self.origin, step)
        self.origin, self.origin_rest = two_sum(origin, lost + step_rest + self.origin_rest)
        return np.zeros(len(to)), x - to


class SparseAxes(Axes):
    """Coordinates for an l1 penalty, which must be able to make a coefficient exactly zero.

    x is an offset in the scaled coefficients themselves. Gradients and Hessians are still whitened.
    """

    def __init__(self, basis: Vector, origin: Vector, factor: Vector) -> None:
        super().__init__(basis, origin)
        self.factor = factor
        """The inverse of the basis."""

    def whitened(self, d: Vector) -> Vector:
        return times(self.factor, d)

    def scaled(self, d: Vector) -> Vector:
        return d

    def move(self, to: Vector, x: Vector) -> tuple[Vector, Vector]:
        zero = x == -self.origin
        self.origin, lost = two_sum(self.origin, to)
        return lost, np.where(zero, -self.origin, (x - to) + lost)
