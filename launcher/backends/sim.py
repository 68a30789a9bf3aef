"""The simulator as a back end."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import msgpack

from ...agents.protocol.control import Reply, pack_reply
from ...topologies import InputError
from ..model.folder import RunFolder
from ..model.plan import Plan
from .base import Backend
from .virtual_network import VirtualNetwork

_OPERATOR = b"operator"


class SimBackend(Backend):
    """Time is virtual, and passes only while the cluster is being waited for."""

    virtual = True

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        super().__init__(plan, folder)
        self.unix_origin = time.time()
        self._started: VirtualNetwork | None = None
        self._replies: list[tuple[str, Reply]] = []

    @property
    def _network(self) -> VirtualNetwork:
        if self._started is None:
            raise InputError("a simulated cluster lives inside the command that started it")
        return self._started

    def start(self, lasting: bool) -> None:
        self._started = VirtualNetwork(self.plan)

    def now(self) -> float:
        return self._started.now if self._started else 0.0

    def ask(self, node: str, request: Mapping[str, Any]) -> None:
        network = self._network
        host = network.hosts[node]
        if host.control is not None and host.backlog is None:
            self._take(node, host.control.handle(_OPERATOR, dict(request), network.now))
            network.collect(host)

    def replies(self, wait_s: float) -> list[tuple[str, Reply]]:
        network = self._network
        if not self._replies:
            network.run(network.now + wait_s)
        for host in network.noteworthy:
            if host.control is not None:
                for _, status in host.control.news(network.now):
                    self._take(host.id, status)
        network.noteworthy.clear()
        replies, self._replies = self._replies, []
        return replies

    def _take(self, node: str, reply: Reply) -> None:
        self._replies.append((node, msgpack.unpackb(pack_reply(reply))))  # as if off the wire

    def states(self) -> dict[str, dict[str, Any]]:
        if self._started is None:
            return {node: {"state": "dead"} for node in self.plan.graph.nodes}
        return {
            node: {
                "state": "dead"
                if not host.node
                else "running"
                if host.backlog is None
                else "paused"
            }
            for node, host in self._started.hosts.items()
        }

    def injure(self, action: str, node: str) -> None:
        getattr(self._network, action)(node)

    def down(self) -> None:
        self._started = None
