"""The parent of a local cluster's nodes: it loads the libraries once, and forks on request.

It never sees the graph. It reads one byte of each connection to its socket, and a child reads
its own config from the rest. It also holds every node's port, so that the port is still free
when a killed node is restarted.

Run as `python -m ohmesh.agents.sockets.forkserver tied|free` with a listening Unix socket for
standard output. It ends, with all its children, when standard input closes, unless it was first
sent DETACH there. The children of a tied server also end if it is killed.
"""

from __future__ import annotations

import ctypes
import gc
import os
import resource
import select
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from .config import NodeConfig
from .shell import Shell

FORK = b"F"  # with two descriptors, the node's listening socket and its log; then its config
HOLD = b"H"  # with one descriptor, bound to a node's port
DETACH = b"D"
POLL_S = 0.25
PR_SET_PDEATHSIG = 1


def _become_node(channel: socket.socket, listening: int, log: int, lifeline: int) -> NoReturn:
    """Keep four descriptors of the server's, report the pid, read the config and run."""
    code = 1
    try:
        if lifeline >= 0 and sys.platform == "linux":  # a paused node cannot watch its lifeline
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
        os.dup2(log, 1)
        os.dup2(log, 2)
        first = 3
        for fd in sorted({channel.fileno(), listening, lifeline} - {-1}):
            os.closerange(first, fd)
            first = fd + 1
        os.closerange(first, min(resource.getrlimit(resource.RLIMIT_NOFILE)[0], 1 << 20))
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        channel.sendall(b"%d\n" % os.getpid())
        with channel, channel.makefile("rb") as stream:
            config = NodeConfig.from_json(stream.read())
        Shell(config, listening, lifeline if lifeline >= 0 else None).run()
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def _reap(children: set[int]) -> None:
    with suppress(ChildProcessError):
        while pid := os.waitpid(-1, os.WNOHANG)[0]:
            children.discard(pid)


def serve(tied: bool) -> None:
    door = socket.socket(fileno=os.dup(1))
    path = Path(door.getsockname())
    os.dup2(2, 1)
    lifeline = os.pipe()[0] if tied else -1
    owner: int | None = os.getppid()
    children: set[int] = set()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    gc.freeze()  # or the children's first collection would copy every shared page
    try:
        # A fork of the owner could keep standard input open, so the parent is watched too.
        while owner in (None, os.getppid()):
            watched = [door.fileno()] if owner is None else [door.fileno(), 0]
            ready = select.select(watched, [], [], POLL_S)[0]
            _reap(children)
            if 0 in ready:
                if os.read(0, 1) != DETACH:
                    break
                owner = None
                os.write(0, DETACH)
            if door.fileno() in ready:
                with door.accept()[0] as channel:
                    request, fds, _, _ = socket.recv_fds(channel, 1, 2)
                    if request == FORK:
                        pid = os.fork()
                        if pid == 0:
                            _become_node(channel, fds[0], fds[1], lifeline)
                        children.add(pid)
                        for fd in fds:
                            os.close(fd)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for pid in children:  # not yet reaped, so no pid has been used again
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)
        with suppress(OSError):
            path.unlink()
            path.parent.rmdir()


if __name__ == "__main__":
    serve(tied=sys.argv[1] == "tied")
