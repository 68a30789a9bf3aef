"""A monitor whose every report also has a glance at the node's own answer."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...agents.protocol.control import GLANCE_ENTRIES, WATCH_S, Reply
from ..backends.base import Backend
from ..cluster.history import History
from ..cluster.monitor import FINISHED, Monitor

LEAST_POLL_S = 0.4
POLLS_A_SECOND = 20
"""Of all nodes together, while a page is open. Changes need no poll: the nodes tell of them."""
MOST_FETCHED = 25
FETCH_S = 0.5


class Glancing(Monitor):
    """A node of an earlier release has no glance. It is asked for its whole answer instead, but
    only once it has finished, and only once an epoch."""

    def __init__(self, backend: Backend, history: History) -> None:
        super().__init__(backend, history)
        self._idle_poll_s, self._greet_at = self._last_poll_s, 0.0
        self._fetched: dict[str, tuple[tuple[int, int], Reply]] = {}

    @property
    def _brisk_s(self) -> float:
        return min(max(LEAST_POLL_S, len(self.graph.nodes) / POLLS_A_SECOND), WATCH_S / 3)

    def restart(self) -> None:
        """No burst of polls: the nodes have work to do, and send their news."""
        super().restart()
        self._poll_s = self._brisk_s
        if self.statuses:
            self._poll_at += self._brisk_s

    def greet(self) -> None:
        """A node sends no news in a new life until it has been asked."""
        strangers = [node for node in self.running() if node not in self.statuses]
        if strangers and self.awake_s >= self._greet_at:
            self._ask(strangers, {})
            self._greet_at = self.awake_s + LEAST_POLL_S

    def set_watched(self, watched: bool) -> None:
        brisk_s = self._brisk_s
        self._last_poll_s = brisk_s if watched else max(brisk_s, self._idle_poll_s)

    def all_finished(self) -> bool:
        statuses = (self.statuses.get(node, {}) for node in self.running())
        return all(status.get("status") in FINISHED for status in statuses)

    def glance(self, node: str) -> dict[str, Any]:
        """Of the same epoch as its status. Empty if that has no answer yet."""
        status = self.statuses.get(node, {})
        found = status.get("glance", {})
        if status and node in self._fetched and self._fetched[node][0] == _epoch(status):
            found = self._fetched[node][1]
        return {
            name: np.frombuffer(value, "<f8") if isinstance(value, bytes) else value
            for name, value in found.items()
        }

    def fetch_from_older_nodes(self) -> None:
        due = [
            node
            for node in self.running()
            if (status := self.statuses.get(node))
            and "glance" not in status
            and status["status"] in FINISHED
            and self._fetched.get(node, [None])[0] != _epoch(status)
            and node not in self._owed_since
        ]
        if due:
            for node, reply in self.request(due[:MOST_FETCHED], {"answers": True}, FETCH_S).items():
                if reply["status"] in FINISHED and "answers" in reply:
                    self._fetched[node] = _epoch(reply), _as_glance(reply)

    def _ask(self, nodes: Iterable[str], request: Mapping[str, Any]) -> int:
        return super()._ask(nodes, {**request, "glance": True})


def _epoch(status: Reply) -> tuple[int, int]:
    return status["incarnation"], status["epoch"]


def _as_glance(reply: Reply) -> Reply:
    glance = {
        name: value[: 8 * GLANCE_ENTRIES]
        if isinstance(value, bytes) and name != "resistances"
        else value
        for answer in reply["answers"][-1:]
        for name, value in answer.items()
        if name != "row"
    }
    if weights := json.loads(reply.get("config", "{}")).get("weights"):
        glance["conductances"] = [weights.get(other) for other in reply["links"]]
    return glance
