"""One node's share of the objective: f_i, the loss of its rows and of l2, and ξ_i, of l1."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...protocol.wire import Vector
from .quadratic import compose, dot, times


class Objective(ABC):
    """`l2` and `l1` have one weight for each coefficient."""

    quadratic = False
    """Whether the Hessian is the same everywhere."""

    def __init__(self, rows: Vector, targets: Vector, l2: Vector, l1: Vector) -> None:
        self.rows, self.targets, self.l2, self.l1 = rows, targets, l2, l1
        self._columns = np.ascontiguousarray(rows.T)

    @abstractmethod
    def losses(self, scores: Vector) -> Vector:
        """The loss at each row's score aᵀx."""

    @abstractmethod
    def slopes(self, scores: Vector) -> Vector:
        """Its first derivative."""

    @abstractmethod
    def bends(self, scores: Vector) -> Vector:
        """Its second derivative, which must not grow away from zero."""

    def value(self, x: Vector) -> float:
        penalties = dot(self.l2, x * x) / 2 + dot(self.l1, np.abs(x))
        return float(self.losses(times(self.rows, x)).sum()) + penalties

    def gradient(self, x: Vector) -> Vector:
        return times(self._columns, self.slopes(times(self.rows, x))) + self.l2 * x

    def hessian(self, x: Vector) -> Vector:
        weighted = self.rows * np.sqrt(self.bends(times(self.rows, x)))[:, None]
        return compose(weighted.T, weighted) + np.diag(self.l2)

    def curvature(self, x: Vector, d: Vector) -> float:
        """A bound on dᵀ∇²f d all the way from x to x + d."""
        start, change = times(self.rows, x), times(self.rows, d)
        end = start + change
        nearest = np.minimum(np.abs(start), np.abs(end)) * (start * end > 0)
        return dot(self.bends(nearest), change * change) + dot(self.l2, d * d)

    def damp(self, x: Vector, d: Vector, length: float, spring: float = 0.0) -> float:
        """A share of the Newton step d that is sure to descend.

        `length` is dᵀHd for the H that gave the step, and `spring` what a quadratic term beside
        f adds to the curvature along d.
        """
        share = 1.0
        while self.curvature(x, share * d) + share**2 * spring > 1.5 * share * length > 0:
            share /= 2
        return share


class Squared(Objective):
    """½(aᵀx − y)² for each row."""

    quadratic = True

    def losses(self, scores: Vector) -> Vector:
        return (scores - self.targets) ** 2 / 2

    def slopes(self, scores: Vector) -> Vector:
        return scores - self.targets

    def bends(self, scores: Vector) -> Vector:
        return np.ones(len(scores))


class Logistic(Objective):
    """log(1 + exp(−y aᵀx)) for each row, with y = ±1."""

    def losses(self, scores: Vector) -> Vector:
        losses: Vector = np.logaddexp(0, -self.targets * scores)
        return losses

    def slopes(self, scores: Vector) -> Vector:
        slopes: Vector = -self.targets / (1 + np.exp(np.minimum(self.targets * scores, 500)))
        return slopes

    def bends(self, scores: Vector) -> Vector:
        odds = np.exp(-np.minimum(np.abs(scores), 500))
        bends: Vector = odds / (1 + odds) ** 2
        return bends


LOSSES: dict[str, type[Objective]] = {"squared": Squared, "logistic": Logistic}
