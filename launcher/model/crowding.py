"""What changes when one machine runs far more nodes than it has cores."""

from __future__ import annotations

import os

from ...agents.protocol.settings import Settings

NODES_PER_CORE = 100
"""Up to this many, heartbeats at the usual link timeout take under a fifth of the machine."""


def own_cores() -> set[int]:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def crowding(nodes: int) -> float:
    """How many times too many nodes these are for this machine; at least 1."""
    return max(1.0, nodes / len(own_cores()) / NODES_PER_CORE)


def link_timeout_s(nodes: int) -> float:
    """The default for nodes that share this machine. Their heartbeats must not use it all up."""
    return round(Settings.link_timeout_s * crowding(nodes), 1)
