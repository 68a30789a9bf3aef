"""What a node has yet to be told: its cuts, its slowness, and the changes to its own edges.

It is worked out afresh from the faults and from the nodes' reports. So a node that was paused or
restarted catches up with the next command, and a request that is lost or repeated does no harm.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from ....agents.protocol.links.link import Terms
from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Contact, Request
from .view import ClusterView


def pending_commands(
    node: str,
    report: Report | None,
    view: ClusterView,
    contact: Callable[[str], Contact],
    running: Collection[str],
) -> Request:
    """What the node's report shows it to lack; without a report, all that concerns it."""
    faults, first = view.fault_state, view.first_graph
    versions, slots = (report.versions, report.slots) if report else ({}, ())
    weights, invite = {}, []
    for pair, change in faults.changes.items():
        if node in pair:
            (other,) = pair - {node}
            if versions.get(other, 0) < change.version:
                weight, shift = change.conductance(first), change.shift(first, node)
                weights[other] = Terms(change.version, weight, shift)
            strangers = other not in first.neighbours[node] and other not in slots
            if strangers and change.linked and other in running:
                invite.append(contact(other))
    cut, slow_s = faults.cut_from(node), faults.slow.get(node)
    return Request(
        block=None if report and set(report.blocked) == cut else sorted(cut),
        slow_s=None if report and report.slow_s == slow_s else slow_s,
        weights=weights,
        invite=tuple(invite),
    )
