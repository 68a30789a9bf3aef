"""Compensated products, with about twice the digits of float64, for sums that nearly cancel.

The rounding error of a sum or a product of two floats is itself a float, and can be found (Knuth;
Dekker). A result is a pair: the nearest float, and what that leaves over.
"""

from __future__ import annotations

import numpy as np

from ...protocol.wire import Vector
from ..resistances.certificate import EPS


def two_sum(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """Knuth's TwoSum: the rounded a + b, and its exact rounding error."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _halves(a: Vector) -> tuple[Vector, Vector]:
    """Split each float into two of 26 bits, whose products are exact."""
    raised = a * (2.0**27 + 1)
    high = raised - (raised - a)
    return high, a - high


class Compensated:
    """A matrix, split in advance for compensated products with vectors and matrices."""

    def __init__(self, matrix: Vector) -> None:
        self.matrix = np.ascontiguousarray(matrix)
        self._high, self._low = _halves(self.matrix)
        self.error = (EPS * (matrix.shape[1] + 2)) ** 2
        """A bound on the error of the pair from `times`, as a share of |matrix|·|vector|."""

    def times(self, vector: Vector) -> tuple[Vector, Vector]:
        """The product with a vector, as a pair: the nearest floats, and what they leave over."""
        high, low = _halves(vector)
        terms = self.matrix * vector
        lost = self._high * high - terms
        lost += self._high * low
        lost += self._low * high
        lost += self._low * low
        # Adding and removing a large power of two cuts the terms to parts whose sum is exact.
        largest = np.abs(terms).max(axis=1, initial=0.0, keepdims=True)
        power = np.ldexp(1.0, np.frexp(largest)[1] + (len(vector) + 1).bit_length())
        coarse = (terms + power) - power
        lost += terms - coarse
        return two_sum(coarse.sum(axis=1), lost.sum(axis=1))

    def compose(self, right: Vector) -> Vector:
        """The product with a matrix, rounded only once."""
        product = np.empty((len(self.matrix), right.shape[1]))
        for k, column in enumerate(np.ascontiguousarray(right.T)):
            product[:, k] = self.times(column)[0]
        return product
