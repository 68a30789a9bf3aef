"""Faults that nobody asked ohmesh for, such as a plain `kill -9`, told by the nodes' states."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

from ...agents.protocol.events import CONNECTION_CLOSED, SILENT, Event, LinkUp, PeerEvent
from ..model.fault_state import FaultState
from ..model.faults import KINDS, Fault, Restart

MOST_KEPT = 1000
LAG_S = 1.0
"""A neighbour may notice a fault this long before the process's state is seen to change."""
_CAUSES = {"kill": CONNECTION_CLOSED, "pause": SILENT}
"""The reason that a neighbour gives for losing its link, after each kind of fault."""


class OutsideFault(NamedTuple):
    """A fault that was inferred from a node's state, at the time when that was seen."""

    fault: Fault
    since: float
    """The last time at which the fault is known not to have happened yet."""
    by_silence: bool = False
    """Whether the node only stopped answering, or answers again. That is timed as a pause or a
    resume."""


class OutsideFaults:
    """Finds the changes in the nodes' states that no fault of ohmesh's own explains."""

    def __init__(self) -> None:
        self._seen: deque[OutsideFault] = deque(maxlen=MOST_KEPT)
        self._states: dict[str, str] = {}
        self._looked_at = -inf
        self._heard_at: dict[str, float] = {}
        self._lives: dict[str, tuple[int, float]] = {}
        """Each node's incarnation, and when that was first heard."""
        self._restarted: dict[str, tuple[float, float]] = {}
        """For each node that has a new incarnation: when its old one was first and last heard."""

    def hear(self, node: str, incarnation: int, now: float) -> None:
        """Note a node's incarnation, to detect restarts. Call it with each report as it comes."""
        life, first = self._lives.setdefault(node, (incarnation, now))
        if life != incarnation:
            self._restarted[node] = first, self._heard_at[node]
            self._lives[node] = incarnation, now
        self._heard_at[node] = now

    def look(self, states: Mapping[str, str], faults: Sequence[Fault], now: float) -> bool:
        """Record the outside faults that these states show, and return whether any state has
        changed. None of ohmesh's own `faults` may have been under way as the states were read."""
        changed = [node for node in states if states[node] != self._states.get(node, "running")]
        if changed:
            every = [*faults, *(seen.fault for seen in self._seen)]
            known = FaultState.after(sorted(every, key=lambda fault: fault.seconds))
            for node in changed:
                self._account_for(node, states[node], known, now)
        restarted = [node for node in self._restarted if states[node] == "running"]
        for node in restarted:  # perhaps between two looks, as by a supervisor
            first, last = self._restarted.pop(node)
            returns: list[Fault] = [f for f in faults if isinstance(f, Restart)]
            returns += [s.fault for s in self._seen if s.by_silence or isinstance(s.fault, Restart)]
            if not any(node in fault.nodes and fault.seconds > first for fault in returns):
                self._seen.append(OutsideFault(Restart(now, (node,)), last))
            self._lives[node] = self._lives[node][0], now  # so that this explains no later life
        self._states, self._looked_at = dict(states), now
        return bool(changed or restarted)

    def _account_for(self, node: str, state: str, known: FaultState, now: float) -> None:
        was = "dead" if node in known.killed else "paused" if node in known.paused else "running"
        silent = state == "unreachable"
        if was == ("paused" if silent else state):
            return
        if state == "running":
            action = "restart" if was == "dead" else "resume"
            silent = action == "resume" and self._states[node] == "unreachable"
        else:
            action = "kill" if state == "dead" else "pause"
        since = self._looked_at
        if silent:  # its neighbours may have had it back long before our own connection
            since = -inf if action == "resume" else self._heard_at.get(node, -inf)
        self._seen.append(OutsideFault(KINDS[action](now, (node,)), since, silent))

    def dated(self, events: Sequence[Event]) -> list[OutsideFault]:
        """The outside faults, each dated at its first sign, which a neighbour may have had
        first."""
        about: dict[str, list[PeerEvent]] = {seen.fault.nodes[0]: [] for seen in self._seen}
        for event in events if about else ():
            if isinstance(event, PeerEvent) and event.peer in about:
                about[event.peer].append(event)
        dated, previous = [], defaultdict[str, float](lambda: -inf)
        late: set[str] = set()
        for seen in self._seen:
            (node,), action = seen.fault.nodes, seen.fault.action
            earlier = [e for e in about[node] if previous[node] < e.time <= seen.fault.seconds]
            signs = [e.time for e in earlier if isinstance(e, LinkUp)]
            since = seen.since - LAG_S
            if action in _CAUSES:
                since = max([since, *signs])
                causes = _CAUSES.values() if seen.by_silence else [_CAUSES[action]]
                signs = [e.time for e in earlier if e.reason in causes]
            else:  # a link that came up before one of them was lost is of an earlier return
                losses = [e.time for e in earlier if e.reason in _CAUSES.values()]
                since = max([since, *losses[:1]])
            unheard = action == "pause" and seen.since == -inf and not signs
            if seen.by_silence and (unheard or node in late):
                late ^= {node}  # it had only not been started yet, which is no fault
                continue
            previous[node] = min((t for t in signs if t >= since), default=seen.fault.seconds)
            dated.append(seen._replace(fault=seen.fault.at(previous[node])))
        return dated
