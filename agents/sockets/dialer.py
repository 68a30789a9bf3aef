"""An outgoing CURVE connection that can be made anew, and that no name look-up can stall."""

from __future__ import annotations

import ipaddress
import os
import selectors
import socket
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

import zmq

from .config import split_address

ROUTE_BYTES = 17
RESOLVE_POLL_S = 0.05
MAX_RESOLVE_POLL_S = 0.5
"""The longest pause between checks on a name look-up. One that is slow to end will mostly fail:
Docker is silent about a stopped container."""
RESOLVE_RETRY_S = 0.25
MAX_RESOLVE_RETRY_S = 2.0
"""The longest pause after a failed look-up. A neighbour may be away for days, and the name server
is shared."""


class KeyPair(NamedTuple):
    """A CURVE key pair, in Z85."""

    public: str
    secret: str

    @classmethod
    def generate(cls) -> KeyPair:
        return cls(*(key.decode() for key in zmq.curve_keypair()))

    @classmethod
    def of(cls, secret: str) -> KeyPair:
        return cls(zmq.curve_public(secret.encode()).decode(), secret)


def endpoint(host: str, port: int) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def _as_ip_address(host: str) -> str | None:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return None


class Dialer:
    """One DEALER to one node. The selector calls `on_signal` when the socket has news.

    If `immediate`, the socket is writable exactly while it has finished a handshake, so it
    reports connections and disconnections itself, and holds no old messages for a restarted peer.
    But it then also drops the unread replies of a peer that has gone.
    """

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        selector: selectors.BaseSelector,
        keys: KeyPair,
        address: str,
        server_key: str,
        on_signal: Callable[[], None],
        max_reply_bytes: int,
        immediate: bool = True,
    ) -> None:
        self.socket: zmq.Socket[bytes] | None = None
        self.peer: tuple[str, int] | None = None
        """The IP address and the port that it dialled last."""
        self.retry_at = inf
        """While there is no socket: when `dial` should be called again."""
        self.lookup_s = 0.0
        """How long it has waited for the latest name look-up, not counting a pause of the node."""
        self._context, self._selector, self._on_signal = context, selector, on_signal
        self._keys, self._server_key, self._max_reply_bytes = keys, server_key, max_reply_bytes
        self._immediate = immediate
        self._host, self._port = split_address(address)
        self._given_ip = _as_ip_address(self._host)
        self._lookup: threading.Thread | None = None
        self._found: list[str] = []
        self._was_answered = False
        """Whether the last socket had finished a handshake when it was replaced."""
        self._retry_s = RESOLVE_RETRY_S
        self._poll_s = RESOLVE_POLL_S

    @property
    def has_name(self) -> bool:
        """Whether the host is given by a name, whose IP address can change."""
        return self._given_ip is None

    def writable(self) -> bool:
        """Whether the handshake is done. Asking also rearms the socket's descriptor, which is
        edge-triggered."""
        return self.socket is not None and bool(int(self.socket.get(zmq.EVENTS)) & zmq.POLLOUT)

    def dial(self, now: float) -> None:
        """Connect with a new socket. After a refused handshake libzmq never retries, and a name's
        address can change."""
        if self.socket is not None:
            self._was_answered = self.writable()
        self.close()
        host = self._numeric_host(now)
        if host is None:
            return
        dealer = self.socket = self._context.socket(zmq.DEALER)
        for option, value in (
            (zmq.LINGER, 0),
            (zmq.IMMEDIATE, int(self._immediate)),
            (zmq.SNDHWM, 0),  # a burst is no fault, and a silent peer's socket is soon replaced
            (zmq.ROUTING_ID, b"r" + os.urandom(ROUTE_BYTES - 1)),  # 0 first is reserved
            (zmq.IPV6, int(":" in host)),
            (zmq.RECONNECT_IVL, 50),
            (zmq.RECONNECT_IVL_MAX, 400),
            (zmq.MAXMSGSIZE, self._max_reply_bytes),
            (zmq.CURVE_SERVERKEY, self._server_key.encode()),
            (zmq.CURVE_PUBLICKEY, self._keys.public.encode()),
            (zmq.CURVE_SECRETKEY, self._keys.secret.encode()),
        ):
            dealer.set(option, value)
        self.peer = host, self._port
        dealer.connect(endpoint(*self.peer))
        self._selector.register(dealer.fileno(), selectors.EVENT_READ, self._on_signal)
        self.retry_at = inf
        self._on_signal()

    def close(self) -> None:
        if self.socket is not None:
            self._selector.unregister(self.socket.fileno())
            self.socket.close()
            self.socket = None

    def _numeric_host(self, now: float) -> str | None:
        """The host's IP address, or None until a thread has found it. libzmq would resolve a name
        on the one thread that serves every link."""
        if not self.has_name:
            return self._given_ip
        if self._lookup is None:
            self._found, self._poll_s, self.lookup_s = [], RESOLVE_POLL_S, 0.0
            self._lookup = threading.Thread(target=self._resolve, daemon=True)
            with suppress(RuntimeError):  # no thread to spare, which counts as a failed look-up
                self._lookup.start()
        if self._lookup.is_alive():
            self.retry_at = now + self._poll_s
            self.lookup_s += self._poll_s
            self._poll_s = min(2 * self._poll_s, MAX_RESOLVE_POLL_S)
            return None
        self._lookup = None
        if not self._found:
            self.retry_at = now + self._retry_s
            self._retry_s = min(2 * self._retry_s, MAX_RESOLVE_RETRY_S)
            return None
        self._retry_s = RESOLVE_RETRY_S
        return self._next_of(self._found)

    def _next_of(self, addresses: list[str]) -> str:
        """The one to dial, of a name's sorted addresses. Only one may work, so they are taken in
        turn. But one that answered is kept: a link needs both directions at once, and two ends
        that both moved on might never meet."""
        place = bisect_left if self._was_answered else bisect_right
        return addresses[place(addresses, self.peer[0] if self.peer else "") % len(addresses)]

    def _resolve(self) -> None:
        with suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
            preferred = [entry for entry in found if entry[0] == socket.AF_INET] or found
            self._found = sorted({str(entry[4][0]) for entry in preferred})
