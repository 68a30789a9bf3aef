"""The container's health check: does the node's own loop still answer?

ZeroMQ's thread would accept a connection even for a node that hangs, and a stranger at the
node's port is counted as an intruder, so the check has a local socket of its own. This file is
also the checking script. It imports little, because it runs in every container, for ever.
"""

import os
import socket
import sys

SOCKET_VARIABLE = "OHMESH_HEALTH_SOCKET"


def listen(path: str) -> socket.socket:
    from pathlib import Path

    if Path(path).is_socket():  # left by an earlier life
        os.unlink(path)
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(path)
        listener.listen()
    except OSError:
        listener.close()
        raise
    listener.setblocking(False)
    return listener


def answer(listener: socket.socket, status: str) -> None:
    try:
        with listener.accept()[0] as caller:
            caller.send(status.encode(), socket.MSG_DONTWAIT)
    except OSError:
        return  # the check gave up waiting


def ask(path: str, timeout_s: float = 8.0) -> str:
    """The node's status, such as "solving"; empty if it does not answer."""
    try:
        with socket.socket(socket.AF_UNIX) as caller:
            caller.settimeout(timeout_s)
            caller.connect(path)
            return caller.recv(64).decode()
    except OSError:
        return ""


if __name__ == "__main__":
    said = ask(os.environ[SOCKET_VARIABLE])
    print(said or "the node does not answer")
    sys.exit(0 if said else 1)
