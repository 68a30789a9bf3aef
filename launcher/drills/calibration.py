"""What the undisturbed runs on the whole graph say: at which tolerance to drill, which outputs can
be judged, and how closely."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...agents.protocol.wire import Vector
from ..cluster.run import Run
from ..model.plan import Plan
from .agreement import MARGIN, Agreement
from .entries import (
    ROUNDING,
    Key,
    Mask,
    Sample,
    Value,
    fitted,
    gap,
    greatest_by_name,
    is_real,
    is_tiny,
    magnitude,
    over_nodes,
)
from .performing import PATIENCE, Performance, is_by_user, limited, repeated, undisturbed, with_tol

COARSE = 0.1
"""An entry cannot be judged if more than this share of its size must be allowed."""
LOOSEST = 0.99
WAY_LEFT = 1e-4
"""A run has come far enough if each entry has at most this share of its way left to go."""
VANISHED = 1e-3
"""An entry goes to 0 if the tighter run leaves less than this share of what the loosest does."""
HEADROOM = 100
"""A tolerance is taken only if a still tighter run ends, or gets this many times below it."""
MOST_STEPS = 5
SPARE_S = (0.5, 10.0)
"""More effort for a tighter run, since the one before it may have stopped at once. The second is
for one that has, and only if the first is too little for an error that is still falling."""

Perform = Callable[[Run], Performance | None]
"""Makes a run; or gives None, if that has hung or crashed."""


class Standard(NamedTuple):
    """How outputs are compared. It holds on any component too, since a small one may be solved so
    soon, or so exactly, that it shows nothing of this."""

    within: float | None
    allowances: Mapping[Key, Vector]
    scales: Mapping[Key, Vector]
    """The size of each entry, beside which its allowance must be small."""
    largest: float
    """The greatest number in any output."""
    tol_matters: bool
    epoch_steps: Mapping[str, float]
    """By output, how far a further epoch has been seen to bring it nearer to a limit."""
    unjudged: Mapping[str, str]
    """The outputs that cannot be judged, each with an example of why."""
    steady: Mapping[Key, Mask]
    """Those of their entries that can be."""

    def allowance(self, key: Key, like: Value) -> Vector:
        """For an output that has another shape here, every entry gets the least of the others."""
        own = self.allowances.get(key, np.zeros(()))
        return own if own.shape == like.shape else np.full(like.shape, own.min())

    def compared(self) -> dict[str, float]:
        """The outputs that are judged, each with the greatest allowance in any of its entries."""
        allowed = greatest_by_name((key.name, own) for key, own in self.allowances.items())
        return {name: most for name, most in allowed.items() if name not in self.unjudged}


class Calibration:
    """The runs, beyond those with other seeds, that a comparison of outputs needs."""

    def __init__(
        self, plan: Plan, first: Performance, within: float | None, perform: Perform
    ) -> None:
        """`first` is the plan's own undisturbed run."""
        self._plan, self._first, self._within, self._perform = plan, first, within, perform
        self._loosest = self._outputs(with_tol(undisturbed(plan), LOOSEST)) or first.sample
        self._tighter = self._after(first)

    def _outputs(self, run: Run) -> Sample | None:
        done = self._perform(limited(run, PATIENCE * self._first.effort_s))
        return done.sample if done and done.has_ended else None

    def _after(self, last: Performance) -> Performance | None:
        """The run with the next tighter tolerance, if it has given outputs."""
        run = with_tol(undisturbed(self._plan), last.tighter_tol())
        for spare_s in SPARE_S:
            done = self._perform(limited(run, PATIENCE * last.effort_s + spare_s))
            is_slow = done and done.result.status == "timeout" and done.is_converging()
            if not is_slow or differ(last.sample, self._loosest):
                break
        return done if done and done.outputs_like(last.sample) is not None else None

    def choose_tol(self) -> float:
        """The user's tolerance, or a lower one if a run stops there with much of its work undone.
        An absolute error on tiny values does that, and so does a relative one on a large offset."""
        for _ in range(MOST_STEPS if is_by_user(self._plan) and self._within is None else 0):
            tighter = self._tighter
            if not tighter or not tighter.has_ended or self._has_arrived(tighter.sample):
                break
            beyond = self._after(tighter)
            if not beyond or not (beyond.has_ended or _is_far_below(beyond, tighter.result.tol)):
                break
            self._first, self._tighter = tighter, beyond
            self._plan = with_tol(undisturbed(self._plan), tighter.result.tol).plan
        return self._plan.settings.tol

    def _has_arrived(self, goal: Sample) -> bool:
        """Whether the floats have nearly come all the way from where the loosest run stops."""
        now, largest = self._first.sample, goal.largest()
        keys = [key for key in now if is_real(goal[key])]
        way = over_nodes({key: gap(self._loosest[key], goal[key]) for key in keys})
        left = {key: gap(now[key], goal[key]) for key in keys}
        return all(
            ((left[key] <= WAY_LEFT * way[key]) | is_tiny(left[key], largest)).all() for key in keys
        )

    def standard(self, others: Iterable[Sample]) -> Standard:
        """`others` are of undisturbed runs with other seeds, at the tolerance that was chosen."""
        expected = self._first.sample
        agreement = Agreement(expected, self._within)
        for sample in others:
            agreement.add_seed(sample)
        tighter = self._tighter.sample if self._tighter else expected
        agreement.add_tighter(tighter)
        is_fixed = self._within is None and not differ(tighter, expected)
        later = further_epochs(self._plan, self._first, self._outputs) if is_fixed else ()
        if later:
            agreement.add_epochs(*later)
        alone = self._alone()
        largest = max(expected.largest(), alone.largest())
        scales = self._scales(agreement, tighter, alone)
        coarse = agreement.coarse(scales, largest, COARSE)
        for key, is_far in agreement.far_from_limit.items():
            coarse[key] = coarse[key] | (is_far & ~is_tiny(agreement.spread[key], largest))
        names = dict.fromkeys(key.name for key, mask in coarse.items() if mask.any())
        return Standard(
            within=self._within,
            allowances=self._allowances(agreement, tighter),
            scales=scales,
            largest=largest,
            tol_matters=differ(tighter, expected) or differ(self._loosest, expected),
            epoch_steps=self._epoch_steps(later) if is_fixed else {},
            unjudged={name: agreement.example(name, coarse) for name in names},
            # Chance may move a whole number to an entry that it has spared so far, as in a ballot.
            steady={key: ~coarse[key] for key in expected if is_real(expected[key])},
        )

    def _epoch_steps(self, later: Sequence[Sample]) -> dict[str, float]:
        """Symmetry may let the whole graph reach its limit in one epoch. If it has, the graph
        without its first node is tried."""
        first, whole = self._first, self._plan.graph
        edges = tuple(edge for edge in whole.edges if whole.nodes[0] not in (edge.u, edge.v))
        if not later and edges and is_by_user(self._plan):
            nodes = whole.nodes[1:]
            inputs = {node: own for node, own in self._plan.inputs.items() if node in nodes}
            plan = replace(
                self._plan, graph=replace(whole, nodes=nodes, edges=edges), inputs=inputs
            )
            done = self._perform(limited(undisturbed(plan), PATIENCE * first.effort_s))
            if done and done.has_ended:
                first, later = done, further_epochs(plan, done, self._outputs)
        agreement = Agreement(first.sample, None)
        if later:
            agreement.add_epochs(*later)
        steps = greatest_by_name((key.name, step) for key, step in agreement.spread.items())
        return {name: step for name, step in steps.items() if step}

    def _alone(self) -> Sample:
        """The outputs of nodes with no edges, which show the size of what an answer is made of."""
        graph = replace(self._plan.graph, edges=())
        run = undisturbed(replace(self._plan, graph=graph))
        return (self._outputs(run) if is_by_user(self._plan) else None) or Sample()

    def _scales(self, agreement: Agreement, tighter: Sample, alone: Sample) -> dict[Key, Vector]:
        """Each entry's size. One that may be 0, as a mean can, has the size that it has at a node
        alone. One that goes to 0 with the tolerance, as a residual does, can always be judged."""
        spreads = over_nodes(agreement.spread)
        loosest, now, last, lone = (
            over_nodes({key: magnitude(value) for key, value in sample.items()})
            for sample in (self._loosest, agreement.expected, tighter, alone)
        )
        scales = {}
        for key, size in over_nodes(agreement.size).items():
            may_be_zero = MARGIN * spreads[key] >= size
            scale = np.where(may_be_zero, np.maximum(size, fitted(lone, key, size)), size)
            began, was, ends = (fitted(each, key, size) for each in (loosest, now, last))
            vanishes = (ends < VANISHED * began) & (MARGIN * ends <= was)
            scales[key] = np.where(vanishes & is_real(agreement.expected[key]), inf, scale)
        return scales

    def _allowances(self, agreement: Agreement, tighter: Sample) -> dict[Key, Vector]:
        """What the runs show, and rounding. The first may have stopped well within the tolerance,
        and another may stop just at it, so the way that it had left is scaled up to that."""
        expected, tol = agreement.expected, self._plan.settings.tol
        allowances = {key: agreement.allowance(key) for key in expected}
        floats = [key for key in expected if is_real(expected[key]) and self._within is None]
        left = over_nodes({key: gap(tighter[key], expected[key]) for key in floats})
        overshoot = tol / (self._first.stopped_at() or tol)
        for key in floats:
            way = np.nan_to_num(gap(self._loosest[key], expected[key]), posinf=0.0)
            stopping = np.minimum(MARGIN * overshoot * left[key], WAY_LEFT * way)
            rounding = ROUNDING * agreement.size[key]
            allowances[key] = np.asarray(np.max([allowances[key], stopping, rounding], axis=0))
        return allowances


def _is_far_below(done: Performance, tol: float) -> bool:
    return HEADROOM * min(done.errors(), default=inf) <= tol


def differ(one: Sample, other: Sample) -> bool:
    return any(gap(one[key], other[key]).any() for key in {**one, **other})


def further_epochs(
    plan: Plan, first: Performance, outputs: Callable[[Run], Sample | None]
) -> Sequence[Sample]:
    """The outputs after a second and a third epoch; or nothing, if the second changes none."""
    if not plan.graph.edges:
        return ()
    second = outputs(repeated(plan, first.solve_s, 1))
    if second is None or not differ(second, first.sample):
        return ()
    third = outputs(repeated(plan, first.solve_s, 2))
    return () if third is None else (second, third)
