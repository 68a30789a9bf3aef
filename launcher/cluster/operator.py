"""One process's hold on a cluster: find it, injure it, look at it, end it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...agents.protocol.settings import ConfigError
from ...topologies import InputError
from ..backends import STARTABLE, backend_class
from ..backends.deployed import Deployment
from ..model.errors import ClusterError
from ..model.faults import NODE_ACTIONS, Fault, Injuries, check_targets
from ..model.folder import RunFolder
from ..model.plan import Plan
from .history import History
from .monitor import Monitor
from .options import PathLike
from .result_files import RESULT_FILES

REPLY_S = 3.0


def claim_folder(plan: Plan, backend: str, out: PathLike | None, force: bool) -> RunFolder:
    """A folder for a new cluster, which later commands can find there."""
    if out is not None and (earlier := RunFolder(Path(out)).contents(RESULT_FILES)):
        if RunFolder(Path(out)).has("cluster") and _is_running(out):
            raise InputError(f"a cluster is running in {out}: stop it with `ohmesh down {out}`")
        if not force:
            raise InputError(
                f"{out} already holds {earlier[0]}: choose another --out, or add --force"
            )
    folder = RunFolder.claim(out)
    try:
        folder.write("cluster", {"backend": backend, **plan.to_record()})
    except ClusterError:
        folder.discard()
        raise
    return folder


def _is_running(path: PathLike) -> bool:
    # A folder too damaged to tell, or whose Docker engine is gone, can only be replaced.
    with suppress(InputError, ClusterError):
        operator = Operator(RunFolder.open(path))
        if not operator.is_down():
            if isinstance(operator.backend, Deployment):
                return operator.backend.in_use()
            states = operator.backend.states().values()
            return any(entry["state"] in ("running", "paused") for entry in states)
    return False


class Operator:
    def __init__(self, folder: RunFolder, plan: Plan | None = None) -> None:
        """Without a plan, it takes hold of the cluster that the folder describes."""
        record = folder.read("cluster")
        try:
            self.plan = plan or Plan.from_record(record)
            self.backend_name: str = record["backend"]
            self.backend = backend_class(self.backend_name)(self.plan, folder)
        except (KeyError, TypeError, ConfigError):
            raise InputError(f"{folder.private}/cluster.json is damaged") from None
        self.folder = folder
        self._absent = False
        if self.backend_name not in STARTABLE and isinstance(self.backend, Deployment):
            self._catch_up(self.backend.life())
        self.history = History(folder.read("history"))
        self.monitor = Monitor(self.backend, self.history)
        self._ended = False

    def _catch_up(self, life: str | None) -> None:
        """A deployment comes and goes without us. Each time it has new faults and counts."""
        self._absent = life is None
        state = self.folder.read("state")
        if life is not None and (state.get("life") != life or state.get("down")):
            with self.folder.editing("state") as state:
                if state.get("life") != life or state.get("down"):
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
        state = self.folder.read("state")
        if self._ended or self._absent or state.get("down"):
            raise ClusterError(f"the cluster is down. {self.advice_when_down()}")
        return [Fault(at, action, tuple(nodes)) for at, action, nodes in state.get("faults", [])]

    def injure(self, action: str, names: Sequence[object]) -> None:
        nodes = check_targets(self.plan.graph, action, names)
        monitor, before = self.monitor, Injuries.after(self.faults())
        monitor.states = self.backend.states()
        if action in ("pause", "resume"):
            for node in nodes:
                if monitor.states[node]["state"] == "dead":
                    raise InputError(f"node {node!r} is dead: restart it instead")
        if action in ("kill", "restart"):  # their counts and events would die with them
            monitor.request(set(nodes).intersection(monitor.running()), {}, 0.2)
        fault = Fault(self.backend.now(), action, nodes)
        if action in NODE_ACTIONS:
            self.backend.check_injury()
        with self.folder.editing("state") as state:
            state.setdefault("faults", []).append(fault)
        if action in NODE_ACTIONS:
            for node in nodes:
                self.backend.injure(action, node)
        after = Injuries.after(self.faults())
        monitor.states = self.backend.states()
        touched = nodes or [node for cut in before.cuts for node in cut]
        for node in set(touched).intersection(monitor.running()):
            if action not in NODE_ACTIONS or action == "resume" or after.cut_from(node):
                monitor.request([node], {"block": sorted(after.cut_from(node))}, REPLY_S)
        monitor.restart()

    def status(self) -> list[dict[str, Any]]:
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
        return state.get("saved_after_faults") == len(state.get("faults", []))

    def release(self) -> None:
        """Let go of a cluster that goes on running."""
        self.backend.release()
        if self.history.lives and not self.is_down():
            with suppress(ClusterError), self.folder.editing("history") as record:
                self.history.merge_into(record)

    def down(self) -> None:
        if self._ended:
            return
        try:
            self.backend.down()
        finally:
            self.backend.release()
        self._ended = True
        with suppress(ClusterError), self.folder.editing("state") as state:  # the disk may be full
            state["down"] = True
        self.folder.forget("history")
        self.folder.discard()
