"""What the operator may ask of a node. No I/O here either: the simulator uses it as it is.

Nothing that the operator says carries a number that the solving uses.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import msgpack

from .journal import TRACE_FIELDS
from .node import Node
from .wire import PeerError

Reply = dict[str, Any]

WRONG_KEY = "a caller that expects another key of this node"
"""The reason in a `rejected` event by which the operator knows that two deployments are mixed."""
MAX_WATCHERS = 8
WATCH_S = 60.0
"""How long after its last request an operator is still sent news."""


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


class Control:
    def __init__(self, node: Node) -> None:
        self.node = node
        self.blocked: set[int] = set()
        """Cut links. The driver drops their traffic both ways, and the node is not told."""
        self.stopping = False
        self.announced = 0
        """How many of the journal's events `news` has dealt with."""
        self._watchers: dict[bytes, _Watcher] = {}

    def handle(self, asker: bytes, request: Any, now: float) -> Reply:
        """Carry out a request. The reply is the node's status, with its answers if asked."""
        node = self.node
        if not isinstance(request, dict) or not isinstance(request.get("serial", 0), int):
            raise PeerError("not a request")
        if "block" in request:
            if not isinstance(request["block"], list):
                raise PeerError("not a list of neighbours")
            self.blocked = {link.slot for link in node.links if link.id in request["block"]}
        if request.get("stop"):
            self.stopping = True
        watcher = self._watchers[asker] = self._watchers.pop(asker, _Watcher())
        watcher.until = now + WATCH_S
        if (probe := request.get("probe")) and probe != watcher.probe:
            watcher.probe, watcher.marks = probe, node.probe(now)
        if len(self._watchers) > MAX_WATCHERS:
            del self._watchers[next(iter(self._watchers))]
        reply = self._status(watcher, now) | {"serial": request.get("serial", 0)}
        if request.get("answers"):
            reply["members"] = node.outcome.members
            reply["answers"] = list(node.outcome.answers)
            reply["samples"] = list(node.journal.samples)
            reply["config"] = json.dumps(
                {"weights": {link.id: link.weight for link in node.links}, **node.terms.settings}
            )
        return reply

    def news(self, now: float) -> list[tuple[bytes, Reply]]:
        """A status for each watcher. Call when the journal has more events than `announced`."""
        self.announced = self.node.journal.recorded
        return [
            (asker, self._status(watcher, now))
            for asker, watcher in self._watchers.items()
            if now < watcher.until and watcher.events < self.announced
        ]

    def _status(self, watcher: _Watcher, now: float) -> Reply:
        node, journal = self.node, self.node.journal
        live = [link for link in node.links if link.up]
        # The job may be in a step, and adding to these.
        counts, trace = dict(journal.counts), journal.trace[watcher.trace :]
        proved = watcher.marks and all(
            link.acknowledged >= watcher.marks[link.slot] for link in live
        )
        status = {
            "incarnation": node.incarnation,
            "epoch": node.epoch,
            "status": node.outcome.status,
            "reason": node.outcome.reason,
            "alone": node.outcome.alone,
            "links": {link.id: link.incarnation for link in live},
            "blocked": [node.links[slot].id for slot in self.blocked],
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
        watcher.events, watcher.trace = journal.recorded, watcher.trace + len(trace)
        return status
