"""Locks on files. The system lets go of one when its holder ends, however it ends.

It uses no library, because it also runs in the agent image.
"""

from __future__ import annotations

import errno
import os
import sys
import time
import weakref
from contextlib import suppress
from pathlib import Path

from ..text.formatting import printable
from .errors import ClusterError

RETRY_S = 0.01
NOTICE_S = 2.0
"""After waiting this long for a lock, a command says whom it waits for."""
PATIENCE_S = 30.0
"""How long a command waits for any one holder of a lock. A command that was suspended with Ctrl-Z
keeps its locks."""
PID_BYTES = 16

if sys.platform == "win32":
    import msvcrt

    def _set(fd: int, locked: bool) -> None:
        os.lseek(fd, PID_BYTES, os.SEEK_SET)  # nobody else can read a byte that is locked
        msvcrt.locking(fd, msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set(fd: int, locked: bool) -> None:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN)


class Busy(ClusterError):
    """Another command has held a lock for too long."""


def _let_go(fd: int, taker: int) -> None:
    if os.getpid() == taker:  # a forked copy of the program shares the lock
        with suppress(OSError):
            _set(fd, False)
    os.close(fd)


class Lock:
    """An exclusive lock on a file, which names the holder's pid. It is held until `release`, or
    until nothing refers to it.

    Where the file cannot be made or locked, as in a folder that may only be read, taking it
    succeeds and excludes nobody.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held: weakref.finalize[[int, int], Lock] | None = None

    def try_take(self) -> bool:
        """Take the lock without waiting. Returns False if another process holds it."""
        try:
            fd = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError:
            return True
        try:
            _set(fd, True)
        except OSError as error:
            os.close(fd)
            return error.errno not in (errno.EAGAIN, errno.EACCES)
        self._held = weakref.finalize(self, _let_go, fd, os.getpid())
        with suppress(OSError):  # the disk may be full
            os.lseek(fd, 0, os.SEEK_SET)
            os.write(fd, str(os.getpid()).ljust(PID_BYTES).encode())
        return True

    def take(self, doing: str) -> None:
        """Wait for the lock, with a notice if that takes long; raise Busy if it takes too long.
        `doing` is what the messages say that its holder is doing."""
        holder, waited_s, told = "", 0.0, False
        while not self.try_take():
            if (now_held_by := self.holder()) != holder:
                holder, waited_s, told = now_held_by, 0.0, False
            if waited_s >= PATIENCE_S:
                raise Busy(
                    f"{holder} is still {doing} after {PATIENCE_S:.0f} s: "
                    "let it finish (`fg`, if it was suspended) or end it, and try again"
                )
            if waited_s >= NOTICE_S and not told:
                told = True
                print(printable(f"Notice: waiting for {holder}, which is {doing}"), file=sys.stderr)
            time.sleep(RETRY_S)
            waited_s += RETRY_S  # not by the clock: this command may be suspended too

    def holder(self) -> str:
        """The lock's holder, as a message names it."""
        with suppress(OSError, ValueError), self._path.open("rb", buffering=0) as file:
            return f"process {int(file.read(PID_BYTES))}"
        return "another command"

    def release(self) -> None:
        if self._held is not None:
            self._held()
