"""The loop of the optimize job: an optimizer's rounds, and the error at its checkpoints.

The members find their mean x̄, and sum the gradient and the Hessian there. One Newton step from x̄
then says where the optimum is. That point is only measured against: no node moves to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...protocol.answers import PREVIEW_ENTRIES, Part
from ...protocol.epochs.checkpoints import UNKNOWN
from ...protocol.epochs.job import JobError
from ...protocol.epochs.logical_time import next_checkpoint
from ...protocol.epochs.tree import Tree
from ...protocol.wire import NOTHING, Vector
from ..resistances.certificate import EPS
from .compensated import Compensated
from .linear_algebra import ABSURD, bounded, compose, length, times
from .methods.base import Optimizer
from .newton import Newton
from .preconditioning import Space
from .quadratic import Quadratic
from .whitening import NEGLIGIBLE_TERM_SHARE, Whitening

PATIENCE_ROUNDS = 50_000
"""A residual that does not halve in this many rounds will not reach any tolerance."""
SHORT_PATIENCE_ROUNDS = 300
"""Takes the place of PATIENCE_ROUNDS if the network is known to need more rounds than that to halve
the residual."""
PLATEAU = 20
"""With l1, this many times the network's mixing time without progress is a plateau."""
MOST_STEPS_ALONE = 500
MOST_PILING_UP = 1e3
"""Rounding piles up over the rounds that the network takes to mix. Beyond this factor, a plateau
is blamed on the network."""
SEPARATED_MARGIN = 10.0
"""A row is set aside as perhaps separated when its score is this far on its label's side."""

NO_OPTIMUM = (
    "there is no finite optimum, because the features separate the labels, wholly or in part: "
    "add --l2 (such as --l2 1)"
)
ONE_LABEL = (
    "there is no finite optimum, because all rows that some nodes can reach have one label: "
    "add rows of the other, or {}"
)
UNRESOLVED = (
    "float64 cannot tell whether some columns are dependent: drop one of them, change their "
    "units or their zero, or look for rows with stray huge values"
)
STRAYS = "look for stray huge values, such as a code for a missing one"
DIVERGED = "the iteration diverged: {}"
UNEVEN = (
    "the link weights are so uneven, or the graph so long, that the residual would take "
    "{:.0e} rounds or more to halve: try another --mixing or --method, or even out the weights"
)


class _Measurements(NamedTuple):
    """What a node measures at a checkpoint. The tree takes the greatest of each; in a yes-or-no
    field, 1 is yes."""

    residual: float
    disagreement: float
    floor: float
    whitened: float
    """The distance to the Newton point on the whitened axes. It falls steadily, even while
    nearly dependent columns send the coefficients far away and back."""
    noise: float
    size: float
    mistaken: float
    """Whether x̄ gets the label of one of its rows wrong."""
    stale: float
    """Whether the curvature has moved far from the metric, so that the optimizer must be tuned
    again."""
    warped: float
    """Whether the axes no longer suit the curvature, and must be whitened again."""


@dataclass(frozen=True)
class Model(Part):
    """The node's coefficients, and what the members measured of them."""

    solution: Vector
    residual: float
    disagreement: float
    rounds: int
    penalty: float | None = None
    underdetermined: bool = False
    dependent: Sequence[int] = ()
    """The numbers of the columns that the others determine."""
    nearly_dependent: Sequence[int] = ()
    """The numbers of the columns that the others nearly determine."""

    def preview(self) -> Model:
        return replace(self, solution=self.solution[:PREVIEW_ENTRIES])


class Fit:
    """One epoch's fitting, as `converge` drives it: it runs the optimizer, measures the error, and
    gives up where there is no hope."""

    def __init__(self, tree: Tree, space: Space, optimizer: Optimizer, x: Vector) -> None:
        self.x = x
        self.failure = ""
        """Why all members have given up."""
        self._tree, self._space, self._optimizer = tree, space, optimizer
        self._f = space.objective
        self._unbounded = not (self._f.quadratic or space.problem.l2 or space.problem.l1)
        self._tuned = optimizer.penalty is not None or optimizer.step is not None
        self._newton = Newton(tree, space)
        self._wanted = (space.first_hessian + np.diag(space.flat)) / tree.n
        # Whitening leaves little off the diagonal, and rounds are far cheaper without it.
        diagonal = np.diag(self._wanted.diagonal())
        plain = length((self._wanted - diagonal).ravel()) < 1e-3 * diagonal.diagonal().min()
        self._metric = Quadratic(diagonal if plain else self._wanted, space.axes)
        self._milestones, self._milestone_round = np.full(2, inf), 0.0
        self._restarts, self._restart_round = 0, 0.0
        self._separated = False

    async def measure(self) -> tuple[Vector, Vector]:
        tree, space, f = self._tree, self._space, self._f
        size = np.abs(self.x).max()
        mean, self.x = space.move_origin((await tree.combine(self.x))[0] / tree.n, self.x)
        estimate = await self._newton.step(mean)
        self._goal, self._own = estimate.goal, space.coefficients(self.x)
        if not f.quadratic:
            # The metric follows the curvature where the nodes are, which x̄ may not show.
            hessian_sum, _ = await tree.combine(f.hessian(self.x).ravel())
            added = self._newton.least + np.diag(space.flat)
            self._wanted = (hessian_sum.reshape(added.shape) + added) / tree.n
            if tree.n == 1:
                self._metric = Quadratic(self._wanted, space.axes)
        if self._unbounded and not estimate.located:
            self._separated = await _separated(tree, space, mean)
        tree.net.journal.sample(tree.net.now, float(self._own[0]))
        units = space.scaled.units(np.abs(space.at(self._goal)) - estimate.hidden)
        away = np.abs(space.axes.scaled(self.x - self._goal)) + estimate.hidden
        # Even what all could work out alike is put to the tree, as processors round differently.
        measurements = _Measurements(
            residual=(away / units).max() if estimate.located else UNKNOWN,
            disagreement=(np.abs(space.axes.scaled(self.x - mean)) / units).max(),
            floor=(estimate.lasting / units).max(),
            whitened=length(space.axes.whitened(self.x - self._goal)),
            noise=estimate.noise,
            size=size,
            mistaken=self._unbounded and bool((f.targets * f.scores(mean) <= 0).any()),
            stale=self._stale(),
            warped=not f.quadratic and space.warped(self._metric),
        )
        return NOTHING, bounded(np.array(measurements, dtype=float))

    def _stale(self) -> bool:
        """Whether the curvature has moved far from the metric, in any direction."""
        if self._f.quadratic or not self._tree.net.pace.horizon:
            return False
        change = compose(self._metric.inverse, self._wanted - self._metric.matrix)
        return bool((change * change.T).sum() > 0.1) or self._optimizer.unsettled()

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        measured = self._measured = _Measurements(*maxima.tolist())
        error, rounds = max(measured.residual, measured.disagreement), self._tree.net.pace.horizon
        distances = np.array([error, measured.whitened])
        if (halved := distances < self._milestones / 2).any():
            self._milestones[halved], self._milestone_round = distances[halved], rounds
        done = error <= self._tree.net.settings.tol
        self.failure = self._failure_reason(measured, 0 if done else rounds - self._milestone_round)
        if not self._f.quadratic and measured.residual >= UNKNOWN:
            # Rounding is not known to be the cause, and a later model counts as the better one.
            return UNKNOWN * (1 + 1 / (1 + rounds)), 0.0
        piling_up = min(self._optimizer.mixing_rounds, MOST_PILING_UP)
        settled = measured.whitened <= MOST_PILING_UP * piling_up * measured.noise
        return error, measured.floor * (piling_up if settled else 1)

    def _failure_reason(self, measured: _Measurements, waited_rounds: float) -> str:
        problem, scaled = self._space.problem, self._space.scaled
        if not self._f.quadratic and scaled.one_target and problem.intercept:
            return ONE_LABEL.format(
                "leave out --intercept" if problem.l2 else "use --l2 without --intercept"
            )
        if self._space.unresolved:
            return UNRESOLVED
        if measured.size >= ABSURD:
            stepped = self._optimizer.step is not None
            return DIVERGED.format("lower --step, or leave it out" if stepped else self._advice())
        if self._unbounded and scaled.count and (self._separated or not measured.mistaken):
            return NO_OPTIMUM
        halving_rounds = 2 * self._optimizer.mixing_rounds
        if halving_rounds > PATIENCE_ROUNDS and waited_rounds > SHORT_PATIENCE_ROUNDS:
            return UNEVEN.format(halving_rounds)
        if waited_rounds > PATIENCE_ROUNDS:
            return f"the residual did not halve in {PATIENCE_ROUNDS:,} rounds: {self._advice()}"
        return ""

    def _advice(self) -> str:
        if self._tuned:
            return "leave out --step and --penalty"
        lost = not self._f.quadratic and self._measured.residual >= UNKNOWN
        steps = [STRAYS if lost else "raise --tol"]
        if lost or not self._space.problem.l2:
            steps.append("raise --l2" if self._space.problem.l2 else "add --l2")
        if self._space.whitening.dependent() or self._space.whitening.nearly_dependent():
            steps.append("drop a column that the others nearly determine")
        if self._tree.n > 1:
            steps.append("try another --method or --mixing")
        return ", or ".join(steps)

    def answer(self) -> list[Part]:
        space = self._space
        model = Model(
            solution=self._own,
            residual=self._measured.residual,
            disagreement=self._measured.disagreement,
            rounds=int(self._tree.net.pace.horizon),
            penalty=self._optimizer.penalty,
            underdetermined=space.underdetermined,
            dependent=space.whitening.dependent() if space.scaled.count else [],
            nearly_dependent=space.whitening.nearly_dependent(),
        )
        return [model]

    async def advance(self) -> None:
        if self.failure:
            raise JobError(self.failure)
        net = self._tree.net
        if self._measured.stale:
            # Curvature that fell at once would let the next steps run far away.
            blend = 0.75 * self._wanted + 0.25 * self._metric.matrix
            self._metric = Quadratic(blend, self._space.axes)
        if self._measured.warped:
            await self._whiten_again()
        if self._measured.stale or self._measured.warped or not net.pace.horizon:
            await self._optimizer.retune(self.x, self._metric)
        if self._space.problem.l1:
            await self._leave_plateau()
        await self._optimizer.resume()
        until = next_checkpoint(net.pace.horizon, shortest=12.0)
        while net.pace.horizon < until:
            await net.next_round()
            self.x = bounded(await self._optimizer.round(self.x))

    async def _whiten_again(self) -> None:
        """Go on from the same coefficients, metric and duals, on axes that suit the curvature."""
        tree, space, optimizer = self._tree, self._space, self._optimizer
        turn = await space.whitening_turn(tree, self._metric)
        self.x = space.turn_axes(turn, self.x)
        self._f = optimizer.f = space.objective
        self._newton = Newton(tree, space)
        matrix = compose(turn.T, compose(self._metric.matrix, turn))
        rank = space.whitening.rank
        matrix[:rank, :rank] = np.eye(rank) / tree.n
        self._metric = Quadratic(matrix, space.axes)
        if tree.n > 1:
            dual = bounded(times(turn.T, optimizer.dual))
            optimizer.restart(dual - (await tree.combine(dual))[0] / tree.n)

    async def _leave_plateau(self) -> None:
        """Restart the duals if an l1 fit has stopped gaining.

        Nodes can differ for ages about which of two nearly equal columns gets a zero: their fits
        hardly differ, so the duals hardly move. Duals that make every node's gradient at x̄ the
        same put an end to that. Each restart doubles the wait for the next.
        """
        tree, rounds = self._tree, self._tree.net.pace.horizon
        waited = rounds - max(self._milestone_round, self._restart_round)
        if waited > PLATEAU * self._optimizer.mixing_rounds * 2**self._restarts:
            self._restarts, self._restart_round = self._restarts + 1, rounds
            own = self._f.gradient(np.zeros(len(self.x)))
            self._optimizer.restart((await tree.combine(own))[0] / tree.n - own)

    async def solve_alone(self, tol: float) -> None:
        """Fit by damped Newton steps, at a node that has no neighbours and so no rounds."""
        at_floor = 0
        for _ in range(MOST_STEPS_ALONE):
            error, floor = self.judge(*await self.measure())
            at_floor += error <= 4 * floor
            if self.failure or error <= tol or at_floor > 3:
                return
            d = self._goal - self.x
            share = self._f.damp(self.x, d, self._newton.model.square(d))
            self.x = self._goal if share == 1 else self.x + share * d
            if self._measured.warped:
                await self._whiten_again()
        if error > MOST_PILING_UP * floor:
            raise JobError(f"a lone node found no optimum in its steps: {self._advice()}")


async def _separated(tree: Tree, space: Space, x: Vector) -> bool:
    """Whether the shared x shows a direction that fits some rows better and none worse.

    Lost curvature is no proof, as one huge value loses it too. The direction must leave the
    scores of the rows that are still in doubt as they are: it is a null vector of those rows.
    """
    scaled, f = space.scaled, space.objective
    doubtful = f.targets * f.scores(x) < SEPARATED_MARGIN
    if not await tree.sum(float((~doubtful).sum())):
        return False
    rows = Compensated(scaled.rows[doubtful])
    found = await Whitening.agree(tree, rows, scaled.l2, scaled.scale, space.problem.intercept)
    own_columns = found.order[found.rank :]
    direction = times(found.null, space.at(x)[own_columns])  # each is 1 in its own column
    gains = f.targets * Compensated(scaled.rows).times(direction)[0]
    terms = times(np.abs(scaled.rows), np.abs(direction))
    rounding = terms * np.where(doubtful, NEGLIGIBLE_TERM_SHARE, 8 * EPS * len(direction))
    own = np.array([(~doubtful & (gains > rounding)).any(), (gains < -rounding).any()], dtype=float)
    _, (better, worse) = await tree.combine(NOTHING, own)
    return bool(better and not worse)
