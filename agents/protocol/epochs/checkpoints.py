"""Checkpoints, at which the members agree on their error; and the loop that runs to the last."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from math import inf
from typing import Protocol

import numpy as np

from ..answers import Answer, Part
from ..events import Checkpoint
from ..reports import Ending
from ..wire import TOTAL, Vector
from .job import Outcome
from .tree import Carrier, Tree

NEAR_FLOOR = 1e3
"""If the tolerance is below the rounding floor, a bound within this factor of the floor that
stops falling has stalled. Farther away it is only slow: Kaczmarz can sit on a plateau for hours."""
AT_FLOOR = 4
"""If float64 would allow the tolerance, a bound must be within this factor of the rounding floor to
count as stalled."""
PATIENCE = 8
"""Checkpoints without progress that make a stall, or a quarter of all so far if that is more."""
UNKNOWN = 1e30
"""An error of this or more says only that the members cannot tell yet."""
ALL_RECORDED = 256
"""Where checkpoints are thinned, the first so many of an epoch still all become events."""


class Checkpoints:
    """The checkpoints of one phase, for our own jobs and for users' algorithms alike.

    At each, call `agree`, then `record`, and then `resume` if the work goes on.
    """

    def __init__(
        self, tree: Tree, outcome: Outcome, *, unknown: float = UNKNOWN, thinned: bool = False
    ) -> None:
        """An error as large as `unknown` is recorded as None. `thinned` checkpoints become events
        ever more seldom, for a loop that may make thousands a second; `flush` adds the last."""
        self._tree, self._net, self._outcome = tree, tree.net, outcome
        self._unknown, self._thinned = unknown, thinned
        self._sent, self._payload, self._behind_s = 0, 0, 0.0
        self._unrecorded: Checkpoint | None = None
        self._record_at = 0

    async def agree(
        self,
        sums: Vector,
        maxima: Vector,
        behind_s: float,
        kind: int = TOTAL,
        via: Carrier | None = None,
    ) -> tuple[Vector, Vector]:
        """`Tree.combine`, which here also adds up the traffic and finds the worst lateness."""
        tree, net = self._tree, self._net
        net.counted = net.sent + len(tree.children) + (tree.parent is not None)  # with this sum's
        sums = np.concatenate((sums, (net.counted, net.count_payload())))
        sums, maxima = await tree.combine(sums, np.concatenate((maxima, (behind_s,))), kind, via)
        self._sent, self._payload, self._behind_s = int(sums[-2]), int(sums[-1]), float(maxima[-1])
        return sums[:-2], maxima[:-1]

    def record(self, bound: float, tick: float) -> None:
        """Count the checkpoint. At the root it becomes an event."""
        self._outcome.checkpoints = count = self._outcome.checkpoints + 1
        if self._tree.parent is None:
            self._unrecorded = Checkpoint(
                epoch=self._net.epoch,
                n=self._tree.n,
                tick=tick,
                sent=self._sent,
                payload=self._payload,
                phase=self._net.phase,
                checkpoint=count,
                bound=bound if abs(bound) < self._unknown else None,
            )
            if count >= self._record_at:
                skipped = count // 64 if self._thinned and count >= ALL_RECORDED else 0
                self._record_at = count + 1 + skipped
                self.flush()

    def flush(self) -> None:
        """Make an event of the last checkpoint, if thinning left it out."""
        if self._unrecorded:
            self._net.events.append(self._unrecorded)
        self._unrecorded = None

    def resume(self) -> None:
        """Set the pace of the next stretch, from how late the slowest member was."""
        self._net.pace.settle(self._net.now, self._behind_s)


class Iteration(Protocol):
    """What `converge` drives: a method, and how its error is measured."""

    async def measure(self) -> tuple[Vector, Vector]:
        """This node's contribution to the sums and the maxima from which `judge` finds the
        error."""

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        """The error now, and about the least error that float64 would allow."""

    def answer(self) -> Sequence[Part]:
        """This node's parts of the answer, as it was when measured."""

    async def advance(self) -> None:
        """Work up to the next checkpoint."""


async def converge(
    tree: Tree,
    outcome: Outcome,
    iteration: Iteration,
    tol: float,
    bound_of_answer: Callable[[], Awaitable[float]] | None = None,
) -> Ending:
    """Iterate until the members agree on "converged" or "stalled".

    `bound_of_answer` is for an answer that loses digits as it is made from the iterate. It gives
    the bound that is reported, and held to `tol`. Progress is still judged by the iterate's own.
    """
    net, checkpoints = tree.net, Checkpoints(tree, outcome)
    # The parts that the phase before this one found stay in every answer.
    earlier = outcome.answers[-1] if outcome.answers else Answer(net.phase, 0, inf)
    best = milestone = inf
    count = milestone_count = 0
    while True:
        behind_s = net.pace.behind_s(net.now)
        sums, maxima = await iteration.measure()
        bound, floor = iteration.judge(*await checkpoints.agree(sums, maxima, behind_s))
        shown = await bound_of_answer() if bound_of_answer else bound
        checkpoints.record(shown, net.pace.horizon)
        count += 1
        if bound < best or shown <= tol:
            best = bound
            answer = replace(earlier, phase=net.phase, checkpoint=outcome.checkpoints, bound=shown)
            outcome.answers.append(answer.with_parts(*iteration.answer()))
        if bound < 0.9 * milestone:
            milestone, milestone_count = bound, count
        if shown <= tol:
            return "converged"
        if bound <= tol / 2:  # the rest is lost in making the answer, and no iterate mends that
            return "stalled"
        stuck = count - milestone_count >= max(PATIENCE, count / 4)
        if tree.n == 1 or (stuck and best <= floor * (NEAR_FLOOR if floor > tol else AT_FLOOR)):
            return "stalled"
        checkpoints.resume()
        await net.directly(iteration.advance())
