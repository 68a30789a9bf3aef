"""The channel to nodes that listen on real sockets, which admit the operator's key."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

from ...agents.protocol.reports import Report
from ...agents.protocol.requests import Contact, Request
from ...agents.protocol.settings import HOUR_S
from ...agents.protocol.wire import PeerError
from ..model.errors import ClusterError
from ..model.run_folder import RunFolder
from ..model.stored_state import OPERATOR, OperatorKeys
from .base import Channel
from .control_client import ControlClient, Transport

ASK_AGAIN_S = 0.5
HALTING_S = 3.0
"""The wait for a few nodes to say that they have halted."""
ENDING_S = 60.0
"""The time that an engine may take to remove a few nodes. Each node adds a second."""


def dial_directly(keys: OperatorKeys, immediate: bool = True) -> ControlClient:
    return ControlClient(keys["secret_key"], keys["contacts"], immediate)


class SocketChannel(Channel):
    """The channel over ZeroMQ. It reads the key and the addresses from the run folder, when they
    are first needed."""

    def __init__(
        self, folder: RunFolder, connect: Callable[[OperatorKeys], Transport] = dial_directly
    ) -> None:
        self._folder, self._connect = folder, connect
        self._open: Transport | None = None
        self._heard: dict[str, int] = {}
        """The latest incarnation of each node that has answered."""
        self._ended: dict[str, int | None] = {}
        """An incarnation of each node that is known to be over."""

    def ask(self, node: str, request: Request) -> None:
        self._transport.ask(node, request.encode())

    def replies(self, wait_s: float) -> list[tuple[str, Report]]:
        self._folder.mark_started()  # whoever listens for the nodes has started them
        reports = []
        for node, encoded in self._transport.replies(wait_s):
            with suppress(PeerError):
                reports.append((node, Report.decode(encoded, node)))
        self._heard.update((node, report.incarnation) for node, report in reports)
        return reports

    def contact(self, node: str) -> Contact:
        known = self._folder.read(OPERATOR).get("contacts", {}).get(node)
        return Contact(node, known["address"], known["public_key"]) if known else Contact(node)

    def ask_until_answered(
        self, nodes: Collection[str], request: Request, wait_s: float, enough: int
    ) -> set[str]:
        """Ask these nodes, again and again, until enough have replied. Returns those that have."""
        request = replace(request, serial=int(time.time() * 1e6))
        heard: set[str] = set()
        ask_at = time.monotonic()
        deadline = ask_at + wait_s
        while len(heard) < enough and (now := time.monotonic()) < deadline:
            if now >= ask_at:
                ask_at = now + ASK_AGAIN_S
                for node in set(nodes) - heard:
                    self.ask(node, request)
            heard.update(v for v, reply in self.replies(0.05) if reply.serial == request.serial)
        # A node sends each event once a connection, so whoever watches next needs new ones.
        self.close()
        return heard

    def halt(self, nodes: Collection[str]) -> None:
        request = Request(halt_s=min(ENDING_S + len(nodes), HOUR_S))
        self.ask_until_answered(nodes, request, HALTING_S + len(nodes) / 25, len(nodes))

    def stop(self, nodes: Collection[str], wait_s: float) -> set[str]:
        """Tell these nodes to stop. Returns those that have replied."""
        return self.ask_until_answered(nodes, Request(stop=True), wait_s, len(nodes))

    def note_end(self, node: str) -> None:
        """The life of this node that was heard last is over."""
        self._ended[node] = self._heard.get(node)

    def is_unheard(self, node: str) -> bool:
        """Whether the node has yet to answer in its present life."""
        return self._heard.get(node) == self._ended.get(node)

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    @property
    def _transport(self) -> Transport:
        if self._open is None:
            if not (keys := self._folder.read(OPERATOR)):
                raise ClusterError(f"the cluster in {self._folder.path} is not up: start it again")
            self._open = self._connect(keys)
        return self._open
