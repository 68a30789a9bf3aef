"""Making one run of a drill, in a worker process, and the variants of a run that it compares.

The undisturbed runs are always simulated, since a seed gives the same bits on every back end, or
else only what timing changes.
"""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from ...agents.protocol.settings import HOUR_S
from ..backends import SIMULATOR, has_virtual_time
from ..cluster import workers
from ..cluster.knowledge.cluster_events import landed_on_working_nodes
from ..cluster.progress import Display
from ..cluster.run import Run
from ..jobs.registry import JOBS
from ..model.faults import Fault, Link
from ..model.plan import Plan
from ..results.result import Result
from .entries import Key, Sample, as_value

ENDED = ("converged", "finished")
PATIENCE = 8
"""A run that should take about as long as another gets this many times its effort."""
TIGHTER = 1e-3
"""A tighter run goes on until its error is this share of the one at which the last has stopped."""
JITTER_S = 1e-3
"""An algorithm that may depend on timing has this much more in each undisturbed run, so that these
show what timing alone can do to its outputs."""


class Performance(NamedTuple):
    """A run that has been made."""

    result: Result
    sample: Sample
    effort_s: float
    wall_s: float
    landed: list[bool]
    """For each fault that was carried out, whether it found nodes at work."""

    @property
    def has_ended(self) -> bool:
        return self.result.status in ENDED

    @property
    def solve_s(self) -> float:
        return max(float(self.result.seconds["solve"]), 1e-3)

    def errors(self, nodes: Collection[str] | None = None) -> list[float]:
        """The errors at its checkpoints, or at those of the component that has these nodes."""
        rows = (row for row in self.result.history if nodes is None or row["root"] in nodes)
        return [row["error"] for row in rows if row["error"] is not None]

    def is_converging(self) -> bool:
        """Whether a run that was cut short had still been lowering its error."""
        errors = self.errors()
        half = len(errors) // 2
        return bool(half) and min(errors[half:]) < 0.95 * min(errors[:half])

    def stopped_at(self, nodes: Collection[str] | None = None) -> float | None:
        """The last error that was within the tolerance, other than 0. Only a tolerance below it is
        sure to make the run go on."""
        within = (e for e in reversed(self.errors(nodes)) if 0 < e <= self.result.tol)
        return next(within, None)

    def tighter_tol(self, nodes: Collection[str] | None = None, share: float = TIGHTER) -> float:
        tol = share * (self.stopped_at(nodes) or self.result.tol)
        return max(float(f"{tol:.0e}"), 1e-300)  # of one digit, as the user may be shown it

    def left_over(self, nodes: Collection[str]) -> set[Key]:
        """The outputs of one component that are from before its last epoch."""
        given = getattr(self.result, "output_epochs", None) or {}
        epochs = {Key(node, name): k for node in nodes for name, k in given.get(node, {}).items()}
        rows = (row["epoch"] for row in self.result.history if row["root"] in nodes)
        last = max(rows, default=0)
        return {key for key, epoch in epochs.items() if epoch < last}

    def outputs_like(self, other: Sample) -> Sample | None:
        """Its outputs, if it has all that the other has. A tolerance may be out of reach, so a run
        that stalled or was cut short counts too, with what it had by then."""
        is_whole = self.result.status != "failed" and other.keys() <= self.sample.keys()
        return self.sample if is_whole else None


def perform(run: Run, names: Collection[str] | None = None) -> Performance:
    """Make a run. Its sample has the outputs of these names, or all."""
    began, display = time.monotonic(), Display()
    operator = run.launch(display)
    result = run.finish(operator, display, workers.INTERRUPTION)
    events = operator.history.events()
    landed = [landed_on_working_nodes([fault], events) for fault in operator.view.faults]
    effort_s, wall_s = operator.runtime.clock.effort_s(), time.monotonic() - began
    return Performance(result, _sample(result, names), effort_s, wall_s, landed)


def _sample(result: Result, names: Collection[str] | None) -> Sample:
    if result.status == "failed":
        return Sample()
    return Sample(
        (Key(node, name), as_value(output))
        for node, own in JOBS[result.job].outputs(result).items()
        for name, output in own.items()
        if names is None or name in names
    )


def undisturbed(plan: Plan, index: int = 0) -> Run:
    """The simulated run with the index-th seed after the plan's."""
    settings = replace(plan.settings, seed=plan.settings.seed + index)
    if index and JOBS[settings.job].may_depend_on_timing(plan):
        jitter_s = settings.jitter_s + (1 + (index - 1) % 15) * JITTER_S
        settings = replace(settings, jitter_s=min(jitter_s, HOUR_S))
    return Run(replace(plan, settings=settings), SIMULATOR, None, False, None, [])


def with_tol(run: Run, tol: float) -> Run:
    return replace(run, plan=replace(run.plan, settings=replace(run.plan.settings, tol=tol)))


def repeated(plan: Plan, solve_s: float, times: int) -> Run:
    """The undisturbed run, with so many more epochs. Each begins when the last is long over, and on
    the same graph, as an edge is given the weight that it has."""
    ends = plan.graph.edges[0].u, plan.graph.edges[0].v
    schedule: list[Fault] = [Link(3 * solve_s * (k + 1), ends) for k in range(times)]
    return replace(undisturbed(plan), schedule=schedule)


def limited(run: Run, effort_s: float) -> Run:
    """The run with this much effort after its last fault, and enough to wait out a silent one."""
    graph, settings = run.plan.graph, run.plan.settings
    waiting_s = 10 + 4 * settings.link_timeout_s
    if has_virtual_time(run.backend):  # where waiting costs only the operator's requests
        waiting_s = 0.05 + 0.002 * (len(graph.nodes) + len(graph.edges))
    return replace(run, timeout_s=None, effort_limit_s=effort_s + waiting_s, force=True)


def is_by_user(plan: Plan) -> bool:
    """Whether the error is a user's own measure, and not a built-in job's certified one."""
    return JOBS[plan.settings.job].presentation.measure.by_user
