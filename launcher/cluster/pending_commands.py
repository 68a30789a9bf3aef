"""What a node has yet to be told: its cuts, its slowness, and the changes to its own edges.

It is worked out afresh from the faults and from the nodes' reports. So a node that was paused or
restarted catches up with the next command, and a request that is lost or repeated does no harm.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ...agents.protocol.control import Reply
from ..backends.base import Backend
from ..model.fault_state import FaultState


def orders(
    node: str,
    status: Reply | None,
    fault_state: FaultState,
    backend: Backend,
    running: Collection[str],
) -> dict[str, Any]:
    """Without the node's `status`, all that concerns it."""
    known = status or {}
    request: dict[str, Any] = {}
    if set(known.get("blocked", [None])) != (cut := fault_state.cut_from(node)):
        request["block"] = sorted(cut)
    if node in fault_state.slow and known.get("slow") != fault_state.slow[node]:
        request["slow"] = fault_state.slow[node]
    first = backend.plan.graph
    for pair, change in fault_state.changes.items():
        if node in pair:
            (other,) = pair - {node}
            if known.get("versions", {}).get(other, 0) < change.version:
                weight = change.conductance(first) if change.linked else 0.0
                request.setdefault("weights", {})[other] = [change.version, weight]
            strangers = other not in first.neighbours[node] and other not in known.get("slots", ())
            if strangers and change.linked and other in running:
                request.setdefault("invite", []).append(backend.contact(other))
    return request


def outdated(node: str, status: Mapping[str, Any], fault_state: FaultState) -> bool:
    """It works with an edge as that was before a change."""
    return "versions" in status and any(
        status["versions"].get(other, 0) < change.version
        for other in status["links"]
        if (change := fault_state.changes.get(frozenset((node, other))))
    )
