"""Ctrl-C, SIGTERM or SIGHUP in a wait: the first asks for the best answer, and the second quits."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interruption:
    asked = False


def stop_signals() -> list[signal.Signals]:
    """The signals that ask a command to stop. SIGHUP is one, unless `nohup` has it ignored."""
    hangup = getattr(signal, "SIGHUP", None)
    heeded = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *heeded]


@contextmanager
def catching(*numbers: signal.Signals) -> Iterator[Interruption]:
    """Note the first of these signals, and raise KeyboardInterrupt at a later one. After a SIGHUP,
    more are ignored for good: a terminal that closes sends one, and its shell another."""
    interruption, pid = Interruption(), os.getpid()

    def on_signal(number: int, _: object) -> None:
        if os.getpid() != pid:  # a simulated node has forked, and its pool is ending a worker
            signal.signal(number, earlier[signal.Signals(number)])
            signal.raise_signal(number)
        elif signal.Signals(number).name == "SIGHUP":
            earlier[signal.SIGHUP] = signal.SIG_IGN
        elif interruption.asked:
            raise KeyboardInterrupt
        interruption.asked = True

    earlier = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield interruption
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def deferring_ctrl_c() -> Iterator[Interruption]:
    """For a user's program: KeyboardInterrupt is raised after the block. Its own handler stays."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    with catching(*[signal.SIGINT] * ours) as interruption:
        yield interruption
    if interruption.asked:
        raise KeyboardInterrupt
