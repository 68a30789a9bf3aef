"""The values that the nodes start with: read, checked and dealt to their owners."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...agents.jobs.gossip import MAX_VALUE
from ...topologies import Graph, InputError
from ..text.names import find_node, listed

Values = dict[str, list[float]]


def deal_values(
    graph: Graph, values: Any, table_options: Mapping[str, Any]
) -> tuple[list[str], Values, Sequence[str]]:
    """The names of the columns, each node's row, and notices."""
    notices: Sequence[str] = ()
    if isinstance(values, str | os.PathLike):
        columns, starts, notices = _read_values(graph, values, table_options)
    else:
        columns, starts = _given_values(graph, values)
    if missing := [node for node in graph.nodes if node not in starts]:
        raise InputError(f"no values are given for the nodes {listed(missing)}: add them")
    for node, start in starts.items():
        if not all(abs(value) <= MAX_VALUE for value in start):
            raise InputError(f"the values of node {node!r} must be finite, within ±{MAX_VALUE:g}")
    return columns, starts, notices


def _read_values(
    graph: Graph, path: str | os.PathLike[str], table_options: Mapping[str, Any]
) -> tuple[list[str], Values, Sequence[str]]:
    from ...topologies.tables.headed import read_table

    table = read_table(path, required=["node"], **table_options)
    key = table.column("node")
    notices, columns = list(table.notices), []
    for k, name in enumerate(table.header):
        if k == key:
            continue
        # A column without a name is a row number that some program added.
        if name and any(c.isdigit() for row in table.rows for c in row.cells[k]):
            columns.append(k)
        else:
            why = f"{name!r}, which holds no number" if name else f"{k + 1}, which has no name"
            notices.append(f"{table.source}: left out the column {why}.")
    if not columns:
        raise InputError(f"{table.source} has no column of values beside node: add one")
    starts: Values = {}
    lines: dict[str, int] = {}
    for row in table.rows:
        place = f"{table.source}: line {row.line}"
        try:
            node = find_node(graph, row.cells[key])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if lines.setdefault(node, row.line) != row.line:
            raise InputError(f"{place}: node {node!r} is also on line {lines[node]}; keep one")
        starts[node] = [table.number(row, k) for k in columns]
    return [table.header[k] for k in columns], starts, notices


def _given_values(graph: Graph, values: Any) -> tuple[list[str], Values]:
    """A mapping from nodes, or a sequence in the order of the nodes, of numbers or vectors."""
    if hasattr(values, "iterrows"):  # a data frame, whose items() are its columns
        values = dict(values.iterrows())
    mapped = hasattr(values, "items")
    try:
        nodes = [str(node) for node, _ in values.items()] if mapped else list(graph.nodes)
        array = np.array([v for _, v in values.items()] if mapped else values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("values must be numbers, and equally many at each node") from None
    if array.ndim not in (1, 2) or len(array) != len(nodes) or not array.size:
        raise InputError(f"values needs a number or a vector for each of {len(graph.nodes)} nodes")
    if unknown := [node for node in nodes if node not in graph.neighbours]:
        raise InputError(f"values names nodes that the graph lacks: {listed(unknown)}")
    if len(set(nodes)) < len(nodes):
        raise InputError(f"values repeats the node {max(nodes, key=nodes.count)!r}: keep one")
    rows = array.reshape(len(nodes), -1)
    columns = ["value"] if array.ndim == 1 else [f"value{k + 1}" for k in range(rows.shape[1])]
    return columns, dict(zip(nodes, rows.tolist(), strict=True))
