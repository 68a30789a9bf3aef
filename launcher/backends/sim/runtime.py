"""The simulator as a back end."""

from __future__ import annotations

import io
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO, cast

import msgpack

from ....agents.protocol.control import Reply, pack_reply
from ....topologies import InputError
from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ...text.names import slug
from ..base import Backend
from .network import VirtualNetwork

_OPERATOR = b"operator"


class _Log(io.TextIOBase):
    """Opened for each line, since there may be more nodes than open files."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._line = path, ""

    def write(self, text: str) -> int:
        self._line += text
        if "\n" in text:
            self.flush()
        return len(text)

    def flush(self) -> None:
        line, self._line = self._line, ""
        if line and self._path:
            with suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                with self._path.open("a", encoding="utf-8", errors="backslashreplace") as file:
                    file.write(line)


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
        if self.plan.settings.is_users:
            for index, host in enumerate(self._started.hosts.values()):
                path = self.folder.logs / f"{slug(index, host.id)}.log"
                host.log = cast(TextIO, _Log(None if self.folder.temporary else path))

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
