"""How crowded a machine is with nodes, and the longer link timeout that crowding calls for."""

from __future__ import annotations

import os

from ...agents.protocol.settings import Settings

NODES_PER_CORE = 100
"""With up to this many nodes a core, heartbeats at the usual link timeout take under a fifth of the
machine."""


def usable_cores() -> set[int]:
    """The numbers of the processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def crowding(nodes: int) -> float:
    """How many times too many nodes these are for this machine; at least 1."""
    return max(1.0, nodes / len(usable_cores()) / NODES_PER_CORE)


def link_timeout_s(nodes: int) -> float:
    """The default link timeout for nodes that share this machine. It grows with the crowding, so
    that their heartbeats do not use the machine up."""
    return round(Settings.link_timeout_s * crowding(nodes), 1)
