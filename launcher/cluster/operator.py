"""One process's hold on a cluster: find it, inject faults, look at it, end it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...agents.protocol.requests import Request
from ...agents.protocol.settings import ConfigError
from ...topologies import InputError
from ..backends import has_virtual_time, open_backend
from ..jobs.registry import JOBS
from ..model.errors import ClusterError
from ..model.fault_schedule import check_edge, link_notices, read_fault
from ..model.fault_state import EDGE_CHANGES, NODE_ACTIONS, Fault
from ..model.memory_folder import MemoryFolder
from ..model.plan import Plan
from ..model.run_folder import RunFolder, read_json
from ..model.stored_state import CLUSTER, HISTORY, STATE
from ..options import PathLike
from .fault_log import FaultLog
from .history import History
from .monitor import REPORT, Monitor
from .recorded_rows import RECORDS, as_csv, recorded_rows
from .result_files import RESULT_FILES
from .view import ClusterView

REPLY_S = 3.0


def claim_folder(plan: Plan, backend: str, out: PathLike | None, force: bool) -> RunFolder:
    """A folder for a new cluster, which later commands can find there.

    They wait until it has started, and no other run can have the folder until it is let go.
    """

    check = partial(check_folder, out=out, force=force)
    if out is not None and not (unclaimed := RunFolder(Path(out))).private.exists():
        try:
            check(unclaimed)  # a refusal leaves nothing behind, not even a lock
        except InputError:
            if not unclaimed.private.exists():  # else another has come first, and `claim` says so
                raise
    folder = (
        MemoryFolder() if out is None and has_virtual_time(backend) else RunFolder.claim(out, check)
    )
    try:
        folder.write(CLUSTER, plan.to_record(backend))
    except ClusterError:
        folder.discard()
        raise
    return folder


def check_folder(folder: RunFolder, out: PathLike | None, force: bool) -> None:
    """Refuse a folder with a running cluster, or unless `force` with an earlier run. `out` is its
    name as the user gave it."""
    if earlier := folder.contents(RESULT_FILES):
        if folder.has(CLUSTER) and _is_running(folder):
            raise InputError(f"a cluster is running in {out}: stop it with `ohmesh down {out}`")
        if not force:
            raise InputError(
                f"{out} already holds {earlier[0]}: choose another --out, or add --force"
            )


def _is_running(folder: RunFolder) -> bool:
    # A folder too damaged to tell, or whose Docker engine is gone, can only be replaced.
    with suppress(InputError, ClusterError):
        operator = Operator(folder)
        return not operator.is_down() and operator.backend.runtime.in_use()
    return False


class Operator:
    """Any number may hold one cluster, from any processes and threads. Changes take turns."""

    def __init__(self, folder: RunFolder, plan: Plan | None = None) -> None:
        """Without a plan, it takes hold of the cluster that the folder describes."""
        folder.pin()
        record = folder.read(CLUSTER)
        try:
            self.plan = plan or Plan.from_record(record)
            self.job = JOBS[self.plan.settings.job]
            self.backend_name = record["backend"]
            self.backend = open_backend(self.backend_name, self.plan, folder)
        except (KeyError, TypeError, ConfigError):
            raise InputError(f"{folder.private}/cluster.json is damaged") from None
        self.folder = folder
        self.view = ClusterView(self.plan.graph)
        self._absent, self._ended = not self.backend.runtime.attach(), False
        self.history = History(folder.read(HISTORY))
        self.monitor = Monitor(self.backend, self.plan.settings, self.view, self.history)
        """Whoever uses it, the view or the history must hold the folder's mutex."""
        self._fault_log = FaultLog(folder, self.view)

    def is_down(self) -> bool:
        return self._ended or self._absent or bool(self.folder.read(STATE).get("down"))

    def advice_when_down(self) -> str:
        return self.backend.runtime.advice_when_down()

    def catch_up(self) -> int:
        """Bring the view up to date with the faults from any terminal. Returns its revision.

        Raises ClusterError if the cluster is down.
        """
        if not self._ended:
            self.folder.check_current()
        if self._ended or self._absent or self._fault_log.has_changed():
            # A fault is recorded before it is carried out, so wait until that has been done.
            with self.folder.turn():
                if self._ended or self._absent or not self._fault_log.catch_up():
                    raise ClusterError(f"the cluster is down. {self.advice_when_down()}")
        with self.folder.mutex:  # another thread may be in the middle of a fault
            return self.view.fault_revision

    def inject(self, action: str, words: Sequence[object]) -> list[str]:
        """Carry out a fault as a user gives it: the nodes, and then any number. Returns notices."""
        fault, view = read_fault(self.plan.graph, action, words), self.view
        with self.folder.turn():
            self.carry_out(fault)
            notices = list(link_notices(self.plan.graph, view.fault_state, fault))
            heard = any(v in view.reports and view.states[v].may_answer for v in fault.nodes)
        if action in (*EDGE_CHANGES, "slow") and not heard:
            notices.append("no node that it concerns has answered; `result` will tell them later.")
        return notices

    def carry_out(self, fault: Fault, scheduled: bool = False) -> None:
        """Carry out a checked fault now, whatever its own time."""
        with self.folder.turn():
            self.catch_up()
            self._check(fault)
            monitor, view = self.monitor, self.view
            _, action, nodes, _ = fault
            touched = list(nodes) or [node for cut in view.fault_state.cuts for node in cut]
            if action in ("kill", "restart", "pause"):
                self._take_last_reports(set(nodes).intersection(view.running), action != "pause")
            # Each command has its own clock, and the times must not contradict the order.
            moment = max([self.backend.clock.now(), *(last.seconds for last in view.faults[-1:])])
            self._fault_log.add(fault._replace(seconds=moment), scheduled)
            if action in NODE_ACTIONS:
                for node in nodes:
                    self.backend.runtime.signal(action, node)
                touched = sorted(view.fault_state.concerned(nodes))
            monitor.tell(touched, REPLY_S)
            monitor.restart()

    def _take_last_reports(self, nodes: set[str], are_ending: bool) -> None:
        """Their counts, events and records would be lost with them. Records are worth a wait."""
        if self.job.may_record(self.plan) or self.history.known_rows:
            self.monitor.request(nodes, Request(halt=are_ending), REPLY_S)
        elif are_ending:
            self.monitor.request(nodes, REPORT, 0.2)

    def _check(self, fault: Fault) -> None:
        runtime, view = self.backend.runtime, self.view
        check_edge(self.plan.graph, view.fault_state, fault)
        runtime.check_within_reach("give that a --fault")
        view.take_states(runtime.states())
        if fault.action in ("pause", "resume"):
            for node in fault.nodes:
                if view.states[node].state == "dead":
                    raise InputError(f"node {node!r} is dead: restart it instead")
        if fault.action in NODE_ACTIONS:
            runtime.check_signal(fault.nodes)
        elif fault.action in (*EDGE_CHANGES, "slow"):
            unheard = set(fault.nodes).intersection(view.running).difference(view.reports)
            self.monitor.request(unheard, REPORT, REPLY_S)
            if not all(report.can_change_edges for report in view.reports.values()):
                raise InputError(
                    f"these nodes run an earlier ohmesh, which has no {fault.action}: "
                    "upgrade them, and start the cluster again"
                )

    def tell_all(self) -> None:
        """Make sure that the nodes know of the faults that they must play along with."""
        with self.folder.turn():
            self.catch_up()
            self.monitor.tell(self.view.fault_state.concerned(self.plan.graph.nodes), REPLY_S)

    def status(self) -> list[dict[str, Any]]:
        """The rows of `ohmesh status --json`."""
        with self.folder.mutex:
            if not self._ended:
                self.folder.check_current()
            down, view = self.is_down(), self.view
            view.take_states(states := self.backend.runtime.states())
            wait_s = REPLY_S + len(states) / 100
            replies = {} if down else self.monitor.request(view.running, REPORT, wait_s)
        rows = []
        for node, (state, place, _) in states.items():
            row: dict[str, object] = {"id": node, "state": state, **place}
            row |= {"status": None, "epoch": None, "links": None}
            if reply := replies.get(node):
                row.update(state="running", status=reply.status, epoch=reply.epoch)
                row["links"] = list(reply.links)
            elif state in ("running", "unknown"):
                row["state"] = "unreachable"
            rows.append(row)
        return rows

    def has_current_result(self) -> bool:
        """The saved result is this cluster's, and no fault came after it."""
        state = self.folder.read(STATE)
        count, path = len(state.get("faults", [])), self.folder.path / "result.json"
        if state.get("saved_after_faults") != count:
            return False
        # Of two commands that saved at once, the other may have written the files last.
        return len(read_json(path).get("faults", ())) == count

    def release(self) -> None:
        """Let go of a cluster that goes on running."""
        with self.folder.mutex:
            self.backend.channel.close()
            self.folder.release_claim()
            self.save_history()

    def save_history(self) -> None:
        with self.folder.mutex:
            if self.history.lives and not self.is_down():
                with suppress(ClusterError), self.folder.editing(HISTORY) as record:
                    self.history.merge_into(record)

    def save_records(self) -> int:
        """Before `down`: collect the rows that the nodes have recorded, and save them in
        records.csv. Returns how many there are."""
        if self.folder.temporary or not self.job.may_record(self.plan) or self.is_down():
            return 0
        with self.folder.mutex:
            self.monitor.look_at_states()
            self._take_last_reports(set(self.view.running), are_ending=True)
            began = self.history.solving_since() or 0.0
            if rows := recorded_rows(self.plan.graph.nodes, self.history, began):
                self.folder.save_beside(RECORDS, as_csv(rows))
        return len(rows)

    def down(self) -> None:
        try:
            self.end_nodes()
        finally:
            self.folder.release_claim()
        self.folder.discard()

    def end_nodes(self) -> None:
        """The folder stays this command's, to save in."""
        if not self._ended:
            with self.folder.turn(last=True):
                if not self._ended:
                    self._end_nodes()

    def _end_nodes(self) -> None:
        if not self.folder.claimed:
            self.folder.check_current()
        # Any change makes those who watch wait for this turn, and so not report lost nodes.
        with suppress(ClusterError, InputError), self.folder.editing(STATE) as state:
            state["downs"] = state.get("downs", 0) + 1
        try:
            self.backend.runtime.down()
        finally:
            self.backend.channel.close()
        self._ended = True
        with suppress(ClusterError), self.folder.editing(STATE) as state:  # the disk may be full
            state["down"] = True
        self.folder.forget(HISTORY)
