"""One process's hold on a cluster: find it, injure it, look at it, end it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...agents.protocol.settings import ConfigError
from ...topologies import InputError
from ..backends import STARTABLE, backend_class
from ..backends.deployment import Deployment
from ..model.errors import ClusterError
from ..model.fault_schedule import check_edge, link_notices, read_fault
from ..model.fault_state import EDGE_CHANGES, NODE_ACTIONS, Fault, FaultState
from ..model.plan import Plan
from ..model.run_folder import RunFolder, read_json
from .history import History
from .monitor import Monitor
from .planning import PathLike
from .result_files import RESULT_FILES

REPLY_S = 3.0


def claim_folder(plan: Plan, backend: str, out: PathLike | None, force: bool) -> RunFolder:
    """A folder for a new cluster, which later commands can find there.

    They wait until it has started, and no other run can have the folder until it is let go.
    """

    def check(folder: RunFolder) -> None:
        if earlier := folder.contents(RESULT_FILES):
            if folder.has("cluster") and _is_running(folder):
                raise InputError(f"a cluster is running in {out}: stop it with `ohmesh down {out}`")
            if not force:
                raise InputError(
                    f"{out} already holds {earlier[0]}: choose another --out, or add --force"
                )

    if out is not None and not (unclaimed := RunFolder(Path(out))).private.exists():
        check(unclaimed)  # a refusal leaves nothing behind, not even a lock
    folder = RunFolder.claim(out, check)
    try:
        folder.write("cluster", {"backend": backend, **plan.to_record()})
    except ClusterError:
        folder.discard()
        raise
    return folder


def _is_running(folder: RunFolder) -> bool:
    # A folder too damaged to tell, or whose Docker engine is gone, can only be replaced.
    with suppress(InputError, ClusterError):
        operator = Operator(folder)
        if not operator.is_down():
            if isinstance(operator.backend, Deployment):
                return operator.backend.in_use()
            states = operator.backend.states().values()
            return any(entry["state"] in ("running", "paused") for entry in states)
    return False


class Operator:
    """Any number may hold one cluster, from any processes and threads. Changes take turns."""

    def __init__(self, folder: RunFolder, plan: Plan | None = None) -> None:
        """Without a plan, it takes hold of the cluster that the folder describes."""
        folder.pin()
        record = folder.read("cluster")
        try:
            self.plan = plan or Plan.from_record(record)
            self.backend_name: str = record["backend"]
            self.backend = backend_class(self.backend_name)(self.plan, folder)
        except (KeyError, TypeError, ConfigError):
            raise InputError(f"{folder.private}/cluster.json is damaged") from None
        self.folder = folder
        self._absent = self._ended = False
        if self.backend_name not in STARTABLE and isinstance(self.backend, Deployment):
            self._catch_up(self.backend)
        self.history = History(folder.read("history"))
        self.monitor = Monitor(self.backend, self.history)
        """Whoever uses it, or the history, must hold the folder's mutex."""
        self._state: bytes | None = None
        self._faults: list[Fault] = []
        """As they stand in `_state`, the record when it was last read."""
        self._out_of_reach = self.backend.virtual and plan is None
        if self.backend.virtual and plan is not None:
            folder.mark_started()

    def _catch_up(self, deployment: Deployment) -> None:
        """A deployment comes and goes without us. Each time it has new faults and counts."""

        def new_life() -> str | None:
            life, state = deployment.life(), self.folder.read("state")
            self._absent = life is None
            return life if state.get("life") != life or state.get("down") else None

        if new_life() is not None:
            with self.folder.turn():
                if (life := new_life()) is not None:  # still, now that nobody is taking it down
                    with self.folder.editing("state") as state:
                        state.clear()
                        state["life"] = life
                        self.folder.forget("history")

    def is_down(self) -> bool:
        return self._ended or self._absent or bool(self.folder.read("state").get("down"))

    def advice_when_down(self) -> str:
        if isinstance(self.backend, Deployment):
            return f"To start it, {self.backend.how_to_start()}"
        return "Start another"

    def faults(self) -> list[Fault]:
        """Every fault so far, from any terminal, at its time on the cluster's clock."""
        if not self._ended:
            self.folder.check_current()
        if self._ended or self._absent or self.folder.raw("state") != self._state:
            # A fault is recorded before it is carried out, so wait until that has been done.
            with self.folder.turn():
                content = self.folder.raw("state")
                state = self.folder.parse("state", content)
                if self._ended or self._absent or state.get("down"):
                    raise ClusterError(f"the cluster is down. {self.advice_when_down()}")
                self.folder.check_current()
                recorded = state.get("faults", [])
                self._faults = [Fault(f[0], f[1], tuple(f[2]), *f[3:]) for f in recorded]
                self._state = content
        return list(self._faults)

    def injure(self, action: str, words: Sequence[object]) -> list[str]:
        """`words` are the nodes, and then any number that the action takes. Returns notices."""
        fault = read_fault(self.plan.graph, action, words)
        with self.folder.turn():
            self.carry_out(fault)
            notices = list(link_notices(self.plan.graph, FaultState.after(self.faults()), fault))
            heard = set(self.monitor.running()).intersection(self.monitor.statuses)
        if action in (*EDGE_CHANGES, "slow") and heard.isdisjoint(fault.nodes):
            notices.append("no node that it concerns has answered; `result` will tell them later.")
        return notices

    def carry_out(self, fault: Fault) -> None:
        """Now, whatever its time."""
        with self.folder.turn():
            monitor, faults = self.monitor, self.faults()
            fault_state = FaultState.after(faults)
            self._check(fault, fault_state)
            _, action, nodes, _ = fault
            touched = list(nodes) or [node for cut in fault_state.cuts for node in cut]
            if action in ("kill", "restart"):  # their counts and events would die with them
                monitor.request(set(nodes).intersection(monitor.running()), {}, 0.2)
            # Each command has its own clock, and the times must not contradict the order.
            moment = max([self.backend.now(), *(last.seconds for last in faults[-1:])])
            with self.folder.editing("state") as state:
                state.setdefault("faults", []).append(fault._replace(seconds=moment))
            fault_state.apply(fault)
            if action in NODE_ACTIONS:
                for node in nodes:
                    self.backend.injure(action, node)
                touched = sorted(fault_state.concerned(nodes))
            monitor.tell(touched, fault_state, REPLY_S)
            monitor.restart()

    def _check(self, fault: Fault, fault_state: FaultState) -> None:
        monitor = self.monitor
        check_edge(self.plan.graph, fault_state, fault)
        if self._out_of_reach:
            raise InputError("a simulated cluster lives inside its command: give that a --fault")
        monitor.states = self.backend.states()
        if fault.action in ("pause", "resume"):
            for node in fault.nodes:
                if monitor.states[node]["state"] == "dead":
                    raise InputError(f"node {node!r} is dead: restart it instead")
        if fault.action in NODE_ACTIONS:
            self.backend.check_injury()
        elif fault.action in (*EDGE_CHANGES, "slow"):
            asked = set(fault.nodes).intersection(monitor.running()).difference(monitor.statuses)
            monitor.request(asked, {}, REPLY_S)
            if any("versions" not in status for status in monitor.statuses.values()):
                raise InputError(
                    f"these nodes run an earlier ohmesh, which has no {fault.action}: "
                    "upgrade them, and start the cluster again"
                )

    def tell_all(self) -> None:
        """Make sure that the nodes know of the faults that they must play along with."""
        with self.folder.turn():
            fault_state = FaultState.after(self.faults())
            self.monitor.tell(fault_state.concerned(self.plan.graph.nodes), fault_state, REPLY_S)

    def status(self) -> list[dict[str, Any]]:
        with self.folder.mutex:
            return self._status()

    def _status(self) -> list[dict[str, Any]]:
        if not self._ended:
            self.folder.check_current()
        monitor, down = self.monitor, self.is_down()
        states = monitor.states = self.backend.states()
        replies = (
            {} if down else monitor.request(monitor.running(), {}, REPLY_S + len(states) / 100)
        )
        rows = []
        for node, where in states.items():
            row = {"id": node, **where, "status": None, "epoch": None, "links": None}
            if reply := replies.get(node):
                row.update(state="running", status=reply["status"], epoch=reply["epoch"])
                row["links"] = list(reply["links"])
            elif where["state"] in ("running", "unknown"):
                row["state"] = "unreachable"
            rows.append(row)
        return rows

    def has_current_result(self) -> bool:
        """The saved result is this cluster's, and no fault came after it."""
        state = self.folder.read("state")
        count, path = len(state.get("faults", [])), self.folder.path / "result.json"
        if state.get("saved_after_faults") != count:
            return False
        # Of two commands that saved at once, the other may have written the files last.
        return len(read_json(path).get("faults", ())) == count

    def release(self) -> None:
        """Let go of a cluster that goes on running."""
        with self.folder.mutex:
            self.backend.release()
            self.folder.let_go()
            self.save_history()

    def save_history(self) -> None:
        with self.folder.mutex:
            if self.history.lives and not self.is_down():
                with suppress(ClusterError), self.folder.editing("history") as record:
                    self.history.merge_into(record)

    def down(self) -> None:
        try:
            self.end_nodes()
        finally:
            self.folder.let_go()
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
        with suppress(ClusterError, InputError), self.folder.editing("state") as state:
            state["downs"] = state.get("downs", 0) + 1
        try:
            self.backend.down()
        finally:
            self.backend.release()
        self._ended = True
        with suppress(ClusterError), self.folder.editing("state") as state:  # the disk may be full
            state["down"] = True
        self.folder.forget("history")
