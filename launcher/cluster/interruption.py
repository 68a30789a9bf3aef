"""Ctrl-C, SIGTERM or SIGHUP in a wait: the first asks for the best answer, and the second quits."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


class Interruption:
    """Whether a signal has asked the command to stop."""

    asked = False
    by_sigterm = False
    sigterm_may_repeat = False
    """If so, a second SIGTERM does not quit: a scheduler may send two."""


_replaced: list[dict[signal.Signals, Any]] = []
"""The handlers that each `catching` has replaced, the innermost last."""
_forking = threading.local()


def _before_fork() -> None:
    """Python forgets a signal that reaches a child before it has begun to run, so hold it back."""
    caught = {number for earlier in _replaced for number in earlier}
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, caught)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_forked_child() -> None:
    """A child of a simulated node, such as a pool's worker, must end when it is told to."""
    for earlier in reversed(_replaced):
        for number, handler in earlier.items():
            signal.signal(number, handler)
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_child
    )


def catching_signals() -> AbstractContextManager[Interruption]:
    """For a command: catch Ctrl-C, SIGTERM, and SIGHUP unless `nohup` has it ignored."""
    hangup = getattr(signal, "SIGHUP", None)
    heeded = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return catching(signal.SIGINT, signal.SIGTERM, *heeded)


@contextmanager
def catching(*numbers: signal.Signals) -> Iterator[Interruption]:
    """Note the first of these signals, and raise KeyboardInterrupt at a later one. After a SIGHUP,
    more are ignored for good: a terminal that closes sends one, and its shell another."""
    interruption = Interruption()

    def on_signal(number: int, _: object) -> None:
        if signal.Signals(number).name == "SIGHUP":
            earlier[signal.SIGHUP] = signal.SIG_IGN
        elif number == signal.SIGTERM and interruption.sigterm_may_repeat:
            interruption.by_sigterm = True
        elif interruption.asked:
            raise KeyboardInterrupt
        interruption.asked = True

    earlier = {number: signal.signal(number, on_signal) for number in numbers}
    _replaced.append(earlier)
    try:
        yield interruption
    finally:
        _replaced.remove(earlier)
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def deferring_ctrl_c(and_sigterm: bool = False) -> Iterator[Interruption]:
    """For a user's program: KeyboardInterrupt is raised after the block, or SystemExit after a
    deferred SIGTERM. The program's own handlers stay."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    wanted = [signal.SIGINT, signal.SIGTERM] if and_sigterm else [signal.SIGINT]
    in_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in wanted if in_main and signal.getsignal(number) is usual[number]]
    with catching(*ours) as interruption:
        interruption.sigterm_may_repeat = and_sigterm
        yield interruption
    if interruption.by_sigterm:
        raise SystemExit(128 + signal.SIGTERM)
    if interruption.asked:
        raise KeyboardInterrupt
