"""Proving from the nodes' reports that a user's algorithm can never go on.

A node is *stuck on* a neighbour if it waits for that one's next message, and has had all that the
neighbour had written when it reported. Follow these from node to node. If they lead to one that has
finished, or round in a circle, then none on the way can be the first to move. So the reports need
not be of one moment, and no timeout is needed: a node that computes or sleeps waits for nobody.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ...agents.protocol.control import Reply

MOST_NAMED = 3


def find_deadlock(statuses: Mapping[str, Reply], live: Collection[str]) -> str:
    """In words; empty if there is none."""
    stuck_on = {}
    for node in live:
        if waiting := statuses.get(node, {}).get("waiting"):
            other, heard, _ = waiting
            written = statuses.get(other, {}).get("written", {}).get(node)
            if written is not None and heard >= written:
                stuck_on[node] = other

    def waits(node: str) -> str:
        return f"node {node!r} waits for {stuck_on[node]!r} at {statuses[node]['waiting'][2]}"

    seen: set[str] = set()
    for node in stuck_on:
        path = []
        while node in stuck_on and node not in seen:
            seen.add(node)
            path.append(node)
            node = stuck_on[node]
        if node in path:
            circle = path[path.index(node) :]
            more = "; and so on, round in a circle" * (len(circle) > MOST_NAMED)
            return f"a deadlock: {'; '.join(map(waits, circle[:MOST_NAMED]))}{more}"
        if path and statuses[node]["status"] in ("converged", "finished"):
            return (
                f"a deadlock: {waits(path[-1])}, but main has returned at {node!r}. Each receive "
                "needs a send, and all members must make equally many sums and checkpoints"
            )
    return ""
