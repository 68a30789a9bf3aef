"""A thread that holds one simulated node's thread-local modes, such as PyTorch's `no_grad`.

It adds no concurrency: whoever gives it work waits until that is done.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context

import numpy as np

from ....inputs.errors import InputError

LOOK_S = 0.1
"""The longest wait without a look for signals, which on Windows do not end a wait."""
UNWINDING_S = 2.0
"""How long interrupted code is given to end. It cannot while it is in a long call of a library."""
MANY_THREADS = 512
FUTEX_SLOTS = 16_384
PR_FUTEX_HASH, PR_FUTEX_HASH_SET_SLOTS = 78, 1


class OwnThread:
    """Runs one call after another on the same thread."""

    def __init__(self, name: str) -> None:
        self._work: Callable[[], None] | None = None
        self._error: BaseException | None = None
        self._asked, self._done = threading.Lock(), threading.Lock()
        self._asked.acquire()
        self._done.acquire()
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._serve,), name=name, daemon=True
        )
        self.has_ended = False
        """Whether it takes no more work."""
        if threading.active_count() == MANY_THREADS:
            _make_room_for_waiters()
        try:
            self._thread.start()
        except RuntimeError:
            raise InputError(
                "this algorithm's libraries need a thread for each simulated node, and the system "
                f"gave only {threading.active_count():,}: raise its limit, or use fewer nodes"
            ) from None

    @property
    def is_stuck(self) -> bool:
        """Whether it is still in the work at which it was interrupted."""
        return self.has_ended and self._thread.is_alive()

    def run(self, work: Callable[[], None]) -> None:
        try:
            self._work = work
            self._asked.release()
            while not self._done.acquire(timeout=LOOK_S):
                pass
        except BaseException:  # from a signal's handler, which runs only on the main thread
            self._interrupt()
            raise
        error, self._error = self._error, None
        if error is not None:
            raise error

    def end(self) -> None:
        if not self.has_ended:
            self._dismiss()
            self._thread.join()

    def _serve(self) -> None:
        with suppress(KeyboardInterrupt), np.errstate(all="ignore"):
            while self._asked.acquire() and self._work:
                try:
                    self._work()
                except BaseException as error:
                    self._error = error
                self._work = None
                self._done.release()

    def _dismiss(self) -> None:
        self.has_ended, self._work = True, None
        if self._asked.locked():
            self._asked.release()

    def _interrupt(self) -> None:
        """Raise KeyboardInterrupt in the thread, and let it end."""
        import ctypes

        target = ctypes.c_ulong(self._thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(KeyboardInterrupt))
        self._dismiss()
        self._thread.join(UNWINDING_S)


def _make_room_for_waiters() -> None:
    """Linux sizes a process's table of waiting threads by the number of processors, so with
    thousands of them each wake-up searches a long list. An older kernel ignores this request."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_FUTEX_HASH, PR_FUTEX_HASH_SET_SLOTS, FUTEX_SLOTS, 0, 0)
