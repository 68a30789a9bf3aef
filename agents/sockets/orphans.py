"""Ending orphaned nodes: those that no command could stop any more.

The nodes of a `run` or a `Cluster` must end with their launcher. Those of an `ohmesh up` outlive
it, and must end with their run folder, which is the only way to stop them. docs/platforms.md has
what the user sees. For processes there are four mechanisms:

1. The fork server (forkserver.py) kills its children and ends when the launcher does. It sees its
   standard input close, or its parent change.
2. Each node's driver watches a *lifeline*, a pipe that only the server and its watchdog hold open,
   and stops when that closes. A paused node cannot, so the nodes of a *tied* server, one that is
   never to outlive the launcher, also call `end_with_parent`.
3. A *free* server is sent WATCH_FOLDER once the nodes are up (by `detach`, in
   launcher/backends/local/runtime.py). From then on it watches a `KeepAliveFile` in the run folder,
   in place of the launcher.
4. It then also forks the *watchdog* (`run_watchdog`), which watches the same file. So if the server
   is killed the nodes go on, and still end with the folder.

The processes that a node itself starts are ended as child_processes.py says.

Containers and pods are no children of ours. If their launcher is killed, the *reaper* removes them
(launcher/backends/reaper.py). On Slurm each machine has a tied fork server, which ends with that
machine's job step (launcher/backends/slurm/machine_server.py).
"""

from __future__ import annotations

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

GRACE_S = 5.0
"""How long the keep-alive file may be missing. A move to another file system looks like a deletion,
until a command is run at the new place."""
LOOK_S = 0.5
"""The time between the watchdog's looks at the keep-alive file."""
KEEP_ALIVE_SUFFIX = ".tether"
PR_SET_PDEATHSIG = 1


def end_with_parent() -> None:
    """Have the kernel end this node when the fork server dies. That works even while the node is
    paused, and cannot watch its lifeline."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    else:  # a stopped group that loses its parent is sent SIGHUP and SIGCONT
        os.setpgid(0, 0)


def keep_alive_name(server_socket: Path) -> str:
    """The name of the keep-alive file for the fork server that has this socket."""
    return server_socket.parent.name + KEEP_ALIVE_SUFFIX


class KeepAliveFile:
    """The file in the run folder without which a fork server's nodes end. It is looked up in an
    open folder, so a rename is followed and a copy is not."""

    def __init__(self, folder_fd: int, server_socket: Path) -> None:
        self.folder_fd = folder_fd
        self._name = keep_alive_name(server_socket)
        self._missed_at: float | None = None

    def exists(self) -> bool:
        try:
            os.stat(self._name, dir_fd=self.folder_fd)
        except PermissionError:  # out of sight, but not deleted
            return True
        except OSError:
            return False
        return True

    def is_lost(self) -> bool:
        """Whether the file has been missing at every look for GRACE_S."""
        if self.exists():
            self._missed_at = None
            return False
        self._missed_at = self._missed_at or time.monotonic()
        return time.monotonic() - self._missed_at >= GRACE_S


def run_watchdog(keep_alive: KeepAliveFile, server_socket: Path) -> None:
    """Wait until the keep-alive file is lost, and then kill the nodes, even if their fork server
    was killed before."""
    while not keep_alive.is_lost():
        time.sleep(LOOK_S)
    remove_server_socket(server_socket)
    os.killpg(os.getpgrp(), signal.SIGKILL)  # the server began this group, and only it added to it


def remove_server_socket(server_socket: Path) -> None:
    """Remove a fork server's socket, and the folder that was made for it."""
    with suppress(OSError):
        if server_socket.is_socket():
            server_socket.unlink()
        server_socket.parent.rmdir()
