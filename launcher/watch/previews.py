"""A monitor whose every report also has a glance at the node's own answer."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...agents.protocol.control import GLANCE_ENTRIES, Reply
from ..backends.base import Backend
from ..cluster.history import History
from ..cluster.monitor import FINISHED, Monitor

GREET_S = 0.4
MOST_FETCHED = 25
FETCH_S = 0.5
DESERTED_SHARE = 1 / 8
"""Of the usual patience."""


class Glancing(Monitor):
    """A node of an earlier release has no glance. It is asked for its whole answer instead, but
    only once it has finished, and only once an epoch."""

    def __init__(self, backend: Backend, history: History, poll_s: float) -> None:
        super().__init__(backend, history)
        self.heard = False
        """Whether a report has come since this was last cleared."""
        self._unwatched_poll_s, self._greet_at = self._last_poll_s, 0.0
        self._fetched: dict[str, tuple[tuple[int, int], Reply]] = {}
        self._silent: dict[str, Reply | None] = {}
        """The last report of each node that has stopped answering."""
        self.poll_every(poll_s, watched=True)

    def restart(self) -> None:
        """No burst of polls: the nodes have work to do, and send their news."""
        schedule = self._poll_at, self._poll_s
        super().restart()
        if self.statuses:
            self._poll_at, self._poll_s = schedule

    def greet(self) -> None:
        """A node sends no news in a new life until it has been asked."""
        if len(self.statuses) >= len(self.states) or self.awake_s < self._greet_at:
            return
        if strangers := [node for node in self.running() if node not in self.statuses]:
            self._ask(strangers, {})
            self._greet_at = self.awake_s + GREET_S

    def poll_every(self, poll_s: float, watched: bool) -> None:
        """No more often than any monitor, while no page is open."""
        poll_s = poll_s if watched else max(poll_s, self._unwatched_poll_s)
        if poll_s < self._poll_s:
            self._poll_at -= self._poll_s - poll_s
        self._poll_s = self._last_poll_s = poll_s

    def note_silence(self) -> None:
        """A node that its neighbours have given up is waited for only briefly."""
        limit = self.awake_s - DESERTED_SHARE * self.patience_s
        late = {node for node, since in self._owed_since.items() if since < limit}
        deserted = [node for node in late if self._is_deserted(node, late)]
        self._silent.update({node: self.statuses.get(node) for node in self.silent() + deserted})

    def _is_deserted(self, node: str, late: set[str]) -> bool:
        linked = self.statuses.get(node, {}).get("links", self.graph.neighbours[node])
        witnesses = [self.statuses[v] for v in linked if v in self.statuses and v not in late]
        return bool(witnesses) and not any(node in status["links"] for status in witnesses)

    def conditions(self) -> dict[str, str]:
        """Running, dead, paused or unreachable. A node stays unreachable until it answers."""
        self._silent = {v: last for v, last in self._silent.items() if self.statuses.get(v) is last}
        found = {}
        for node, where in self.states.items():
            if where["state"] in ("dead", "paused", "starting"):
                self._silent.pop(node, None)
            otherwise = "unreachable" if node in self._silent else "running"
            found[node] = where["state"] if where["state"] in ("dead", "paused") else otherwise
        return found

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

    def _receive(self, wait_s: float) -> bool:
        self.heard |= (heard := super()._receive(wait_s))
        return heard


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
