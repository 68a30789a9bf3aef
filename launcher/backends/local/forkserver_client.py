"""Starting a fork server, and the requests to it over its Unix socket."""

from __future__ import annotations

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ....agents.sockets import forkserver, orphans

ANSWER_S = 120.0
RESTART_GRACE_S = 2.0
"""How long a restarted node waits for its neighbours. They are running or dead, not still
starting."""
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def new_socket_path() -> Path:
    """A path for a fork server's socket, in a new private folder. It may have only 103 bytes on
    macOS."""
    usual = tempfile.gettempdir()
    short = usual if len(os.fsencode(usual)) < 70 else "/tmp"
    return Path(tempfile.mkdtemp(prefix="ohmesh-", dir=short), "fork")


def start_server(
    path: Path, mode: forkserver.Mode, log_fd: int, niceness: int, temporary: Sequence[Path] = ()
) -> tuple[subprocess.Popen[bytes], socket.socket]:
    """Start a fork server, whose socket at this path takes calls at once. Returns it and its
    lifeline: when that closes, the server ends the nodes. They run nicer by `niceness`. It
    then also deletes the `temporary` folders."""
    lifeline, its_end = socket.socketpair()
    with its_end, socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(str(path))
            listener.listen()
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", forkserver.__name__, mode, *temporary],
                stdin=its_end.fileno(),
                stdout=listener.fileno(),
                stderr=log_fd,
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
            )
        except OSError:
            lifeline.close()
            orphans.remove_server_socket(path)
            raise
    if niceness:
        with suppress(OSError):
            ours = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, server.pid, ours + niceness)
    return server, lifeline


def listening(port: int, host: str = "127.0.0.1") -> socket.socket:
    """A node's listening socket on this port, or on a free one for 0."""
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        # Connections that a dead node left must not block its port, and they inherit the option.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, bool(port))
        sock.bind((host, port))
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        sock.listen(socket.SOMAXCONN)
    except OSError:
        sock.close()
        raise
    return sock


@contextmanager
def connect(server_socket: str) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as channel:
        channel.connect(server_socket)
        channel.settimeout(ANSWER_S)
        yield channel


def fork(channel: socket.socket, listener: socket.socket, log: IO[bytes]) -> int:
    """Have the server start a node. Returns its pid; the node then waits for `give_config`."""
    listener.setblocking(False)
    socket.send_fds(channel, [forkserver.FORK], [listener.fileno(), log.fileno()])
    if not (pid := channel.recv(32)):  # until then, macOS could lose a descriptor that we closed
        raise ConnectionError("the fork server died")
    return int(pid)


def give_config(channel: socket.socket, config: str) -> None:
    """Send a node the text of its config, and close the channel."""
    with channel, suppress(OSError):  # killed already: its neighbours cope
        channel.sendall(config.encode())
        channel.shutdown(socket.SHUT_WR)


def for_restart(config: str) -> str:
    """The text of a node's config, as it is for any start but the first."""
    return json.dumps(json.loads(config) | {"grace_s": RESTART_GRACE_S})


def borrow(server_socket: str, port: int) -> socket.socket | None:
    """The listening socket that the server holds on this port. A new server has none."""
    with connect(server_socket) as channel, suppress(ConnectionError):
        channel.sendall(forkserver.LEND + port.to_bytes(2))
        for fd in socket.recv_fds(channel, 1, 1)[1]:
            return socket.socket(fileno=fd)
    return None


def watch_folder(server_socket: str, private: Path) -> int | None:
    """Make the nodes last as long as this folder. Returns the watchdog's pid, or None if they
    belong to another folder."""
    folder_fd = os.open(private, os.O_RDONLY)
    try:
        with connect(server_socket) as channel:
            socket.send_fds(channel, [forkserver.WATCH_FOLDER], [folder_fd])
            pid = channel.recv(32)
    finally:
        os.close(folder_fd)
    return int(pid) if pid else None
