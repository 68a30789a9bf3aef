"""The operator's sockets: requests to any node, and its replies and news."""

from __future__ import annotations

import selectors
import time
import weakref
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import msgpack
import zmq

from ...agents.protocol.wire import PeerError
from ...agents.sockets.dialer import Dialer, KeyPair
from ...agents.sockets.file_limit import PER_DIALER, raise_descriptor_limit
from ..model.crowding import crowding
from ..model.errors import as_input_error
from ..model.stored_state import StoredContact

REDIAL_S = 8.0
"""A node that has owed a reply for this long is dialled again: its address may have changed."""
MAX_REPLY_BYTES = 1 << 28
Encoded = dict[str, Any]
"""A request or a report as msgpack has it."""


class Transport(Protocol):
    """How encoded requests reach the nodes: through our own sockets, or through a relay's."""

    def ask(self, node: str, request: Encoded) -> None: ...
    def replies(self, wait_s: float) -> list[tuple[str, Encoded]]: ...
    def close(self) -> None: ...


class ControlClient:
    """The Transport that dials the nodes directly, with one Dialer for each."""

    def __init__(
        self, secret_key: str, contacts: Mapping[str, StoredContact], immediate: bool = True
    ) -> None:
        """A node is dialled when it is first asked. `immediate` is as for a Dialer."""
        with as_input_error():
            raise_descriptor_limit(PER_DIALER * len(contacts))
        self._keys, self._immediate = KeyPair.of(secret_key), immediate
        self._contacts = dict(contacts)
        self._redial_s = REDIAL_S * crowding(len(contacts)) ** 2  # more to do, in less of a core
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 2 * len(contacts) + 16)
        self._selector = selectors.DefaultSelector()
        self._dialers: dict[str, Dialer] = {}
        self._unsent: dict[str, Encoded] = {}
        self._owed_since: dict[str, float] = {}
        self._connected: set[str] = set()
        """The nodes that have replied on their present socket."""
        self._replies: list[tuple[str, Encoded]] = []
        # Left to the garbage collector, the context would wait for ever for its sockets to close.
        self._close = weakref.finalize(self, _close, self._dialers, self._selector, self._context)
        self._close.atexit = False  # type: ignore[misc]

    def move(self, node: str, address: str) -> None:
        """Reach this node at another address from now on."""
        if self._contacts[node]["address"] != address:
            self._contacts[node] = {**self._contacts[node], "address": address}
            if node in self._dialers:
                self._dialers.pop(node).close()

    def ask(self, node: str, request: Encoded) -> None:
        """Send a request, which may be lost. Requests that wait for a connection are merged, the
        later winning."""
        now = time.monotonic()
        self._unsent.setdefault(node, {}).update(request)
        dialer = self._dialers.get(node)
        if dialer is None:
            dialer = self._dialers[node] = Dialer(
                self._context,
                self._selector,
                self._keys,
                self._contacts[node]["address"],
                self._contacts[node]["public_key"],
                partial(ControlClient._serve, weakref.proxy(self), node),
                MAX_REPLY_BYTES,
                self._immediate,
            )
        overdue = now - self._owed_since.setdefault(node, now) > self._redial_s
        if node in self._connected and not dialer.writable():  # it may be back at another address
            self._connected.remove(node)
            overdue = True
        if dialer.socket is None or overdue:
            self._owed_since[node] = now
            dialer.dial(now)
        self._serve(node)

    def replies(self, wait_s: float) -> list[tuple[str, Encoded]]:
        """The reports that have come, with their nodes, waiting at most this long for the first."""
        now = time.monotonic()
        for dialer in self._dialers.values():
            if now >= dialer.retry_at:
                dialer.dial(now)
        wait_s = 0 if self._replies else wait_s
        if self._selector.get_map():
            for key, _ in self._selector.select(wait_s):
                key.data()
        else:  # Windows refuses to select among no sockets
            time.sleep(max(wait_s, 0))
        replies, self._replies = self._replies, []
        return replies

    def close(self) -> None:
        self._close()

    def _serve(self, node: str) -> None:
        dealer = self._dialers[node].socket
        while dealer is not None:
            events = int(dealer.get(zmq.EVENTS))
            try:
                if events & zmq.POLLIN:
                    self._replies.append((node, _unpack_reply(dealer.recv(zmq.NOBLOCK))))
                    self._owed_since.pop(node, None)
                    self._connected.add(node)
                elif events & zmq.POLLOUT and node in self._unsent:
                    dealer.send(msgpack.packb(self._unsent[node]), zmq.NOBLOCK)
                    del self._unsent[node]
                else:
                    return
            except (zmq.Again, PeerError):
                continue


def _close(
    dialers: dict[str, Dialer],
    selector: selectors.BaseSelector,
    context: zmq.Context[zmq.Socket[bytes]],
) -> None:
    for dialer in dialers.values():
        dialer.close()
    dialers.clear()
    selector.close()
    context.destroy(linger=0)


def _unpack_reply(data: bytes) -> Encoded:
    try:
        reply = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        reply = None
    if not isinstance(reply, dict):
        raise PeerError("not a reply")
    return reply
