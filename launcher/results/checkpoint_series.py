"""Which checkpoints belong together: those of one component, in one epoch and phase.

A component that restarts whole counts its epochs, checkpoints and messages afresh, so an epoch
and a root alone do not tell.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeVar

Point = TypeVar("Point", bound=Mapping[str, Any])
Restart = tuple[float, str]
"""The `seconds` and the root of the first checkpoint in an epoch whose number was used before."""


def with_restarts(events: Iterable[Point]) -> list[tuple[Point, bool]]:
    """The checkpoints among the events, each with whether it is such a first one."""
    found = []
    counts: dict[tuple[int, str], dict[str, int]] = {}  # the latest in each phase
    for event in events:
        if event["event"] == "checkpoint":
            latest = counts.setdefault((event["epoch"], event["node"]), {})
            count = event.get("checkpoint") or 0
            if afresh := 0 < count <= latest.get(event["phase"], 0):
                latest.clear()
            latest[event["phase"]] = count
            found.append((event, afresh))
    return found


def stretches_of(events: Iterable[Point]) -> list[list[Point]]:
    """Without the checkpoints at which the nodes could not tell the error."""
    every = _split(with_restarts(events), "node")
    bounded = ([event for event in stretch if event["bound"] is not None] for stretch in every)
    return list(filter(None, bounded))


def stretches_of_history(rows: Iterable[Point], restarts: Container[Restart]) -> list[list[Point]]:
    return _split(((row, (row["seconds"], row["root"]) in restarts) for row in rows), "root")


def _split(points: Iterable[tuple[Point, bool]], root: str) -> list[list[Point]]:
    found: list[list[Point]] = []
    latest: dict[tuple[int, str], dict[str, list[Point]]] = {}
    for point, afresh in points:
        phases = latest.setdefault((point["epoch"], point[root]), {})
        if afresh:
            phases.clear()
        if point["phase"] not in phases:
            found.append(phases.setdefault(point["phase"], []))
        phases[point["phase"]].append(point)
    return found
