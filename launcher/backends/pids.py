"""Processes that ohmesh started, known by more than a pid, which may be used again."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

import psutil

Identity = Sequence[float]
"""The pid, the seconds from boot to the start of the process, and the time of that boot."""

SETTLE_S = 10.0


def identify(pid: int) -> Identity:
    boot = psutil.boot_time()
    try:
        return pid, psutil.Process(pid).create_time() - boot, boot
    except psutil.Error:
        return pid, -1.0, boot  # it has died already, and no process will match


def find(identity: Identity) -> psutil.Process | None:
    """The process, if it still runs and is the very one that was identified."""
    pid, started_s, boot = identity
    with suppress(psutil.Error):
        process, booted = psutil.Process(int(pid)), psutil.boot_time()
        # Setting the clock moves the time of boot, so that is only compared roughly.
        same = abs(process.create_time() - booted - started_s) < 0.005 and abs(booted - boot) < 600
        if same and process.status() != psutil.STATUS_ZOMBIE:
            return process
    return None


def state(identity: Identity) -> str:
    process = find(identity)
    with suppress(psutil.Error):
        if process is not None:
            return "paused" if process.status() == psutil.STATUS_STOPPED else "running"
    return "dead"


def send(identities: Iterable[Identity], number: signal.Signals, until: str) -> None:
    """Signal those that still run, and wait until each is in the state `until`, or dead."""
    waiting = []
    for identity in identities:
        process = find(identity)
        with suppress(psutil.NoSuchProcess):
            if process is not None:
                process.send_signal(number)
                waiting.append(identity)
    deadline = time.monotonic() + SETTLE_S
    while waiting and time.monotonic() < deadline:
        if state(waiting[-1]) in (until, "dead"):
            waiting.pop()
        else:
            time.sleep(0.002)
