"""Tables of values that have a column for each node, and a row for each hour or case."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....topologies import Graph, InputError
from ....topologies.tables.numerals import is_missing, is_number
from ....topologies.tables.sheets import Row
from ....topologies.tables.table import Table
from ....topologies.tables.text_files import naming
from ...text.formatting import distinct
from ...text.node_lookup import find_node
from .columns import (
    TableOptions,
    cells_of,
    choose_columns,
    flag_name,
    named_columns,
    nodes_in,
    numbers_in,
    rounded_columns,
)
from .frames import Frame, index_columns
from .headings import Claim, claim_of, is_time
from .owners import Rows, are_all_nodes, fits

HEADER = "header"
"""As --node-column, it says that the header names the nodes."""
_MOMENT = re.compile(r"(?:\d{4}[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d)(?:[-/:T ].*)?")


def first_line_is_header(
    graph: Graph, rows: Sequence[Row], options: TableOptions, all_nodes: bool
) -> bool | None:
    """Whether a table of values has a header, where the graph's nodes tell. Numbers in a header
    may name nodes or cases."""
    if options.node_column == HEADER:
        return True
    if len(rows) < 2 or len(rows[0].cells) != len(rows[-1].cells) or len(rows[0].cells) < 2:
        return None
    corner, *names = rows[0].cells
    if not nodes_in(graph, corner):
        is_name = not corner or is_time(corner) or claim_of(corner) > Claim.NONE
        is_over_nodes = not is_number(corner) and all(nodes_in(graph, name) for name in names)
        return (is_name or is_over_nodes) or None
    if not all(map(is_number, rows[0].cells)) or options.node_column is not None:
        return None
    side = [row.cells[0] for row in rows]
    if all_nodes and are_all_nodes(graph, side):
        return False
    if len(graph.nodes) < 3 or not are_all_nodes(graph, rows[0].cells):
        return None
    if all(nodes_in(graph, cell) for cell in side):
        raise InputError(
            f"line {rows[0].line} could name a node for each column, or be a row of values. Give "
            f"--node-column {HEADER} if it names them, or write the columns' names above it"
        )
    return True


def holds_times(table: Table, column: int) -> bool:
    cells = (row.cells[column] for row in table.rows)
    return is_time(table.header[column]) or all(map(_MOMENT.fullmatch, cells))


def nodes_across(graph: Graph, table: Table, options: TableOptions, kind: Rows) -> bool:
    """Whether the header names the nodes. A table that can be read both ways is refused."""
    if options.node_column is not None:
        return options.node_column == HEADER and table.find(HEADER) is None
    side = _side(graph, table)
    if table.numbered or any(claim_of(name) >= Claim.OWNER for name in _others(graph, table)):
        return False
    ignored = named_columns(table, options.ignore, options)
    across = [
        table.header[k]
        for k in named_columns(table, options.features, options) or range(len(table.header))
        if k not in (*side, *ignored) and not _is_text(table, k)
    ]
    nodes = [name for name in across if nodes_in(graph, name)]
    if isinstance(table, Frame) and claim_of(table.header_name) is Claim.NODE:
        return True
    if 2 * len(nodes) <= len(across):
        return False
    if any(holds_times(table, k) and not _has_words_for_nodes(graph, table, k) for k in side):
        return True
    is_whole = are_all_nodes(graph, nodes)
    if any(_has_words_for_nodes(graph, table, k) for k in side) and all(map(is_number, nodes)):
        return False
    if isinstance(table, Frame) and not table.has_own_header and not is_whole:
        return False
    down = [k for k in side[:1] if fits(graph, table, k, kind)]
    down += [k for k in side[1:] if table.header[k] and fits(graph, table, k, kind)]
    if kind is Rows.VALUES:  # then one reading may lack some nodes
        down = [k for k in down if len(table.rows) == len(graph.nodes)]
        if not (down and is_whole):
            return not down and len(nodes) == len(across)
    if not down and (is_whole or not any(map(is_number, nodes))):
        return True
    name = flag_name(table, (down or side or [0])[0])
    raise InputError(
        f"{table.source}: its rows could be the nodes, or its columns could. Give --node-column "
        f"{HEADER} if each column is a node, or --node-column {name} if each row is"
    )


def _others(graph: Graph, table: Table) -> list[str]:
    return [name for name in table.header if not nodes_in(graph, name)]


def _side(graph: Graph, table: Table) -> list[int]:
    """The columns that name the rows, if the others are nodes."""
    index = index_columns(table)
    return [
        k
        for k, name in enumerate(table.header)
        if k in index or (not nodes_in(graph, name) and (k == 0 or holds_times(table, k)))
    ]


def _is_text(table: Table, column: int) -> bool:
    cells = cells_of(table, column)
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _has_words_for_nodes(graph: Graph, table: Table, column: int) -> bool:
    return _is_text(table, column) and fits(graph, table, column, Rows.CURRENTS)


def transposed(
    graph: Graph, table: Table, options: TableOptions, notices: list[str]
) -> tuple[list[str], dict[str, list[float]]]:
    """The names of the cases, and each node's values."""
    side = _side(graph, table)
    starts: dict[str, list[float]] = {}
    columns = choose_columns(table, side, options)
    for k in columns:
        if _is_text(table, k) and not nodes_in(graph, table.header[k]):
            continue
        with naming(f"{table.source}: in the header"):
            if (node := find_node(graph, table.header[k])) in starts:
                raise InputError(f"node {node!r} has two columns; keep one")
        starts[node] = numbers_in(table, k, "fill it in")
    if not starts:
        raise InputError(f"{table.source}: its header names no node; add a column for each")
    notices += rounded_columns(table, columns)
    cases = [row.cells[side[0]] if side else "" for row in table.rows]
    return distinct([case or f"value{k}" for k, case in enumerate(cases, 1)]), starts
