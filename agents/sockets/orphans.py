"""Ending the nodes of an `ohmesh up` once their run folder, the only way to stop them, is gone."""

from __future__ import annotations

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

GRACE_S = 5.0
"""A move to another file system looks like a deletion, until a command is run at the new place."""
LOOK_S = 0.5
KEEP_ALIVE_SUFFIX = ".tether"
PR_SET_PDEATHSIG = 1


def end_with_parent() -> None:
    """Even while paused, when a node cannot watch its lifeline."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    else:  # a stopped group that loses its parent is sent SIGHUP and SIGCONT
        os.setpgid(0, 0)


def keep_alive_name(server_socket: Path) -> str:
    """The file in the run folder that keeps the nodes of the server with this socket alive."""
    return server_socket.parent.name + KEEP_ALIVE_SUFFIX


class KeepAliveFile:
    """The file is looked up in an open folder, so a rename is followed and a copy is not."""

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
        """It has been missing at every look for the whole grace."""
        if self.exists():
            self._missed_at = None
            return False
        self._missed_at = self._missed_at or time.monotonic()
        return time.monotonic() - self._missed_at >= GRACE_S


def run_watchdog(keep_alive: KeepAliveFile, server_socket: Path) -> None:
    """The life of the warden, which stands in for a fork server that was killed."""
    while not keep_alive.is_lost():
        time.sleep(LOOK_S)
    remove_server_socket(server_socket)
    os.killpg(os.getpgrp(), signal.SIGKILL)  # the server began this group, and only it added to it


def remove_server_socket(server_socket: Path) -> None:
    with suppress(OSError):
        if server_socket.is_socket():
            server_socket.unlink()
        server_socket.parent.rmdir()
