"""Finding out cheaply when a node listens behind its published port.

Until then Docker's proxy accepts each connection and drops it. ZeroMQ takes that for a success, and
tries again at once, with new keys: for 100 containers that cost as much as starting them.
"""

from __future__ import annotations

import socket
import time
from math import inf

from ....agents.sockets.config import split_address

TRIES_A_SECOND = 50
"""The most connections a second, of all the probes together."""
LEAST_PAUSE_S = 0.1


class PortProbe:
    """Tries one port until a node answers there. `ports` is how many are being tried side by
    side."""

    def __init__(self, ports: int) -> None:
        self._pause_s = max(LEAST_PAUSE_S, ports / TRIES_A_SECOND)
        self._try_at = -inf
        self._socket: socket.socket | None = None

    def is_open(self, address: str) -> bool:
        """Whether a node has answered: ZeroMQ speaks first, and the proxy never does. This never
        waits, so ask often."""
        try:
            if self._socket is None:
                if (now := time.monotonic()) < self._try_at:
                    return False
                self._try_at = now + self._pause_s
                self._socket = socket.socket()
                self._socket.setblocking(False)
                self._socket.connect(split_address(address))
            greeting = self._socket.recv(1)
        except BlockingIOError:
            return False
        except OSError:
            greeting = b""
        self.close()
        return bool(greeting)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
