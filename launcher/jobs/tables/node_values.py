"""The values that the nodes start with: read, checked and dealt to their owners."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.codec import InvalidValue
from ....agents.jobs.algorithm.widening import check_plain
from ....agents.jobs.inputs import MAX_VALUE
from ....topologies import Graph, InputError
from ....topologies.tables.data_frames import is_frame, named_index
from ....topologies.tables.header_detection import counts_up
from ....topologies.tables.numerals import cell_text, is_missing, is_number
from ....topologies.tables.table import Table, folded
from ....topologies.tables.text_files import is_file, naming
from ...text.formatting import listed
from ...text.node_lookup import find_node
from .columns import (
    NODE,
    TableOptions,
    cells_of,
    choose_columns,
    has_only_numbers,
    is_id_name,
    is_node_name,
    likely_node_columns,
    node_column,
    node_column_notice,
    node_in,
    nodes_named,
    numbers_in,
    open_table,
    rounded_columns,
    rounded_entries,
    with_column,
)

Values = dict[str, list[float]]
_WITH_UNIT = re.compile(r"[$€£]? ?([-+−]?\d[\d.,' ]*+)\D{0,12}")
_TIMES = ("date", "day", "time", "timestamp", "datetime", "year")


def deal_values(
    graph: Graph, values: Any, options: TableOptions, all_nodes: bool = True
) -> tuple[list[str], Values, Sequence[str]]:
    """The names of the columns, each node's row, and notices. Unless `all_nodes`, a node may have
    no row."""
    has_columns = isinstance(values, Mapping) and NODE in values and NODE not in graph.neighbours
    if is_file(values) or is_frame(values) or has_columns:
        columns, starts, notices = _table_values(graph, values, options, all_nodes)
    elif options.features is not None or options.ignore is not None:
        raise InputError("--features and --ignore choose columns, and these values are no table")
    else:
        columns, starts, notices = _given_values(graph, values)
    if all_nodes and (missing := [node for node in graph.nodes if node not in starts]):
        raise InputError(f"no values are given for the nodes {listed(missing)}: add them")
    for node, start in starts.items():
        if not all(abs(value) <= MAX_VALUE for value in start):
            raise InputError(f"the values of node {node!r} must be finite, within ±{MAX_VALUE:g}")
    return columns, starts, notices


def _table_values(
    graph: Graph, source: Any, options: TableOptions, all_nodes: bool
) -> tuple[list[str], Values, Sequence[str]]:
    table = open_table(source, "values", NODE, options)
    notices = list(table.notices)
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its header: add some")
    key = node_column(table, options)
    if key is None:
        table, key = _other_node_column(graph, table, source, options, notices)
        name = table.header[key]
        is_guess = name and not (table.numbered or is_node_name(name) or is_id_name(name))
        if is_guess and not all_nodes and has_only_numbers(table, key):  # any few could be nodes
            raise InputError(
                f"{table.source}: the column {name!r} could hold nodes or values. Call the column "
                "of nodes 'node', or add one"
            )
    columns = choose_columns(table, [key], options, notices)
    if options.features is None:
        columns = _numeric_columns(table, columns, notices)
        notices += _ids(graph, table, columns) if len(columns) > 1 else []
    if not columns:
        raise InputError(
            f"{table.source} has no column of values beside node: add one, of real numbers"
            + ". If its one column holds the values, add one of nodes" * (len(table.header) == 1)
        )
    lines: dict[str, int] = {}
    for row in table.rows:
        with naming(f"{table.source}: {table.unit} {row.line}"):
            node = node_in(graph, row, key)
            if lines.setdefault(node, row.line) != row.line:
                fix = "keep one" if all_nodes else "add them up in one row"
                raise InputError(f"node {node!r} is also on {table.unit} {lines[node]}; {fix}")
    advice = "fill it in, or leave out the column with --ignore"
    rows = map(list, zip(*(numbers_in(table, k, advice) for k in columns), strict=True))
    notices += rounded_columns(table, columns)
    return [table.header[k] for k in columns], dict(zip(lines, rows, strict=True)), notices


def _other_node_column(
    graph: Graph, table: Table, source: Any, options: TableOptions, notices: list[str]
) -> tuple[Table, int]:
    """Find the nodes in a table with no column "node": by name, by cells, or in its index."""
    index = [cell_text(name) for name in getattr(source, "index", ())] if is_frame(source) else []
    plain = not index or (counts_up(index, [0]) and not named_index(source))
    # An index that only numbers the rows gives way to a column.
    for k in likely_node_columns(table, options) if all(map(str.isdigit, index)) else ():
        name = table.header[k]
        unmarked = k == 0 and name and not (is_node_name(name) or is_id_name(name))
        if unmarked and not plain and has_only_numbers(table, k):
            continue
        if is_node_name(name) or len(nodes_named(graph, table, k)) == len(table.rows):
            notices.append(node_column_notice(table, k))
            return table, k
    if index:
        return with_column(table, NODE, index), len(table.header)
    return table, 0 if table.numbered else table.column(NODE)


def _numeric_columns(table: Table, columns: list[int], notices: list[str]) -> list[int]:
    """The columns with any number, or with cells like "5 kg". Remarks and dates are left out."""
    kept = []
    for k in columns:
        name, cells = table.header[k], [c for c in cells_of(table, k) if not is_missing(c)]
        if any(map(is_number, cells)) or (cells and all(map(_has_unit, cells))):
            kept.append(k)
        else:
            notices.append(f"{table.source}: left out the column {name!r}, which holds no number.")
    return kept


def _has_unit(cell: str) -> bool:
    match = _WITH_UNIT.fullmatch(cell)
    return bool(match and is_number(match[1]))


def _ids(graph: Graph, table: Table, columns: list[int]) -> list[str]:
    return [
        f"The column {table.header[k]!r} looks like an id or a time, but is taken for values. "
        "If it is one, leave it out with --ignore."
        for k in columns
        if is_id_name(table.header[k])
        or folded(table.header[k]) in _TIMES
        or (len(table.rows) > 2 and set(cells_of(table, k)) == set(graph.nodes))
    ]


def _given_values(graph: Graph, values: Any) -> tuple[list[str], Values, Sequence[str]]:
    """A mapping from nodes, or a sequence in the order of the nodes, of numbers or vectors."""
    mapped = hasattr(values, "items")
    labels, given = _by_label([v for _, v in values.items()] if mapped else values)
    try:
        check_plain(given, may_have_labels=True)
        if np.iscomplexobj(given):
            raise InvalidValue("complex: give the real and the imaginary parts as two columns")
        array = np.array(given, dtype=float)
    except InvalidValue as error:
        raise InputError(f"values is {error}") from None
    except OverflowError:
        raise InputError(f"values must be within ±{MAX_VALUE:g}: change the unit") from None
    except (TypeError, ValueError):
        raise InputError("values must be numbers, and equally many at each node") from None
    with naming("values"):
        nodes = [find_node(graph, v) for v, _ in values.items()] if mapped else list(graph.nodes)
    if mapped and not nodes:
        raise InputError("values is empty: give numbers for the nodes, or leave it out")
    if array.ndim not in (1, 2) or len(array) != len(nodes) or not array.size:
        raise InputError(f"values needs a number or a vector for each of {len(graph.nodes)} nodes")
    if len(set(nodes)) < len(nodes):
        raise InputError(f"values repeats the node {max(nodes, key=nodes.count)!r}: keep one")
    rows = array.reshape(len(nodes), -1)
    columns = ["value"] if array.ndim == 1 else [f"value{k + 1}" for k in range(rows.shape[1])]
    notices = rounded_entries("values", given, array)
    return labels or columns, dict(zip(nodes, rows.tolist(), strict=True)), notices


def _by_label(vectors: Any) -> tuple[list[str], Any]:
    """Dicts or series as lists in the order of the first, with its labels. Others as they are."""
    if not isinstance(vectors, list | tuple) or not any(hasattr(v, "items") for v in vectors):
        return [], vectors
    labelled = [[(str(k), x) for k, x in v.items()] for v in vectors if hasattr(v, "items")]
    labels = [label for label, _ in labelled[0]]
    for pairs in labelled:
        own = [label for label, _ in pairs]
        if len(set(own)) < len(own):
            raise InputError(f"values repeats the label {max(own, key=own.count)!r}: keep one")
        if odd := sorted(set(own) ^ set(labels)):
            raise InputError(f"values has {listed(odd)} at only some nodes: give all the same")
    rows = [[row[label] for label in labels] for row in map(dict, labelled)]
    if len(rows) < len(vectors):
        if any([label for label, _ in pairs] != labels for pairs in labelled):
            raise InputError("values has labels at only some nodes: give all the same")
        ordered = iter(rows)
        rows = [next(ordered) if hasattr(v, "items") else v for v in vectors]
    return [] if counts_up(labels, [0]) else labels, rows
