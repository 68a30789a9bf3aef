"""The reaper: a process that removes a cluster's containers or pods if the launcher is killed.

It is their part in ending orphaned nodes, which agents/sockets/orphans.py describes. Each engine's
`removal` module is what it runs. Where the nodes end by themselves, it runs this module, which
removes only the operator's key and a temporary folder.
"""

from __future__ import annotations

import select
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..model.run_folder import RunFolder
from ..model.stored_state import OPERATOR

ROUND_S = 15.0


class Reaper:
    """Starts the reaper process, and holds its lifeline."""

    def __init__(self, module: str, folder: RunFolder, *arguments: str) -> None:
        """The module is run with these arguments, and then two for `abandoned`."""
        where = (str(folder.path), "temporary" if folder.temporary else "")
        self.lifeline, its_end = socket.socketpair()
        """The reaper acts when every process that holds this socket has closed it without writing
        to it."""
        with its_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, *arguments, *where],
                stdin=its_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def hand_over(self) -> None:
        """Have the reaper remove the cluster now, and do not wait for it."""
        self.lifeline.close()
        self._process.returncode = 0  # no longer ours to wait for, or to be warned about

    def dismiss(self) -> None:
        """End the reaper, and have it remove nothing."""
        with self.lifeline, suppress(OSError):
            self.lifeline.sendall(b"leave\n")
        self._process.wait()


@contextmanager
def abandoned(
    path: str, temporary: str, meanwhile: Callable[[], None] = lambda: None
) -> Iterator[RunFolder]:
    """In the reaper: wait until the launcher is gone, and give the run folder to a block that
    removes the cluster. A reaper that is dismissed exits. `meanwhile` is called every ROUND_S."""
    folder = RunFolder(Path(path), bool(temporary))
    folder.pin()
    while not select.select([sys.stdin], [], [], ROUND_S)[0]:
        meanwhile()
    if sys.stdin.buffer.read(1):
        sys.exit()
    with suppress(OSError):
        folder.forget(OPERATOR)
    yield folder
    folder.discard()


if __name__ == "__main__":
    with abandoned(sys.argv[1], sys.argv[2]):
        pass
