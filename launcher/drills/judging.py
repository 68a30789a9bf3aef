"""One run of a drill, and the verdict on it. All of this happens in a worker process."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from ..cluster.run import Run
from ..results.result import Result
from .calibration import Standard
from .comparing import ComponentCheck
from .components import Component, left_by
from .entries import greatest_by_name
from .performing import ENDED, PATIENCE, Performance, is_by_user, limited, perform

LAST_PATIENCE = 25
"""After its last fault, a run gets PATIENCE times an undisturbed run's effort. If that is too
little it gets this many times as much, or times the effort on the graph that is left, if more."""

Kind = Literal["fails", "never ends", "is stuck", "differs", "fails the check"]


class Finding(NamedTuple):
    """How a run went wrong. Shrinking keeps to one kind."""

    kind: Kind
    reason: str


class Baseline(NamedTuple):
    """What the undisturbed runs on the whole graph have shown, and what the user has asked for."""

    effort_s: float
    """On the drill's back end."""
    simulated_effort_s: float
    names: Collection[str] | None
    """The outputs to compare, if not all."""
    standard: Standard | None
    """None if the user's check is to judge the outputs."""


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
    unjudged: Mapping[str, str] = {}
    """The outputs that cannot be judged on the graph that is left, each with an example of why."""
    tolerated: Mapping[str, float] = {}
    """By output, the greatest difference that has passed."""


def judge(run: Run, baseline: Baseline) -> Verdict:
    """Make a run, and say whether it ended, and with the right outputs."""

    def components() -> Iterable[Component]:
        return left_by(run, baseline.names, baseline.simulated_effort_s)

    done = perform(limited(run, PATIENCE * baseline.effort_s), baseline.names)
    if done.result.status == "timeout":
        left = list(components())
        if slow := next((each for each in left if each.first.result.status == "timeout"), None):
            if slow.first.is_converging():
                why = "the graph that was left is too slow"
                return Verdict(None, any(done.landed), undecided=why)
            reason = f"it does not end. Nor does an undisturbed run on {slow}"
            return Verdict(Finding("never ends", reason), any(done.landed))
        slower = max(1.0, sum(each.first.effort_s for each in left) / baseline.simulated_effort_s)
        done = perform(limited(run, LAST_PATIENCE * slower * baseline.effort_s), baseline.names)
    result, verdict = done.result, Verdict(None, any(done.landed))
    if result.status == "timeout":
        return verdict._replace(finding=Finding("never ends", _endless(done)))
    if finding := failure_of(result):
        if not is_by_user(run.plan) and _is_unsolvable(result, components()):
            why = f"the problem that was left has no answer ({finding.reason})"
            return verdict._replace(undecided=why)
        return verdict._replace(finding=finding, faults_carried_out=len(result.faults))
    if baseline.standard is None:
        return verdict._replace(result=result)
    for component in components():
        if not component.first.has_ended:
            why = "the graph that was left has no undisturbed answer"
            verdict = verdict._replace(undecided=why)
            continue
        found = ComponentCheck(run, done, component, baseline.standard).judge()
        if found.difference:
            return Verdict(Finding("differs", found.difference), verdict.mid_run)
        verdict = verdict._replace(
            unjudged={**found.unjudged, **verdict.unjudged},
            tolerated=greatest_by_name([*verdict.tolerated.items(), *found.tolerated.items()]),
        )
    return verdict


def failure_of(result: Result) -> Finding | None:
    """What is wrong with a run, whatever its outputs."""
    if result.status not in ENDED:
        return Finding("fails", result.reason or f"it ends as {result.status}")
    if result.unplanned_losses:
        return Finding("fails", "it lost nodes or links that no fault took away")
    return None


def _is_unsolvable(result: Result, components: Iterable[Component]) -> bool:
    """Whether a built-in job ends in the same way with no fault, as when the rows that are left
    have no optimum. For a user's algorithm, that would be no excuse."""
    if result.status in ENDED:
        return False
    return any(each.first.result.status == result.status for each in components)


def _endless(done: Performance) -> str:
    errors = done.errors()
    last = f", and its error is at {errors[-1]:.3g}" if errors else ""
    return (
        f"it does not end. Since its last fault it has worked {LAST_PATIENCE} times as long as an "
        f"undisturbed run{last}"
    )
