"""The simulator as a back end. Its time passes only while the cluster is being waited for."""

from __future__ import annotations

import gc
import time
from contextlib import AbstractContextManager, nullcontext

import msgpack

from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Contact, Request
from ....agents.protocol.settings import Settings
from ....inputs.errors import InputError
from ...model.memory import simulated_bytes
from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ..base import Channel, Clock, HeldRows, KeepWaiting, NodeState, Runtime
from .direct_network import DirectNetwork
from .simulation import Host, Simulation
from .user_code import UserCode

EFFORT_S = 1e-5
"""About the real time of one message, timer or step."""
OBJECTS_PER_NODE = 30
"""About how many objects a simulated node makes and drops in a round of messages."""
_RUNNING, _PAUSED, _DEAD = NodeState("running"), NodeState("paused"), NodeState("dead")


class SimRuntime(Runtime):
    """The runtime of simulated nodes, which only the command that started them can reach."""

    ends_at_once = True
    started: Simulation | None = None
    user_code: UserCode | None = None
    """None if the nodes run only ours."""
    _final_effort = 0
    _collector: SeldomCollecting | None = None

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.channel, self.clock = SimChannel(self), VirtualClock(self)

    @classmethod
    def check(cls, plan: Plan, lasting: bool) -> None:
        if lasting:
            raise InputError("a simulated cluster cannot be left running: use --backend process")
        plan.footprint.check_room_with_nodes(
            f"{len(plan.graph.nodes):,} simulated nodes",
            simulated_bytes(plan.graph),
            "use a machine with more memory, or --backend slurm or kubernetes",
        )

    @classmethod
    def default_link_timeout_s(cls, nodes: int) -> float:
        """The same timeout for any number of nodes, since simulated ones cannot crowd the
        machine."""
        return Settings.link_timeout_s

    @property
    def effort(self) -> int:
        """The messages, timers, steps and requests so far."""
        return self.started.effort if self.started else self._final_effort

    def stepping(self) -> AbstractContextManager[None]:
        """The context for whatever may let a node take a step."""
        return self.user_code.running() if self.user_code else nullcontext()

    @property
    def network(self) -> Simulation:
        if self.started is None:
            raise InputError("a simulated cluster lives inside the command that started it")
        return self.started

    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        self.folder.mark_started()  # no other command could reach the nodes, so none need wait
        self._collector = SeldomCollecting(len(self.plan.graph.nodes))
        if self.plan.sources:
            logs = self.folder.logs if self.folder.keeps_logs else None
            self.user_code = UserCode(self.plan, logs)
        with self.stepping():
            self.started = DirectNetwork(self.plan, self.user_code)

    def check_within_reach(self, remedy: str) -> None:
        if self.started is None:
            raise InputError(f"a simulated cluster lives inside its command: {remedy}")

    def states(self) -> dict[str, NodeState]:
        if self.started is None:
            return dict.fromkeys(self.plan.graph.nodes, _DEAD)
        return {node: _state(host) for node, host in self.started.hosts.items()}

    def signal(self, action: str, node: str) -> None:
        with self.stepping():
            getattr(self.network, action)(node)

    def down(self) -> None:
        if self.started:
            with self.stepping():
                self.started.close()
        self._final_effort, self.started = self.effort, None
        if self.user_code:
            self.user_code.close()
        if self._collector:
            self._collector.end()


class SimChannel(Channel):
    """The channel to simulated nodes. A request arrives at once, and waiting for replies is what
    runs the simulation."""

    def __init__(self, runtime: SimRuntime) -> None:
        self._runtime = runtime
        self._replies: list[tuple[str, Report]] = []

    def ask(self, node: str, request: Request) -> None:
        if report := self._runtime.network.ask(node, request):
            self._take(node, report)

    def replies(self, wait_s: float) -> list[tuple[str, Report]]:
        network = self._runtime.network
        network.now_and_then = self._hand_over_rows
        if not self._replies:
            with self._runtime.stepping():
                network.run(network.now + wait_s)
        for node, report in network.news():
            self._take(node, report)
        replies, self._replies = self._replies, []
        return replies

    def contact(self, node: str) -> Contact:
        return Contact(node)

    def messages_sent(self) -> int:
        nodes = (host.node for host in self._runtime.network.hosts.values() if host.node)
        return sum(node.journal.messages() for node in nodes)

    def _hand_over_rows(self) -> None:
        nodes = ((host.id, host.node) for host in self._runtime.network.hosts.values())
        held = [HeldRows(name, own.incarnation, own.journal.records) for name, own in nodes if own]
        if self.on_rows:
            self.on_rows(held)

    def _take(self, node: str, report: Report) -> None:
        """Queue a report. Its answers are encoded and decoded, as if they had crossed a socket."""
        if report.answer_set or report.preview:
            report = Report.decode(msgpack.unpackb(report.pack()), node)
        self._replies.append((node, report))


class VirtualClock(Clock):
    """The simulation's time, in seconds from its start."""

    def __init__(self, runtime: SimRuntime) -> None:
        self._runtime = runtime
        self.unix_origin = time.time()

    def now(self) -> float:
        return self._runtime.started.now if self._runtime.started else 0.0

    def wall_s(self) -> float:
        """Real time, less that spent in the debugger, which counts towards no timeout."""
        user_code = self._runtime.user_code
        return super().wall_s() - (user_code.debugging_s if user_code else 0.0)

    def simulating_s(self) -> float:
        return self.wall_s()

    def effort_s(self) -> float:
        return EFFORT_S * self._runtime.effort

    def stride_s(self, usual_s: float, longest_s: float) -> float:
        return max(usual_s, longest_s)


class SeldomCollecting:
    """From its making until `end`, the collector waits for more new objects than a round makes. It
    would otherwise take them for lasting ones, and so walk through all nodes again and again, for
    half of the run's time."""

    def __init__(self, nodes: int) -> None:
        self._usual = young, *older = gc.get_threshold()
        self._ours = (max(young, OBJECTS_PER_NODE * nodes) if young else 0, *older)
        gc.set_threshold(*self._ours)

    def end(self) -> None:
        if gc.get_threshold() == self._ours:  # or somebody has set it since
            gc.set_threshold(*self._usual)


def _state(host: Host) -> NodeState:
    if host.node is None:
        return _DEAD
    return _PAUSED if host.is_paused else _RUNNING
