"""The weighted graph that every reader and generator produces, and a power grid's case."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import fsum, inf, isfinite, radians
from typing import NamedTuple, cast

Point = tuple[float, float]
NAMES = ("id", "label")


class Edge(NamedTuple):
    """An undirected edge between the nodes with the ids `u` and `v`."""

    u: str
    v: str
    conductance: float


class WeightSource(NamedTuple):
    """Where a graph's weights came from: the facts that `Graph.weights` puts in words."""

    name: str | None = None
    """The edge attribute or column that held them, unquoted and unabridged. None if there were
    no weights, or if they were known by position, as a list's third column or a matrix's entries
    are."""
    is_resistance: bool = False
    """Whether they were read as resistances. The weight of a link added later is read alike."""

    @classmethod
    def from_phrase(cls, weights: str) -> WeightSource:
        """Recover the source where only the phrase `Graph.weights` is known.

        That is so in run folders of releases up to 0.2, and in a hand-made Graph. A name stays
        abridged and escaped as the phrase has it, and one in double quotes is not found.
        """
        named = re.fullmatch(r"'(.*)', read as (?:conductance|resistance)s", weights)
        return cls(named[1] if named else None, weights.endswith("read as resistances"))


class Circuit(NamedTuple):
    """A line or a transformer: one row of a case's branches."""

    u: str
    v: str
    shift: float = 0.0
    """Its phase shift in degrees, which holds back the flow from u to v."""
    rating: float | None = None
    """In MW."""
    conductance: float = 0.0
    """Per unit; 0 if it is out of service."""
    element: str | None = None
    """Its table and index in a library's object, such as "line 3"."""
    name: str | None = None
    parallel: float = 1
    """How many identical circuits the row stands for."""

    def rated(self, rating: object) -> Circuit:
        """With this rating, unless it is 0 or no finite number, which cases write for none."""
        is_given = isinstance(rating, float | int) and 0 < rating < inf
        return self._replace(rating=float(cast(float, rating)) if is_given else None)

    def looped(self, reactance: object) -> Circuit:
        """With its conductance, for one that joins a node to itself and so is no edge."""
        conducts = isinstance(reactance, float) and reactance != 0 and isfinite(reactance)
        return self._replace(conductance=1 / cast(float, reactance) if conducts else 0.0)


@dataclass(frozen=True)
class Grid:
    """A case as its DC power flow sees it."""

    circuits: tuple[Circuit, ...]
    base_mva: float | None = 1.0
    """None if the case does not say. Its shifts can then not be applied."""
    injections: Mapping[str, float] = field(default_factory=dict)
    """The MW that enter at each bus: its generation, less its load and its shunts."""
    slacks: Mapping[str, float] = field(default_factory=dict)
    """The angle of each slack bus, in degrees."""
    fused: Mapping[str, str] = field(default_factory=dict)
    """The node that stands for each bus that a closed switch has made one with another."""
    dc_buses: tuple[str, ...] = ()
    """Those of a direct-current network, which have no angle."""
    code_line: int | None = None
    """The first line of its file with code that may change its graph."""
    refusal: str = ""
    """Why it has no power flow, and the fix. Its graph serves the other jobs all the same."""

    def with_conductances(self, by_row: Mapping[int, float]) -> Grid:
        """With these conductances of its circuits, whose rows count from 1."""
        circuits = list(self.circuits)
        for row, conductance in by_row.items():
            circuits[row - 1] = circuits[row - 1]._replace(conductance=conductance)
        return replace(self, circuits=tuple(circuits))

    def node(self, bus: str) -> str:
        return self.fused.get(bus, bus)

    def in_service(self, u: str, v: str, rows_out: Collection[int] = ()) -> list[Circuit]:
        """The circuits of an edge, less those in `rows_out`."""
        rows = self.rows.get(frozenset((u, v)), ())
        return [self.circuits[row - 1] for row in rows if row not in rows_out]

    def shift(self, circuits: Sequence[Circuit], end: str) -> float:
        """That of parallel circuits together, from this end, as a potential: radians × base MVA."""
        if self.base_mva is None or not any(circuit.shift for circuit in circuits):
            return 0.0
        total = fsum(circuit.conductance for circuit in circuits)
        shares = (
            c.conductance / total * (c.shift if self.node(c.u) == end else -c.shift)
            for c in circuits
        )
        return radians(fsum(shares)) * self.base_mva

    @cached_property
    def rows(self) -> dict[frozenset[str], list[int]]:
        """For each edge, the rows of its circuits that are in service."""
        rows: dict[frozenset[str], list[int]] = {}
        for row, circuit in enumerate(self.circuits, 1):
            if circuit.conductance:
                rows.setdefault(frozenset(map(self.node, circuit[:2])), []).append(row)
        return rows


@dataclass(frozen=True)
class Graph:
    """An undirected graph: no self-loops, each pair at most once, positive conductances."""

    nodes: tuple[str, ...]
    edges: tuple[Edge, ...]
    labels: Mapping[str, str] = field(default_factory=dict)
    """Display names of the nodes that have one. They may repeat."""
    weights: str = "as given, read as conductances"
    """A phrase for people, which says which numbers became the conductances."""
    notices: tuple[str, ...] = ()
    """Sentences that tell the user what the reader assumed or dropped."""
    _coordinates: Mapping[str, Point] = field(
        default_factory=dict, compare=False, repr=False, kw_only=True
    )
    """The nodes' coordinates in the source, with y upward. For ohmesh's own drawings alone."""
    _weight_source: WeightSource = field(
        default=WeightSource(), compare=False, repr=False, kw_only=True
    )
    """Where the weights came from. Code consults this, and never the phrase `weights`."""
    _grid: Grid | None = field(default=None, compare=False, repr=False, kw_only=True)
    """The case that it was read from, if it is a power grid."""
    _names: str | None = field(default=None, compare=False, repr=False, kw_only=True)
    """Whether a name that is one node's id and another's label is the "id" or the "label"."""

    @cached_property
    def neighbours(self) -> dict[str, dict[str, float]]:
        """For each node, the conductance to each of its neighbours."""
        table: dict[str, dict[str, float]] = {node: {} for node in self.nodes}
        for u, v, conductance in self.edges:
            table[u][v] = table[v][u] = conductance
        return table

    def _shifts(self, node: str) -> dict[str, float]:
        """The phase shift of each of the node's edges that has one."""
        if (grid := self._grid) is None:
            return {}
        shifts = ((v, grid.shift(grid.in_service(node, v), node)) for v in self.neighbours[node])
        return {other: shift for other, shift in shifts if shift}

    def components(self) -> list[list[str]]:
        """The connected components; they and their nodes keep the input's order."""
        first: dict[str, str] = {}
        groups: dict[str, list[str]] = {}
        for node in self.nodes:
            frontier = [] if node in first else [node]
            first.setdefault(node, node)
            while frontier:
                for other in self.neighbours[frontier.pop()]:
                    if other not in first:
                        first[other] = node
                        frontier.append(other)
            groups.setdefault(first[node], []).append(node)
        return list(groups.values())
