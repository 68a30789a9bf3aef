"""One OS process a node, on this machine's loopback."""

from __future__ import annotations

import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from ...agents.sockets import forkserver
from ...agents.sockets.config import NodeConfig, split_address
from ...agents.sockets.descriptors import raise_descriptor_limit
from ...topologies import InputError
from ..model.crowding import crowding
from ..model.errors import ClusterError
from ..model.plan import Keys, Plan
from ..text.names import slug
from . import pids
from .base import SocketBackend

RESTART_GRACE_S = 2.0
"""A restarted node's neighbours are running or dead, not still starting."""
CROWD_NICENESS = 15
FORK_TIMEOUT_S = 120.0
NODE_BYTES = 5e6
LINK_BYTES = 2e5
ROWS_PER_LINK = 8
THREADS_PER_NODE = 3
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def _bound(port: int) -> socket.socket:
    """A socket on this port, or on a free one for 0, that the fork server's can share."""
    sock = socket.socket()
    try:
        if port:
            _share(sock)
        sock.bind(("127.0.0.1", port))
        _share(sock)  # only now for a new port: a shared one is not free
    except OSError:
        sock.close()
        raise
    return sock


def _share(sock: socket.socket) -> None:
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)


class ProcessBackend(SocketBackend):
    _server: subprocess.Popen[bytes] | None = None
    _leash: socket.socket | None = None
    """The fork server's standard input. When it closes, the server ends the nodes."""

    @classmethod
    def check(cls, plan: Plan) -> None:
        n, links = len(plan.graph.nodes), 2 * len(plan.graph.edges)
        degree = max(map(len, plan.graph.neighbours.values()))
        raise_descriptor_limit(max(3 * n, 4 * degree) + 128)
        needed = n * NODE_BYTES + links * (LINK_BYTES + ROWS_PER_LINK * 8 * n)
        if needed > (free := psutil.virtual_memory().available):
            raise InputError(
                f"{n:,} processes with {links:,} links need about {needed / 1e9:.1f} GB and "
                f"{free / 1e9:.1f} GB is free: use --backend sim, or `ohmesh deploy` on more hosts"
            )
        most = resource.getrlimit(resource.RLIMIT_NPROC)[0]
        if os.geteuid() and most != resource.RLIM_INFINITY and most < THREADS_PER_NODE * n:
            raise InputError(
                f"{n:,} nodes need {THREADS_PER_NODE * n:,} threads and the limit is {most:,}: "
                "raise it (`ulimit -u`), or use --backend sim"
            )

    def start(self, lasting: bool) -> None:
        graph = self.plan.graph
        with ExitStack() as stack:
            try:
                self.folder.logs.mkdir(exist_ok=True)
                door = self._start_server(tied=not lasting)
                # Every port listens before any node starts, so no first call is refused.
                listeners = {node: stack.enter_context(_bound(0)) for node in graph.nodes}
                for listener in listeners.values():
                    listener.listen(socket.SOMAXCONN)
                addresses = {v: f"127.0.0.1:{s.getsockname()[1]}" for v, s in listeners.items()}
                keys = Keys.generate(graph)
                configs = self.plan.node_configs(keys, addresses, addresses)
                texts = {node: config.to_json() for node, config in configs.items()}
                self.folder.write("operator", keys.for_operator(addresses))
                self.folder.write("configs", {"nodes": texts})
                for listener in listeners.values():
                    with _bound(listener.getsockname()[1]) as holder, _call(door) as channel:
                        socket.send_fds(channel, [forkserver.HOLD], [holder.fileno()])
                        channel.recv(1)  # taken: few descriptors may be in flight at once
                self._fork(door, texts, listeners)
            except OSError as error:
                raise self._failure(error) from None

    def detach(self) -> None:
        if self._leash is not None and self._server is not None:
            with self._leash as leash:
                leash.sendall(forkserver.DETACH)
                leash.recv(1)
            self._server.returncode = 0  # no longer ours to wait for, or to be warned about
            self._leash = self._server = None

    def states(self) -> dict[str, dict[str, Any]]:
        known = self.folder.read("processes").get("nodes", {})
        return {
            node: {"state": pids.state(known[node]), "pid": known[node][0]}
            if node in known
            else {"state": "dead", "pid": None}
            for node in self.plan.graph.nodes
        }

    def injure(self, action: str, node: str) -> None:
        number, until = {
            "kill": (signal.SIGKILL, "dead"),
            "restart": (signal.SIGKILL, "dead"),
            "pause": (signal.SIGSTOP, "paused"),
            "resume": (signal.SIGCONT, "running"),
        }[action]
        record = self.folder.read("processes")
        pids.send([record["nodes"][node]], number, until)
        if action != "restart":
            return
        config = NodeConfig.from_json(self.folder.read("configs")["nodes"][node])
        text = replace(config, grace_s=RESTART_GRACE_S).to_json()
        try:
            orphaned = pids.find(record["server"]) is None
            door = self._start_server(tied=False) if orphaned else record["door"]
            with _bound(split_address(config.listen)[1]) as listener:
                listener.listen(socket.SOMAXCONN)
                self._fork(door, {node: text}, {node: listener})
            if orphaned:
                self.detach()
        except OSError as error:
            raise self._failure(error) from None

    def down(self) -> None:
        if self._leash is not None and self._server is not None:
            with self._leash as leash, suppress(OSError):
                leash.shutdown(socket.SHUT_WR)
            self._server.wait()
            self._leash = self._server = None
        record = self.folder.read("processes")
        if record:
            pids.send([record["server"]], signal.SIGTERM, "dead")
            pids.send([*record["nodes"].values(), record["server"]], signal.SIGKILL, "dead")
            _remove_door(Path(record["door"]))
        self.folder.forget("configs")
        self.folder.forget("operator")

    def _start_server(self, tied: bool) -> str:
        """Returns the path of its socket, which takes calls at once."""
        # A socket's path may have only about 100 bytes.
        short = tempfile.gettempdir() if len(tempfile.gettempdir()) < 70 else "/tmp"
        door = Path(tempfile.mkdtemp(prefix="ohmesh-", dir=short), "fork")
        self._leash, its_end = socket.socketpair()
        with its_end, socket.socket(socket.AF_UNIX) as listener:
            try:
                listener.bind(str(door))
                listener.listen()
                with (self.folder.logs / "forkserver.log").open("ab") as log:
                    self._server = subprocess.Popen(
                        [sys.executable, "-P", "-m", forkserver.__name__]
                        + (["tied"] if tied else ["free"]),
                        stdin=its_end.fileno(),
                        stdout=listener.fileno(),
                        stderr=log,
                        env=os.environ | ONE_THREAD,
                        start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
                    )
            except OSError:
                _remove_door(door)
                raise
        if crowding(len(self.plan.graph.nodes)) > 1:  # or the launcher would hardly get a turn
            with suppress(OSError):
                niceness = os.getpriority(os.PRIO_PROCESS, 0) + CROWD_NICENESS
                os.setpriority(os.PRIO_PROCESS, self._server.pid, niceness)
        with self.folder.editing("processes") as record:
            record.update(server=pids.identify(self._server.pid), door=str(door))
            record.setdefault("nodes", {})
        return str(door)

    def _fork(
        self, door: str, configs: Mapping[str, str], listeners: Mapping[str, socket.socket]
    ) -> None:
        """No node is given its config, and so none runs, until all their pids are on disk."""
        place = {node: index for index, node in enumerate(self.plan.graph.nodes)}
        with ExitStack() as stack:
            channels, started = {}, {}
            for node, listener in listeners.items():
                listener.setblocking(False)
                channel = channels[node] = stack.enter_context(_call(door))
                with (self.folder.logs / f"{slug(place[node], node)}.log").open("ab") as log:
                    socket.send_fds(channel, [forkserver.FORK], [listener.fileno(), log.fileno()])
                if not (pid := channel.recv(32)):
                    raise ConnectionError("the fork server died")
                started[node] = pids.identify(int(pid))
            with self.folder.editing("processes") as record:
                record["nodes"].update(started)
            for node, channel in channels.items():
                with channel, suppress(ConnectionError):  # killed already: its neighbours cope
                    channel.sendall(configs[node].encode())
                    channel.shutdown(socket.SHUT_WR)

    def _failure(self, error: OSError) -> ClusterError:
        said = ""
        with suppress(OSError, IndexError):
            last = (self.folder.logs / "forkserver.log").read_text().splitlines()[-1]
            said = f" (the fork server said: {last})"
        return ClusterError(
            f"cannot start the nodes: {error.strerror or error}{said}. "
            "Check the free disk space and `ulimit -a`, or use --backend sim"
        )


def _call(door: str) -> socket.socket:
    channel = socket.socket(socket.AF_UNIX)
    try:
        channel.connect(door)
    except OSError:
        channel.close()
        raise
    channel.settimeout(FORK_TIMEOUT_S)
    return channel


def _remove_door(door: Path) -> None:
    with suppress(OSError):
        if door.is_socket():
            door.unlink()
        door.parent.rmdir()
