"""A node's one listening socket, and the check of who may speak on it."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping

import zmq
from zmq.utils import z85

from ..protocol.events import WRONG_KEY
from ..protocol.settings import ConfigError
from ..protocol.wire import MAX_MESSAGE_BYTES
from .config import NodeConfig, split_address
from .dialer import ROUTE_BYTES, endpoint

ZAP_ENFORCE_DOMAIN = 93  # a draft option, which only some builds of libzmq know
OPERATOR, GUEST, NOBODY = -1, -2, -3
NOBLOCK, RCVMORE = int(zmq.NOBLOCK), int(zmq.RCVMORE)


class Listener:
    """A node's ROUTER socket. It admits the listed public keys, and tells each message's sender by
    its key: a neighbour's slot, OPERATOR or GUEST."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        config: NodeConfig,
        admitted: Mapping[str, int],
        guest_key: Callable[[], str],
        listening_fd: int | None,
    ) -> None:
        self._slots, self._guest_key = admitted, guest_key
        self.routes: dict[bytes, int] = {}
        """The neighbours' routing ids. Reading a key costs more than all else that is done with a
        message, so the id stands for it from then on. A caller chooses that id itself, but ours
        choose long random ones and send them encrypted, so nobody else can use it."""
        # The handler is bound first and closed last: without one, CURVE lets anybody in.
        self.zap = context.socket(zmq.REP)
        self.zap.bind("inproc://zeromq.zap.01")
        host, port = split_address(config.listen)
        router = self.router = context.socket(zmq.ROUTER)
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

    def finish(self, route: bytes, data: bytes | None) -> tuple[int, bytes, bytes | None]:
        """Read the rest of a message. Returns its sender, its routing id and its bytes, which are
        None if it has several parts.

        A node in a hurry takes any two frames that look right for a whole message, without asking
        whether more follow. So `route` may be a surplus part, and `data` the next routing id.
        """
        router = self.router
        if data is not None and router.get(RCVMORE) and len(data) == ROUTE_BYTES:
            route, data = data, None
        slot = self.routes.get(route, NOBODY)
        if data is None and router.get(RCVMORE):
            if slot == NOBODY:
                slot, data = self._identify(route)
            else:
                data = router.recv(NOBLOCK)
        while router.get(RCVMORE):
            router.recv(NOBLOCK)
            data = None
        return slot, route, data

    def _identify(self, route: bytes) -> tuple[int, bytes]:
        frame = self.router.recv(NOBLOCK, copy=False)
        slot = self._slots.get(str(frame.get("User-Id")), GUEST)
        if slot >= 0:
            self.bind(route, slot)
        return slot, frame.bytes

    def bind(self, route: bytes, slot: int) -> None:
        if len(route) == ROUTE_BYTES:
            for old in [old for old, other in self.routes.items() if other == slot]:
                del self.routes[old]
            self.routes[route] = slot

    def check_callers(self) -> list[str]:
        """Answer the handshakes that are waiting. Returns the reason for each one that failed."""
        refused = []
        while int(self.zap.get(zmq.EVENTS)) & zmq.POLLIN:
            version, request, _, _, _, mechanism, *credentials = self.zap.recv_multipart()
            key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
            known = key in self._slots or key == self._guest_key()
            refused += ["a key that is not admitted"] * (not known)
            code, user = (b"200", key.encode()) if known else (b"400", b"")
            self.zap.send_multipart([version, request, code, b"", user, b""])
        while int(self.failures.get(zmq.EVENTS)) & zmq.POLLIN:
            _, cause = struct.unpack("=HI", self.failures.recv_multipart()[0])
            refused += [WRONG_KEY] * (cause == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC)
        return refused

    def close(self, linger_ms: int) -> None:
        self.router.disable_monitor()
        self.failures.close(0)
        self.router.close(linger_ms)
        self.zap.close(0)
