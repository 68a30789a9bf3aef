"""Carrying out a schedule of faults, and waiting for the answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

from ...topologies import InputError
from ..model.faults import Fault, Injuries
from ..model.result import Result
from .make_result import make_result
from .monitor import Monitor, Snapshot
from .operator import Operator
from .result_files import RESULT_FILES, result_files

STEP_S = 0.1


def wait_for_answer(
    operator: Operator,
    timeout_s: float | None,
    schedule: Sequence[Fault] = (),
    *,
    probe: bool,
    on_step: Callable[[Monitor], bool] = lambda monitor: False,
) -> tuple[Result, Callable[[], None]]:
    """Carry out the schedule and wait for the answer. Returns it, and a way to save it.

    With `probe`, every link must first prove that it still works. `on_step` is called
    often, and returns True to interrupt.
    """
    monitor, backend = operator.monitor, operator.backend
    deadline = time.monotonic() + (inf if timeout_s is None else timeout_s)
    faults = operator.faults()
    proven_since = monitor.probe() if probe else -inf
    monitor.restart()  # only now: a back end may be slow to reach its first node
    began = operator.history.solving_since() or backend.now()
    pending = list(reversed(schedule))
    cut_short = snapshot = None
    awaited: set[str] = set()
    while snapshot is None:
        while pending and backend.now() >= began + pending[-1].seconds:
            fault = pending.pop()
            with suppress(InputError):  # its node was killed from outside meanwhile
                operator.injure(fault.action, fault.nodes)
        faults = operator.faults()
        injuries = Injuries.after(faults)
        next_fault_s = began + pending[-1].seconds - backend.now() if pending else inf
        monitor.step(injuries, min(STEP_S, next_fault_s + 1e-6))
        starting = {v for v, where in monitor.states.items() if where["state"] == "starting"}
        if awaited - starting:  # only now can its silence count against a node
            monitor.restart()
        awaited = starting.difference(monitor.statuses)
        if not pending and not awaited:
            snapshot = monitor.final(injuries, proven_since)
        if operator.faults() != faults:  # from another terminal
            snapshot = None
            monitor.restart()
        elif snapshot is None and ((stop := on_step(monitor)) or time.monotonic() > deadline):
            cut_short = "interrupted" if stop else "timeout"
            snapshot = monitor.best_so_far(injuries)
    return _conclude(operator, snapshot, faults, schedule, cut_short)


def _conclude(
    operator: Operator,
    snapshot: Snapshot,
    faults: list[Fault],
    schedule: Sequence[Fault],
    cut_short: str | None,
) -> tuple[Result, Callable[[], None]]:
    now = operator.backend.now()
    result = make_result(
        operator.plan,
        operator.backend_name,
        snapshot,
        operator.history,
        faults,
        cut_short=cut_short,
        launched_at=operator.folder.read("state").get("launched_at", inf),
        now=now,
    )

    def save() -> None:
        if operator.folder.temporary:
            return
        samples = {node: reply["samples"] for node, reply in snapshot.statuses.items()}
        origin = operator.backend.unix_origin
        files = result_files(
            operator.plan, result, operator.history, faults, schedule, samples, origin
        )
        operator.folder.save(files, RESULT_FILES)
        with operator.folder.editing("state") as state:
            state["saved_after_faults"] = len(faults)

    return result, save
