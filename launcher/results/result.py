"""The answer of a run."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from ...agents.protocol.wire import Vector
from ...topologies import Edge, Graph, InputError
from ..text.names import find_node
from .annotation import annotate
from .by_node import ByNode
from .notebook_view import as_html
from .plot import draw, history_rows

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure

AnyGraph = TypeVar("AnyGraph", bound="networkx.Graph[Any]")


def without_heartbeats(messages: Mapping[str, int]) -> int:
    """The cost by which runs are compared, from a result's or a phase's `messages`."""
    return messages["method"] + messages["overhead"]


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
        self,
        fields: Mapping[str, Any],
        resistance: Vector | None,
        pinv: Vector | None,
        *,
        events: Iterable[Mapping[str, Any]] = (),
        vectors: tuple[str, str] | None = None,
    ) -> None:
        self._fields = dict(fields)
        self.__dict__.update(self._fields)
        self.resistance = resistance
        self.pinv = pinv
        self.history, self._restarts = history_rows(events)
        self._vectors = vectors
        every = (*fields.get("nodes", ()), *fields.get("lost_nodes", ()))
        self._every_node = Graph(every, (), fields.get("labels", {}))
        for name in fields.keys() & {"by_node", "labels", "outputs", *(vectors or ())[:1]}:
            setattr(self, name, ByNode(fields[name], self._every_node))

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

    def annotate(self, graph: AnyGraph, prefix: str = "") -> AnyGraph:
        """Write the fields of `edges` onto the same edges of a NetworkX graph, and return it.

        An edge that was lost is left without them. `prefix` goes before each name.
        """
        ids = {node: find_node(self._every_node, node) for node in graph}
        annotate(graph, ids, self.edges, self.weights, prefix)
        if any(fault["action"] == "link" for fault in self.faults):
            logging.getLogger("ohmesh").warning(
                "These numbers are for the graph as `link` changed it: see to_networkx()."
            )
        return graph

    def plot(self) -> Figure:
        """The error at each checkpoint, against the time and the messages, with the faults."""
        if not self.history:
            raise InputError("this result has no checkpoint on record, so there is nothing to plot")
        return draw(self.history, self._restarts, self._fields)

    def _repr_html_(self) -> str:
        return as_html(self._fields, self._vectors)

    def _find(self, name: object) -> str:
        node = find_node(self._every_node, name)
        if node not in self._place:
            raise InputError(f"node {node!r} was lost, so this result is not for it")
        return node

    @cached_property
    def _place(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    @cached_property
    def _graph(self) -> Graph:
        edges = tuple(Edge(edge["u"], edge["v"], edge["conductance"]) for edge in self.edges)
        return Graph(tuple(self.nodes), edges)
