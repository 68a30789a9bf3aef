"""The minimum-norm solution, where dependent columns let many coefficients fit equally well."""

from __future__ import annotations

import numpy as np

from ...protocol.wire import Vector
from ..resistances.certificate import EPS
from .compensated import Compensated
from .linear_algebra import compose, dot, invert, times
from .whitening import Whitening


class MinimumNorm:
    """The projection onto the minimum-norm coefficients.

    They are those that are orthogonal to every null vector, in the user's units.
    """

    def __init__(self, whitening: Whitening, weights: Vector) -> None:
        """`weights` brings scaled coefficients to the user's units, and is 0 for an intercept."""
        null = whitening.null
        self._weights = weights
        self._sizes = np.abs(weights[:, None] * null).max(axis=0)
        scaled = (weights[:, None] * null / self._sizes).T
        self._along = Compensated(scaled)
        gram = compose(scaled, scaled.T)
        inverse = invert(gram)
        self._back = compose(null / self._sizes, inverse)
        self.reliable = EPS * len(gram) * dot(gram.diagonal(), inverse.diagonal()) < 0.1
        unsure = np.outer(whitening.unsure[whitening.rank :], whitening.reach) * (null.T != 0)
        self._unsure = unsure * weights / self._sizes[:, None] + 4 * EPS * np.abs(scaled)

    def shorten(self, vectors: Vector) -> Vector:
        """Remove from each column of `vectors` its part along the null vectors."""
        for _ in range(3):  # each pass removes the rounding of the last
            along = compose(self._along.matrix, self._weights[:, None] * vectors)
            vectors = vectors - compose(self._back, along)
        return vectors

    def distance(self, x: Vector, pulls: Vector) -> Vector:
        """How far each entry of x may lie from the shortest that fits as x does.

        With l2, `pulls` bounds the loss's slope along each null vector, divided by l2.
        """
        weighted = self._weights * x
        along = np.abs(self._along.times(weighted)[0]) + times(self._unsure, np.abs(weighted))
        return 2 * times(np.abs(self._back), along + np.minimum(pulls / self._sizes, 1e100))
