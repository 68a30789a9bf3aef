"""What a child of the fork server does to become a node."""

from __future__ import annotations

import os
import socket
import sys
from collections.abc import Iterable
from importlib import import_module

SHARES_LIBRARIES = sys.platform == "linux"
"""Whether a node uses the libraries that the server loaded. Apple's, among them NumPy's
Accelerate, may crash after a fork, so elsewhere each node starts Python afresh."""


def preload() -> None:
    if SHARES_LIBRARIES:
        for name in ("ctypes", ".config", ".driver"):
            import_module(name, __package__)
        from ..jobs.registry import JOBS, job_class

        for name in JOBS:
            job_class(name)


def keep_only(kept: Iterable[int], highest: int) -> None:
    """Close the server's other descriptors. Without close_range, each number costs a call."""
    first = 3
    for fd in [*sorted(kept), highest + 1]:
        if first < fd:
            os.closerange(first, fd)
        first = fd + 1
    null = os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)


def become_node(channel: int, listening: int, lifeline: int, heeds_sigterm: bool) -> None:
    """Run a node in this process, or in a fresh Python where a fork cannot share libraries."""
    if SHARES_LIBRARIES:
        _run(channel, listening, lifeline, heeds_sigterm)
        return
    fds = (channel, listening, lifeline)
    for fd in fds:
        os.set_inheritable(fd, True)
    os.execv(sys.executable, [sys.executable, "-P", "-m", __name__, *map(str, fds)])


def _run(channel_fd: int, listening: int, lifeline: int, heeds_sigterm: bool = True) -> None:
    """Report the pid, read the config and run."""
    for fd in (listening, lifeline):
        os.set_inheritable(fd, False)  # by the programs that an algorithm starts
    with socket.socket(fileno=channel_fd) as channel, channel.makefile("rb") as stream:
        channel.sendall(b"%d\n" % os.getpid())
        from .config import NodeConfig
        from .driver import Driver

        config = NodeConfig.from_json(stream.read())
    Driver(config, listening, lifeline, heeds_sigterm).run()


if __name__ == "__main__":
    _run(int(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
    os._exit(0)  # as a forked node does, without waiting for a computation
