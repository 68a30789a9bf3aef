"""An optimizer, with what is measured at its checkpoints.

The members find their mean x̄, and sum the gradient and the Hessian there. One Newton step from
x̄ then says where the optimum is. That point is only measured against: no node moves to it.
"""

from __future__ import annotations

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...protocol.checkpoints import JobError
from ...protocol.clock import next_checkpoint
from ...protocol.tree import Tree
from ...protocol.wire import NOTHING, Vector
from ..resistances.certificate import EPS
from .methods.base import Optimizer
from .problem import Standardised
from .quadratic import Quadratic, compose, null_space, times

ABSURD = 1e30
"""A standard coefficient this large has diverged."""
PATIENCE_ROUNDS = 50_000
"""A residual that does not halve in this many rounds will not reach any tolerance."""
MOST_STEPS_ALONE = 500
HIGHEST_FLOOR = 1e-4
"""However ill-conditioned the Hessian, a plateau far above this is not blamed on rounding."""
FLATTENED = 1e9
"""The logistic loss loses this much of its curvature only on the way to infinity."""

NO_OPTIMUM = (
    "there is no finite optimum, because the features separate the labels, wholly or in part: "
    "add --l2 (such as --l2 1)"
)
ONE_LABEL = (
    "there is no finite optimum, because all rows that some nodes can reach have one label: "
    "add rows of the other, or use --l2 without --intercept"
)
DIVERGED = "the iteration diverged: lower --step, or leave it out"
TOO_SLOW = (
    f"the residual did not halve in {PATIENCE_ROUNDS:,} rounds: leave out --step and --penalty, "
    "raise --l2 or --tol, or try another --method or --mixing"
)


class _Findings(NamedTuple):
    """What a node finds at a checkpoint. The tree takes the greatest of each; 1 is yes."""

    residual: float
    disagreement: float
    floor: float
    size: float
    mistaken: float
    """Whether x̄ gets the label of one of its rows wrong."""
    flattened: float
    stale: float


def _finite(x: Vector) -> Vector:
    """Fit to send: a neighbour would take anything else for an attack. NaN becomes ABSURD."""
    bounded: Vector = np.fmax(np.fmin(x, ABSURD), -ABSURD)
    return bounded


class Fit:
    def __init__(self, tree: Tree, space: Standardised, optimizer: Optimizer, x: Vector) -> None:
        self.x = x
        self.failure = ""
        """Why all members have given up."""
        self._tree, self._space, self._optimizer = tree, space, optimizer
        self._f = space.objective
        self._unbounded = not (self._f.quadratic or space.problem.l2 or space.problem.l1)
        self._use_hessian(space.first_hessian)
        self._wanted = (space.first_hessian + space.flat) / tree.n
        self._metric = Quadratic(self._wanted)
        self._milestone, self._milestone_round = inf, 0.0

    def _use_hessian(self, hessian: Vector) -> None:
        self._hessian = hessian
        # l1 slopes along flat directions, and a step that is to measure must follow it far.
        self._newton = Quadratic(hessian + self._space.flat * (1e-5 if self._f.l1.any() else 1))

    async def measure(self) -> tuple[Vector, Vector]:
        tree, space, f = self._tree, self._space, self._f
        mean = self._mean = (await tree.combine(self.x))[0] / tree.n
        parts = f.gradient(mean), NOTHING if f.quadratic else f.hessian(mean).ravel()
        gradient, hessian = np.split((await tree.combine(np.concatenate(parts)))[0], [len(mean)])
        if not f.quadratic:
            least = EPS * space.first_hessian  # far from zero the loss bends by nothing at all
            self._use_hessian(hessian.reshape(least.shape) + least)
            # The metric follows the curvature where the nodes are, which x̄ may not show.
            felt, _ = await tree.combine(f.hessian(self.x).ravel())
            self._wanted = (felt.reshape(least.shape) + least + space.flat) / tree.n
        self._goal = _finite(self._newton.minimise(mean, gradient, tree.n * f.l1))
        self._own, centre, goal = map(space.coefficients, (self.x, mean, self._goal))
        tree.net.journal.sample(tree.net.now, float(self._own[0]))
        sizes = times(np.abs(self._hessian), 1 + np.abs(mean))
        noise = EPS * (times(np.abs(self._newton.inverse), sizes) + np.abs(mean))
        # Even what all could work out alike is put to the tree, as processors round differently.
        findings = _Findings(
            residual=space.in_units(self._own - goal, centre),
            disagreement=space.in_units(self._own - centre, centre),
            floor=min(HIGHEST_FLOOR, space.in_units(space.rounding(noise), centre)),
            size=np.abs(self.x).max(),
            mistaken=self._unbounded and bool((f.targets * times(f.rows, mean) <= 0).any()),
            flattened=self._unbounded and self._flattened(),
            stale=self._stale(),
        )
        return NOTHING, _finite(np.array(findings, dtype=float))

    def _flattened(self) -> bool:
        space = self._space
        return bool(
            (self._newton.inverse * space.first_hessian).sum() > FLATTENED
            or len(null_space(self._hessian)) > space.flat_directions
        )

    def _stale(self) -> bool:
        """Whether the curvature has moved far from the metric, in any direction."""
        if self._f.quadratic or not self._tree.net.pace.horizon:
            return False
        change = compose(self._metric.inverse, self._wanted - self._metric.matrix)
        return bool((change * change.T).sum() > 0.1) or self._optimizer.unsettled()

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        found = self._found = _Findings(*maxima.tolist())
        error, rounds = max(found.residual, found.disagreement), self._tree.net.pace.horizon
        if error < self._milestone / 2:
            self._milestone, self._milestone_round = error, rounds
        space = self._space
        if not self._f.quadratic and space.one_target and space.problem.intercept:
            self.failure = ONE_LABEL
        elif found.size >= ABSURD:
            self.failure = DIVERGED
        elif self._unbounded and space.count and (found.flattened or not found.mistaken):
            self.failure = NO_OPTIMUM
        elif rounds - self._milestone_round > PATIENCE_ROUNDS:
            self.failure = TOO_SLOW
        return error, found.floor

    def answer(self) -> dict[str, Any]:
        return {
            "solution": self._own,
            "residual": self._found.residual,
            "disagreement": self._found.disagreement,
            "rounds": int(self._tree.net.pace.horizon),
            "penalty": self._optimizer.penalty,
            "underdetermined": bool(self._space.flat_directions),
        }

    async def advance(self) -> None:
        if self.failure:
            raise JobError(self.failure)
        net = self._tree.net
        if self._found.stale:
            # Curvature that fell at once would let the next steps run far away.
            self._metric = Quadratic(0.75 * self._wanted + 0.25 * self._metric.matrix)
        if self._found.stale or not net.pace.horizon:
            await self._optimizer.retune(self.x, self._metric)
        until = next_checkpoint(net.pace.horizon, shortest=12.0)
        while net.pace.horizon < until:
            await net.next_round()
            self.x = _finite(await self._optimizer.round(self.x))

    async def solve_alone(self, tol: float) -> None:
        """A node without neighbours has no rounds: it takes damped Newton steps."""
        for _ in range(MOST_STEPS_ALONE):
            error, floor = self.judge(*await self.measure())
            if self.failure or error <= max(tol, floor / 100):
                return
            d = self._goal - self.x
            self.x = self.x + self._f.damp(self.x, d, self._newton.square(d)) * d
