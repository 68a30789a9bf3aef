"""Writing a result's edges onto the user's own NetworkX graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...inputs.errors import InputError
from ...topologies.graph import WeightSource
from .fields import EdgeNumber, EdgeRow

OF_THE_ENDS: tuple[EdgeNumber, ...] = ("resistance", "commute_time")
"""The fields that belong to a pair of nodes, and so are the same on parallel edges."""
SHARED: tuple[EdgeNumber, ...] = ("conductance", "tree_probability")
"""The fields that parallel edges divide among themselves, by their conductances."""


def annotate(
    graph: Any,
    ids: Mapping[Any, str],
    edges: Sequence[EdgeRow],
    weights: WeightSource,
    prefix: str,
) -> None:
    """Set the fields of `edges` as attributes of the same edges of a NetworkX graph. `ids` has the
    result's id for each of the graph's own nodes."""
    source = weights.name
    names = {field: prefix + field for field in (*OF_THE_ENDS, *SHARED)}
    if names["conductance"] == source and not weights.is_resistance:
        del names["conductance"]  # it is there already
    if source in names.values():
        raise InputError(f'that would replace the weights, {source!r}: pass prefix="ohmesh_"')
    by_ends = {frozenset((edge["u"], edge["v"])): edge for edge in edges}
    has_flows = any("flows" in edge for edge in edges)
    for u, neighbours in graph.adjacency():
        for v, found in neighbours.items():
            parallel = list(found.values()) if graph.is_multigraph() else [found]
            edge = by_ends.get(frozenset((ids[u], ids[v])))
            shares = _shares(parallel, weights) if edge else [None] * len(parallel)
            for attributes, share in zip(parallel, shares, strict=True):
                for field, name in names.items():
                    factor = share if field in SHARED else 1.0
                    value = edge[field] if edge else None
                    if value is None or factor is None:
                        attributes.pop(name, None)
                    else:
                        attributes[name] = factor * value
                for name in ("flows", "flow_from") if has_flows else ():
                    attributes.pop(prefix + name, None)
                if edge and share is not None and (flows := edge.get("flows")):
                    attributes[prefix + "flows"] = [share * flow for flow in flows]
                    attributes[prefix + "flow_from"] = u if ids[u] == edge["u"] else v


def _shares(parallel: Sequence[Mapping[str, Any]], weights: WeightSource) -> Sequence[float | None]:
    """The share of the pair's conductance that each of these parallel edges has."""
    source = weights.name
    if source is None or len(parallel) == 1:
        return [1 / len(parallel)] * len(parallel)
    try:
        own = [float(edge[source]) ** (-1 if weights.is_resistance else 1) for edge in parallel]
        if min(own) < 0:  # `negative` changed or dropped it, so the shares are not known
            return [None] * len(parallel)
        return [conductance / sum(own) for conductance in own]
    except (KeyError, TypeError, ValueError, ZeroDivisionError):  # as with `missing_weight`
        return [None] * len(parallel)
