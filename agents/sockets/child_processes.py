"""The processes that a user's algorithm starts: they must neither stop their node nor outlive it.

On Linux a node is a *subreaper*, so all that it starts stays below it, even a daemon with a session
of its own. A node that stops ends them. If it is killed they pass to the fork server, which is a
subreaper too, and ends them. Elsewhere they are found by their process group. docs/platforms.md has
what the user sees.
"""

from __future__ import annotations

import os
import signal
import socket
import stat
import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ..protocol.epochs.task import EpochTask

PR_SET_CHILD_SUBREAPER = 36
TRACKER_S = 1.0
"""How long the resource tracker of `multiprocessing` is spared. Once the others are dead, it frees
their shared memory and ends by itself."""
ENDING_S = 5.0
"""The longest wait for killed children. One may be stuck in the kernel, or be another user's."""


def adopt_orphans() -> None:
    """Become the parent of every descendant whose own parent dies. Linux only."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def children(pid: int, thread: int | None = None) -> set[int]:
    """The pids of the children of a process, or of one of its threads. Empty except on Linux."""
    found: set[int] = set()
    with suppress(OSError):
        for task in [thread] if thread else os.listdir(f"/proc/{pid}/task"):
            with suppress(OSError), open(f"/proc/{pid}/task/{task}/children", "rb", 0) as file:
                found.update(map(int, file.read().split()))
    return found


def runs_module(pid: int, name: str) -> bool:
    """Whether a process is one that `multiprocessing` started to run this module of its own."""
    with suppress(OSError):
        return f"from multiprocessing.{name} ".encode() in Path(f"/proc/{pid}/cmdline").read_bytes()
    return False


def end_children(spared: Collection[int] = ()) -> None:
    """Kill and reap this process's children, and then theirs, which `adopt_orphans` brings here."""
    began = time.monotonic()
    while left := children(os.getpid()).difference(spared):
        if (waited_s := time.monotonic() - began) > ENDING_S:
            return
        for pid in left:
            with suppress(OSError):
                if waited_s > TRACKER_S or not runs_module(pid, "resource_tracker"):
                    os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, os.WNOHANG)
        time.sleep(0.001)


def drop_sockets(is_the_nodes: Callable[[socket.socket], bool]) -> None:
    """In a forked child, let go of the node's sockets, or its neighbours would not see it die. The
    user's own stay open. The numbers stay taken, since objects that were copied still own them."""
    null, timeout_s = os.open(os.devnull, os.O_RDWR), socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)  # or looking at a socket would make it non-blocking
    for fd in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(fd).st_mode):
                with socket.socket(fileno=os.dup(fd)) as copy:
                    if is_the_nodes(copy):
                        os.dup2(null, fd, inheritable=False)
    socket.setdefaulttimeout(timeout_s)
    os.close(null)


def exit_forked_child(work: EpochTask) -> NoReturn:
    """End a child of `os.fork` that has left the user's code, as by `sys.exit`, and would go on as
    a second copy of its node."""
    asked = work.outcome.exit_code
    failed = isinstance(work.ending, tuple) and work.ending[0] == "failed"
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(int(failed) if asked is None else asked % 256)
