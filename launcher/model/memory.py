"""The memory that a run takes, and the refusal of one that cannot fit."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path

from ...agents.jobs.inputs import Inputs
from ...inputs.errors import InputError
from ...topologies import Graph

SOCKET_BYTES = 2e5
SIMULATED_NODE_BYTES, SIMULATED_LINK_BYTES = 30_000, 5_500
ROWS_PER_LINK = 8
PAIR_BYTES = 120
"""What the launcher takes for a pair of nodes: their rows, the matrices, and resistance.csv."""
NUMBER_BYTES = 100
"""What it takes for a number of a node or an edge: in the replies, in the result, and as text."""
INPUT_COPIES = 4
SURELY_FREE = 2e8
_CGROUPS = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


@dataclass(frozen=True)
class Footprint:
    """What a job's numbers take, beside the nodes themselves. It is an estimate."""

    columns: int = 0
    """The length of the longest row that a node solves for."""
    node_bytes: float = 0.0
    """At all nodes together."""
    launcher_bytes: float = 0.0
    """For gathering the answer."""
    way_on: str = ""
    """What the user can do to need less."""

    @classmethod
    def of_columns(cls, graph: Graph, columns: int, way_on: str) -> Footprint:
        n, m = len(graph.nodes), len(graph.edges)
        rows = (n + 2 * m) * ROWS_PER_LINK
        return cls(columns, 8 * rows * columns, NUMBER_BYTES * (n + m) * columns, way_on)

    @classmethod
    def of_all_pairs(cls, graph: Graph, way_on: str) -> Footprint:
        parts, around = graph.components(), graph.neighbours
        numbers = sum(len(part) * sum(len(around[v]) + 1 for v in part) for part in parts)
        pairs = len(graph.nodes) ** 2
        return cls(max(map(len, parts)), 8 * ROWS_PER_LINK * numbers, PAIR_BYTES * pairs, way_on)

    def with_all_ids(self, graph: Graph) -> Footprint:
        """The footprint if each node also has a list of its component's ids."""
        more = 8 * sum(len(part) ** 2 for part in graph.components())
        way_on = self.way_on if self.total_bytes() > more else "do without node.members"
        return replace(self, node_bytes=self.node_bytes + more, way_on=way_on)

    def with_inputs(self, inputs: Mapping[str, Inputs]) -> Footprint:
        """The footprint with each node's packed data and parameters: as text, and as arrays."""
        more = INPUT_COPIES * sum(map(packed_bytes, inputs.values()))
        way_on = (
            "use less data, or smaller parameters" if more > self.total_bytes() else self.way_on
        )
        return replace(self, node_bytes=self.node_bytes + more, way_on=way_on)

    @property
    def link_bytes(self) -> float:
        """What a node that is a process takes for each of its links."""
        return SOCKET_BYTES + ROWS_PER_LINK * 8 * self.columns

    def total_bytes(self) -> float:
        return self.node_bytes + self.launcher_bytes

    def check_room(self) -> None:
        """Refuse an answer that the launcher could not hold, wherever the nodes run."""
        if (free := lacking(self.launcher_bytes)) is not None:
            raise InputError(
                f"this needs about {in_bytes(self.total_bytes())} of memory, of which "
                f"{in_bytes(self.launcher_bytes)} here for the answer alone, and "
                f"{in_bytes(free)} is free: {self.way_on}"
            )

    def check_room_with_nodes(self, nodes: str, own_bytes: float, elsewhere: str) -> None:
        """Refuse a run whose nodes, which take `own_bytes` before the job's numbers, do not fit on
        this machine. `elsewhere` is the advice if even that is too much."""
        if (free := lacking(needed := own_bytes + self.total_bytes())) is not None:
            way_on = self.way_on if own_bytes < free and self.way_on else elsewhere
            if own_bytes >= free and self.total_bytes() > free:
                way_on = f"{elsewhere}; and {self.way_on}"
            raise InputError(
                f"{nodes} need about {in_bytes(needed)} of memory for this, and "
                f"{in_bytes(free)} is free: {way_on}"
            )


def packed_bytes(own: Inputs) -> int:
    """The size, in its config, of a node's arrays of data and its large parameters."""
    texts = (*own.get("data", {}).values(), *own.get("packed", {}).values())
    return sum(len(text) for text in texts if isinstance(text, str))


def simulated_bytes(graph: Graph) -> float:
    """What simulated nodes take before any job's numbers, with the launcher's record of them."""
    return SIMULATED_NODE_BYTES * len(graph.nodes) + SIMULATED_LINK_BYTES * 2 * len(graph.edges)


def in_bytes(count: float) -> str:
    return f"{count / 1e9:,.{int(count < 1e11)}f} GB" if count >= 1e9 else f"{ceil(count / 1e6)} MB"


def lacking(needed: float) -> float | None:
    """The bytes that are free, if they are fewer than these."""
    return None if needed < SURELY_FREE or needed <= (free := free_bytes()) else free


def free_bytes() -> float:
    """What this process and its children may still take: of the machine's memory, within the limit
    of a container, and within `ulimit -v`."""
    import psutil

    free = [float(psutil.virtual_memory().available)]
    for limit, statistics, used in _CGROUPS:
        with suppress(OSError, ValueError, KeyError):
            root = Path("/sys/fs/cgroup")
            lines = dict(line.split() for line in (root / statistics).read_text().splitlines())
            free.append(int((root / limit).read_text()) - int(lines[used]))
    if sys.platform == "linux":
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free.append(most - psutil.Process().memory_info().vms)
    return min(free)
