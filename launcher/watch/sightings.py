"""Faults that nobody asked ohmesh for, such as a plain `kill -9`, told by the nodes' states."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

from ..cluster.history import Event
from ..model.injuries import Fault, Injuries

MOST_SIGHTINGS = 1000
DYING_S = 1.0
"""A process may close its sockets this long before it is seen to be dead."""


class Sightings:
    def __init__(self) -> None:
        self._seen: deque[tuple[Fault, float]] = deque(maxlen=MOST_SIGHTINGS)
        """Each at the time when it was seen, with the time of the look before."""
        self._states: dict[str, str] = {}
        self._looked_at = -inf

    def look(
        self, states: Mapping[str, Mapping[str, Any]], faults: Sequence[Fault], now: float
    ) -> bool:
        """Whether any state has changed. No fault may have been under way as they were read."""
        found = {
            node: where["state"] if where["state"] in ("dead", "paused") else "running"
            for node, where in states.items()
        }
        changed = [node for node in found if found[node] != self._states.get(node, "running")]
        if changed:
            every = [*faults, *(fault for fault, _ in self._seen)]
            known = Injuries.after(sorted(every, key=lambda fault: fault.seconds))
            for node in changed:
                was = "paused" if node in known.paused else "running"
                was = "dead" if node in known.killed else was
                if found[node] != was:
                    back = "restart" if was == "dead" else "resume"
                    action = {"dead": "kill", "paused": "pause"}.get(found[node], back)
                    self._seen.append((Fault(now, action, (node,)), self._looked_at))
        self._states, self._looked_at = found, now
        return bool(changed)

    def dated(self, events: Sequence[Event]) -> list[Fault]:
        """Each at the first sign of it, which a neighbour may have had before we did."""
        about: dict[str, list[Event]] = {fault.nodes[0]: [] for fault, _ in self._seen}
        for event in events if about else ():
            if event.get("peer") in about:
                about[event["peer"]].append(event)
        dated = []
        for fault, since in self._seen:
            earlier = [e for e in about[fault.nodes[0]] if e["time"] <= fault.seconds]
            ups = [e["time"] for e in earlier if e["event"] == "link-up"]
            if fault.action in ("kill", "pause"):
                since = max([since - DYING_S, *ups])
                cause = "connection closed" if fault.action == "kill" else "silent"
                signs = [e["time"] for e in earlier if e.get("reason") == cause]
            else:
                signs = ups
            first = min((time for time in signs if time >= since), default=fault.seconds)
            dated.append(fault._replace(seconds=first))
        return dated
