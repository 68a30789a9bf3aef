"""SIGTERM and SIGINT, which stop a node. No other signal does, nor one that is sent to a child."""

from __future__ import annotations

import os
import signal
import threading

STOPPING = (signal.SIGTERM, signal.SIGINT)


class StopSignals:
    """A pipe that is written to at each signal, even while the main thread is in a long call."""

    def __init__(self, heeds_sigterm: bool) -> None:
        self._heeded = STOPPING if heeds_sigterm else (signal.SIGINT,)
        self.fd, alarm = os.pipe()
        os.set_blocking(alarm, False)
        signal.set_wakeup_fd(alarm)
        for number in STOPPING:
            signal.signal(number, _leave_to_the_loop)
        self._forking = threading.local()
        os.register_at_fork(
            before=self._block, after_in_parent=self._unblock, after_in_child=self._restore_defaults
        )

    def arrived(self) -> bool:
        """Call when `fd` can be read. The signals that the user's code handles are there too."""
        return any(number in self._heeded for number in os.read(self.fd, 4096))

    def _block(self) -> None:
        """A child may be signalled before it has let go of the pipe."""
        self._forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING)

    def _unblock(self) -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, self._forking.mask)

    def _restore_defaults(self) -> None:
        signal.set_wakeup_fd(-1)
        if signal.getsignal(signal.SIGTERM) is _leave_to_the_loop:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if signal.getsignal(signal.SIGINT) is _leave_to_the_loop:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self._unblock()


def _leave_to_the_loop(*_: object) -> None:
    """Python writes to the pipe only for a signal that has a handler."""
