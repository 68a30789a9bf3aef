"""Nodes that take so much of a machine's processors that timeouts must grow."""

from __future__ import annotations

import os

from ...agents.protocol.settings import Settings

NODES_PER_CORE = 100
"""With up to this many nodes a core, heartbeats at the usual link timeout take under a fifth of the
machine."""
CROWD_NICENESS = 15
"""How far the priority of crowded nodes is lowered."""


def usable_cores() -> set[int]:
    """The numbers of the processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def crowding(nodes: int, cores: int | None = None) -> float:
    """How many times too many nodes these are for so many cores, by default this machine's; at
    least 1."""
    return max(1.0, nodes / (cores or len(usable_cores())) / NODES_PER_CORE)


def link_timeout_s(nodes: int, cores: int | None = None) -> float:
    """The default link timeout for nodes that share these cores. It grows with the crowding, so
    that their heartbeats do not use the cores up."""
    return round(Settings.link_timeout_s * crowding(nodes, cores), 1)
