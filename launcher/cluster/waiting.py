"""Carrying out a schedule of faults, and waiting for the answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf

from ...topologies import InputError
from ..model.fault_state import Fault
from ..model.stored_state import STATE
from ..results.fields import CutShort
from ..results.result import Result
from .eta import Eta
from .interruption import Interruption
from .make_result import make_result
from .operator import Operator
from .progress import Display
from .result_files import RESULT_FILES, result_files
from .snapshot import Snapshot

STEP_S = 0.1
LOOK_S = 0.1
"""Between looks at the outlook, in the user's time."""


def wait_for_answer(
    operator: Operator,
    timeout_s: float | None,
    schedule: Sequence[Fault] = (),
    *,
    probe: bool,
    display: Display,
    interruption: Interruption,
) -> tuple[Result, Callable[[], None]]:
    """Carry out the schedule and wait for the answer. Returns it, and a way to save it.

    With `probe`, every link must first prove that it still works.
    """
    mutex = operator.folder.mutex
    with mutex:
        wait = _Wait(operator, schedule, probe, display)
    clock = operator.backend.clock
    deadline = clock.wall_s() + (inf if timeout_s is None else timeout_s)
    snapshot = None
    cut_short: CutShort | None = None
    try:
        while snapshot is None:
            try:
                snapshot = wait.step()
            except KeyboardInterrupt:  # from a signal handler of the user's own
                if interruption.asked:
                    raise
                interruption.asked = True
            if snapshot is None and (interruption.asked or clock.wall_s() > deadline):
                cut_short = "interrupted" if interruption.asked else "timeout"
                with mutex:
                    snapshot = wait.best_so_far()
    finally:
        display.clear()
    advice = wait.eta.advice if cut_short else []
    with mutex:
        return _conclude(operator, snapshot, schedule, cut_short, advice)


class _Wait:
    """One wait for an answer, taken a step at a time."""

    def __init__(
        self, operator: Operator, schedule: Sequence[Fault], probe: bool, display: Display
    ) -> None:
        self._operator, self._display = operator, display
        self._monitor, self._clock = operator.monitor, operator.backend.clock
        self._fault_revision = operator.catch_up()
        if probe:
            self._monitor.probe()
        self._monitor.restart()  # only now: a back end may be slow to reach its first node
        self.eta = Eta(operator.plan, self._monitor, self._clock, display.way_out)
        self._began = operator.history.solving_since() or self._clock.now()
        self._pending = list(reversed(schedule))
        self._awaited: set[str] = set()
        self._look_at = 0.0

    def step(self) -> Snapshot | None:
        with self._operator.folder.mutex:
            snapshot = self._look_for_answer()
            if snapshot is None and self._clock.wall_s() >= self._look_at:
                self._show_eta()
        # They may come from another terminal, or from a thread, which gets its turn here.
        return None if self._learn_of_faults() else snapshot

    def _look_for_answer(self) -> Snapshot | None:
        monitor, pending = self._monitor, self._pending
        while pending and self._until_next_fault_s() <= 0:
            fault = pending.pop()
            with suppress(InputError):  # its node was killed from outside meanwhile
                self._operator.carry_out(fault, scheduled=True)
            self._learn_of_faults()
        step_s = self._clock.stride_s(STEP_S, inf)
        monitor.step(min(step_s, self._until_next_fault_s() + 1e-6))
        starting = {v for v, where in monitor.view.states.items() if where.state == "starting"}
        if self._awaited - starting:  # only now can its links be waited for
            monitor.restart()
        self._awaited = starting.difference(monitor.view.reports)
        if self._awaited:
            return None
        return monitor.failure() if pending else monitor.final()

    def _show_eta(self) -> None:
        self._look_at = self._clock.wall_s() + LOOK_S
        for text in self.eta.look(faults_to_come=bool(self._pending)):
            self._display.advise(text)
        self._display.update(self.eta)

    def best_so_far(self) -> Snapshot:
        snapshot = self._monitor.best_so_far()
        if not self._learn_of_faults():
            return snapshot
        view = self._operator.view.with_only(snapshot.view.reports, snapshot.view.states)
        return replace(snapshot, view=view, answers={})

    def _until_next_fault_s(self) -> float:
        due = self._began + self._pending[-1].seconds if self._pending else inf
        return due - self._clock.now()

    def _learn_of_faults(self) -> bool:
        if (revision := self._operator.catch_up()) == self._fault_revision:
            return False
        self._fault_revision = revision
        with self._operator.folder.mutex:
            self._monitor.restart()
        self.eta.fault_happened()
        return True


def _conclude(
    operator: Operator,
    snapshot: Snapshot,
    schedule: Sequence[Fault],
    cut_short: CutShort | None,
    advice: Sequence[str],
) -> tuple[Result, Callable[[], None]]:
    now = operator.backend.clock.now()
    result = make_result(
        operator.plan,
        operator.backend_name,
        snapshot,
        operator.history,
        cut_short=cut_short,
        advice=advice,
        launched_at=operator.folder.read(STATE).get("launched_at", inf),
        now=now,
    )

    def save() -> None:
        if operator.folder.temporary:
            return
        origin = operator.backend.clock.unix_origin
        with operator.folder.mutex:
            files = result_files(
                operator.plan, result, snapshot, operator.history, schedule, origin
            )
        operator.folder.save(files, RESULT_FILES)
        with operator.folder.editing(STATE) as state:
            state["saved_after_faults"] = len(snapshot.view.faults)

    return result, save
