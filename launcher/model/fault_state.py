"""What faults add up to: who is gone, and what the graph has become."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from math import fsum
from typing import TYPE_CHECKING, NamedTuple

from ...topologies import Edge, Graph

if TYPE_CHECKING:
    from .faults import Fault

Pair = frozenset[str]


class Change(NamedTuple):
    """The latest `link` or `unlink` of one pair of nodes."""

    version: int
    ends: tuple[str, ...]
    linked: bool
    weight: float | None
    """The last weight that was given for the pair, in the graph's own unit."""
    rows_out: frozenset[int] = frozenset()
    """Those of its circuits that have been taken out one by one."""

    def conductance(self, first: Graph) -> float:
        """The edge's, or 0 if it is gone. `first` is the graph that the cluster began with."""
        if not self.linked:
            return 0.0
        u, v = self.ends
        whole = first.neighbours[u].get(v, 1.0)
        if self.weight is not None:
            whole = as_conductance(first, self.weight)
        if not self.rows_out or (grid := first._grid) is None:
            return whole
        left, every = (grid.in_service(u, v, out) for out in (self.rows_out, ()))
        return whole / fsum(c.conductance for c in every) * fsum(c.conductance for c in left)

    def shift(self, first: Graph, end: str) -> float:
        """The phase shift of the circuits that are left, at this end."""
        if (grid := first._grid) is None:
            return 0.0
        return grid.shift(grid.in_service(self.ends[0], self.ends[1], self.rows_out), end)


def as_conductance(graph: Graph, weight: float) -> float:
    """Convert a weight in the graph's own unit to a conductance, or a conductance back."""
    return 1 / weight if graph._weight_source.is_resistance else weight


@dataclass
class FaultState:
    """The net effect of the faults so far: dead, paused and slow nodes, and cut or changed
    edges."""

    killed: set[str] = field(default_factory=set)
    paused: set[str] = field(default_factory=set)
    cuts: set[Pair] = field(default_factory=set)
    changes: dict[Pair, Change] = field(default_factory=dict)
    loops: dict[Pair, Change] = field(default_factory=dict)
    """The changes to circuits whose ends a closed switch joins. They are on no edge, so no node
    needs to know."""
    slow: dict[str, float] = field(default_factory=dict)
    _version: int = 0
    _graph: Graph | None = field(default=None, compare=False)

    @classmethod
    def after(cls, faults: Iterable[Fault]) -> FaultState:
        fault_state = cls()
        for fault in faults:
            fault.apply(fault_state)
        return fault_state

    def copy(self) -> FaultState:
        return replace(
            self,
            killed=set(self.killed),
            paused=set(self.paused),
            cuts=set(self.cuts),
            changes=dict(self.changes),
            loops=dict(self.loops),
            slow=dict(self.slow),
        )

    def last_change(self, ends: tuple[str, ...]) -> Change:
        """That of this pair of nodes, or else one that changes nothing."""
        pair = frozenset(ends)
        return self.changes.get(pair) or self.loops.get(pair) or Change(0, ends, True, None)

    def change(self, change: Change) -> None:
        """Take in a `link` or an `unlink`, and give it its version."""
        pair, self._graph = frozenset(change.ends), None
        if len(pair) == 1:
            self.loops[pair] = change
        else:
            self._version += 1
            self.changes[pair] = change._replace(version=self._version)

    def cut_from(self, node: str) -> set[str]:
        """The nodes whose links to this node are cut."""
        return {other for cut in self.cuts if node in cut for other in cut} - {node}

    def concerned(self, nodes: Collection[str]) -> set[str]:
        """The nodes that must be told of a cut, a changed edge or a delay when these nodes
        start."""
        pairs = (pair for pair in (*self.cuts, *self.changes) if not pair.isdisjoint(nodes))
        return set(self.slow).intersection(nodes).union(*pairs)

    def live_graph(self, first: Graph) -> Graph:
        """What is left working of the graph `first`."""
        graph, gone = self.graph(first), self.killed | self.paused
        edges = (
            e for e in graph.edges if gone.isdisjoint(e[:2]) and frozenset(e[:2]) not in self.cuts
        )
        return replace(
            graph, nodes=tuple(v for v in graph.nodes if v not in gone), edges=tuple(edges)
        )

    def graph(self, first: Graph) -> Graph:
        """The graph `first`, as `link` and `unlink` have left it. Added edges come last."""
        if not self.changes and not self.loops:
            return first
        if self._graph is None:
            edges = {frozenset(edge[:2]): edge for edge in first.edges}
            for pair, change in self.changes.items():
                u, v = edges[pair][:2] if pair in edges else change.ends
                edges[pair] = Edge(u, v, change.conductance(first))
                if not edges[pair].conductance:
                    del edges[pair]
            changes = (*self.loops.values(), *self.changes.values())
            out = {row: 0.0 for change in changes for row in change.rows_out}
            grid = first._grid.with_conductances(out) if first._grid and out else first._grid
            self._graph = replace(first, edges=tuple(edges.values()), _grid=grid)
        return self._graph
