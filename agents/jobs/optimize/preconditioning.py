"""Preconditioning: the members of a component agree to scale the problem, and then whiten it."""

from __future__ import annotations

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import Vector
from .axes import Axes, SparseAxes
from .compensated import Compensated
from .linear_algebra import bounded, compose, inverse_factor, invert, invert_triangle, times
from .objective import LOSSES
from .problem import Problem
from .quadratic import Quadratic
from .scaling import ScaledProblem
from .tsqr import broadcast
from .whitening import MinimumNorm, Whitening

MEASURING_SHARE = 1e-5
"""The curvature that the checkpoint's Newton step assumes along a null vector, as a share of the l1
term's slope. That term slopes where the loss is flat, and the step must follow it far."""
MAX_CURVATURE_DRIFT = 1e4
"""The axes are whitened again when the curvature along one has risen or fallen this many times."""
MAX_AXIS_LENGTH = 1e60
"""The axes are not whitened again once one is this long, in scaled coefficients. Any longer, and a
Hessian might be too large to send."""


class Space:
    """The preconditioned problem of one epoch: its scaling, whitened axes and local objective."""

    first_hessian: Vector
    """The Hessian of the whole component's objective, where the axes were last whitened."""
    unresolved: bool
    """Whether float64 cannot tell which way the optimum lies along the dependent columns."""

    @classmethod
    async def agree(cls, tree: Tree, problem: Problem) -> Space:
        scaled = await ScaledProblem.agree(tree, problem)
        data = Compensated(scaled.rows)
        whitening = await Whitening.agree(tree, data, scaled.l2, scaled.scale, problem.intercept)
        self = cls(problem, tree.n, scaled, data, whitening)
        local = self.objective.hessian(np.zeros(self.size))
        width = problem.rows.shape[1]
        real = problem.l2 or whitening.holds_in_every_row(data.matrix, self._leftovers, width)
        sure = (
            real
            and not scaled.vanishing
            and (self._minimum_norm is None or self._minimum_norm.reliable)
        )
        total, (unsure,) = await tree.combine(local.ravel(), np.array([float(not sure)]))
        self.first_hessian, self.unresolved = total.reshape(local.shape), bool(unsure)
        return self

    def __init__(
        self,
        problem: Problem,
        n: int,
        scaled: ScaledProblem,
        data: Compensated,
        whitening: Whitening,
    ) -> None:
        self.problem, self.scaled, self.whitening = problem, scaled, whitening
        self._n, self._data = n, data
        self._leftovers = data.compose(whitening.null)
        self._minimum_norm: MinimumNorm | None = None
        rank, basis = whitening.rank, whitening.vectors
        self.underdetermined = rank < len(basis) and not (problem.l2 and scaled.count)
        self.sparse = bool(problem.l1 or not rank or not scaled.count)
        self.size = len(basis) if self.sparse else rank
        """The number of entries in x. Unless it is sparse, no axis lies along a null vector."""
        flat, measuring = np.zeros((2, self.size))
        if self.sparse:
            # Null vectors have no curvature to whiten by. They get one that lets l1 move them.
            slopes = scaled.l1[whitening.order[rank:]] if scaled.count else np.ones(1)
            curvature = np.clip(slopes, 1e-20 * max(scaled.count, 1), max(scaled.count, 1))
            basis = np.hstack((basis[:, :rank], whitening.null / np.sqrt(curvature)))
            flat[rank:] = 1
            measuring[rank:] = np.clip(MEASURING_SHARE * slopes / curvature, 1e-60, 1)
        elif rank < len(basis):
            self._minimum_norm = MinimumNorm(whitening, scaled.penalised / scaled.scale)
        self.flat, self.measuring_flat = flat, measuring * self.underdetermined
        """The curvature to add along each axis, where the loss has none: in the metric, and in the
        checkpoint's Newton step."""
        self._set_axes(basis, scaled.start)

    def _set_axes(self, basis: Vector, origin: Vector) -> None:
        scaled, data, n = self.scaled, self._data, self._n
        rank, order = self.whitening.rank, self.whitening.order
        if self.sparse:
            factor = invert_triangle(basis[order])[:, np.argsort(order)]
            self.axes: Axes = SparseAxes(basis, origin, factor)
        else:
            if self._minimum_norm:
                basis = self._minimum_norm.shorten(basis[:, :rank])
            self.axes = Axes(basis, origin)
        white = data.compose(basis)
        if self.underdetermined:
            white[:, rank:] = 0
        loss = LOSSES[self.problem.loss]
        self.objective = loss(data, white, scaled.targets, scaled.l2 / n, scaled.l1 / n, self.axes)
        self._white = white

    def warped(self, metric: Quadratic) -> bool:
        """Whether the members' mean curvature is so far from the identity that digits are lost."""
        rank = self.whitening.rank
        if not self.scaled.count or np.abs(self.axes.basis).max() > MAX_AXIS_LENGTH:
            return False
        steep, flat = metric.matrix.diagonal() * self._n, metric.inverse.diagonal() / self._n
        return bool(np.maximum(steep, flat)[:rank].max(initial=0) > MAX_CURVATURE_DRIFT)

    async def whitening_turn(self, tree: Tree, metric: Quadratic) -> Vector:
        """The change of basis to axes that whiten the mean curvature `metric`.

        Each column is a new axis, as a combination of the present ones.
        """
        rank, turn = self.whitening.rank, np.eye(self.size)
        turn[:rank, :rank] = inverse_factor(metric.matrix[:rank, :rank] * self._n).T
        return (await broadcast(tree, bounded(turn.ravel()))).reshape(turn.shape)

    def turn_axes(self, turn: Vector, x: Vector) -> Vector:
        """Apply a change of basis from `whitening_turn`, with a new objective.

        Returns x on the new axes.
        """
        old, rank = self.axes, self.whitening.rank
        self._set_axes(compose(old.basis, turn), old.origin)
        self.axes.origin_rest = old.origin_rest
        self.objective.follow_origin()
        lengths = np.append(np.ones(rank), self.first_hessian.diagonal()[rank:])
        self.first_hessian = np.diag(lengths)
        return x if self.sparse else bounded(times(invert_triangle(turn), x))

    def move_origin(self, to: Vector, x: Vector) -> tuple[Vector, Vector]:
        moved = self.axes.move(to, x)
        self.objective.follow_origin()
        return moved

    def at(self, x: Vector) -> Vector:
        """The scaled coefficients that x stands for."""
        return self.axes.origin + (self.axes.origin_rest + self.axes.scaled(x))

    def coefficients(self, x: Vector) -> Vector:
        """The coefficients that x stands for, in the user's units."""
        return self.at(x) * self.scaled.to_user

    async def locate(self, tree: Tree, at: Vector) -> Vector:
        """Convert the scaled coefficients `at` to the x that gives the same predictions."""
        offset = at - self.axes.origin
        if self.sparse:
            return offset
        bends = self.objective.second_derivatives(np.zeros(len(self._white)))
        pull = times(self._white.T, bends * times(self.scaled.rows, offset))
        pull += times(self.axes.basis.T, self.objective.l2 * offset)
        return bounded(times(invert(self.first_hessian), (await tree.combine(pull))[0]))

    def null_slopes(self, x: Vector) -> Vector:
        """An upper bound on the slope of this node's loss along each null vector."""
        f = self.objective
        return times(np.abs(self._leftovers.T), np.abs(f.slopes(f.scores(x))))

    def null_space_error(self, at: Vector, null_slopes: Vector) -> Vector:
        """How far the optimum may lie from the scaled coefficients `at`, along the directions that
        whitening dropped as dependent."""
        far = (np.abs(at) + 1) * self.unresolved
        if self._minimum_norm is None:
            return far
        l2 = self.problem.l2
        pulls = np.minimum(null_slopes, 1e100 * l2) / l2 if l2 else 0 * null_slopes
        return far + self._minimum_norm.distance(at, pulls)
