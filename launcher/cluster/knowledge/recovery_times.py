"""How long the nodes took to notice each fault, and to certify again, from their own events."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum
from math import inf, nextafter
from typing import NamedTuple

from ....agents.protocol.events import Event, Gap, LinkDown, LinkUp, PeerEvent, WeightChanged
from ....topologies import Graph
from ...model.fault_state import FaultState
from ...model.faults import (
    Cut,
    EdgeFault,
    Fault,
    Heal,
    Kill,
    Link,
    NodeFault,
    Pause,
    Restart,
    Resume,
    Slow,
    Unlink,
)
from ...results.fields import FaultRow
from .cluster_events import calm_moments
from .history import History

_LOSSES = (Kill, Pause, Cut, Unlink)
_SIGNS: dict[type[Fault], tuple[type[PeerEvent], ...]] = {
    Kill: (LinkDown, Gap),
    Pause: (LinkDown,),
    Cut: (LinkDown, Gap),
    Restart: (LinkUp,),
    Resume: (LinkUp,),
    Heal: (LinkUp, Gap),
    Link: (LinkUp, WeightChanged),
    Unlink: (LinkDown, WeightChanged),
}
"""The events by which a neighbour shows that it has noticed each kind of fault."""


class Missing(Enum):
    """Why a recovery lacks a time."""

    FORGOTTEN = "the events of that time are no longer kept"
    UNFINISHED = "the run ended before the nodes had finished"
    ONLY_SLOWS = "it changes only the time that messages take"
    NO_EFFECT = "it changed no link between running nodes"
    OVERTAKEN = "a later fault undid or overtook it before it was noticed"
    NOTHING_LOST = "no node had a working link there to lose"
    NOTHING_MISSED = "no node had noticed a loss"

    @property
    def may_yet_come(self) -> bool:
        """Whether the time might still be found, if the cluster ran on."""
        return self in (Missing.UNFINISHED, Missing.NOTHING_LOST, Missing.NOTHING_MISSED)

    @property
    def note(self) -> str:
        """As the result of a run that has ended says it."""
        unsure = self in (Missing.NOTHING_LOST, Missing.NOTHING_MISSED)
        return self.value + ", or the run ended first" * unsure


class Recovery(NamedTuple):
    fault: Fault
    detected_after: float | None
    certified_after: float | None
    missing: Missing | None


def fault_rows(
    graph: Graph, faults: Sequence[Fault], history: History, live: Sequence[str], began: float
) -> list[FaultRow]:
    """A result's `faults`. `began` is when solving began, on the same clock as the faults."""
    events = history.events() if faults else []
    calm = calm_moments(faults, events, live)
    rows = []
    for fault, detected, certified, missing in recoveries(graph, faults, history, events, calm):
        row: FaultRow = {
            "seconds": fault.seconds - began,
            "action": fault.action,
            "nodes": list(fault.nodes),
            "amount": fault.argument,
            "detected_after": detected,
            "certified_after": certified,
            "note": missing.note if missing else "",
        }
        if fault.argument is None:
            del row["amount"]
        rows.append(row)
    return rows


def recoveries(
    graph: Graph,
    faults: Sequence[Fault],
    history: History,
    events: Sequence[Event],
    calm: Sequence[float],
) -> Iterator[Recovery]:
    """One for each fault, given `calm_moments`. Of the events it needs only those about links."""
    forgot_until = history.forgot_until()
    signs = defaultdict(list)  # (kind, who noticed, about whom) -> times
    for event in events:
        if isinstance(event, PeerEvent):
            signs[type(event), event.node, event.peer].append(event.time)
    births = defaultdict[str, list[float]](list)
    for life in history.lives.values():
        if life.started_at is not None:
            insort(births[life.node], life.started_at)
    for fault, links, mattered in _effects(graph, faults):
        noticed = []
        if not isinstance(fault, NodeFault):  # what a later life saw is of its own restart
            later = nextafter(fault.seconds, inf)  # a first life can begin at a fault's very moment
            for (node, peer), until in links.items():
                links[node, peer] = min(until, _first(births[node], later))
        for (node, peer), until in links.items():
            times = (_first(signs[kind, node, peer], fault.seconds) for kind in _SIGNS[type(fault)])
            # A kill also ends a pause that nobody had noticed yet.
            if (moment := min(times)) < until and (mattered or isinstance(fault, Kill)):
                noticed.append(moment)
        if isinstance(fault, Restart) and mattered and not noticed:
            # Nodes that all start together have lost no link, and just begin their first epoch.
            starts = (
                (_first(births[node], fault.seconds), until)
                for (node, _), until in links.items()
                if node in fault.nodes
            )
            noticed = [moment for moment, until in starts if moment < until]
        # One side of a cut may have finished before the other has noticed.
        certified = _first(calm, max(noticed, default=inf))
        missing: Missing | None
        if fault.seconds < forgot_until:
            noticed, certified, missing = [], inf, Missing.FORGOTTEN
        elif noticed:
            missing = None if certified < inf else Missing.UNFINISHED
        elif isinstance(fault, Slow):
            missing = Missing.ONLY_SLOWS
        elif not mattered:
            missing = Missing.NO_EFFECT
        elif all(until < inf for until in links.values()):
            missing = Missing.OVERTAKEN
        else:
            missing = Missing.NOTHING_LOST if isinstance(fault, _LOSSES) else Missing.NOTHING_MISSED
        yield Recovery(
            fault,
            min(noticed) - fault.seconds if noticed else None,
            certified - fault.seconds if certified < inf else None,
            missing,
        )


def _first(times: Sequence[float], earliest: float) -> float:
    index = bisect_left(times, earliest)
    return times[index] if index < len(times) else inf


def _effects(
    graph: Graph, faults: Sequence[Fault]
) -> list[tuple[Fault, dict[tuple[str, str], float], bool]]:
    """Each fault; for each (who could notice, about whom), until when a sign is that fault's own;
    and whether it changed any link."""
    fault_state = FaultState()
    found = []
    latest: dict[object, tuple[str, dict[tuple[str, str], float]]] = {}

    def works(u: str, v: str) -> float:
        """Its conductance, or 0."""
        gone, pair = fault_state.killed | fault_state.paused, frozenset((u, v))
        if u in gone or v in gone or pair in fault_state.cuts:
            return 0.0
        if change := fault_state.changes.get(pair):
            return change.conductance(graph)
        return graph.neighbours[u].get(v, 0.0)

    for fault in faults:
        on_nodes = isinstance(fault, NodeFault)
        if on_nodes:
            neighbours = fault_state.graph(graph).neighbours
            pairs = [(other, v) for v in fault.nodes for other in neighbours[v]]
        elif isinstance(fault, EdgeFault):
            cuts = [fault.nodes] if fault.nodes else map(tuple, fault_state.cuts)
            pairs = [pair for u, v in cuts for pair in ((u, v), (v, u))]
        else:
            pairs = []
        before = [works(*pair) for pair in pairs]
        asleep = set(fault_state.paused) - set(fault.nodes)  # what they see later is of `resume`
        fault.apply(fault_state)
        after = [works(*pair) for pair in pairs]
        mattered = before != after or (isinstance(fault, Restart) and any(after))
        links: dict[tuple[str, str], float] = {}
        for pair, working in zip(pairs, after, strict=True):
            action, earlier = latest.get((on_nodes, pair), ("", {}))
            if action == fault.action and not mattered:  # said twice, it ends nothing
                continue
            if pair in earlier:
                earlier[pair] = fault.seconds
            # The return of a link that does not work yet is a later fault's doing.
            if (working or isinstance(fault, _LOSSES)) and pair[0] not in asleep:
                links[pair] = inf
            latest[on_nodes, pair] = fault.action, links
        found.append((fault, links, mattered))
    return found
