"""The launcher's requests to a fork server, over its Unix socket."""

from __future__ import annotations

import os
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from ....agents.sockets import forkserver

ANSWER_S = 120.0


def new_socket_path() -> Path:
    """A path for a fork server's socket, in a new private folder. It may have only 103 bytes on
    macOS."""
    usual = tempfile.gettempdir()
    short = usual if len(os.fsencode(usual)) < 70 else "/tmp"
    return Path(tempfile.mkdtemp(prefix="ohmesh-", dir=short), "fork")


def connect(server_socket: str) -> socket.socket:
    channel = socket.socket(socket.AF_UNIX)
    try:
        channel.connect(server_socket)
    except OSError:
        channel.close()
        raise
    channel.settimeout(ANSWER_S)
    return channel


def fork(channel: socket.socket, listener: socket.socket, log_path: Path) -> int:
    """Have the server start a node. Returns its pid; the node then waits for its config on this
    channel."""
    with log_path.open("ab") as log:  # macOS can lose a descriptor that is closed in flight
        socket.send_fds(channel, [forkserver.FORK], [listener.fileno(), log.fileno()])
        if not (pid := channel.recv(32)):
            raise ConnectionError("the fork server died")
    return int(pid)


def borrow(server_socket: str, port: int) -> socket.socket | None:
    """The listening socket that the server holds on this port. A new server has none, nor has one
    of version 0.1."""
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
