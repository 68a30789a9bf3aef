"""Processes that ohmesh started, known by more than a pid, which may be used again.

An identity does not rest on the wall clock or the time of boot, which move when the clock is set.
"""

from __future__ import annotations

import os
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

import psutil

from ....agents.sockets.child_processes import children, runs_module
from ...model.errors import ClusterError

Identity = Sequence[Any]
"""What tells a process from all others: its pid, the kernel's stamp of its start, and the id of the
boot.

On Linux the stamp is in seconds from boot.
"""

State = Literal["running", "paused", "dead"]
SETTLE_S = 10.0


@cache
def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    return ""  # on macOS a stamp tells boots apart by itself


def _stat(pid: int) -> bytes:
    """A process's line in /proc. Every node is looked at in each poll, and a file object would cost
    more than the reading."""
    descriptor = os.open(f"/proc/{pid}/stat", os.O_RDONLY)
    try:
        return os.read(descriptor, 4096)
    finally:
        os.close(descriptor)


def _look(pid: int) -> tuple[float, State]:
    """The stamp and the state of whichever process has this pid."""
    with suppress(FileNotFoundError, ProcessLookupError, PermissionError, psutil.Error):
        if sys.platform == "linux":
            fields = _stat(pid).rpartition(b")")[2].split(maxsplit=20)
            letter, threads, ticks = fields[0], int(fields[17]), int(fields[19])
            # A zombie's sockets stay open until the last of its threads has ended.
            stamp, stopped = ticks / os.sysconf("SC_CLK_TCK"), letter in b"Tt"
            ended = letter in b"ZX" and threads <= 1
        else:
            # The hash is of the pid and the start as the kernel noted it. `create_time` is not
            # that: it is shifted when the clock has been set.
            process = psutil.Process(pid)
            stamp, status = hash(process), process.status()
            stopped, ended = status == psutil.STATUS_STOPPED, status == psutil.STATUS_ZOMBIE
        return stamp, "dead" if ended else "paused" if stopped else "running"
    return -1.0, "dead"


def identify(pid: int) -> Identity:
    return pid, _look(pid)[0], _boot_id()


def state(identity: Identity) -> State:
    """Whether a process is running, paused or dead. It is dead, too, if another has its pid now."""
    pid, stamp, boot = identity
    found, condition = _look(pid)
    if condition == "dead" or abs(found - stamp) >= 0.005:
        return "dead"
    same_boot = boot == _boot_id() if isinstance(boot, str) else _is_fork_server(pid)
    return condition if same_boot else "dead"


def _is_fork_server(pid: int) -> bool:
    """Release 0.1 stored no id of the boot, so its processes are told by their command line."""
    with suppress(psutil.Error):
        words = psutil.Process(pid).cmdline()
        return any(word.startswith("ohmesh.") and word.endswith(".forkserver") for word in words)
    return False


def find(identity: Identity) -> bool:
    """Whether the very process that was identified is still there."""
    return state(identity) != "dead"


def descendants(identities: Iterable[Identity]) -> list[Identity]:
    """The processes that these have started, and theirs."""
    found: list[int] = []
    for pid, *_ in filter(find, identities):
        if sys.platform == "linux":  # where psutil would read all of /proc
            generation = children(pid)
            while generation:
                found += generation
                generation = {child for parent in generation for child in children(parent)}
        else:
            with suppress(psutil.Error):
                found += (child.pid for child in psutil.Process(pid).children(recursive=True))
    return list(map(identify, found))


def carry_out(action: str, node: Identity) -> None:
    """Pause or resume a node's process; or kill it, as a restart begins with too."""
    if action == "pause":
        send([node], signal.SIGSTOP, "paused")
    elif action == "resume":
        send([node], signal.SIGCONT, "running")
    else:
        kill_with_descendants([node])


def kill_with_descendants(identities: Sequence[Identity]) -> None:
    """Kill processes and all that they have started, but for the resource tracker of
    `multiprocessing`, which then frees their shared memory and ends."""
    below = [own for own in descendants(identities) if not runs_module(own[0], "resource_tracker")]
    send(identities, signal.SIGKILL, "dead")
    with suppress(ClusterError):  # one may have become another user's
        send(below, signal.SIGKILL, "dead")


def send(identities: Iterable[Identity], number: signal.Signals, until: str) -> None:
    """Signal those that still run, and wait until each is in the state `until`, or dead."""
    waiting = []
    for identity in filter(find, identities):
        try:
            os.kill(identity[0], number)
        except ProcessLookupError:
            continue
        except PermissionError:
            raise ClusterError(
                f"process {identity[0]} is another user's: run this as the one who started it"
            ) from None
        waiting.append(identity)
    patience_s = SETTLE_S
    while waiting:
        if state(waiting[-1]) in (until, "dead"):
            waiting.pop()
            patience_s = SETTLE_S
        elif patience_s > 0:
            time.sleep(0.002)
            patience_s -= 0.002  # not by the clock: this command may be suspended meanwhile
        else:
            raise ClusterError(
                f"process {waiting[-1][0]} is not {until} {SETTLE_S:.0f} s after {number.name}: "
                "look at it with `ps`, and try again"
            )
