"""`Result`, the answer of a run as the Python API gives it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ...agents.protocol.events import Checkpoint, Event
from ...agents.protocol.wire import Vector
from ...inputs.errors import InputError, give_notice
from ...topologies import Edge, Graph
from ...topologies.graph import WeightSource
from ..text.node_lookup import find_node, nodes_called
from .annotation import annotate
from .checkpoint_series import HistoryRow, history_rows, series_key
from .fields import EdgeRow, ResultFields
from .matrices import estimate
from .notebook_view import NotebookView, as_html, view_of_edges
from .plots import draw, draw_lines
from .record_table import RecordTable, listed_table
from .records import Line, Record, lines_by, rows_to_plot

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure

T = TypeVar("T")
AnyGraph = TypeVar("AnyGraph", bound="networkx.Graph[Any]")

LargeArrays = Mapping[tuple[str, str, str], NDArray[Any]]
"""By field, node and name: the arrays that JSON cannot hold. The fields only describe one that is
too large, and have None for each infinity."""


class ByNode(dict[str, T]):
    """A field that maps nodes' ids, which are strings, to values. It also answers to the user's
    own keys, such as 0, and to labels. An id comes first, as it does among the dict's keys."""

    def __init__(self, items: Mapping[str, T], nodes: Graph) -> None:
        super().__init__(items)
        self._nodes = replace(nodes, _names="id")

    def __missing__(self, key: object) -> T:
        if (node := self._id(key)) is None:
            raise KeyError(key)
        return super().__getitem__(node)

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or self._id(key) is not None

    def get(self, key: Any, default: Any = None, /) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def _id(self, key: object) -> str | None:
        found = nodes_called(self._nodes, key)
        return found[0] if len(found) == 1 and super().__contains__(found[0]) else None


class JobView(NamedTuple):
    """What a Result needs to know of its job."""

    by_node_fields: Sequence[str] = ()
    """The job's own fields that map nodes to something."""
    notebook_view: Callable[[Any], NotebookView] = view_of_edges


JOB_VIEWS: dict[str, JobView] = {}
"""By the job's name. jobs/registry.py fills it, since the jobs lie above this layer."""


def fields_of(result: Result) -> ResultFields:
    """A result's fields as result.json has them, the job's own included."""
    return result._fields


def as_lists(numbers: NDArray[Any] | np.generic) -> object:
    """JSON has no infinity, which becomes None."""
    return np.ma.masked_array(numbers, ~np.isfinite(numbers)).tolist()


def resistance_in(result: Result, u: str, v: str) -> float | None:
    """The resistance of two live nodes, or its estimate; None if the run has not found it."""
    i, j = result._place[u], result._place[v]
    if result.resistance is not None:
        return float(result.resistance[i, j])
    apart = result._component[u] != result._component[v]
    if (sketch := result._sketch) is not None:
        return inf if apart else float(estimate(sketch[i], sketch[j]))
    for pair in result._fields.get("pairs") or ():
        if {pair["u"], pair["v"]} == {u, v}:
            return inf if apart else pair["resistance"]
    return None


class Result:
    """The answer of a run. Every field of result.json is an attribute; see docs/results.md.

    `resistance` (all pairs) and `pinv` (L⁺) are arrays ordered as `nodes`. They and `error_bound`
    are None if the run ended before the live graph had its first checkpoint. A sketch has no
    `error_bound`, and on a large graph no arrays: `between` gives any pair's estimate.
    """

    status: str
    nodes: list[str]
    edges: list[EdgeRow]
    components: list[list[str]]
    error_bound: float | None
    history: list[HistoryRow]
    sketch: int | None = None
    standard_error: float | None = None
    bytes_sent: int | None = None
    timing_dependent: bool = False

    def __init__(
        self,
        fields: Mapping[str, object],
        resistance: Vector | None,
        pinv: Vector | None,
        *,
        events: Iterable[Event] = (),
        _weight_source: WeightSource | None = None,
        _sketch: Vector | None = None,
        _arrays: LargeArrays | None = None,
        _records: RecordTable | None = None,
    ) -> None:
        self._fields = own = cast(ResultFields, dict(fields))
        self.__dict__.update(own)
        listed = self.__dict__.pop("records", None)
        if isinstance(listed, list):  # of many rows, the fields only name the file
            _records = listed_table(listed)
        self._records = _records or listed_table([])
        self._arrays = _arrays or {}
        for (field, node, name), array in self._arrays.items():
            if isinstance(self.__dict__[field][node][name], dict):  # only a description
                by_node = self.__dict__[field] = dict(self.__dict__[field])
                by_node[node] = {**by_node[node], name: array}
        self.resistance = resistance
        self.pinv = pinv
        self._sketch = _sketch
        self._events = [event for event in events if isinstance(event, Checkpoint)]
        self.history = history_rows(self._events)
        self._weight_source = _weight_source or WeightSource.from_phrase(own.get("weights", ""))
        self._job = JOB_VIEWS.get(own.get("job", ""), JobView())
        every = (*own.get("nodes", ()), *own.get("lost_nodes", ()))
        self._every_node = Graph(every, (), own.get("labels", {}), _names=own.get("names"))
        for name in own.keys() & {"by_node", "labels", *self._job.by_node_fields}:
            setattr(self, name, ByNode(getattr(self, name) or {}, self._every_node))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"this result has no field {name!r}")

    def __repr__(self) -> str:
        sizes = f"{len(self.nodes)} nodes, {len(self.edges)} edges"
        measure = (
            "standard_error" if self.standard_error and not self.error_bound else "error_bound"
        )
        return f"<Result {self.status}: {sizes}, {measure}={getattr(self, measure)}>"

    @cached_property
    def records(self) -> list[Record]:
        """The rows of `node.record`, node by node."""
        return list(self._records)

    def between(self, u: object, v: object) -> float:
        """The effective resistance between two nodes, given by id or label."""
        ends = self._find(u), self._find(v)
        if (resistance := resistance_in(self, *ends)) is not None:
            return resistance
        if self.error_bound is not None or self.status in ("converged", "finished"):
            raise InputError(
                f"this run did not find the resistance of {ends[0]!r} and {ends[1]!r}: "
                f"ohmesh.solve(graph, pairs=[{ends}]) does"
            )
        raise InputError("the run ended before it had any answer: give it more time")

    def commute_time(self, u: object, v: object) -> float:
        """The expected steps of the weighted random walk from u to v and back."""
        resistance, node = self.between(u, v), self._find(u)
        component = self.components[self._component[node]]
        volume = sum(sum(self._graph.neighbours[member].values()) for member in component)
        return resistance * volume if volume else resistance

    def to_networkx(self) -> networkx.Graph[str]:
        """The live graph, for NetworkX. Edges carry the fields of `edges`, and `weight`, which is
        the conductance. `flows` go away from the end `flow_from`."""
        import networkx

        graph: networkx.Graph[str] = networkx.Graph()
        for node in self.nodes:
            graph.add_node(node, **({"label": self.labels[node]} if node in self.labels else {}))
        for edge in self.edges:
            known = {
                k: value for k, value in edge.items() if k not in ("u", "v") and value is not None
            }
            if "flows" in known:
                known["flow_from"] = edge["u"]
            graph.add_edge(edge["u"], edge["v"], weight=edge["conductance"], **known)
        return graph

    def to_json(self) -> str:
        """The fields, as the text of result.json."""
        return json.dumps(self._fields, allow_nan=False)

    def annotate(self, graph: AnyGraph, prefix: str = "") -> AnyGraph:
        """Write the fields of `edges` onto the same edges of a NetworkX graph, and return it.

        An edge that was lost is left without them. `prefix` goes before each name.
        """
        every = self._every_node
        if all(
            str(graph.nodes[v].get("label")) == text
            for v in graph
            if (text := every.labels.get(str(v)))
        ):
            every = replace(every, _names="id")  # it has the same labels, so these are the ids
        ids = {node: find_node(every, node) for node in graph}
        annotate(graph, ids, self.edges, self._weight_source, prefix)
        if any(fault["action"] == "link" for fault in self.faults):
            give_notice("These numbers are for the graph as `link` changed it: see to_networkx().")
        return graph

    def plot(self, y: str | None = None, x: str | None = None) -> Figure:
        """A Matplotlib figure of the error at each checkpoint, against the time and the messages,
        with the faults marked. Or of `y` against `x`, by default the seconds: two names of
        `records`, with a line for each node and epoch, or else of `history`."""
        if y is not None or x is not None:
            y, x = "error" if y is None else y, "seconds" if x is None else x
            rows = rows_to_plot(self.records, self.history, x, y)
            if rows is self.records:
                key, title = "node", "One line for each node"
                stretches = groupby(rows, itemgetter("epoch"))
            else:
                key, title = "phase", "One line for each component, epoch and phase"
                stretches = groupby(sorted(rows, key=series_key), series_key)
            lines: dict[str, list[Line]] = {}
            for _, own in stretches:
                for name, line in lines_by(key, own, x, y).items():
                    lines.setdefault(name, []).append(line)
            return draw_lines(lines, x, y, self._fields["backend"], title)
        if not self.history:
            raise InputError("this result has no checkpoint on record, so there is nothing to plot")
        return draw(self.history, self._fields)

    def _repr_html_(self) -> str:
        return as_html(self._fields, self._job.notebook_view(self._fields))

    def _find(self, name: object) -> str:
        node = find_node(self._every_node, name)
        if node not in self._place:
            raise InputError(f"node {node!r} was lost, so this result is not for it")
        return node

    @cached_property
    def _place(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    @cached_property
    def _component(self) -> dict[str, int]:
        return {node: k for k, members in enumerate(self.components) for node in members}

    @cached_property
    def _graph(self) -> Graph:
        edges = tuple(Edge(edge["u"], edge["v"], edge["conductance"]) for edge in self.edges)
        return Graph(tuple(self.nodes), edges)
