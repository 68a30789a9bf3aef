"""One OS process a node, on this machine's loopback. See docs/platforms.md."""

from __future__ import annotations

import os
import resource
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypedDict

from ....agents.sockets import orphans
from ....agents.sockets.config import NodeConfig, split_address
from ....agents.sockets.file_limit import PER_DIALER, node_descriptors, raise_descriptor_limit
from ....agents.sockets.forked_node import SHARES_LIBRARIES
from ....inputs.errors import InputError
from ...model.crowding import CROWD_NICENESS, crowding
from ...model.errors import ClusterError, as_input_error
from ...model.memory import SOCKET_BYTES
from ...model.plan import Keys, Plan
from ...model.run_folder import RunFolder
from ...model.stored_state import OPERATOR, STATE, Record
from ...text.formatting import slug
from ..base import KeepWaiting, NodeState, Runtime
from ..socket_channel import SocketChannel
from . import forkserver_client, pids
from .forkserver_client import listening

NODE_BYTES = 5e6 if SHARES_LIBRARIES else 25e6
THREADS_PER_NODE = 4


@as_input_error()
def _allow_descriptors(plan: Plan) -> None:
    """Raise the limit on open files for the launcher, and for the fork server and the nodes, which
    inherit it."""
    degree = max(map(len, plan.graph.neighbours.values()))
    raise_descriptor_limit(max((PER_DIALER + 1) * len(plan.graph.nodes), node_descriptors(degree)))


class _Processes(TypedDict, total=False):
    """The run folder's record of a cluster's processes. A later release's `down` reads it."""

    nodes: dict[str, pids.Identity]
    server: pids.Identity
    door: str
    """The path of the fork server's socket."""
    wardens: list[pids.Identity]
    """The watchdog processes."""
    home: list[int]
    """The device and the inode of the folder that the nodes were started from."""
    clock_offset: float


class _Configs(TypedDict, total=False):
    """The run folder's record of the nodes' configs."""

    nodes: dict[str, str]
    """The text of each node's config, to restart it with."""


PROCESSES = Record[_Processes]("processes")
CONFIGS = Record[_Configs]("configs")


def _everyone(record: _Processes) -> list[pids.Identity]:
    return [*record["nodes"].values(), *record.get("wardens", ()), record["server"]]


class ProcessRuntime(Runtime):
    """Nodes that a fork server starts. They end with this process, or after `detach` with the run
    folder; agents/sockets/orphans.py says how."""

    ends_at_once = True
    _server: subprocess.Popen[bytes] | None = None
    _lifeline: socket.socket | None = None
    """The fork server's standard input. When it closes, the server ends the nodes."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.channel = SocketChannel(folder)
        record = folder.read(PROCESSES)
        if "home" in record and any(map(pids.find, _everyone(record))):
            self.clock.offset = record["clock_offset"]  # the nodes', even if ours was set since
            if record["home"] != self._folder_identity():
                self._adopt_moved_folder()

    @classmethod
    def check(cls, plan: Plan, lasting: bool) -> None:
        """Refuse a graph for which this machine lacks the files, the memory or the processes."""
        n, links = len(plan.graph.nodes), 2 * len(plan.graph.edges)
        plan.footprint.check_room_with_nodes(
            f"{n:,} processes with {links:,} links",
            n * NODE_BYTES + links * SOCKET_BYTES,
            "use --backend sim, or `ohmesh deploy` on more hosts",
        )
        _allow_descriptors(plan)
        most = resource.getrlimit(resource.RLIMIT_NPROC)[0]
        each, unit = (THREADS_PER_NODE, "threads") if sys.platform == "linux" else (1, "processes")
        if os.geteuid() and most != resource.RLIM_INFINITY and most < each * n:
            raise InputError(
                f"{n:,} nodes need {each * n:,} {unit} and the limit is {most:,}: "
                "raise it (`ulimit -u`), or use --backend sim"
            )

    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        graph = self.plan.graph
        with self._explaining_failure(), ExitStack() as stack:
            path = self._start_server(tied=not lasting)
            # Every port listens before any node starts, so no first call is refused.
            listeners = {node: stack.enter_context(listening(0)) for node in graph.nodes}
            addresses = {v: f"127.0.0.1:{s.getsockname()[1]}" for v, s in listeners.items()}
            keys = Keys.generate(graph)
            configs = self.plan.node_configs(keys, addresses, addresses)
            texts = {node: config.to_json() for node, config in configs.items()}
            self.folder.write(OPERATOR, keys.for_operator(addresses))
            self.folder.write(CONFIGS, _Configs(nodes=texts))
            self._fork(path, texts, listeners)

    def detach(self) -> None:
        if self._lifeline is None or self._server is None:
            return
        with self.folder.turn():
            self.check_signal(())
            with self._explaining_failure():
                if not self._watch_folder():
                    raise ConnectionError("the fork server died")
        self._lifeline.close()
        self._server.returncode = 0  # no longer ours to wait for, or to be warned about
        self._lifeline = self._server = None

    def states(self) -> dict[str, NodeState]:
        known = self.folder.read(PROCESSES).get("nodes", {})
        return {
            node: NodeState(pids.state(known[node]), {"pid": known[node][0]})
            if node in known
            else NodeState("dead", {"pid": None})
            for node in self.plan.graph.nodes
        }

    def check_signal(self, nodes: Sequence[str]) -> None:
        if not self.folder.has(CONFIGS) or not self.folder.read(PROCESSES).get("nodes"):
            raise ClusterError(f"the cluster in {self.folder.path} is not up: start it again")

    def signal(self, action: str, node: str) -> None:
        record = self.folder.read(PROCESSES)
        pids.carry_out(action, record["nodes"][node])
        if action == "restart":
            with self._explaining_failure():
                self._start_again(node, record)

    def down(self) -> None:
        with self.folder.turn(last=True):
            if not self.folder.is_current():
                self._end_own_server()
                return
            # First, or a command that is watching would take the nodes for lost.
            with suppress(ClusterError, InputError), self.folder.editing(STATE) as state:
                state["down"] = True
            self._end_own_server()
            if record := self.folder.read(PROCESSES):
                with suppress(ClusterError):  # asked first, so that it reaps its children
                    pids.send([record["server"]], signal.SIGCONT, "running")
                    pids.send([record["server"]], signal.SIGTERM, "dead")
                with suppress(ClusterError):  # as the server does, if it is there
                    pids.send(record["nodes"].values(), signal.SIGSTOP, "paused")
                pids.kill_with_descendants(_everyone(record))
                orphans.remove_server_socket(Path(record["door"]))
            for path in self.folder.private.glob(f"*{orphans.KEEP_ALIVE_SUFFIX}"):
                path.unlink(missing_ok=True)
            self.folder.forget(CONFIGS)
            self.folder.forget(OPERATOR)

    def _start_again(self, node: str, record: _Processes) -> None:
        text = forkserver_client.for_restart(self.folder.read(CONFIGS)["nodes"][node])
        config = NodeConfig.from_json(text)
        path, port, tied = record["door"], split_address(config.listen)[1], bool(self._server)
        if record.get("wardens") and not os.path.exists(path):  # /tmp was cleaned
            pids.send([record["server"]], signal.SIGKILL, "dead")
        if orphaned := not pids.find(record["server"]):
            self._end_own_server()
            orphans.remove_server_socket(Path(path))
            path = self._start_server(tied)
        elif pids.state(record["server"]) == "paused":
            pids.send([record["server"]], signal.SIGCONT, "running")
        try:
            with forkserver_client.borrow(path, port) or listening(port) as listener:
                self._fork(path, {node: text}, {node: listener})
            if orphaned and not tied:
                self.detach()
        finally:
            if not tied:
                self._end_own_server()

    def _end_own_server(self) -> None:
        if self._lifeline is not None and self._server is not None:
            with self._lifeline:
                if self._server.returncode is None and not pids.find(
                    pids.identify(self._server.pid)
                ):
                    # It was killed, and left what its nodes had started. Until it is reaped, the
                    # number of its group is still its own.
                    with suppress(ProcessLookupError, PermissionError):
                        os.killpg(self._server.pid, signal.SIGKILL)
                self._server.terminate()
                self._server.send_signal(signal.SIGCONT)
                self._server.wait()
            self._lifeline = self._server = None

    def _folder_identity(self) -> list[int]:
        """The run folder's device and inode, which a rename keeps and a copy does not."""
        found = self.folder.private.stat()
        return [found.st_dev, found.st_ino]

    def _adopt_moved_folder(self) -> None:
        """Take over nodes that were started from another folder, if that one is gone. Otherwise
        this is a copy, and is refused."""
        with self.folder.turn(), suppress(OSError):
            home = self.folder.read(PROCESSES)["home"]
            if home == self._folder_identity() or self._watch_folder():
                return
        raise InputError(
            f"{self.folder.path} is a copy of the folder of a running cluster: give the original"
        )

    def _watch_folder(self) -> bool:
        """Make the nodes last as long as this run folder. False if the fork server refuses."""
        path = self.folder.read(PROCESSES)["door"]
        (self.folder.private / orphans.keep_alive_name(Path(path))).touch()
        if pid := forkserver_client.watch_folder(path, self.folder.private):
            with self.folder.editing(PROCESSES) as record:
                watchdogs = [*filter(pids.find, record.get("wardens", ())), pids.identify(pid)]
                record["wardens"], record["home"] = watchdogs, self._folder_identity()
        return bool(pid)

    def _start_server(self, tied: bool) -> str:
        """Start a fork server. Returns the path of its socket, which takes calls at once."""
        _allow_descriptors(self.plan)
        self.folder.logs.mkdir(exist_ok=True)
        # In a crowd, the launcher would hardly get a turn.
        niceness = CROWD_NICENESS if crowding(len(self.plan.graph.nodes)) > 1 else 0
        with (self.folder.logs / "forkserver.log").open("ab") as log:
            path = forkserver_client.new_socket_path()
            temporary = [self.folder.path] if self.folder.temporary else []
            self._server, self._lifeline = forkserver_client.start_server(
                path, "tied" if tied else "free", log.fileno(), niceness, temporary
            )
        with self.folder.editing(PROCESSES) as record:
            record["server"], record["door"] = pids.identify(self._server.pid), str(path)
            record["home"], record["clock_offset"] = self._folder_identity(), self.clock.offset
            record.setdefault("nodes", {})
        return str(path)

    def _fork(
        self, path: str, configs: Mapping[str, str], listeners: Mapping[str, socket.socket]
    ) -> None:
        """Start these nodes. None is given its config, and so none runs, until all their pids are
        on disk."""
        place = {node: index for index, node in enumerate(self.plan.graph.nodes)}
        self.folder.logs.mkdir(exist_ok=True)
        with ExitStack() as stack:
            channels, started = {}, {}
            for node, listener in listeners.items():
                channel = channels[node] = stack.enter_context(forkserver_client.connect(path))
                with (self.folder.logs / f"{slug(place[node], node)}.log").open("ab") as log:
                    started[node] = pids.identify(forkserver_client.fork(channel, listener, log))
            with self.folder.editing(PROCESSES) as record:
                record["nodes"].update(started)
            for node, channel in channels.items():
                forkserver_client.give_config(channel, configs[node])

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            said = ""
            with suppress(OSError, IndexError):
                log = (self.folder.logs / "forkserver.log").read_text("utf-8", "replace")
                said = f" (the fork server said: {log.splitlines()[-1]})"
            raise ClusterError(
                f"cannot start the nodes: {error.strerror or error}{said}. "
                "Check the free disk space and `ulimit -a`, or use --backend sim"
            ) from None
