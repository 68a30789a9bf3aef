"""A node's one listening socket, and the check of who may speak on it."""

from __future__ import annotations

import struct
from collections.abc import Mapping

import zmq
from zmq.utils import z85

from ..protocol.control import WRONG_KEY
from ..protocol.settings import ConfigError
from ..protocol.wire import MAX_MESSAGE_BYTES
from .config import NodeConfig, split_address
from .dialer import ROUTE_BYTES, endpoint

ZAP_ENFORCE_DOMAIN = 93  # a draft option, which only some builds of libzmq know
OPERATOR = -1
NOBLOCK, RCVMORE = int(zmq.NOBLOCK), int(zmq.RCVMORE)


class Gate:
    """Admits the listed public keys, and tells each message's sender by the number of its key."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        config: NodeConfig,
        admitted: Mapping[str, int],
        listening_fd: int | None,
    ) -> None:
        self._admitted = {z85.decode(key.encode()): key.encode() for key in admitted}
        self._slots = admitted
        self._routes: dict[bytes, int] = {}
        """The senders' routing ids that stand for their keys."""
        # The handler is bound first and closed last: without one, CURVE lets anybody in.
        self.zap = context.socket(zmq.REP)
        self.zap.bind("inproc://zeromq.zap.01")
        host, port = split_address(config.listen)
        router = self.router = context.socket(zmq.ROUTER)
        self._receive, self._get = router.recv, router.get
        self.failures = router.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        router.set(zmq.ROUTER_HANDOVER, 1)  # a caller that reconnects keeps its routing id
        router.set(zmq.CURVE_SERVER, 1)
        router.set(zmq.CURVE_SECRETKEY, config.secret_key.encode())
        router.set(zmq.ZAP_DOMAIN, b"ohmesh")
        if zmq.DRAFT_API:
            router.set(ZAP_ENFORCE_DOMAIN, 1)
        router.set(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES + 64)  # CURVE's envelope counts too
        router.set(zmq.RCVHWM, 64)  # for each peer; beyond it TCP holds the sender back
        router.set(zmq.TCP_KEEPALIVE, 1)  # sheds the connections of hosts that vanished
        router.set(zmq.TCP_KEEPALIVE_IDLE, 60)
        router.set(zmq.IPV6, int(":" in host))
        router.set(zmq.BACKLOG, max(128, 2 * len(admitted)))
        if listening_fd is not None:
            router.set(zmq.USE_FD, listening_fd)
        try:
            router.bind(endpoint(host, port))
        except zmq.ZMQError as error:
            raise ConfigError(
                f"cannot listen on {config.listen}: {zmq.strerror(error.errno or 0)}. "
                'Stop what uses that port, or change "listen" to a numeric address of this host'
            ) from None

    def take(self, flags: int) -> tuple[int, bytes, bytes | None]:
        """The next message's sender, its routing id, and its bytes: None if it has several parts.

        Reading the key costs more than all else that is done with a message, so the routing id
        stands for it from then on. A caller chooses that id itself, but ours choose long random
        ones and send them encrypted, so nobody else can use it.
        """
        route = self._receive(flags)
        data: bytes | None
        if (slot := self._routes.get(route)) is not None:
            data = self._receive(NOBLOCK)
        else:
            frame = self.router.recv(NOBLOCK, copy=False)
            slot, data = self._slots[str(frame.get("User-Id"))], frame.bytes
            if len(route) == ROUTE_BYTES and slot >= 0:
                self._routes = {old: other for old, other in self._routes.items() if other != slot}
                self._routes[route] = slot
        while self._get(RCVMORE):
            self._receive(NOBLOCK)
            data = None
        return slot, route, data

    def check_callers(self) -> list[str]:
        """Answer the handshakes that are waiting. Returns the reason for each one that failed."""
        refused = []
        while int(self.zap.get(zmq.EVENTS)) & zmq.POLLIN:
            version, request, _, _, _, mechanism, *credentials = self.zap.recv_multipart()
            key = self._admitted.get(credentials[0]) if mechanism == b"CURVE" else None
            refused += ["a key that is not admitted"] * (key is None)
            code = b"400" if key is None else b"200"
            self.zap.send_multipart([version, request, code, b"", key or b"", b""])
        while int(self.failures.get(zmq.EVENTS)) & zmq.POLLIN:
            _, cause = struct.unpack("=HI", self.failures.recv_multipart()[0])
            refused += [WRONG_KEY] * (cause == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC)
        return refused

    def close(self, linger_ms: int) -> None:
        self.router.disable_monitor()
        self.failures.close(0)
        self.router.close(linger_ms)
        self.zap.close(0)
