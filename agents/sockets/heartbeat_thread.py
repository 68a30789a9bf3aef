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

from ..protocol.node import Node

SERVE_S = 0.02
"""Between the keeper's turns, while a step lasts."""
LOOK_S = 0.5
"""Between its looks at a node that is solving, unless a heartbeat is due sooner."""
SWITCH_S = 5e-4
"""After each call of ZeroMQ the keeper waits this long for a step that is busy in Python."""


class HeartbeatThread:
    def __init__(self, node: Node, serve: Callable[[], None], now: Callable[[], float]) -> None:
        self.lock = threading.Lock()
        """Its holder may use the node and the sockets. The main thread lets go only for a step."""
        self.active = False
        self._node, self._serve, self._now = node, serve, now
        self._activated = threading.Event()
        self.served = False
        """Set when it has, since it may then have used up a socket's signal."""

    def start(self) -> None:
        sys.setswitchinterval(SWITCH_S)
        self.lock.acquire()
        threading.Thread(target=self._run, daemon=True).start()

    def activate(self) -> None:
        """Before a step, if it is not `on_duty`: it sleeps while the node has nothing to solve."""
        self.active = True
        self._activated.set()

    def _run(self) -> None:
        try:
            while self._activated.wait():
                self._activated.clear()
                self._watch_steps()
        except BaseException:  # a node without its keeper would only seem to work
            traceback.print_exc()
            os._exit(1)

    def _watch_steps(self) -> None:
        node, serving = self._node, False
        while True:
            until_due_s = max(node.check_links_at - self._now(), SERVE_S / 10)
            time.sleep(min(SERVE_S if serving else LOOK_S, until_due_s))
            if serving := self.lock.acquire(blocking=False):
                self.served = True
                self._serve()
                self.lock.release()
            else:
                self.active = False  # first, so that a step that begins now is not missed
                if node.outcome.status != "solving":
                    return
                self.active = True
