"""What the operator may ask of a node. No I/O here either: the simulator uses it as it is.

The only number that the operator may give to the solving is a new weight, to the edge's two ends.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf
from typing import Any, Protocol

import msgpack
import numpy as np

from .journal import TRACE_FIELDS
from .link import MAX_WEIGHT
from .node import Node
from .settings import check_seconds
from .wire import PeerError

Reply = dict[str, Any]

WRONG_KEY = "a caller that expects another key of this node"
"""The reason in a `rejected` event by which the operator knows that two deployments are mixed."""
MAX_WATCHERS = 8
WATCH_S = 60.0
"""How long after its last request an operator is still sent news."""
GLANCE_ENTRIES = 16
"""Of each vector of the job's own, in a glance."""
GLANCE_BYTES = 8192
"""Of one output of a user's algorithm. A larger one is left out."""


def pack_reply(reply: Reply) -> bytes:
    """Vectors go as little-endian bytes."""
    return bytes(msgpack.packb(reply, default=lambda vector: vector.astype("<f8").tobytes()))


@dataclass
class _Watcher:
    until: float = 0.0
    events: int = 0
    trace: int = 0
    probe: object = None
    marks: Sequence[int] = ()
    """What each link must acknowledge to answer that probe."""
    glances: bool = False


class Doors(Protocol):
    """How a driver joins its node to one that the config does not name."""

    def invite(self, contact: Any) -> Any:
        """A pass with which that node can call this one, in any of its lives."""

    def accept(self, contact: Any, invitation: Any) -> None:
        """Add a link to that node, unless there is one, and call it with its pass."""


class Control:
    def __init__(self, node: Node, doors: Doors) -> None:
        self.node = node
        self.blocked: set[str] = set()
        """Cut neighbours. The driver drops their traffic both ways, and the node is not told."""
        self._doors = doors
        self.stopping = False
        self.announced = 0
        """How many of the journal's events `news` has dealt with."""
        self._watchers: dict[bytes, _Watcher] = {}

    def handle(self, asker: bytes, request: Any, now: float) -> Reply:
        """Carry out a request. The reply is the node's status, with its answers if asked."""
        node = self.node
        if not isinstance(request, dict) or not isinstance(request.get("serial", 0), int):
            raise PeerError("not a request")
        try:
            passes = self._obey(request, now)
        except (TypeError, ValueError, KeyError, AttributeError):
            raise PeerError("a malformed request") from None
        if request.get("stop"):
            self.stopping = True
        watcher = self._watchers[asker] = self._watchers.pop(asker, _Watcher())
        watcher.until, watcher.glances = now + WATCH_S, bool(request.get("glance"))
        if (probe := request.get("probe")) and probe != watcher.probe:
            watcher.probe, watcher.marks = probe, node.probe(now)
        if len(self._watchers) > MAX_WATCHERS:
            del self._watchers[next(iter(self._watchers))]
        reply = self._status(watcher, now) | {"serial": request.get("serial", 0)}
        if passes:
            reply["passes"] = passes
        if request.get("answers"):
            reply["members"] = node.outcome.members
            reply["answers"] = list(node.outcome.answers)
            reply["samples"] = list(node.journal.samples)
            reply["config"] = json.dumps(
                {"weights": {link.id: link.weight for link in node.links}, **node.terms.settings}
            )
        return reply

    def _obey(self, request: dict[str, Any], now: float) -> dict[str, Any]:
        node = self.node
        if "block" in request:
            self.blocked = set(map(str, request["block"]))
        if "slow" in request:
            node.slow_down(check_seconds("slow", request["slow"]), now)
        for contact, invitation in request.get("accept", ()):
            self._doors.accept(contact, invitation)
        for link in node.links if "weights" in request else ():
            version, weight = request["weights"].get(link.id, (0, 0))
            if not 0 <= weight <= MAX_WEIGHT:
                raise ValueError
            node.change_link(link, int(version), float(weight), now)
        return {contact["id"]: self._doors.invite(contact) for contact in request.get("invite", ())}

    def news(self, now: float) -> list[tuple[bytes, Reply]]:
        """A status for each watcher. Call when the journal has more events than `announced`."""
        self.announced = self.node.journal.recorded
        return [
            (asker, self._status(watcher, now))
            for asker, watcher in self._watchers.items()
            if now < watcher.until and watcher.events < self.announced
        ]

    def _glance(self) -> Reply:
        """The best answer of this epoch, less all that grows with the graph or the data."""
        answers = self.node.outcome.answers
        glance: Reply = {
            name: value[:GLANCE_ENTRIES]
            if isinstance(value, np.ndarray) and name != "resistances"
            else value
            for name, value in (answers[-1] if answers else {}).items()
            if name != "row"
        }
        if "outputs" in glance:
            small = (item for item in glance["outputs"].items() if len(item[1]) <= GLANCE_BYTES)
            glance["outputs"] = dict(islice(small, GLANCE_ENTRIES))
        return glance

    def _status(self, watcher: _Watcher, now: float) -> Reply:
        node, journal = self.node, self.node.journal
        live = node.live_links()
        # The job may be in a step, and adding to these.
        counts, trace = dict(journal.counts), journal.trace[watcher.trace :]
        proved = all(
            link.slot >= len(watcher.marks) or link.acknowledged >= watcher.marks[link.slot]
            for link in live
        )
        status = {
            "incarnation": node.incarnation,
            "epoch": node.epoch,
            "status": node.outcome.status,
            "reason": node.outcome.reason,
            "alone": node.outcome.alone,
            "links": {link.id: link.incarnation for link in live},
            "blocked": sorted(self.blocked),
            "slow": node.delays.slow_s,
            "slots": [link.id for link in node.links],
            "versions": {
                link.id: link.version
                for link in node.links
                if link.version and (link.used_version == link.version or not link.up)
            },
            "proved": watcher.probe if proved or not live else None,
            "silence_s": max((now - link.heard_at for link in live), default=0.0),
            "started_at": node.started_at,
            "finished_at": node.finished_at,
            "rate": node.net.pace.rate if node.net.pace.rate < inf else None,
            "counts": {phase: own.summary() for phase, own in counts.items()},
            "rejected": journal.rejected,
            "recorded": journal.recorded,
            "events": journal.events_since(watcher.events),
            "trace_from": watcher.trace // len(TRACE_FIELDS),
            "trace": trace.tolist(),
        }
        if node.settings.is_users and not node.delays.held:  # enough to prove a deadlock
            status["written"] = {link.id: link.written for link in live}
            if (link := node.awaited_link()) and node.net.doing is not None:
                status["waiting"] = [link.id, link.received, str(node.net.doing)]
        if watcher.glances:
            status["glance"] = self._glance() | {"conductances": [link.weight for link in live]}
        watcher.events, watcher.trace = journal.recorded, watcher.trace + len(trace)
        return status
