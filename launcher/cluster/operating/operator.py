"""One process's hold on a cluster: find it, inject faults, look at it, end it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import msgpack

from ....agents.protocol.records import Rows
from ....agents.protocol.requests import Request
from ....agents.protocol.settings import ConfigError
from ....inputs.errors import InputError
from ...backends import has_virtual_time, open_backend
from ...backends.base import MayStillRun
from ...jobs.registry import JOBS
from ...model.errors import ClusterError
from ...model.faults import (
    KINDS,
    Fault,
    Link,
    NodeFault,
    Pause,
    Restart,
    Resume,
    Slow,
    Stop,
    Unlink,
)
from ...model.plan import Plan
from ...model.run_folder import RunFolder, read_json
from ...model.stored_state import CLUSTER, HISTORY, OPERATOR, STATE
from ..knowledge.history import History
from ..knowledge.view import ClusterView
from .fault_log import FaultLog
from .monitor import REPORT, Monitor
from .record_store import RecordStore

REPLY_S = 3.0
KILLING_S = 15.0
"""How long a node is halted for a kill."""
COLLECTOR = "collector"
"""A file in the folder's private part, without which a record collector ends; and the name of the
lock that its process holds."""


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
            self.runtime = open_backend(self.backend_name, self.plan, folder)
        except (KeyError, TypeError, ConfigError):
            raise InputError(f"{folder.private}/cluster.json is damaged") from None
        self.folder = folder
        self.view = ClusterView(self.plan.graph)
        self._absent, self._ended = not self.runtime.attach(), False
        self.history = History(stored := folder.read(HISTORY))
        self.records = RecordStore(folder, self.plan.graph.nodes, self.history.solving_since)
        for key, life in stored.get("lives", {}).items():
            if "rows" in life:  # as release 0.3 stored them
                rows = Rows(0, list(map(msgpack.packb, life["rows"])), life.get("rows_dropped", 0))
                self.records.take(life["node"], int(key) if key.isdigit() else key, rows)
        self.monitor = Monitor(
            self.runtime, self.plan.settings, self.view, self.history, self.records
        )
        """Whoever uses it, the view, the history or the records must hold the folder's mutex."""
        self._fault_log = FaultLog(folder, self.view)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.release()

    def is_down(self) -> bool:
        return self._ended or self._absent or bool(self.folder.read(STATE).get("down"))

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
                    raise ClusterError(f"the cluster is down. {self.runtime.advice_when_down()}")
        with self.folder.mutex:  # another thread may be in the middle of a fault
            return self.view.fault_revision

    def inject(self, action: str, words: Sequence[object], names: str | None = None) -> list[str]:
        """Carry out a fault as a user gives it: the nodes, and then any number. Returns notices."""
        graph = self.plan.graph if names is None else replace(self.plan.graph, _names=names)
        fault, view = KINDS[action].read(graph, words), self.view
        with self.folder.turn():
            self.carry_out(fault)
            notices = list(fault.notices(self.plan.graph, view.fault_state))
            heard = any(v in view.reports and view.states[v].may_answer for v in fault.nodes)
        if isinstance(fault, Link | Unlink | Slow) and not heard:
            notices.append("no node that it concerns has answered; `result` will tell them later.")
        return notices

    def carry_out(self, fault: Fault, scheduled: bool = False) -> None:
        """Carry out a checked fault now, whatever its own time."""
        with self.folder.turn():
            self.catch_up()
            self._check(fault)
            monitor, view, nodes = self.monitor, self.view, fault.nodes
            touched = list(nodes) or [node for cut in view.fault_state.cuts for node in cut]
            if isinstance(fault, Stop | Restart):
                running = set(nodes).intersection(view.running)
                self.take_last_reports(running, are_ending=not isinstance(fault, Pause))
            # Each command has its own clock, and the times must not contradict the order.
            moment = max([self.runtime.clock.now(), *(last.seconds for last in view.faults[-1:])])
            self._fault_log.add(fault.at(moment), scheduled)
            if isinstance(fault, NodeFault):
                for node in nodes:
                    self.runtime.signal(fault.action, node)
                touched = sorted(view.fault_state.concerned(nodes))
            monitor.tell(touched, REPLY_S)
            monitor.restart()

    def may_record(self) -> bool:
        return bool(self.records) or self.job.may_record(self.plan)

    def can_reach_nodes(self) -> bool:
        """Whether any node runs, as of the last look. One whose start was cut short has no key."""
        is_ours = has_virtual_time(self.backend_name)
        return bool(self.view.running) and (is_ours or self.folder.has(OPERATOR))

    def take_last_reports(self, nodes: set[str], are_ending: bool) -> None:
        """Their counts, events and records would be lost with them. Records are worth a wait."""
        if self.may_record():
            request = Request(halt_s=KILLING_S if are_ending else 0.0)
            self.monitor.fetch_rows(self.monitor.request(nodes, request, REPLY_S), request)
            self.records.save_waiting()
        elif are_ending:
            self.monitor.request(nodes, REPORT, 0.2)

    def _check(self, fault: Fault) -> None:
        runtime, view = self.runtime, self.view
        fault.check(self.plan.graph, view.fault_state)
        runtime.check_within_reach("give that a --fault")
        view.take_states(runtime.states())
        if isinstance(fault, Pause | Resume):
            for node in fault.nodes:
                if view.states[node].state == "dead":
                    raise InputError(f"node {node!r} is dead: restart it instead")
        if isinstance(fault, NodeFault):
            runtime.check_signal(fault.nodes)
        self.check_release(fault.nodes)

    def check_release(self, nodes: Sequence[str] = ()) -> None:
        """If no node has been heard yet, ask these, or else any one that ran at the last look.
        Raises OtherRelease, as any report of another revision does."""
        if not self.view.reports:
            running = self.view.running
            self.monitor.request(set(nodes).intersection(running) or running[:1], REPORT, REPLY_S)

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
            view.take_states(states := self.runtime.states())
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
        if state.get("saved_after_faults") != count or not path.exists():
            return False
        # Of two commands that saved at once, the other may have written the files last.
        return len(read_json(path).get("faults", ())) == count

    def release(self) -> None:
        """Let go of a cluster that goes on running."""
        with self.folder.mutex:
            self.runtime.channel.close()
            self.folder.release_claim()
            self.save_history()

    def save_history(self) -> None:
        """With nothing to add it writes nothing, since the folder may be another release's."""
        if not self.history.has_news:
            return
        with self.folder.mutex:
            self.records.save_waiting()
            if not self.is_down():
                with suppress(ClusterError), self.folder.editing(HISTORY) as record:
                    self.history.merge_into(record)

    def down(self, force: bool = False, in_haste: bool = False) -> list[str]:
        """End the nodes, and let go of the folder. With `force`, nodes that may still run are given
        up, and a notice of that is returned."""
        notices = []
        try:
            self.end_nodes(in_haste)
        except MayStillRun as error:
            if not force:
                raise
            notices.append(str(error))
            self._mark_down()
        finally:
            self.folder.release_claim()
        self.folder.discard()
        return notices

    def end_nodes(self, in_haste: bool = False) -> None:
        """The folder stays this command's, to save in. `in_haste` is for a command that has failed,
        or is told to quit at once, and so does not wait to halt the nodes."""
        if not self._ended:
            with self.folder.turn(last=True):
                if not self._ended:
                    self._end_nodes(in_haste)

    def _end_nodes(self, in_haste: bool) -> None:
        if not self.folder.claimed:
            self.folder.check_current()
        # Any change makes those who watch wait for this turn, and so not report lost nodes.
        with suppress(ClusterError, InputError), self.folder.editing(STATE) as state:
            state["downs"] = state.get("downs", 0) + 1
        with suppress(OSError):
            (self.folder.private / COLLECTOR).unlink()
            with self.folder.holding(COLLECTOR, or_go_ahead=True):
                pass  # it has ended, and so calls no node and starts no relay
        try:
            if not (in_haste or self.runtime.ends_at_once):
                self._halt_nodes()
            self.runtime.down()
        finally:
            self.runtime.channel.close()
        self._mark_down()

    def _halt_nodes(self) -> None:
        """Keep the jobs still while the nodes go. Each loss would start the job again at the rest,
        and a user's algorithm might write their answer over the right one. Nodes out of reach are
        ended all the same."""
        with suppress(ClusterError, InputError), self.runtime.patience.at_most(REPLY_S):
            if self.folder.is_current() and not self.is_down():
                self.monitor.look_at_states()
                self.runtime.channel.halt(self.monitor.live())

    def _mark_down(self) -> None:
        self._ended = True
        with suppress(ClusterError), self.folder.editing(STATE) as state:  # the disk may be full
            state["down"] = True
            state.setdefault("logs", sorted(self.folder.log_names()))
        self.folder.forget(HISTORY)
