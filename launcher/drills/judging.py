"""One run of a drill, and the verdict on it. All of this happens in a worker process.

The undisturbed runs are always simulated, since a seed gives the same bits on every back end, or
else only what timing changes. They are made for each component by itself, which knows nothing of
the others, and kept for later runs.
"""

from __future__ import annotations

import hashlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Literal, NamedTuple

from ...agents.protocol.settings import HOUR_S
from ...topologies import Graph
from ..backends import SIMULATOR, has_virtual_time
from ..cluster.cluster_events import landed_on_working_nodes
from ..cluster.progress import Display
from ..cluster.run import Run
from ..jobs.base import Outputs
from ..jobs.registry import JOBS, presentation_of
from ..model.fault_state import FaultState
from ..model.plan import Plan
from ..results.result import Result, fields_of
from ..text.formatting import counted, listed
from . import workers
from .agreement import MARGIN, Gap, Sample, Undisturbed, names_in, shown
from .calibration import Comparability

FIRST_PATIENCE = 8
PATIENCE = 25
"""After its last fault, a run gets the first of these times an undisturbed run's effort. If that is
not enough it gets the second, times the effort on the graph that is left, if that is more."""
SLOWEST_GRAPH = 100
"""How many times the whole graph's effort an undisturbed run on what is left may take."""
MOST_SAMPLES = 16
EARLY = 1000
"""How much looser the tolerance is of the run that stops early."""
JITTER_S = 1e-3
"""An algorithm that may depend on timing has this much more in each undisturbed run, so that these
show what timing alone can do to its outputs."""
MOST_KEPT = 2000
_ENDED = ("converged", "finished")

Kind = Literal["fails", "never ends", "is stuck", "differs", "fails the check"]


class Finding(NamedTuple):
    """How a run went wrong. Shrinking keeps to one kind."""

    kind: Kind
    reason: str


class Performance(NamedTuple):
    """A run that has been made."""

    result: Result
    effort_s: float
    wall_s: float
    mid_run: bool


class Yardstick(NamedTuple):
    """What the undisturbed runs on the whole graph have shown, and what the user has asked for."""

    effort_s: float
    """On the drill's back end."""
    simulated_effort_s: float
    outputs: Comparability | None
    """None if the user's check is to judge them."""
    within: float | None


class Verdict(NamedTuple):
    """What became of one run."""

    finding: Finding | None
    mid_run: bool = False
    faults_carried_out: int | None = None
    """If the run failed before the last of them."""
    undecided: str = ""
    """Why there is no telling whether it is right, to follow "could not be judged, as"."""
    result: Result | None = None
    """For the user's check."""
    tolerated: Mapping[str, float] = {}
    """By output, a difference that has passed, though the whole graph allows less."""


class _Silence(Display):
    def advise(self, text: str) -> None:
        pass


def perform(run: Run) -> Performance:
    began, display = time.monotonic(), _Silence()
    operator = run.launch(display)
    result = run.finish(operator, display, workers.INTERRUPTION)
    mid_run = landed_on_working_nodes(operator.view.faults, operator.history.events())
    return Performance(result, operator.backend.clock.effort_s(), time.monotonic() - began, mid_run)


def undisturbed(plan: Plan, index: int | None, effort_limit_s: float | None = None) -> Run:
    """The simulated run with the index-th seed after the plan's; or for None, the one that stops
    early."""
    settings = replace(plan.settings, seed=plan.settings.seed + (index or 0))
    if index and JOBS[settings.job].may_depend_on_timing(plan):
        settings = replace(settings, jitter_s=min(settings.jitter_s + index * JITTER_S, HOUR_S))
    if index is None:
        settings = replace(settings, tol=max(min(EARLY * settings.tol, 0.5), settings.tol))
    plan = replace(plan, settings=settings)
    return Run(plan, SIMULATOR, None, False, None, [], effort_limit_s=effort_limit_s)


def no_samples(plan: Plan) -> Undisturbed:
    return Undisturbed(plan.settings.tol, JOBS[plan.settings.job].presentation.measure.by_user)


def sample_of(result: Result) -> Sample:
    fields = fields_of(result)
    return Sample(JOBS[result.job].outputs(result), presentation_of(fields).measure.of(fields))


def is_converging(result: Result) -> bool:
    """Whether a run that was cut short had still been lowering its error."""
    errors = [row["error"] for row in result.history if row["error"] is not None]
    half = len(errors) // 2
    return bool(half) and min(errors[half:]) < 0.95 * min(errors[:half])


def judge(run: Run, yardstick: Yardstick) -> Verdict:
    """Make a run, and say whether it ended, and with the right outputs."""
    components = [_component(run.plan, part, yardstick) for part in _left_by(run)]
    done = perform(_limited(run, FIRST_PATIENCE * yardstick.effort_s))
    if done.result.status == "timeout":
        firsts = [each.run(0) for each in components]
        if slow := next((first for first in firsts if first.status == "timeout"), None):
            if slow.is_converging:
                return Verdict(None, done.mid_run, undecided="the graph that was left is too slow")
            reason = f"it does not end. Nor does an undisturbed run on {slow.where}"
            return Verdict(Finding("never ends", reason), done.mid_run)
        slower = max(1.0, sum(first.effort_s for first in firsts) / yardstick.simulated_effort_s)
        done = perform(_limited(run, PATIENCE * slower * yardstick.effort_s))
    result, verdict = done.result, Verdict(None, done.mid_run)
    if result.status == "timeout":
        return verdict._replace(finding=Finding("never ends", _endless(result)))
    if finding := failure_of(result):
        if _is_unsolvable(result, components):
            why = f"the problem that was left has no answer ({finding.reason})"
            return verdict._replace(undecided=why)
        return verdict._replace(finding=finding, faults_carried_out=len(result.faults))
    if yardstick.outputs is None:
        return verdict._replace(result=result)
    outputs = sample_of(result).outputs
    for component in components:
        if component.run(0).sample is None:
            verdict = verdict._replace(
                undecided="the graph that was left has no undisturbed answer"
            )
        elif (verdict := component.compare(outputs, verdict)).finding:
            break
    return verdict


def _limited(run: Run, effort_s: float) -> Run:
    """The run with this much effort after its last fault, and enough to wait out a silent one."""
    graph, settings = run.plan.graph, run.plan.settings
    waiting_s = 10 + 4 * settings.link_timeout_s
    if has_virtual_time(run.backend):  # where waiting costs only heartbeats
        waiting_s = 0.05 + 0.002 * (len(graph.nodes) + len(graph.edges))
    return replace(run, timeout_s=None, effort_limit_s=effort_s + waiting_s, force=True)


def failure_of(result: Result) -> Finding | None:
    """What is wrong with a run, whatever its outputs."""
    if result.status not in _ENDED:
        return Finding("fails", result.reason or f"it ends as {result.status}")
    if result.unplanned_losses:
        return Finding("fails", "it lost nodes or links that no fault took away")
    return None


def _is_unsolvable(result: Result, components: list[_Component]) -> bool:
    """Whether a built-in job ends in the same way with no fault, as when the rows that are left
    have no optimum. For a user's algorithm, that is no excuse."""
    if JOBS[result.job].presentation.measure.by_user or result.status in _ENDED:
        return False
    return any(each.run(0).status == result.status for each in components)


def _endless(result: Result) -> str:
    errors = [row["error"] for row in result.history if row["error"] is not None]
    last = f", and its error is at {errors[-1]:.3g}" if errors else ""
    return (
        f"it does not end. Since its last fault it has worked {PATIENCE} times as long as an "
        f"undisturbed run{last}"
    )


def _left_by(run: Run) -> Iterator[Graph]:
    """The components of the graph that a run's faults leave."""
    live = FaultState.after(run.schedule).live_graph(run.plan.graph)
    for members in map(set, live.components()):
        edges = tuple(edge for edge in live.edges if edge.u in members)
        yield replace(live, nodes=tuple(v for v in live.nodes if v in members), edges=edges)


class _Reference(NamedTuple):
    """An undisturbed run on one component."""

    status: str
    effort_s: float
    is_converging: bool
    sample: Sample | None
    where: str


@dataclass
class _Component:
    """One component that faults have left, and the undisturbed runs on it. They are made as they
    are needed, but no verdict depends on how many there are already."""

    plan: Plan
    yardstick: Yardstick
    runs: dict[int | None, _Reference]

    def run(self, index: int | None) -> _Reference:
        if index not in self.runs:
            effort_s = SLOWEST_GRAPH * self.yardstick.simulated_effort_s
            done = perform(_limited(undisturbed(self.plan, index), effort_s))
            result, nodes = done.result, self.plan.graph.nodes
            sample = sample_of(result) if result.status in _ENDED else None
            where = f"node {nodes[0]!r} alone" if len(nodes) == 1 else f"the nodes {listed(nodes)}"
            self.runs[index] = _Reference(
                result.status, done.effort_s, is_converging(result), sample, where
            )
        return self.runs[index]

    def compare(self, outputs: Outputs, verdict: Verdict) -> Verdict:
        """The verdict so far, with what this component's outputs add to it."""
        known, within = no_samples(self.plan), self.yardstick.within
        outputs = {node: outputs[node] for node in self.plan.graph.nodes}
        doubted: list[str] | None = None
        for index in (0, *[None] * (within is None), *range(1, MOST_SAMPLES)):
            if (sample := self.run(index).sample) is None:
                continue
            if index is None:
                known.early = sample
            else:
                known.samples.append(sample)
            if doubted is None:
                doubted = [
                    k for k in names_in(sample.outputs, outputs) if k not in self._outputs.noisy
                ]
            for name in list(doubted):
                if (size := known.nearest(name, outputs).size) <= self._allowed(name, known):
                    doubted.remove(name)
                    verdict = self._tolerating(verdict, name, size, known)
            if not doubted:
                return verdict
        assert doubted
        name = doubted[0]
        reason = _in_words(
            name, known.nearest(name, outputs), self._allowed(name, known), len(doubted)
        )
        return Verdict(Finding("differs", reason), verdict.mid_run)

    def _tolerating(self, verdict: Verdict, name: str, size: float, known: Undisturbed) -> Verdict:
        """Keep account of a difference that passes here, and would not on the whole graph."""
        if size <= max(self._outputs.allowances.get(name, 0.0), verdict.tolerated.get(name, 0.0)):
            return verdict
        if known.is_random(name):
            why = f"{name!r} changes with the seed on the graph that was left"
            return verdict._replace(undecided=why)
        return verdict._replace(tolerated={**verdict.tolerated, name: size})

    @property
    def _outputs(self) -> Comparability:
        return self.yardstick.outputs or Comparability()

    def _allowed(self, name: str, known: Undisturbed) -> float:
        if (within := self.yardstick.within) is None:
            return max(known.allowance(name), self._outputs.least_allowances.get(name, 0.0))
        spread = known.spread(name).size
        return within if spread <= within else MARGIN * spread


_RUNS: dict[bytes, dict[int | None, _Reference]] = {}
"""The undisturbed runs that this worker has made, by a digest of their graph and inputs."""


def _component(whole: Plan, graph: Graph, yardstick: Yardstick) -> _Component:
    inputs = {node: whole.inputs[node] for node in graph.nodes if node in whole.inputs}
    plan = replace(whole, graph=graph, inputs=inputs, settings=replace(whole.settings, seed=0))
    key = hashlib.sha256(repr((graph.nodes, graph.edges, inputs, plan.settings)).encode()).digest()
    if len(_RUNS) > MOST_KEPT:
        _RUNS.clear()
    return _Component(plan, yardstick, _RUNS.setdefault(key, {}))


def _in_words(name: str, gap: Gap, allowed: float, differing: int) -> str:
    by = f" (off by {gap.size:.3g}; {allowed:.2g} is allowed)" if gap.size < inf else ""
    more = f". {counted(differing - 1, 'more output')} differed too" * (differing > 1)
    return (
        f"at node {gap.node!r}, {name}{gap.entry} is {shown(gap.found)}, but {shown(gap.expected)} "
        f"in an undisturbed run on the graph that is left{by}{more}"
    )
