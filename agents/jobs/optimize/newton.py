"""Estimate the optimum by one Newton step at a checkpoint, with a bound on the error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import NOTHING, Vector
from ..resistances.certificate import EPS
from .active_set import MAX_ROUNDING_GROWTH
from .axes import SparseAxes
from .linear_algebra import bounded, compose, dot, length, row_lengths, times
from .preconditioning import Space
from .quadratic import Quadratic

TRUST_RADIUS_FACTOR = 4
"""The radius within which the curvature must hold, in lengths of the Newton step."""
MAX_AT_RISK_SHARE = 0.1
"""The greatest share of the curvature that may be unsteady within the trust radius.

If the rest is steady, the objective is higher all round that ball than after the step. So the
optimum is inside.
"""


class OptimumEstimate(NamedTuple):
    """Where a Newton step puts the optimum, and how wrong that may be."""

    goal: Vector
    """The x that the Newton step leads to."""
    hidden: Vector
    """How far the optimum may be from `goal`, in each scaled coefficient."""
    lasting: Vector
    """The part of `hidden` that would remain if the step began at the optimum."""
    noise: float
    """The length of the gradient's rounding error at `goal`."""
    located: bool
    """Whether the curvature holds within the trust radius. If not, the optimum may be anywhere."""


class Newton:
    """Takes Newton steps on the whole component's objective, by sums over the tree."""

    def __init__(self, tree: Tree, space: Space) -> None:
        self._tree, self._space = tree, space
        self.least = EPS * space.first_hessian * (not space.objective.quadratic)
        """A curvature added to every Hessian, as far from zero the logistic loss has none."""
        self._use(space.first_hessian)

    def _use(self, hessian: Vector) -> None:
        lent = self.least + np.diag(self._space.measuring_flat)
        self.model = Quadratic(hessian + lent, self._space.axes)
        self._response: Vector | None = None

    def flattening(self) -> float:
        """About how many times the curvature has fallen, in the direction where it fell most."""
        return float((self.model.inverse * self._space.first_hessian).sum())

    async def step(self, x: Vector) -> OptimumEstimate:
        """Estimate the optimum from an x that all members share, at or next to the origin."""
        tree, space, f = self._tree, self._space, self._space.objective
        parts = f.gradient(x, compensated=True), NOTHING if f.quadratic else f.hessian(x).ravel()
        gradient, hessian = np.split((await tree.combine(np.concatenate(parts)))[0], [len(x)])
        if not f.quadratic:
            self._use(hessian.reshape(self.least.shape))
        goal = bounded(self.model.minimise(x, gradient, tree.n * f.l1))
        own = f.gradient_error(goal), f.model_error(x, goal), space.null_slopes(goal)
        sums, _ = await tree.combine(bounded(np.concatenate(own)))
        noise, unforeseen, null_slopes = np.split(sums, [len(x), 2 * len(x)])

        # The Hessian and the step are rounded too, by amounts that shrink with the step.
        d, roundings = goal - x, 8 * EPS * (len(x) + space.scaled.count**0.5)
        bends = np.sqrt(self.model.matrix.diagonal())
        passing = 2 * unforeseen + roundings * bends * dot(bends, np.abs(space.axes.whitened(d)))
        if isinstance(space.axes, SparseAxes):
            lasting, hidden = self._with_l1(space.axes, x, goal, gradient, noise, passing)
        else:
            if self._response is None:
                self._response = np.abs(compose(space.axes.basis, self.model.inverse))
            lasting, hidden = times(self._response, noise), times(self._response, passing)
        if not f.quadratic:  # where `least` is most of the curvature, the step falls short
            lent = min(EPS * self.flattening(), 1 - 1e-9)
            hidden += np.abs(space.axes.scaled(d)) * lent / (1 - lent)
        at = space.at(goal)
        lasting += space.null_space_error(at, null_slopes) + EPS * np.abs(at)
        located = f.quadratic or await self._curvature_holds(x, d, noise)
        return OptimumEstimate(goal, lasting + hidden, lasting, length(noise), located)

    async def _curvature_holds(self, x: Vector, d: Vector, noise: Vector) -> bool:
        """Whether the Hessian at x stays valid within the trust radius of the step d.

        A row with a huge value can supply nearly all the curvature, and lose it a step later. The
        step is then short however far the optimum is.
        """
        model = self.model
        directions = model.active.whitened if model.active else model.directions
        radius = TRUST_RADIUS_FACTOR * (
            abs(model.square(d)) ** 0.5 + length(times(np.abs(directions), noise))
        )
        own = self._space.objective.curvature_at_risk(x, directions, radius)
        lent = float((compose(directions, self.least) * directions).sum())
        at_risk = await self._tree.sum(own if own < 1 else 1.0)
        return at_risk + lent <= MAX_AT_RISK_SHARE

    def _with_l1(
        self, axes: SparseAxes, x: Vector, goal: Vector, g: Vector, noise: Vector, passing: Vector
    ) -> tuple[Vector, Vector]:
        """Error bounds on the free coefficients under an l1 penalty.

        The first is from the gradient's lasting error, `noise`, and the second from its `passing`
        error, which shrinks with the step.
        """
        active, l1, d = self.model.active, self._tree.n * self._space.objective.l1, goal - x
        assert active is not None
        factor = np.abs(axes.factor)

        def slope_error(gradient: Vector) -> Vector:
            """The factor is the basis's inverse only but for rounding."""
            slopes = times(factor.T, np.abs(gradient))
            return 4 * EPS * times(factor.T, times(np.abs(axes.basis.T), slopes))

        change = self.model.gradient(d)
        lasting_slope, passing_slope = slope_error(g + change), slope_error(change)
        # A coefficient at zero counts as free if rounding may be what holds it there.
        margin = lasting_slope + times(factor.T, noise)
        if not self._space.objective.quadratic:  # or the Hessian's changing along the step
            margin += times(factor.T, passing)
        active.set_free(active.free | (np.abs(active.slope(g, d)) + margin >= l1))
        directions, whitened = np.abs(active.directions), np.abs(active.whitened)

        def response(of_gradient: Vector, of_slope: Vector) -> Vector:
            return times(directions.T, times(whitened, of_gradient) + times(directions, of_slope))

        worn = MAX_ROUNDING_GROWTH * abs(self.model.square(d)) ** 0.5 + length(
            times(factor, np.abs(d))
        )
        inexact = 8 * EPS * worn * row_lengths(directions.T)
        return response(noise, lasting_slope), response(passing, passing_slope) + inexact
