"""Proving from the nodes' reports that a user's algorithm can never go on.

A node is *stuck on* some neighbours if it waits for the next message of any of them, and has had
all that they had written when they reported. That is one neighbour, or all for `receive_any`. Take
nodes that are stuck only on each other, or on nodes that have finished: none of them can be the
first to move. So the reports need not be of one moment, and no timeout is needed: a node that
computes, sleeps or has a timeout of its own waits for nobody.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ....agents.protocol.reports import Report, Waiting

MOST_NAMED = 3


def find_deadlock(reports: Mapping[str, Report], live: Iterable[str]) -> str:
    """A deadlock among the live nodes, in words; empty if there is none."""
    stuck = _stuck_for_good(reports, live)
    if not stuck:
        return ""

    def waits(node: str) -> str:
        whom = "any neighbour" if reports[node].listening else repr(stuck[node][0].on)
        return f"node {node!r} waits for {whom} at {stuck[node][0].place}"

    node = next(iter(stuck))
    path: dict[str, int] = {}
    while node in stuck and node not in path:
        path[node] = len(path)
        last, node = node, stuck[node][0].on
    if node in path:
        circle = list(path)[path[node] :]
        more = "; and so on, round in a circle" * (len(circle) > MOST_NAMED)
        return f"a deadlock: {'; '.join(map(waits, circle[:MOST_NAMED]))}{more}"
    rule = "Each receive needs a send, and all members must make equally many sums and checkpoints"
    if reports[last].listening:
        rule = "No other neighbour will send either: give receive_any a timeout, or count messages"
    return f"a deadlock: {waits(last)}, but main has returned at {node!r}. {rule}"


def _stuck_for_good(
    reports: Mapping[str, Report], live: Iterable[str]
) -> dict[str, Sequence[Waiting]]:
    """The nodes that can never move, each with all that it waits for."""

    def has_had_all(node: str, wait: Waiting) -> bool:
        theirs = reports[wait.on].written if wait.on in reports else None
        return theirs is not None and node in theirs and wait.received >= theirs[node]

    stuck: dict[str, Sequence[Waiting]] = {}
    waited_for_by: dict[str, list[str]] = defaultdict(list)
    for node in filter(reports.__contains__, live):
        report = reports[node]
        waits = [report.waiting] if report.waiting else report.listening
        if waits and all(has_had_all(node, wait) for wait in waits):
            stuck[node] = waits
            for wait in waits:
                waited_for_by[wait.on].append(node)
    may_move = [
        node
        for node in waited_for_by
        if node not in stuck and reports[node].status not in ("converged", "finished")
    ]
    for node in may_move:
        may_move += [other for other in waited_for_by[node] if stuck.pop(other, None)]
    return stuck
