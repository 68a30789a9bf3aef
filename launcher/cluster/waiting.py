"""Carrying out a schedule of faults, and waiting for the answer."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf

from ...inputs.errors import InputError
from ..backends.outages import Outage
from ..model.errors import ClusterError
from ..model.faults import Fault
from ..results.fields import CutShort
from .eta import Eta
from .interruption import Interruption
from .keeping.saving import Conclusion
from .knowledge.cluster_events import landed_on_working_nodes
from .knowledge.snapshot import Snapshot
from .operating.operator import Operator
from .progress import Display

STEP_S = 0.1
LOOK_S = 0.1
"""Between looks at the outlook, in the user's time."""
LOOKING_SHARE, LONGEST_LOOK_S = 0.01, 4.0
"""A look goes over all nodes. Where they are many, looks thin out to this share of the time."""
LAST_CHANCE_S = 1.5
"""Once a scheduler is ending the nodes, the time in which they can still show a finished answer."""
INTERIM_S, INTERIM_SHARE = 10.0, 0.05
"""A launcher that may be killed without warning saves the best answer so far this often, unless
that would take more than this share of the time."""
INTERIM_NOTICE = "this answer was saved while the run was still going on."
IDLE_CHAOS_NOTICE = (
    "no fault of --chaos landed on working nodes: they had finished each time. "
    "`ohmesh drill` draws faults in the middle of their work."
)


def wait_for_answer(
    operator: Operator,
    timeout_s: float | None,
    schedule: Sequence[Fault] = (),
    *,
    probe: bool,
    display: Display,
    interruption: Interruption,
    are_ending: bool = False,
    effort_limit_s: float | None = None,
    is_chaos: bool = False,
) -> Conclusion:
    """Carry out the schedule and wait for the answer.

    With `probe`, every link must first prove that it still works. If the nodes `are_ending` after
    this answer and may still record rows, they are halted. The last two keywords are as in Run.
    """
    mutex = operator.folder.mutex
    clock, runtime = operator.runtime.clock, operator.runtime
    deadline = clock.wall_s() + (inf if timeout_s is None else timeout_s)

    def is_wanted() -> bool:
        return not interruption.asked and clock.wall_s() <= deadline

    with mutex, runtime.patience.only_while(is_wanted):
        wait = _Wait(operator, schedule, probe, display)
    interruption.sigterm_may_repeat = runtime.is_preemptible
    deadline = clock.wall_s() + (inf if timeout_s is None else timeout_s)
    snapshot, ends_at = None, inf
    cut_short: CutShort | None = None
    outage: Outage | None = None
    try:
        while snapshot is None:
            try:
                with runtime.patience.only_while(is_wanted):
                    snapshot = wait.step()
            except Outage as error:
                outage = error
            except KeyboardInterrupt:  # from a signal handler of the user's own
                if interruption.asked:
                    raise
                interruption.asked = True
            if runtime.is_ending():
                ends_at = min(ends_at, clock.wall_s() + LAST_CHANCE_S)
            stopped = interruption.asked or clock.wall_s() > ends_at
            spent = effort_limit_s is not None and wait.effort_since_fault_s() > effort_limit_s
            if snapshot is None and (stopped or spent or outage or clock.wall_s() > deadline):
                cut_short = "interrupted" if stopped else "timeout"
                with mutex, runtime.patience.only_while(lambda: False):
                    snapshot = wait.best_so_far()
            elif snapshot is None and runtime.is_preemptible and wait.until_next_fault_s() > 1:
                wait.save_interim_if_due()
    finally:
        display.clear()
    if kept := wait.interim_in_place_of(snapshot):
        snapshot, cut_short = kept, "interrupted"
    advice = list(wait.eta.advice) if cut_short else []
    if cut_short and runtime.patience.outage:
        advice.append(f"{runtime.patience.outage}.")
    with mutex:
        if are_ending and operator.view.working and operator.may_record():
            with suppress(ClusterError), runtime.patience.at_most(0):
                operator.take_last_reports(set(snapshot.view.reports), are_ending)
        faults = snapshot.view.faults
        if is_chaos and faults and not landed_on_working_nodes(faults, operator.history.events()):
            advice.append(IDLE_CHAOS_NOTICE)
        return Conclusion(operator, snapshot, schedule, cut_short, advice)


class _Wait:
    """One wait for an answer, taken a step at a time."""

    def __init__(
        self, operator: Operator, schedule: Sequence[Fault], probe: bool, display: Display
    ) -> None:
        self._operator, self._schedule, self._display = operator, schedule, display
        self._monitor, self._clock = operator.monitor, operator.runtime.clock
        self._fault_revision = operator.catch_up()
        if probe:
            self._monitor.probe()
        self._monitor.restart()  # only now: a back end may be slow to reach its first node
        self.eta = Eta(operator.plan, self._monitor, operator.runtime, display.way_out)
        self._began = operator.history.solving_since() or self._clock.now()
        self._pending = list(reversed(schedule))
        self._awaited: set[str] = set()
        self._look_at = 0.0
        self._effort_at_fault_s = self._clock.effort_s()
        self._interim: Snapshot | None = None
        self._interim_at = self._clock.wall_s() + INTERIM_S

    def step(self) -> Snapshot | None:
        with self._operator.folder.mutex:
            snapshot = self._look_for_answer()
            if snapshot is None and self._clock.wall_s() >= self._look_at:
                self._show_eta()
        # They may come from another terminal, or from a thread, which gets its turn here.
        return None if self._learn_of_faults() else snapshot

    def _look_for_answer(self) -> Snapshot | None:
        monitor, pending = self._monitor, self._pending
        while pending and self.until_next_fault_s() <= 0:
            fault = pending.pop()
            with suppress(InputError):  # its node was killed from outside meanwhile
                self._operator.carry_out(fault, scheduled=True)
            self._learn_of_faults()
        step_s = self._clock.stride_s(STEP_S, inf)
        monitor.step(min(step_s, self.until_next_fault_s() + 1e-6))
        starting = monitor.view.starting
        if self._awaited - starting:  # only now can its links be waited for
            monitor.restart()
        self._awaited = starting.difference(monitor.view.reports)
        if self._awaited:
            return None
        return monitor.failure() if pending else monitor.final()

    def _show_eta(self) -> None:
        began = self._clock.wall_s()
        for text in self.eta.look(faults_to_come=bool(self._pending)):
            self._display.advise(text)
        self._display.update(self.eta)
        spent_s = self._clock.wall_s() - began
        self._look_at = began + min(max(LOOK_S, spent_s / LOOKING_SHARE), LONGEST_LOOK_S)

    def best_so_far(self) -> Snapshot:
        try:
            snapshot = self._monitor.best_so_far()
        except Outage:  # nobody can be asked, so all that is known is their last reports
            known = self._operator.view
            last = {node: known.reports[node] for node in known.running if node in known.reports}
            snapshot = Snapshot(known.with_only(last, known.states), {}, [])
        if not self._learn_of_faults():
            return snapshot
        view = self._operator.view.with_only(snapshot.view.reports, snapshot.view.states)
        return replace(snapshot, view=view, answers={})

    def save_interim_if_due(self) -> None:
        operator, began = self._operator, self._clock.wall_s()
        with operator.folder.mutex:
            if began < self._interim_at or not operator.view.agree_on(self._monitor.live()):
                return
            if (best := self.best_so_far()).answers:
                self._interim = best
                with suppress(ClusterError):  # the last save will say that the disk is full
                    advice = [INTERIM_NOTICE]
                    Conclusion(operator, best, self._schedule, "interrupted", advice).save()
        now = self._clock.wall_s()
        self._interim_at = now + max(INTERIM_S, (now - began) / INTERIM_SHARE)

    def interim_in_place_of(self, last: Snapshot) -> Snapshot | None:
        """The answer that was kept, if the nodes were ended before they could give a later one."""
        kept = self._interim
        if kept is None or last.answers or len(kept.view.faults) != len(last.view.faults):
            return None
        return kept if self._operator.runtime.is_ending() or not last.view.reports else None

    def effort_since_fault_s(self) -> float:
        """The effort since the schedule's last fault; none until that has come."""
        return 0.0 if self._pending else self._clock.effort_s() - self._effort_at_fault_s

    def until_next_fault_s(self) -> float:
        due = self._began + self._pending[-1].seconds if self._pending else inf
        return due - self._clock.now()

    def _learn_of_faults(self) -> bool:
        if (revision := self._operator.catch_up()) == self._fault_revision:
            return False
        self._fault_revision = revision
        with self._operator.folder.mutex:
            self._monitor.restart()
        self.eta.fault_happened()
        self._effort_at_fault_s = self._clock.effort_s()
        return True
