"""Writing a result's edges onto the user's own NetworkX graph."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...topologies import InputError

OF_THE_ENDS = ("resistance", "commute_time")
SHARED = ("conductance", "tree_probability")
"""Parallel edges have each their part of these."""


def annotate(
    graph: Any,
    ids: Mapping[Any, str],
    edges: Sequence[Mapping[str, Any]],
    weights: str,
    prefix: str,
) -> None:
    """`weights` is the result's field of that name, which says what was read."""
    read = re.fullmatch(r"'(.*)', read as (conductance|resistance)s", weights)
    source, meaning = read.groups() if read else (None, None)
    names = {field: prefix + field for field in (*OF_THE_ENDS, *SHARED)}
    if (names["conductance"], "conductance") == (source, meaning):
        del names["conductance"]  # it is there already
    if source in names.values():
        raise InputError(f'that would replace the weights, {source!r}: pass prefix="ohmesh_"')
    by_ends = {frozenset((edge["u"], edge["v"])): edge for edge in edges}
    for u, neighbours in graph.adjacency():
        for v, found in neighbours.items():
            parallel = list(found.values()) if graph.is_multigraph() else [found]
            edge = by_ends.get(frozenset((ids[u], ids[v])), {})
            shares = _shares(parallel, source, meaning) if edge else [None] * len(parallel)
            for attributes, share in zip(parallel, shares, strict=True):
                for field, name in names.items():
                    factor = share if field in SHARED else 1.0
                    if edge.get(field) is None or factor is None:
                        attributes.pop(name, None)
                    else:
                        attributes[name] = factor * edge[field]


def _shares(
    parallel: Sequence[Mapping[str, Any]], source: str | None, meaning: str | None
) -> Sequence[float | None]:
    if source is None or len(parallel) == 1:
        return [1 / len(parallel)] * len(parallel)
    try:
        own = [float(edge[source]) ** (-1 if meaning == "resistance" else 1) for edge in parallel]
        return [conductance / sum(own) for conductance in own]
    except (KeyError, TypeError, ValueError, ZeroDivisionError):  # as with `missing_weight`
        return [None] * len(parallel)
