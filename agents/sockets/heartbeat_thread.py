"""A thread that serves a node's links and its operator while the job is in a long step.

So a node that computes is alive, and only one that is stopped falls silent. The thread does none
of the job's work. It needs Python's interpreter lock, which Python code and NumPy hand over freely.
"""

from __future__ import annotations

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable

from ..protocol.epochs.node import EpochNode

SERVE_S = 0.02
"""The time between the thread's rounds of the event loop, while a step lasts."""
LOOK_S = 0.5
"""The time between its checks for a step in a node that is solving, unless a heartbeat is due
sooner."""
SWITCH_S = 5e-4
"""Python's switch interval. After each call of ZeroMQ, the thread waits this long for a step that
is busy in Python."""


class HeartbeatThread:
    """Calls `serve` again and again while the main thread has released `lock` for a step."""

    def __init__(
        self, node: EpochNode, serve: Callable[[], None], now: Callable[[], float], stretch: float
    ) -> None:
        """`stretch` multiplies LOOK_S."""
        self.lock = threading.Lock()
        """Whoever holds this may use the node and the sockets. The main thread releases it only for
        a step."""
        self.active = False
        self._node, self._serve, self._now = node, serve, now
        self._look_s = stretch * LOOK_S
        self._activated = threading.Event()
        self.served = False
        """Set when the thread has served, since it may then have used up a socket's edge-triggered
        signal."""

    def start(self) -> None:
        sys.setswitchinterval(SWITCH_S)
        self.lock.acquire()
        threading.Thread(target=self._run, daemon=True).start()

    def activate(self) -> None:
        """Wake the thread, which sleeps while the node has nothing to solve. Call this before a
        step, if it is not `active`."""
        self.active = True
        self._activated.set()

    def _run(self) -> None:
        try:
            while self._activated.wait():
                self._activated.clear()
                self._watch_steps()
        except BaseException:  # a node without this thread would only seem to work
            traceback.print_exc()
            os._exit(1)

    def _watch_steps(self) -> None:
        node, serving = self._node, False
        while True:
            until_due_s = max(node.links.deadline - self._now(), SERVE_S / 10)
            time.sleep(min(SERVE_S if serving else self._look_s, until_due_s))
            if serving := self.lock.acquire(blocking=False):
                self.served = True
                self._serve()
                self.lock.release()
            else:
                self.active = False  # first, so that a step that begins now is not missed
                if node.outcome.status != "solving":
                    return
                self.active = True
