"""The answer of a run."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ...agents.protocol.wire import Vector
from ...topologies import Edge, Graph, InputError
from ..text.names import find_node

if TYPE_CHECKING:
    import networkx


class Result:
    """Every field of result.json is an attribute; docs/results.md lists them.

    `resistance` (all pairs) and `pinv` (L⁺) are arrays ordered as `nodes`. They and
    `error_bound` are None if the run ended before the live graph had its first checkpoint.
    """

    status: str
    nodes: list[str]
    edges: list[dict[str, Any]]
    components: list[list[str]]
    error_bound: float | None

    def __init__(
        self, fields: Mapping[str, Any], resistance: Vector | None, pinv: Vector | None
    ) -> None:
        self._fields = dict(fields)
        self.__dict__.update(self._fields)
        self.resistance = resistance
        self.pinv = pinv

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"this result has no field {name!r}")

    def __repr__(self) -> str:
        sizes = f"{len(self.nodes)} nodes, {len(self.edges)} edges"
        return f"<Result {self.status}: {sizes}, error_bound={self.error_bound}>"

    def between(self, u: object, v: object) -> float:
        """The effective resistance between two nodes, given by id or label."""
        i, j = (self._place[self._find(name)] for name in (u, v))
        if self.resistance is None:
            raise InputError("the run ended before it had any answer: give it more time")
        return float(self.resistance[i, j])

    def commute_time(self, u: object, v: object) -> float:
        """The expected steps of the weighted random walk from u to v and back."""
        resistance, node = self.between(u, v), self._find(u)
        component = next(members for members in self.components if node in members)
        volume = sum(sum(self._graph.neighbours[member].values()) for member in component)
        return resistance * volume if volume else resistance

    def to_networkx(self) -> networkx.Graph[str]:
        """The live graph. Edges carry the fields of `edges`, and `weight`, the conductance."""
        import networkx

        graph: networkx.Graph[str] = networkx.Graph()
        for node in self.nodes:
            graph.add_node(node, **({"label": self.labels[node]} if node in self.labels else {}))
        for edge in self.edges:
            known = {k: value for k, value in edge.items() if k not in "uv" and value is not None}
            graph.add_edge(edge["u"], edge["v"], weight=edge["conductance"], **known)
        return graph

    def to_json(self) -> str:
        return json.dumps(self._fields, allow_nan=False)

    def _find(self, name: object) -> str:
        if str(name) in self.lost_nodes:
            raise InputError(f"node {str(name)!r} was lost, so this result is not for it")
        return find_node(self._graph, name)

    @cached_property
    def _place(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    @cached_property
    def _graph(self) -> Graph:
        edges = tuple(Edge(edge["u"], edge["v"], edge["conductance"]) for edge in self.edges)
        labels = {node: label for node, label in self.labels.items() if node in self._place}
        return Graph(tuple(self.nodes), edges, labels)
