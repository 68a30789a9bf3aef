"""Ctrl-C during a wait: the first asks for the best answer so far, and the second quits."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interruption:
    asked = False

    def _on_signal(self, *_: object) -> None:
        if self.asked:
            raise KeyboardInterrupt
        self.asked = True


@contextmanager
def catching(*numbers: signal.Signals) -> Iterator[Interruption]:
    interruption = Interruption()
    earlier = {number: signal.signal(number, interruption._on_signal) for number in numbers}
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
