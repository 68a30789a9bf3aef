"""The machine server: the one task of a Slurm step, which keeps the nodes of its machine.

It has a fork server start them, and signals them when the operator says so. It holds their configs,
in memory only, to restart them with. It never sees the graph, and passes on no message.

It ends, and its nodes with it, on the order "exit", or when its standard input closes before the
order "detach". Slurm's SIGTERM does not end it at once, since the launcher has yet to collect the
nodes' best answer.
"""

from __future__ import annotations

import json
import os
import resource
import signal
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from math import inf
from pathlib import Path
from types import SimpleNamespace
from typing import IO

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

from .... import __version__
from ....agents.sockets import orphans
from ...model.errors import ClusterError
from ..local import forkserver_client, pids
from .messages import GREETING_MARK, Greeting, NodeFiles, Order, Reply, Setup

LINGER_S = 8.0
"""After a SIGTERM, the server ends when it has had no order for this long."""
LOOK_MS = 500
MOST_LOG_BYTES = 1 << 27
"""The most that is sent to the launcher of all logs together. Their ends are kept."""


class Nodes:
    """The node processes of one machine."""

    def __init__(self, setup: Setup) -> None:
        with suppress(ValueError, OSError):  # for the nodes too, whose degrees are not known yet
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        path = forkserver_client.new_socket_path()
        self._server, self._lifeline = forkserver_client.start_server(
            path, "scheduled", sys.stderr.fileno(), setup["niceness"]
        )
        # From here on the socket has no name, so not even a SIGKILL leaves anything behind.
        self._path = f"/proc/self/fd/{os.open(path, os.O_PATH)}"
        orphans.remove_server_socket(path)
        host = "::" if setup["ipv6"] else "0.0.0.0"
        self.listeners = [forkserver_client.listening(0, host) for _ in range(setup["nodes"])]
        self._shared_logs = Path(setup["logs"]) if os.path.exists(setup["mark"]) else None
        self._files: dict[str, NodeFiles] = {}
        self._sockets: dict[str, socket.socket] = {}
        self._logs: dict[str, IO[bytes]] = {}
        self._processes: dict[str, pids.Identity] = {}

    def start(self, files: dict[str, NodeFiles]) -> None:
        self._files, self._sockets = files, dict(zip(files, self.listeners, strict=True))
        for node, own in files.items():
            self._logs[node] = (
                (self._shared_logs / own["log"]).open("ab")
                if self._shared_logs
                else tempfile.TemporaryFile("a+b")  # noqa: SIM115
            )
            self._fork(node, own["config"])

    def signal(self, action: str, node: str) -> None:
        pids.carry_out(action, self._processes[node])
        if action == "restart":
            self._fork(node, forkserver_client.for_restart(self._files[node]["config"]))

    def look(self) -> dict[str, tuple[pids.State, int]]:
        return {node: (pids.state(own), own[0]) for node, own in self._processes.items()}

    def stop(self) -> None:
        self._lifeline.close()
        self._server.send_signal(signal.SIGCONT)
        self._server.wait()

    def unshared_logs(self) -> dict[str, bytes]:
        logs = {}
        for node, file in () if self._shared_logs else self._logs.items():
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - MOST_LOG_BYTES // len(self._logs), 0))
            logs[self._files[node]["log"]] = file.read()
        return logs

    def _fork(self, node: str, config: str) -> None:
        with forkserver_client.connect(self._path) as channel:
            pid = forkserver_client.fork(channel, self._sockets[node], self._logs[node])
            self._processes[node] = pids.identify(pid)
            forkserver_client.give_config(channel, config)


class MachineServer:
    """The loop that takes the operator's orders."""

    def __init__(self) -> None:
        self._tied, self._ending, self._end_at = True, False, inf
        signal.signal(signal.SIGTERM, self._on_sigterm)

    def run(self, setup: Setup) -> None:
        with ExitStack() as stack:
            nodes = Nodes(setup)
            stack.callback(nodes.stop)
            context = stack.enter_context(zmq.Context())
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            operator_key = setup["operator_key"].encode()
            only_operator = SimpleNamespace(callback=lambda domain, key: key == operator_key)
            authenticator.configure_curve_callback("ohmesh", only_operator)
            router = stack.enter_context(context.socket(zmq.ROUTER))
            public_key, router.curve_secretkey = zmq.curve_keypair()
            router.curve_server, router.zap_domain = True, b"ohmesh"
            router.ipv6, router.linger = setup["ipv6"], 2000
            greeting = Greeting(
                version=__version__,
                step=f"{os.environ['SLURM_JOB_ID']}.{os.environ['SLURM_STEP_ID']}",
                public_key=public_key.decode(),
                port=router.bind_to_random_port("tcp://*"),
                node_ports=[listener.getsockname()[1] for listener in nodes.listeners],
            )
            print(f"\n{GREETING_MARK}{json.dumps(greeting)}", flush=True)
            poller = zmq.Poller()
            poller.register(router, zmq.POLLIN)
            while time.monotonic() < self._end_at:
                poller.register(0, zmq.POLLIN if self._tied else 0)
                ready = dict(poller.poll(LOOK_MS))
                if router in ready:
                    route, order = router.recv_multipart()
                    reply = self._obey(nodes, msgpack.unpackb(order))
                    router.send_multipart([route, msgpack.packb(reply)])
                elif ready and not os.read(0, 4096):
                    return

    def _obey(self, nodes: Nodes, order: Order) -> Reply:
        error, logs = "", {}
        if self._ending:
            self._end_at = time.monotonic() + LINGER_S
        try:
            match order["action"]:
                case "start":
                    nodes.start(order["start"])
                case "signal":
                    nodes.signal(*order["signal"])
                case "detach":
                    self._tied = False
                case "stop":
                    nodes.stop()
                    logs = nodes.unshared_logs()
                case "exit":
                    self._end_at = -inf
        except (ClusterError, OSError) as failure:
            error = str(failure)
        return Reply(
            serial=order["serial"],
            error=error,
            processes=nodes.look(),
            ending=self._ending,
            logs=logs,
        )

    def _on_sigterm(self, *_: object) -> None:
        self._ending, self._end_at = True, min(self._end_at, time.monotonic() + LINGER_S)


if __name__ == "__main__":
    server = MachineServer()
    if line := sys.stdin.readline():
        server.run(json.loads(line))
