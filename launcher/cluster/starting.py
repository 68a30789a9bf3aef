"""Starting a cluster, and waiting until its nodes are solving."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ...inputs.errors import InputError
from ..backends import backend_class
from ..model.errors import ClusterError
from ..model.plan import Plan
from ..model.stored_state import STATE, StoredState
from ..text.formatting import listed
from .keeping.folder_claim import Claim, claim_folder
from .operating.operator import Operator

STEP_S = 0.1
COUNT_S = 1e-4
"""The time between two counts of the nodes that are solving, for each node."""
START_S = 60.0
"""Start-up may stand still this much longer than the nodes' grace, and a little more a node."""

OnStart = Callable[[int, Mapping[str, int]], None]
"""Called often, with the number of nodes and how many have reached each of the current stages:
first "created" and "running", for containers; then "answering" and "solving"."""


def launch(
    plan: Plan,
    backend: str,
    claim: Claim | None,
    lasting: bool = False,
    on_start: OnStart | None = None,
    logs: Path | None = None,
) -> Operator:
    """Returns when the nodes are solving. A `lasting` cluster then outlives this process."""
    backend_class(backend).check(plan, lasting)
    if not lasting:
        plan.footprint.check_room()
    folder = claim_folder(plan, backend, claim)
    if logs:
        folder.keep_logs_in(logs)
    operator = Operator(folder, plan)
    with down_on_failure(operator):
        now, attempt = operator.runtime.clock.now(), str(time.time_ns())
        operator.folder.write(STATE, StoredState(launched_at=now, attempt=attempt))
        runtime = operator.runtime
        progress = _StartProgress(plan, runtime.grace_s, on_start)
        runtime.start(lasting, progress.keep_waiting)
        _await_start(operator, progress)
        if lasting:
            runtime.detach()
    return operator


@contextmanager
def down_on_failure(operator: Operator) -> Iterator[None]:
    """If ending the cluster fails too, that becomes a note on the first error."""
    try:
        yield
    except BaseException as first:
        with noted_on(first):
            operator.down(in_haste=True)
        raise


@contextmanager
def noted_on(first: BaseException) -> Iterator[None]:
    try:
        yield
    except (ClusterError, InputError, OSError) as second:
        first.add_note(f"Cleaning up failed too: {second}")


class _StartProgress:
    """However long start-up takes, it goes on while more nodes reach some stage."""

    def __init__(self, plan: Plan, grace_s: float, on_start: OnStart | None) -> None:
        self._total, self._on_start = len(plan.graph.nodes), on_start
        self._patience_s = grace_s + START_S + self._total / 10
        self._most: dict[str, int] = {}
        self._moved_at = self._asked_at = time.monotonic()

    def keep_waiting(self, reached: Mapping[str, int]) -> bool:
        if time.monotonic() - self._asked_at > START_S:  # the launcher was suspended
            self._moved_at = time.monotonic()
        self._asked_at = time.monotonic()
        for stage, count in reached.items():
            if count > self._most.get(stage, -1):
                self._most[stage], self._moved_at = count, time.monotonic()
        if self._on_start is not None:
            self._on_start(self._total, reached)
        return time.monotonic() < self._moved_at + self._patience_s


def _await_start(operator: Operator, progress: _StartProgress) -> None:
    monitor, view = operator.monitor, operator.view
    monitor.restart()
    waiting: list[str] = []
    count_at = 0.0
    while True:
        monitor.step(STEP_S)
        while waiting and (report := view.reports.get(waiting[-1])) and report.epoch:
            waiting.pop()
        if waiting and time.monotonic() < count_at and waiting[-1] in view.reports:
            continue  # counting all nodes at each report would cost n²
        running = view.running
        count_at = time.monotonic() + len(running) * COUNT_S
        waiting = [v for v in running if v not in view.reports or not view.reports[v].epoch]
        reached = {"answering": len(view.reports), "solving": len(running) - len(waiting)}
        patient = progress.keep_waiting(reached)
        if running and not waiting:
            return
        if not running or not patient:
            late = waiting or operator.plan.graph.nodes
            why = f". {said}" if (said := operator.runtime.start_failure(late[0])) else ""
            logs = f"See {operator.folder.logs}"
            if not operator.folder.keeps_logs:
                logs = "Add --out to keep their logs"
            raise ClusterError(f"the nodes {listed(late)} did not start{why}. {logs}")
