"""The reaper: a process that removes a cluster's containers and keys if the launcher is killed.

It is the containers' part in ending orphaned nodes, which agents/sockets/orphans.py describes.
"""

from __future__ import annotations

import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from ...model.run_folder import RunFolder
from ...model.stored_state import OPERATOR


class Reaper:
    """Starts the reaper process, and holds its lifeline."""

    def __init__(self, name: str, secrets: Path, folder: RunFolder) -> None:
        arguments = [name, str(secrets), str(folder.path), "temporary" if folder.temporary else ""]
        self.lifeline, its_end = socket.socketpair()
        """The reaper acts when every process that holds this socket has closed it without writing
        to it."""
        with its_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *arguments],
                stdin=its_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def dismiss(self) -> None:
        """End the reaper, and have it remove nothing."""
        with self.lifeline, suppress(OSError):
            self.lifeline.sendall(b"leave\n")
        self._process.wait()


def _watch(name: str, secrets: str, path: str, temporary: str) -> None:
    if sys.stdin.buffer.read(1):
        return
    from . import removal  # only now: it loads NumPy

    folder = RunFolder(Path(path), bool(temporary))
    shutil.rmtree(secrets, ignore_errors=True)
    folder.forget(OPERATOR)
    if not folder.temporary:
        removal.save_logs(name, folder.logs)
    removal.remove_project(name, cut_short=True)
    folder.discard()


if __name__ == "__main__":
    _watch(*sys.argv[1:])
