"""The loop that every job runs: measure, agree, stop or go on."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import inf
from typing import Any, Protocol

import numpy as np

from .tree import Tree
from .wire import Vector

NEAR_FLOOR = 1e3
"""If the tolerance is below the rounding floor, a bound within this factor of the floor that
stops falling has stalled. Farther away it is only slow: Kaczmarz can sit on a plateau for hours."""
AT_FLOOR = 4
"""The same, if float64 would allow the tolerance."""
PATIENCE = 8
"""Checkpoints without progress that make a stall, or a quarter of all so far if that is more."""
UNKNOWN = 1e30
"""An error of this or more says only that the members cannot tell yet."""


class JobError(Exception):
    """The job cannot succeed, and every member of the component has concluded so."""


class Job(Protocol):
    """Made once in a node's life, and run once in each epoch. It may be dropped at any await."""

    first_phase: str
    """The phase that an epoch opens with. The last phase has the job's own name."""

    async def run(self, tree: Tree, outcome: Outcome) -> str:
        """Work until the members agree on a status."""


class Iteration(Protocol):
    async def measure(self) -> tuple[Vector, Vector]:
        """This node's part of the sums and of the maxima that the verdict needs."""

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        """The error now, and about the least error that float64 would allow."""

    def answer(self) -> dict[str, Any]:
        """This node's part of the answer, as it was when measured."""

    async def advance(self) -> None:
        """Work up to the next checkpoint."""


@dataclass
class Outcome:
    """How far one epoch has come."""

    status: str = "solving"
    reason: str = ""
    alone: bool = False
    """Whether this node has failed without the other members, who would wait for ever."""
    members: list[str] = field(default_factory=list)
    checkpoints: int = 0
    answers: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=3))
    """The best answers, the very best last. Members learn a verdict at different moments, so
    a few are kept, among which the operator finds one that all have."""


async def converge(tree: Tree, outcome: Outcome, iteration: Iteration, tol: float) -> str:
    """Iterate until the members agree on "converged" or "stalled"."""
    net = tree.net
    earlier = outcome.answers[-1] if outcome.answers else {}  # from the phase before this one
    best = milestone = inf
    count = milestone_count = 0
    while True:
        behind_s = net.pace.behind_s(net.now)
        sums, maxima = await iteration.measure()
        net.told = net.sent + len(tree.children) + (tree.parent is not None)  # with this sum's
        sums, maxima = await tree.combine(np.append(sums, net.told), np.append(maxima, behind_s))
        bound, floor = iteration.judge(sums[:-1], maxima[:-1])
        count += 1
        outcome.checkpoints += 1
        mark = {"phase": net.phase, "checkpoint": outcome.checkpoints, "bound": bound}
        if bound < best:
            best = bound
            outcome.answers.append(earlier | iteration.answer() | mark)
        if bound < 0.9 * milestone:
            milestone, milestone_count = bound, count
        if tree.parent is None:
            known = mark | {"bound": bound if bound < UNKNOWN else None}
            net.record("checkpoint", n=tree.n, tick=net.pace.horizon, sent=int(sums[-1]), **known)
        if bound <= tol:
            return "converged"
        stuck = count - milestone_count >= max(PATIENCE, count / 4)
        if tree.n == 1 or (stuck and best <= floor * (NEAR_FLOOR if floor > tol else AT_FLOOR)):
            return "stalled"
        net.pace.settle(net.now, float(maxima[-1]))
        await net.directly(iteration.advance())
