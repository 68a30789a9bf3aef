"""Tables of values that have a column for each node, and a row for each hour or case."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....inputs.errors import InputError, naming
from ....inputs.tables.header_detection import counts_up
from ....inputs.tables.numerals import is_missing, is_number
from ....inputs.tables.sheets import Sheet
from ....inputs.tables.table import Table, find_header
from ....topologies import Graph
from ...text.formatting import distinct
from ...text.node_lookup import check_one_naming, find_node
from .columns import (
    TableOptions,
    cells_of,
    choose_columns,
    flag_name,
    named_columns,
    nodes_in,
    numbers_in,
    refuse_total,
    rounded_columns,
)
from .headings import Claim, claim_of, is_time
from .owners import Rows, are_all_nodes, fits

HEADER = "header"
"""As --node-column, it says that the header names the nodes."""
_MOMENT = re.compile(r"(?:\d{4}[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d)(?:[-/:T ].*)?")


def first_line_is_header(
    graph: Graph, sheet: Sheet, options: TableOptions, all_nodes: bool
) -> bool | None:
    """Whether a table of values has a header, where the graph's nodes tell. Numbers in a header
    may name nodes or cases."""
    if options.node_column == HEADER:
        return True
    rows = sheet.rows[sheet.rows.index(find_header(sheet)) :]
    if len(rows) < 2 or len(rows[0].cells) < 2:
        return None
    (corner, *names), below = rows[0].cells, rows[1].cells[0]
    if not nodes_in(graph, corner):
        if is_time(corner) or claim_of(corner) > Claim.NONE:
            return True
        may_be_slip = is_number(corner) or (nodes_in(graph, below) and not is_number(below))
        return (not may_be_slip and all(nodes_in(graph, name) for name in names)) or None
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
            f"--node-column {HEADER!r} if it names them, or write the columns' names above it"
        )
    return True


def holds_times(table: Table, column: int) -> bool:
    cells = (row.cells[column] for row in table.rows)
    return is_time(table.header[column]) or all(map(_MOMENT.fullmatch, cells))


def nodes_across(graph: Graph, table: Table, options: TableOptions, kind: Rows) -> bool:
    """Whether the header names the nodes. A table that can be read both ways is refused."""
    if options.node_column is not None:
        return options.node_column == HEADER and table.find(HEADER) is None
    others = (name for name in table.header if not nodes_in(graph, name))
    if table.numbered or any(claim_of(name) >= Claim.OWNER for name in others):
        return False
    title = table.header_name
    if claim_of(title) is Claim.NODE or is_time(title):
        return not is_time(title)
    side = _side(graph, table)
    ignored = named_columns(table, options.ignore, options)
    across = [
        table.header[k]
        for k in named_columns(table, options.features, options) or range(len(table.header))
        if k not in (*side, *ignored) and not _is_text(table, k)
    ]
    nodes = [name for name in across if nodes_in(graph, name)]
    if 2 * len(nodes) <= len(across):
        return False
    are_numbers = all(map(is_number, nodes))
    if are_numbers and any(_is_text(table, k) and fits(graph, table, k, kind) for k in side):
        return False
    if any(holds_times(table, k) for k in side):
        return True
    # A frame's default index says nothing beside a first column that names the rows.
    down = [k for k in side if (k == side[0] or table.header[k]) and fits(graph, table, k, kind)]
    is_whole = are_all_nodes(graph, nodes)
    if kind is Rows.VALUES and not (down and is_whole and len(table.rows) == len(graph.nodes)):
        return is_whole  # since the other reading lacks some nodes
    if not is_whole and _are_cases(table, nodes, down):
        return False
    is_long = len(table.rows) > len(graph.nodes) and any(
        counts_up(cells_of(table, k)) for k in side
    )
    if not down and (is_whole or is_long or not are_numbers):
        return True
    raise InputError(
        f"{table.source}: its rows could be the nodes, or its columns could. Give --node-column "
        f"{HEADER!r} if each column is a node, or --node-column "
        f"{flag_name(table, (down or side or [0])[0])!r} if each row is"
    )


def _are_cases(table: Table, names: Sequence[str], down: Sequence[int]) -> bool:
    """Whether a header of numbers, which happen to be some of the nodes, only counts cases."""
    if not table.has_own_header:
        return True
    return any(len(names) == 1 or claim_of(table.header[k]) is Claim.ID for k in down)


def _side(graph: Graph, table: Table) -> list[int]:
    """The columns that name the rows, if the others are nodes."""
    return [
        k
        for k, name in enumerate(table.header)
        if k in table.index or (not nodes_in(graph, name) and (k == 0 or holds_times(table, k)))
    ]


def _is_text(table: Table, column: int) -> bool:
    cells = cells_of(table, column)
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def transposed(
    graph: Graph, table: Table, options: TableOptions, notices: list[str]
) -> tuple[list[str], dict[str, list[float]]]:
    """The names of the cases, and each node's values."""
    side = _side(graph, table)
    refuse_total(table, ())
    starts: dict[str, list[float]] = {}
    columns = choose_columns(table, side, options)
    with naming(table.source):
        check_one_naming(graph, (table.header[k] for k in columns))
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
