"""How long the nodes took to notice each fault, and to certify again, from their own events."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import Any

from ...topologies import Graph
from ..model.fault_state import NODE_ACTIONS, Fault, FaultState
from .history import Event, History

_LOSSES = ("kill", "pause", "cut", "unlink")
_SIGNS = {
    "kill": ("link-down", "gap"),
    "pause": ("link-down",),
    "cut": ("link-down", "gap"),
    "restart": ("link-up",),
    "resume": ("link-up",),
    "heal": ("link-up", "gap"),
    "link": ("link-up", "weight"),
    "unlink": ("link-down",),
}


def recoveries(
    graph: Graph, faults: Sequence[Fault], history: History, live: Sequence[str], since: float
) -> list[dict[str, Any]]:
    """Where a time is None, the `note` says why.

    Here a fault's `seconds` is its time on the cluster's clock.
    """
    events = history.events()
    return timed(graph, faults, history, events, calm_moments(faults, events, live), since)


def timed(
    graph: Graph,
    faults: Sequence[Fault],
    history: History,
    events: Sequence[Event],
    calm: Sequence[float],
    since: float,
) -> list[dict[str, Any]]:
    """The same, given the calm moments. Of the events it needs only those about links."""
    forgot_until = history.forgot_until()
    signs = defaultdict(list)  # (kind, who noticed, about whom) -> times
    for event in events:
        if "peer" in event:
            signs[event["event"], event["node"], event["peer"]].append(event["time"])
    births = defaultdict[str, list[float]](list)
    for life in history.lives.values():
        if life["started_at"] is not None:
            insort(births[life["node"]], life["started_at"])
    rows = []
    for fault, links, mattered in _effects(graph, faults):
        noticed = []
        if fault.action not in NODE_ACTIONS:  # what a later life saw is of its own restart
            for (node, peer), until in links.items():
                links[node, peer] = min(until, _first(births[node], fault.seconds))
        for (node, peer), until in links.items():
            times = (
                _first(signs[kind, node, peer], fault.seconds) for kind in _SIGNS[fault.action]
            )
            # A kill also ends a pause that nobody had noticed yet.
            if (moment := min(times)) < until and (mattered or fault.action == "kill"):
                noticed.append(moment)
        # One side of a cut may have finished before the other has noticed.
        certified = _first(calm, max(noticed, default=inf))
        if fault.seconds < forgot_until:
            noticed, certified, note = [], inf, "the events of that time are no longer kept"
        elif noticed:
            note = "" if certified < inf else "the run ended before the nodes had finished"
        elif fault.action == "slow":
            note = "it changes only the time that messages take"
        elif not mattered:
            note = "it changed no link between running nodes"
        elif all(until < inf for until in links.values()):
            note = "a later fault undid or overtook it before it was noticed"
        elif fault.action in _LOSSES:
            note = "no node had a working link there to lose, or the run ended first"
        else:
            note = "no node had noticed a loss, or the run ended first"
        rows.append(
            {
                "seconds": fault.seconds - since,
                "action": fault.action,
                "nodes": list(fault.nodes),
                **({} if fault.amount is None else {"amount": fault.amount}),
                "detected_after": min(noticed) - fault.seconds if noticed else None,
                "certified_after": certified - fault.seconds if certified < inf else None,
                "note": note,
            }
        )
    return rows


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
            return change.conductance(graph) * change.linked
        return graph.neighbours[u].get(v, 0.0)

    for fault in faults:
        on_nodes = fault.action in NODE_ACTIONS
        if on_nodes:
            neighbours = fault_state.graph(graph).neighbours
            pairs = [(other, v) for v in fault.nodes for other in neighbours[v]]
        elif fault.action == "slow":
            pairs = []
        else:
            cuts = [fault.nodes] if fault.nodes else map(tuple, fault_state.cuts)
            pairs = [pair for u, v in cuts for pair in ((u, v), (v, u))]
        before = [works(*pair) for pair in pairs]
        fault_state.apply(fault)
        after = [works(*pair) for pair in pairs]
        mattered = before != after or (fault.action == "restart" and any(after))
        links: dict[tuple[str, str], float] = {}
        for pair, working in zip(pairs, after, strict=True):
            action, earlier = latest.get((on_nodes, pair), ("", {}))
            if action == fault.action and not mattered:  # said twice, it ends nothing
                continue
            if pair in earlier:
                earlier[pair] = fault.seconds
            if working or fault.action in _LOSSES:  # or its return is a later fault's doing
                links[pair] = inf
            latest[on_nodes, pair] = fault.action, links
        found.append((fault, links, mattered))
    return found


def calm_moments(
    faults: Sequence[Fault], events: Sequence[Event], live: Sequence[str]
) -> list[float]:
    """The times at which the last node that was still solving finished."""
    steps = [(e["time"], e["event"], e["node"]) for e in events]
    steps += [(f.seconds, "gone", v) for f in faults if f.action in NODE_ACTIONS for v in f.nodes]
    last_seen = {event["node"]: event["time"] for event in events}
    steps += [(last_seen[node], "gone", node) for node in last_seen.keys() - set(live)]
    solving: set[str] = set()
    calm = []
    for moment, together in groupby(sorted(steps, key=itemgetter(0)), key=itemgetter(0)):
        finished = False
        for _, what, node in together:
            if what == "epoch":
                solving.add(node)
            elif what in ("finished", "gone"):
                solving.discard(node)
                finished |= what == "finished"
        if finished and not solving:
            calm.append(moment)
    return calm
