"""Watching a cluster until its nodes' own reports add up to one answer for one live graph."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ...agents.protocol.control import Reply
from ..backends.base import Backend
from ..model.faults import Injuries
from .history import History

FINISHED = ("converged", "stalled", "failed")
PATIENCE_TIMEOUTS = 2.5
"""Link timeouts to wait for a node or link that should be there. One that can come back has
been dialled again by then."""
FIRST_POLL_S = 0.02
LAST_POLL_S = 2.0
"""Polls take the nodes from their work, so they thin out to this while no link changes."""


@dataclass(frozen=True)
class Snapshot:
    """The reports of the live nodes, which agree on their links and epochs."""

    statuses: Mapping[str, Reply]
    answers: Mapping[str, Mapping[str, Any]]
    """Each node's part of its component's best answer. Empty if some component has none."""


class Monitor:
    def __init__(self, backend: Backend, history: History) -> None:
        self.backend = backend
        self.history = history
        self.graph = backend.plan.graph
        self.statuses: dict[str, Reply] = {}
        self.states: dict[str, dict[str, Any]] = {}
        self.patience_s = PATIENCE_TIMEOUTS * backend.plan.settings.link_timeout_s
        self._serial = 0
        self._heard_at: dict[str, float] = {}
        self._confirmed_at: dict[str, float] = {}
        """For each node, a moment since which it has heard from every neighbour that it lists."""
        self._wanted: dict[str, Reply | None] = {}
        self._wanted_serial = 0
        self._since = self._changed_at = self._poll_at = self._poll_s = 0.0
        self.restart()

    def restart(self) -> None:
        """Something has changed, or nobody was watching: look soon, and be patient afresh."""
        self._since = self._changed_at = self._poll_at = self.backend.now()
        self._poll_s = max(FIRST_POLL_S, len(self.graph.nodes) / 1000)

    def step(self, injuries: Injuries, wait_s: float) -> None:
        """Take in news for at most this long. Nodes send it unasked; polls catch the rest."""
        now = self.backend.now()
        if now >= self._poll_at:
            self.states = self.backend.states()
            for node in self.running():
                self._ask([node], self._cuts_request(node, injuries))
            self._poll_at = now + self._poll_s
            self._poll_s = min(2 * self._poll_s, max(LAST_POLL_S, len(self.graph.nodes) / 100))
        self._receive(min(wait_s, self._poll_at - now))

    def running(self) -> list[str]:
        return [v for v, s in self.states.items() if s["state"] not in ("dead", "paused")]

    def live(self) -> list[str]:
        """The running nodes, less those that have not answered for too long."""
        limit = self.backend.now() - max(self.patience_s, len(self.graph.nodes) / 25)
        return [v for v in self.running() if max(self._heard_at.get(v, -inf), self._since) > limit]

    def request(
        self, nodes: Collection[str], request: Mapping[str, Any], wait_s: float
    ) -> dict[str, Reply]:
        """Ask these nodes, and return the replies that come in time."""
        self._wanted = dict.fromkeys(nodes)
        self._wanted_serial = self._ask(nodes, request)
        deadline = self.backend.now() + wait_s
        while None in self._wanted.values() and (left := deadline - self.backend.now()) > 0:
            if not self._receive(min(left, 0.25)):
                self.states = self.backend.states()
                running = set(self.running())
                owing = [v for v, reply in self._wanted.items() if not reply and v in running]
                if not owing:
                    break
                if not request.get("answers"):  # small, and safe to repeat
                    self._ask(owing, request)
        replies, self._wanted = self._wanted, {}
        return {node: reply for node, reply in replies.items() if reply is not None}

    def probe(self) -> float:
        """Have every link prove itself. Returns the moment to give to `final`."""
        self.states = self.backend.states()
        now = self.backend.now()
        self._ask(self.running(), {"probe": True})
        return now

    def final(self, injuries: Injuries, proven_since: float = -inf) -> Snapshot | None:
        """The finished answer for the graph as it is now, if there is one."""

        def settled(live: list[str], statuses: Mapping[str, Reply]) -> bool:
            return (
                all(v in statuses and statuses[v]["status"] in FINISHED for v in live)
                and all(self._confirmed_at.get(v, -inf) >= proven_since for v in live)
                and _agree({v: statuses[v] for v in live}, injuries)
                and (
                    self._whole(live, statuses, injuries)
                    or self.backend.now() > self._changed_at + self.patience_s
                )
            )

        if not settled(self.live(), self.statuses):
            return None
        # What was remembered may be older than a fault. Only fresh replies make an answer.
        live, replies = self._collect()
        return _snapshot(replies) if settled(live, replies) else None

    def best_so_far(self, injuries: Injuries) -> Snapshot:
        """The best answer of an unfinished cluster; one without numbers if its graph is in flux."""
        patience_s = 2 + len(self.graph.nodes) / 50
        deadline = time.monotonic() + patience_s
        while True:
            live, replies = self._collect(patience_s)
            if len(replies) == len(live) and _agree(replies, injuries):
                snapshot = _snapshot(replies)
                if snapshot.answers or not live:
                    return snapshot
            if time.monotonic() > deadline:
                return Snapshot(replies, {})
            self._receive(0.05)

    def _collect(self, wait_s: float | None = None) -> tuple[list[str], dict[str, Reply]]:
        self.states = self.backend.states()
        live = self.live()
        wait_s = wait_s or self.patience_s + len(live) / 50
        return live, self.request(live, {"answers": True}, wait_s)

    def _whole(self, live: list[str], statuses: Mapping[str, Reply], injuries: Injuries) -> bool:
        """No link is missing between live nodes, but those that were cut."""
        present = set(live)
        return all(
            v in statuses[u]["links"] or frozenset((u, v)) in injuries.cuts
            for u, v, _ in self.graph.edges
            if u in present and v in present
        )

    def _cuts_request(self, node: str, injuries: Injuries) -> dict[str, Any]:
        """A node that was paused or restarted may have missed a cut or a heal."""
        cut = injuries.cut_from(node)
        known = set(self.statuses[node]["blocked"]) if node in self.statuses else cut
        return {} if cut == known else {"block": sorted(cut)}

    def _ask(self, nodes: Iterable[str], request: Mapping[str, Any]) -> int:
        # A serial is also the time of asking, in microseconds.
        self._serial = max(self._serial + 1, int(self.backend.now() * 1e6))
        for node in nodes:
            self.backend.ask(node, {**request, "serial": self._serial})
        return self._serial

    def _receive(self, wait_s: float) -> bool:
        replies = self.backend.replies(max(wait_s, 0.0))
        now = self.backend.now()
        for node, reply in replies:
            self.history.absorb(node, reply)
            if node in self.statuses and self.statuses[node]["links"] != reply["links"]:
                self._changed_at = now
                self._poll_at = min(self._poll_at, now + max(0.2, len(self.graph.nodes) / 100))
            self.statuses[node], self._heard_at[node] = reply, now
            if serial := reply.get("serial"):
                self._confirmed_at[node] = serial / 1e6 - reply["silence_s"]
                if node in self._wanted and serial >= self._wanted_serial:
                    self._wanted[node] = self._wanted[node] or reply
        return bool(replies)


def _agree(statuses: Mapping[str, Reply], injuries: Injuries) -> bool:
    """Each link is listed at both ends, in one epoch and for the same lives, and is not cut."""
    return all(
        other in statuses
        and statuses[other]["incarnation"] == incarnation
        and statuses[other]["epoch"] == status["epoch"]
        and node in statuses[other]["links"]
        for node, status in statuses.items()
        for other, incarnation in status["links"].items()
    ) and not any(u in statuses and v in statuses[u]["links"] for u, v in injuries.cuts)


def _snapshot(replies: Mapping[str, Reply]) -> Snapshot:
    """In each component, take the latest answer that every member has."""
    held = {
        node: {answer["checkpoint"]: answer for answer in reply["answers"]}
        for node, reply in replies.items()
    }
    answers: dict[str, dict[str, Any]] = {}
    for node, reply in replies.items():
        if node in answers:
            continue
        members = reply["members"]
        shared = set(held[node]).intersection(*(held.get(member, {}) for member in members))
        if not shared:
            return Snapshot(replies, {})
        for member in members:
            answers[member] = {
                name: np.frombuffer(value, "<f8") if isinstance(value, bytes) else value
                for name, value in held[member][max(shared)].items()
            } | {"members": members}
    return Snapshot(replies, {node: answers[node] for node in replies})
