"""How long the nodes took to notice each fault, and to certify again, from their own events."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

from ..model.faults import NODE_ACTIONS, Fault
from .history import Event

_SIGNS = {
    "kill": ("link-down", "gap"),
    "pause": ("link-down",),
    "cut": ("link-down", "gap"),
    "restart": ("link-up",),
    "resume": ("link-up",),
    "heal": ("link-up", "gap"),
}


def recoveries(
    faults: Sequence[Fault], events: Sequence[Event], live: Sequence[str], since: float
) -> list[dict[str, Any]]:
    """A time is None for a fault that was undone before anyone noticed, or is not yet mended.

    Here a fault's `seconds` is its time on the cluster's clock.
    """
    calm = _calm_moments(faults, events, live)
    rows = []
    for index, fault in enumerate(faults):
        later = (f.seconds for f in faults[index + 1 :] if _same_target(f, fault))
        noticed = _noticed(fault, events, next(later, inf))
        certified = next((t for t in calm if t >= noticed), None) if noticed is not None else None
        rows.append(
            {
                "seconds": fault.seconds - since,
                "action": fault.action,
                "nodes": list(fault.nodes),
                "detected_after": None if noticed is None else noticed - fault.seconds,
                "certified_after": None if certified is None else certified - fault.seconds,
            }
        )
    return rows


def _same_target(later: Fault, fault: Fault) -> bool:
    if (later.action in NODE_ACTIONS) != (fault.action in NODE_ACTIONS):
        return False
    if fault.action in NODE_ACTIONS:
        return set(fault.nodes) <= set(later.nodes)
    return not later.nodes or set(later.nodes) == set(fault.nodes)


def _noticed(fault: Fault, events: Sequence[Event], before: float) -> float | None:
    for event in events:
        if fault.seconds <= event["time"] < before and event["event"] in _SIGNS[fault.action]:
            if fault.action in NODE_ACTIONS:
                about = event["peer"] in fault.nodes
            else:
                about = not fault.nodes or {event["node"], event["peer"]} == set(fault.nodes)
            if about:
                return float(event["time"])
    return None


def _calm_moments(
    faults: Sequence[Fault], events: Sequence[Event], live: Sequence[str]
) -> list[float]:
    """The times at which the last node that was still solving finished."""
    steps = [(e["time"], e["event"], e["node"]) for e in events]
    steps += [(f.seconds, "gone", v) for f in faults if f.action in NODE_ACTIONS for v in f.nodes]
    last_seen = {event["node"]: event["time"] for event in events}
    steps += [(last_seen[node], "gone", node) for node in last_seen.keys() - set(live)]
    solving: set[str] = set()
    calm = []
    for moment, what, node in sorted(steps, key=lambda step: step[0]):
        if what == "epoch":
            solving.add(node)
        elif what in ("finished", "gone"):
            solving.discard(node)
            if what == "finished" and not solving:
                calm.append(moment)
    return calm
