"""The fork server, which is the parent of a local cluster's nodes: it loads the libraries once, and
forks on request.

It never sees the graph. It reads only the request of each connection to its socket, and a child
reads its own config from the rest. It keeps every node's listening socket open, so the port stays
the cluster's while the node is dead, and a restarted node takes over the very same socket.

Run as `python -m ohmesh.agents.sockets.forkserver MODE [FOLDER]`, in a new session, with a
listening Unix socket for standard output. orphans.py says when the server and its nodes end. FOLDER
is the launcher's temporary one, which is deleted if the launcher goes without ending the server.
"""

from __future__ import annotations

import gc
import os
import select
import shutil
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Literal, cast

from . import forked_node
from .child_processes import adopt_orphans, end_children
from .orphans import KeepAliveFile, end_with_parent, remove_server_socket, run_watchdog

Mode = Literal["tied", "free", "scheduled"]
"""A free server may outlive its launcher, and the others may not. A scheduled one and its nodes
ignore SIGTERM, which Slurm may send to every process of a job, well before it kills them."""
FORK = b"F"
"""The request to start a node. It carries the node's listening socket and its log, and the child
answers with its pid."""
LEND = b"L"
"""The request for a node's listening socket. The port follows, in two bytes. The answer carries the
socket, if the server holds one on that port."""
WATCH_FOLDER = b"T"
"""The request to end with the run folder, and no longer with the launcher. It carries the folder's
private part. The answer is the watchdog's pid, or nothing for a refusal."""
POLL_S = 0.25
SWEEP_S = 1.0
NO_PORT = 0
"""Stands for a port where the child is the watchdog, which has none."""


class Server:
    """The fork server's loop, with its children and their listening sockets."""

    def __init__(self, mode: Mode) -> None:
        self._tied, self._heeds_sigterm = mode != "free", mode != "scheduled"
        self._socket = socket.socket(fileno=os.dup(1))
        self._path = Path(self._socket.getsockname())
        os.dup2(2, 1)
        # The nodes end when neither the server nor its watchdog is left to hold this pipe open.
        self._lifeline, self._lifeline_hold = os.pipe()
        self._highest_fd = self._lifeline_hold
        self._owner = os.getppid()
        self._keep_alive: KeepAliveFile | None = None
        self._listeners: dict[int, socket.socket] = {}
        self._children: dict[int, int] = {}
        """Each child's port, by pid. They are not yet reaped, so no pid has been used again."""

    def run(self) -> None:
        signal.signal(signal.SIGTERM, _end if self._heeds_sigterm else signal.SIG_IGN)
        try:
            adopt_orphans()
            forked_node.preload()
            gc.freeze()  # or the children's first collection would copy every shared page
            self._serve()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            self._kill_children()
            for pid in self._children:
                with suppress(ChildProcessError):
                    os.waitpid(pid, 0)
                _kill_group(pid)
            end_children()
            remove_server_socket(self._path)

    def _serve(self) -> None:
        listening_fd, sweep_at = self._socket.fileno(), 0.0
        # A fork of the owner could keep standard input open, so the parent is watched too.
        while not (self._keep_alive.is_lost() if self._keep_alive else os.getppid() != self._owner):
            watched = [listening_fd] if self._keep_alive else [listening_fd, 0]
            ready = select.select(watched, [], [], POLL_S)[0]
            if 0 in ready:
                return
            self._reap()
            if ready:
                with suppress(ConnectionError), self._socket.accept()[0] as channel:
                    self._answer(channel)
            if time.monotonic() >= sweep_at:
                sweep_at = time.monotonic() + SWEEP_S
                self._turn_away_callers()

    def _reap(self) -> None:
        """Forget the children that have died, and end the processes that they had started."""
        known = len(self._children)
        with suppress(ChildProcessError):
            while pid := os.waitpid(-1, os.WNOHANG)[0]:
                if self._children.pop(pid, None):
                    _kill_group(pid)
        if len(self._children) < known:
            end_children(spared=self._children)

    def _answer(self, channel: socket.socket) -> None:
        request, fds, _, _ = socket.recv_fds(channel, 1, 2)
        self._highest_fd = max(self._highest_fd, channel.fileno(), *fds)
        if request == FORK:
            self._start_node(channel.fileno(), *fds)
        elif request == LEND:
            port = int.from_bytes(channel.recv(2, socket.MSG_WAITALL))
            if port in self._listeners:
                socket.send_fds(channel, [LEND], [self._listeners[port].fileno()])
        elif request == WATCH_FOLDER:
            # If the watched folder is still there, the caller has a copy of it.
            if self._tied or (self._keep_alive and self._keep_alive.exists()):
                os.close(fds[0])
            else:
                channel.sendall(b"%d\n" % self._start_watchdog(KeepAliveFile(fds[0], self._path)))

    def _start_node(self, channel: int, listening: int, log: int) -> None:
        def child() -> None:
            if self._tied:
                end_with_parent()
            os.dup2(log, 1)
            os.dup2(log, 2)
            forked_node.keep_only((channel, listening, self._lifeline), self._highest_fd)
            forked_node.become_node(channel, listening, self._lifeline, self._heeds_sigterm)

        listener = socket.socket(fileno=listening)
        listener.setblocking(False)
        port = listener.getsockname()[1]
        if port in self._listeners:
            self._listeners[port].close()
            self._kill_children(port)  # one that a folder's outdated record does not know of
        self._listeners[port] = listener
        self._children[_fork(child)] = port
        os.close(log)

    def _start_watchdog(self, keep_alive: KeepAliveFile) -> int:
        def child() -> None:
            forked_node.keep_only((keep_alive.folder_fd, self._lifeline_hold), self._highest_fd)
            run_watchdog(keep_alive, self._path)

        if self._keep_alive:
            os.close(self._keep_alive.folder_fd)
        self._kill_children(NO_PORT)
        self._keep_alive, pid = keep_alive, _fork(child)
        self._children[pid] = NO_PORT
        return pid

    def _kill_children(self, port: int | None = None) -> None:
        """Kill the children with this port, or all. They are frozen first, so that none outlives a
        neighbour and starts its job again."""
        ending = [pid for pid, its_port in self._children.items() if port in (None, its_port)]
        for number, pid in product((signal.SIGSTOP, signal.SIGKILL), ending):
            with suppress(ProcessLookupError):  # as macOS says of a zombie
                os.kill(pid, number)

    def _turn_away_callers(self) -> None:
        """Close the connections to dead nodes. They would fill a socket's queue, which on macOS has
        only 128 places."""
        in_use = set(self._children.values())
        for port, listener in self._listeners.items():
            with suppress(OSError):
                while port not in in_use:
                    listener.accept()[0].close()


def _kill_group(leader: int) -> None:
    """Kill the process group that this process began, if any. While a group has members, no other
    process can be given its number."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _end(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clearing up short
    sys.exit()


def _fork(child: Callable[[], None]) -> int:
    if pid := os.fork():
        return pid
    code = 1
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        child()
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


if __name__ == "__main__":
    try:
        Server(cast(Mode, sys.argv[1])).run()
        for folder in sys.argv[2:]:  # SIGTERM does not lead here
            shutil.rmtree(folder, ignore_errors=True)
    except Exception:
        traceback.print_exc()
    finally:
        _kill_group(os.getpid())  # this process, and what its nodes left where none is adopted
