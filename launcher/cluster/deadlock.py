"""Proving from the nodes' reports that a user's algorithm can never go on.

A node is *stuck on* a neighbour if it waits for that one's next message, and has had all that the
neighbour had written when it reported. Follow these from node to node. If they lead to one that has
finished, or round in a circle, then none on the way can be the first to move. So the reports need
not be of one moment, and no timeout is needed: a node that computes or sleeps waits for nobody.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ...agents.protocol.reports import Report

MOST_NAMED = 3


def find_deadlock(reports: Mapping[str, Report], live: Iterable[str]) -> str:
    """A deadlock among the live nodes, in words; empty if there is none."""
    stuck = {}
    for node in live:
        if node in reports and (waiting := reports[node].waiting) and waiting.on in reports:
            written = (reports[waiting.on].written or {}).get(node)
            if written is not None and waiting.received >= written:
                stuck[node] = waiting

    def waits(node: str) -> str:
        return f"node {node!r} waits for {stuck[node].on!r} at {stuck[node].place}"

    seen: set[str] = set()
    for node in stuck:
        path = []
        while node in stuck and node not in seen:
            seen.add(node)
            path.append(node)
            node = stuck[node].on
        if node in path:
            circle = path[path.index(node) :]
            more = "; and so on, round in a circle" * (len(circle) > MOST_NAMED)
            return f"a deadlock: {'; '.join(map(waits, circle[:MOST_NAMED]))}{more}"
        if path and reports[node].status in ("converged", "finished"):
            return (
                f"a deadlock: {waits(path[-1])}, but main has returned at {node!r}. Each receive "
                "needs a send, and all members must make equally many sums and checkpoints"
            )
    return ""
