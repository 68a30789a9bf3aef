"""A positive definite quadratic on the whitened axes: a metric, or a model of the objective."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...protocol.wire import Vector
from .active_set import ActiveSet
from .axes import Axes, SparseAxes
from .linear_algebra import compose, dot, inverse_factor, times


class Quadratic:
    """The quadratic form ½‖d‖²_A = ½wᵀAw, where w is the change d in x, whitened."""

    def __init__(self, matrix: Vector, axes: Axes) -> None:
        self.matrix, self._axes = matrix, axes
        self.active = ActiveSet(matrix, axes) if isinstance(axes, SparseAxes) else None
        diagonal = matrix.diagonal()
        self._diagonal = (
            None if (matrix - np.diag(diagonal)).any() else np.maximum(diagonal, 1e-100)
        )

    @cached_property
    def inverse(self) -> Vector:
        if self._diagonal is None:
            return compose(self.directions.T, self.directions)
        return np.diag(1 / self._diagonal)

    @cached_property
    def directions(self) -> Vector:
        """A basis that is orthonormal in A, on the whitened axes, one direction a row."""
        return inverse_factor(self.matrix)

    def gradient(self, d: Vector) -> Vector:
        return self._times(self._axes.whitened(d))

    def square(self, d: Vector) -> float:
        """The squared length ‖d‖²_A of a change d in x."""
        whitened = self._axes.whitened(d)
        return dot(whitened, self._times(whitened))

    def minimise(self, x: Vector, g: Vector, l1: Vector) -> Vector:
        """The y that minimises gᵀ(y − x) + ½‖y − x‖²_A + Σ l1_k |coefficient k at y|."""
        if self.active:
            return self.active.minimise(x, g, l1)
        return x - (times(self.inverse, g) if self._diagonal is None else g / self._diagonal)

    def _times(self, w: Vector) -> Vector:
        return times(self.matrix, w) if self._diagonal is None else self._diagonal * w
