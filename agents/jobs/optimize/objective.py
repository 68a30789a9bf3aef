"""One node's share of the objective: f_i, the loss of its rows and of l2, and ξ_i, of l1."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...protocol.wire import Vector
from ..resistances.certificate import EPS
from .axes import Axes, SparseAxes
from .compensated import Compensated, two_sum
from .linear_algebra import compose, dot, row_lengths, times

MAX_SCORE_CHANGE = 0.25
"""How far a row's score may move for its logistic curvature to count as steady.

While its score moves by t, a row keeps at least exp(−t) of that curvature.
"""


class Objective(ABC):
    """One node's loss and penalties, as a function of x on the given axes.

    `l2` and `l1` have a weight for each coefficient.
    """

    quadratic = False
    """Whether the loss is the square of aᵀx − y, which is then what a row's score means."""

    def __init__(
        self, data: Compensated, white: Vector, targets: Vector, l2: Vector, l1: Vector, axes: Axes
    ) -> None:
        """`data` has the scaled rows, and `white` the same on the whitened axes."""
        self.targets, self.l2, self.l1, self.axes = targets, l2, l1, axes
        self._data, self._white, self._columns = data, white, Compensated(white.T)
        self._ridge = np.ascontiguousarray(axes.basis.T * l2)
        self._ridge_hessian = compose(self._ridge, axes.basis) if l2.any() else 0.0
        sparse = isinstance(axes, SparseAxes)
        self._rows = data.matrix if sparse else white
        self._ridge_slope = self._ridge if sparse else np.asarray(self._ridge_hessian)
        terms = compose(np.abs(data.matrix), np.abs(axes.basis))
        self._white_error = (3 * EPS * np.abs(white) + data.error * terms * white.any(axis=0)).T
        self.follow_origin()

    def follow_origin(self) -> None:
        """Work out the scores at the origin, which may be far smaller than their terms."""
        axes = self.axes
        scores, rest = self._data.times(axes.origin)
        scores, lost = two_sum(scores, -self.targets * self.quadratic)
        self._base = scores + (lost + rest + times(self._data.matrix, axes.origin_rest))
        self._ridge_base = times(self._ridge, axes.origin)

    @abstractmethod
    def losses(self, scores: Vector) -> Vector:
        """The loss at each row's score, aᵀx."""

    @abstractmethod
    def slopes(self, scores: Vector) -> Vector:
        """The loss's first derivative at each row's score."""

    @abstractmethod
    def second_derivatives(self, scores: Vector) -> Vector:
        """The loss's second derivative at each row's score. It must not grow away from zero."""

    def scores(self, x: Vector) -> Vector:
        return self._base + times(self._rows, x)

    def value(self, x: Vector) -> float:
        at = self.axes.origin + self.axes.scaled(x)
        penalties = dot(self.l2, at * at) / 2 + dot(self.l1, np.abs(at))
        return float(self.losses(self.scores(x)).sum()) + penalties

    def gradient(self, x: Vector, *, compensated: bool = False) -> Vector:
        slopes, columns = self.slopes(self.scores(x)), self._columns
        loss = columns.times(slopes)[0] if compensated else times(columns.matrix, slopes)
        return loss + self._ridge_base + times(self._ridge_slope, x) if self.l2.any() else loss

    def gradient_error(self, x: Vector) -> Vector:
        """A bound on the rounding in each entry of the compensated gradient, with x as origin."""
        scores, at = self.scores(x), np.abs(self.axes.origin + self.axes.scaled(x))
        blur = EPS * np.abs(scores) + self._data.error * times(np.abs(self._data.matrix), at)
        return (
            times(self._white_error, np.abs(self.slopes(scores)))
            + times(np.abs(self._white.T), self.second_derivatives(scores) * blur)
            + 4 * EPS * times(np.abs(self._ridge), at)
        )

    def model_error(self, x: Vector, y: Vector) -> Vector:
        """A bound on how far the gradient at y is from what the Hessian at x predicts."""
        if self.quadratic:
            return np.zeros(self._white.shape[1])
        start, change = self.scores(x), times(self._rows, y - x)
        # The logistic loss's third derivative is no greater than its second.
        return times(
            np.abs(self._white.T), self._max_second_derivatives(start, change) * change**2 / 2
        )

    def curvature_at_risk(self, x: Vector, directions: Vector, radius: float) -> float:
        """A bound on the share of the Hessian at x that may not hold within `radius`.

        That is the share, in any direction, from rows whose scores can move by over
        MAX_SCORE_CHANGE. `directions` are orthonormal in that Hessian.
        """
        reach = row_lengths(compose(self._white, directions.T))
        return dot(
            self.second_derivatives(self.scores(x)) * (reach * radius > MAX_SCORE_CHANGE), reach**2
        )

    def hessian(self, x: Vector) -> Vector:
        weighted = self._white * np.sqrt(self.second_derivatives(self.scores(x)))[:, None]
        return compose(weighted.T, weighted) + self._ridge_hessian

    def _max_second_derivatives(self, start: Vector, change: Vector) -> Vector:
        end = start + change
        return self.second_derivatives(np.minimum(np.abs(start), np.abs(end)) * (start * end > 0))

    def curvature(self, x: Vector, d: Vector) -> float:
        """A bound on dᵀ∇²f d all the way from x to x + d."""
        change = times(self._rows, d)
        ridge = dot(self.l2, self.axes.scaled(d) ** 2) if self.l2.any() else 0.0
        return dot(self._max_second_derivatives(self.scores(x), change), change * change) + ridge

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
    """The least-squares loss: ½(aᵀx − y)² for each row."""

    quadratic = True

    def losses(self, scores: Vector) -> Vector:
        return scores**2 / 2

    def slopes(self, scores: Vector) -> Vector:
        return scores

    def second_derivatives(self, scores: Vector) -> Vector:
        return np.ones(len(scores))


class Logistic(Objective):
    """The logistic loss: log(1 + exp(−y aᵀx)) for each row, with y = ±1."""

    def losses(self, scores: Vector) -> Vector:
        losses: Vector = np.logaddexp(0, -self.targets * scores)
        return losses

    def slopes(self, scores: Vector) -> Vector:
        slopes: Vector = -self.targets / (1 + np.exp(np.minimum(self.targets * scores, 500)))
        return slopes

    def second_derivatives(self, scores: Vector) -> Vector:
        odds = np.exp(-np.minimum(np.abs(scores), 500))
        bends: Vector = odds / (1 + odds) ** 2
        return bends


LOSSES: dict[str, type[Objective]] = {"squared": Squared, "logistic": Logistic}
