"""Watching a cluster until its nodes' own reports add up to one answer for one live graph."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ...agents.protocol.control import Reply
from ..backends.base import Backend
from ..model.fault_state import FaultState
from .deadlock import find_deadlock
from .history import History
from .pending_commands import orders, outdated

FINISHED = ("failed", "stalled", "finished", "converged")
"""The worst first."""
PATIENCE_TIMEOUTS = 2.5
"""Link timeouts to wait for a node or link that should be there. One that can come back has
been dialled again by then."""
LEAST_PATIENCE_S = 3.0
"""However short the link timeout: a reply waits its turn in a busy node, and in a busy launcher."""
SLACK_S = 0.2
"""Of the time between two looks at the sockets, at most this much beyond the wait that was asked
for counts as time awake. For the rest the launcher was suspended, starved or busy."""
FIRST_POLL_S = 0.02
LAST_POLL_S = 2.0
"""Polls take the nodes from their work, so they thin out to this while no link changes."""


@dataclass(frozen=True)
class Snapshot:
    """The reports of the live nodes, which agree on their links and epochs."""

    statuses: Mapping[str, Reply]
    answers: Mapping[str, Mapping[str, Any]]
    """Each node's part of its component's best answer. Empty if some component has none."""
    silent: Sequence[str]
    """The nodes that seem to run, and do not answer."""
    deadlock: str = ""


class Monitor:
    """All its patience is counted in `awake_s`, so that its own absence is held against nobody."""

    def __init__(self, backend: Backend, history: History) -> None:
        self.backend = backend
        self.history = history
        self.graph = backend.plan.graph
        self.statuses: dict[str, Reply] = {}
        self.states: dict[str, dict[str, Any]] = {}
        n, timeout_s = len(self.graph.nodes), backend.plan.settings.link_timeout_s
        self.patience_s = max(PATIENCE_TIMEOUTS * timeout_s, LEAST_PATIENCE_S, n / 25)
        self.awake_s = 0.0
        self._looked_at = backend.now()
        self._last_poll_s = max(LAST_POLL_S, n / 100, timeout_s / 2 if backend.virtual else 0)
        self._serial = 0
        self._owed_since: dict[str, float] = {}
        """For each node that has said nothing since it was asked: when it first was."""
        self._probe = 0
        """If not 0, the serial of the moment after which every link must prove that it works."""
        self._wanted: dict[str, Reply | None] = {}
        self._wanted_serial = 0
        self._changed_at = self._poll_at = self._poll_s = 0.0
        self.restart()

    def restart(self) -> None:
        """Something has changed, or nobody was watching: look soon, and be patient afresh."""
        self._owed_since.clear()
        self._changed_at, self._poll_at = self.awake_s, self.backend.now()
        self._poll_s = max(FIRST_POLL_S, len(self.graph.nodes) / 1000)

    def step(self, fault_state: FaultState, wait_s: float) -> None:
        """Take in news for at most this long. Nodes send it unasked; polls catch the rest."""
        now = self.backend.now()
        if now >= self._poll_at:
            self._update_states()
            running = dict.fromkeys(self.running())
            for node in running:
                status = self.statuses.get(node)
                self._ask(
                    [node],
                    orders(node, status, fault_state, self.backend, running) if status else {},
                )
            self._poll_at = now + self._poll_s
            self._poll_s = min(2 * self._poll_s, self._last_poll_s)
        self._receive(min(wait_s, self._poll_at - now))

    def running(self) -> list[str]:
        return [v for v, s in self.states.items() if s["state"] not in ("dead", "paused")]

    def silent(self) -> list[str]:
        """The running nodes that have left a request unanswered for too long."""
        limit = self.awake_s - self.patience_s
        return [v for v in self.running() if self._owed_since.get(v, inf) < limit]

    def live(self) -> list[str]:
        silent = set(self.silent())
        return [v for v in self.running() if v not in silent]

    def request(
        self, nodes: Collection[str], request: Mapping[str, Any], wait_s: float
    ) -> dict[str, Reply]:
        """Ask these nodes, and return the replies that come in time."""
        self._wanted = dict.fromkeys(nodes)
        self._wanted_serial = self._ask(nodes, request)
        deadline = self.awake_s + wait_s
        look_s = max(0.25, wait_s / 10) if self.backend.virtual else 0.25
        while None in self._wanted.values() and (left := deadline - self.awake_s) > 0:
            if not self._receive(min(left + 1e-6, look_s)):
                self._update_states()
                running = set(self.running())
                owing = [v for v, reply in self._wanted.items() if not reply and v in running]
                if not owing:
                    break
                if not request.get("answers"):  # small, and safe to repeat
                    self._ask(owing, request)
        replies, self._wanted = self._wanted, {}
        return {node: reply for node, reply in replies.items() if reply is not None}

    def tell(self, nodes: Iterable[str], fault_state: FaultState, wait_s: float) -> None:
        """Give these nodes their orders now, where a poll would wait for their next report."""
        self._update_states()
        running = set(self.running())
        told = [node for node in dict.fromkeys(nodes) if node in running]
        for again in (False, True):  # an added edge takes a second round
            for node in list(told):
                status = self.statuses[node] if again else None
                request = orders(node, status, fault_state, self.backend, running)
                if request and not self.request([node], request, wait_s):
                    told.remove(node)

    def probe(self) -> None:
        """From now on, take no answer until each of its links has proved that it still works."""
        self._probe = max(self._serial + 1, int(self.backend.now() * 1e6))
        self._update_states()
        self._ask(self.running(), {})

    def final(self, fault_state: FaultState) -> Snapshot | None:
        """The finished answer for the graph as it is now, if there is one."""

        def settled(live: list[str], statuses: Mapping[str, Reply]) -> bool:
            over = _finished(live, statuses) or self._has_mistake(live, statuses)
            return over and self._steady(live, statuses, fault_state)

        if not settled(self.live(), self.statuses):
            return None
        # What was remembered may be older than a fault. Only fresh replies make an answer.
        live, replies = self._collect(self.patience_s)
        return self._snapshot(replies) if settled(live, replies) else None

    def failure(self, fault_state: FaultState) -> Snapshot | None:
        """The same, if a user's algorithm has gone wrong: no later fault is worth waiting for."""
        if self._has_mistake(self.live(), self.statuses) and (found := self.final(fault_state)):
            return found if self._has_mistake(list(found.statuses), found.statuses) else None
        return None

    def _has_mistake(self, live: list[str], statuses: Mapping[str, Reply]) -> bool:
        return self.backend.plan.settings.is_users and (
            any(statuses.get(node, {}).get("alone") for node in live)
            or bool(find_deadlock(statuses, live))
        )

    def best_so_far(self, fault_state: FaultState) -> Snapshot:
        """The best answer of an unfinished cluster; one without numbers if its graph is in flux."""
        wait_s = 2 + len(self.graph.nodes) / 50
        deadline, last_s = self.awake_s + wait_s, self.backend.wall_s() + wait_s
        while True:
            live, replies = self._collect(wait_s)
            if self._steady(live, replies, fault_state):
                snapshot = self._snapshot(replies)
                if snapshot.answers or not live:
                    return snapshot
            if self.awake_s > deadline or (self.backend.virtual and self.backend.wall_s() > last_s):
                return Snapshot(replies, {}, self.silent())
            self._receive(0.05)

    def _collect(self, wait_s: float) -> tuple[list[str], dict[str, Reply]]:
        self._update_states()
        live = self.live()
        return live, self.request(live, {"answers": True}, wait_s + len(live) / 50)

    def _snapshot(self, replies: Mapping[str, Reply]) -> Snapshot:
        deadlock = find_deadlock(replies, replies)
        return Snapshot(replies, _shared_answers(replies), self.silent(), deadlock)

    def _steady(
        self,
        live: list[str],
        statuses: Mapping[str, Reply],
        fault_state: FaultState,
    ) -> bool:
        """The live nodes agree on a graph, which is no older than the question or any fault."""
        return (
            all(v in statuses and self._proved(statuses[v]) for v in live)
            and not (
                fault_state.changes and any(outdated(v, statuses[v], fault_state) for v in live)
            )
            and _agree({v: statuses[v] for v in live}, fault_state)
            and (
                self._whole(live, statuses, fault_state)
                or self.awake_s > self._changed_at + self.patience_s
            )
        )

    def _proved(self, status: Reply) -> bool:
        if "proved" in status or not self._probe:
            return bool((status.get("proved") or 0) == self._probe)
        # A node of release 0.1 tells only how long ago it heard its neighbours.
        return bool(status.get("serial", 0) - 1e6 * status["silence_s"] >= self._probe)

    def _update_states(self) -> None:
        self.states = self.backend.states()
        for node, where in self.states.items():
            if where["state"] in ("dead", "paused", "starting"):
                self._owed_since.pop(node, None)

    def _whole(
        self, live: list[str], statuses: Mapping[str, Reply], fault_state: FaultState
    ) -> bool:
        """No link is missing between live nodes, but those that were cut."""
        present = set(live)
        return all(
            v in statuses[u]["links"] or frozenset((u, v)) in fault_state.cuts
            for u, v, _ in fault_state.graph(self.graph).edges
            if u in present and v in present
        )

    def _ask(self, nodes: Iterable[str], request: Mapping[str, Any]) -> int:
        # A serial is also the time of asking, in microseconds.
        self._serial = max(self._serial + 1, int(self.backend.now() * 1e6))
        for node in nodes:
            self._owed_since.setdefault(node, self.awake_s)
            self.backend.ask(node, {**request, "serial": self._serial, "probe": self._probe})
        return self._serial

    def _receive(self, wait_s: float) -> bool:
        replies = self.backend.replies(max(wait_s, 0.0))
        now = self.backend.now()
        self.awake_s += min(now - self._looked_at, max(wait_s, 0.0) + SLACK_S)
        self._looked_at = now
        for node, reply in replies:
            self.history.absorb(node, reply)
            if node in self.statuses and self.statuses[node]["links"] != reply["links"]:
                self._changed_at = self.awake_s
                self._poll_at = min(self._poll_at, now + max(0.2, len(self.graph.nodes) / 100))
            for guest, invitation in reply.pop("passes", {}).items():
                self._ask([guest], {"accept": [[self.backend.contact(node), invitation]]})
                self._poll_at = min(self._poll_at, now + FIRST_POLL_S)
            self.statuses[node] = reply
            self._owed_since.pop(node, None)
            if node in self._wanted and reply.get("serial", 0) >= self._wanted_serial:
                self._wanted[node] = self._wanted[node] or reply
        return bool(replies)


def _finished(live: list[str], statuses: Mapping[str, Reply]) -> bool:
    """A node may fail alone, and then the rest of its component would wait for ever."""
    if not all(v in statuses for v in live):
        return False
    doomed = [v for v in live if statuses[v].get("alone")]
    reached = set(doomed)
    for node in doomed:
        doomed += (fresh := (statuses[node]["links"].keys() & statuses.keys()) - reached)
        reached |= fresh
    return all(v in reached or statuses[v]["status"] in FINISHED for v in live)


def _agree(statuses: Mapping[str, Reply], fault_state: FaultState) -> bool:
    """Each link is listed at both ends, in one epoch and for the same lives, and is not cut."""
    return all(
        other in statuses
        and statuses[other]["incarnation"] == incarnation
        and statuses[other]["epoch"] == status["epoch"]
        and node in statuses[other]["links"]
        for node, status in statuses.items()
        for other, incarnation in status["links"].items()
    ) and not any(u in statuses and v in statuses[u]["links"] for u, v in fault_state.cuts)


def _shared_answers(replies: Mapping[str, Reply]) -> dict[str, dict[str, Any]]:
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
            return {}
        for member in members:
            answers[member] = {
                name: np.frombuffer(value, "<f8") if isinstance(value, bytes) else value
                for name, value in held[member][max(shared)].items()
            } | {"members": members}
    return {node: answers[node] for node in replies}
