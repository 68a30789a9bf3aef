"""The column of a table that says whose row it is: one rule for --values and --data.

A name such as "bus" or "client_id", or words that name nodes, say so. Numbers may be nodes by
chance, so they count only where the table has no other reading.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from enum import Enum, auto
from itertools import groupby

from ....inputs.errors import InputError
from ....inputs.tables.header_detection import counts_up
from ....inputs.tables.numerals import BooleanCell, is_missing, is_number
from ....inputs.tables.table import Table, folded
from ....topologies import Graph
from ...text.formatting import listed
from .columns import (
    TRUTH,
    TableOptions,
    cells_of,
    flag_name,
    is_whole_number,
    named_columns,
    node_in,
    nodes_in,
)
from .headings import NODE, Claim, claim_of, is_plain_data, is_time


class Rows(Enum):
    VALUES = auto()
    """Each node has exactly one row."""
    CURRENTS = auto()
    """A node has any number of rows, and each row has a node."""
    DATA = auto()
    """The rows may have no nodes, and are then dealt out."""


def node_column(
    graph: Graph,
    table: Table,
    options: TableOptions,
    kind: Rows,
    reserved: Collection[int],
    notices: list[str],
) -> int | None:
    """The column of nodes, or None for data that has none. The `reserved` ones have other uses."""
    if chosen := named_columns(table, options.node_column, options):
        return chosen[0]
    ignored = named_columns(table, options.ignore, options)
    if (key := table.find(NODE)) is not None and key not in ignored:
        return key
    features = named_columns(table, options.features, options)
    taken = {*reserved, *ignored, *features}
    free = [k for k in range(len(table.header)) if k not in taken]
    key = _claimed(graph, table, free, kind)
    if key is not None and kind is Rows.DATA and _may_be_feature(graph, table, key):
        raise _doubt(table, key, "a feature")
    if key is None and kind is Rows.DATA:
        if doubtful := [k for k in free if _may_own_data(graph, table, k, reserved)]:
            raise _doubt(table, doubtful[0], "a feature")
    elif key is None:
        key = _only_reading(graph, table, free, kind, bool(features))
    if key is not None and table.header[key]:
        notices.append(f"{table.source}: the column {table.header[key]!r} was read as the nodes.")
    return key


def fits(graph: Graph, table: Table, column: int, kind: Rows) -> bool:
    """Whether the cells of a column could be the rows' nodes."""
    if not _could_name(table.rows[0].cells[column], graph):
        return False
    cells = cells_of(table, column)
    if kind is Rows.VALUES and len(set(cells)) < len(cells):
        return False
    return any(cells) and all(_could_name(cell, graph) for cell in set(cells))


def are_all_nodes(graph: Graph, cells: Sequence[str]) -> bool:
    if len(cells) != len(graph.nodes):
        return False
    return {node for cell in cells for node in nodes_in(graph, cell)} == set(graph.nodes)


def _could_name(cell: str, graph: Graph) -> bool:
    return not cell or (not isinstance(cell, BooleanCell) and bool(nodes_in(graph, cell)))


def names_same_nodes(graph: Graph, table: Table, one: int, other: int) -> bool:
    pairs = {(row.cells[one], row.cells[other]) for row in table.rows}
    return all(nodes_in(graph, a) == nodes_in(graph, b) for a, b in pairs)


def _claimed(graph: Graph, table: Table, free: Sequence[int], kind: Rows) -> int | None:
    """The column whose name or words say that it holds nodes. Its rivals are refused."""
    claims = {k: _claim(graph, table, k, kind) for k in free}
    best = max(claims.values(), default=Claim.NONE)
    if best < Claim.OWNER:
        return None
    first = [k for k in free if claims[k] is best]
    key = next((k for k in first if fits(graph, table, k, Rows.CURRENTS)), None)
    if key is None:
        raise _not_nodes(graph, table, first[0])
    # Beside "bus", an "id" is the row's own. Beside "gen_bus" or "site", it could be the node.
    least = Claim.OWNER if best is Claim.NODE else Claim.GROUP
    for k in free:
        if k != key and claims[k] >= least and fits(graph, table, k, kind):
            is_rival = claims[k] >= Claim.OWNER or kind is not Rows.DATA or _repeats(table, k)
            if is_rival and not names_same_nodes(graph, table, k, key):
                raise _rivals(table, sorted([key, k]))
    return key


def _claim(graph: Graph, table: Table, column: int, kind: Rows) -> Claim:
    """What a column's name says, unless its cells speak for it or against it."""
    name = table.header[column]
    claim = claim_of(name)
    if claim is Claim.NODE and kind is Rows.CURRENTS:  # so a bad cell is refused with its line
        return claim
    top = next((row.cells[column] for row in table.rows if not is_missing(row.cells[column])), "")
    if claim < Claim.OWNER and is_number(top):
        return Claim.NONE if kind is Rows.DATA and is_plain_data(name) else claim
    cells = {cell for cell in cells_of(table, column) if not is_missing(cell)}
    if all(isinstance(cell, BooleanCell) or cell.lower() in TRUTH for cell in cells):
        return Claim.NONE
    others = {cell for cell in cells if not nodes_in(graph, cell)}
    if any(is_number(cell) and not is_whole_number(cell) for cell in others):  # a sensor's readings
        return Claim.NONE
    words = {cell for cell in cells if not is_number(cell)}
    return max(claim, Claim.OWNER) if 2 * len(words - others) >= len(cells) else claim


def _may_be_feature(graph: Graph, table: Table, column: int) -> bool:
    """Whether numbers under an owner's name may be a yes or no, or a count, as "nodes" may."""
    name = folded(table.header[column])
    cells = {cell for cell in cells_of(table, column) if not is_missing(cell)}
    if name.endswith(("id", "idx", "no", "number")) or not all(map(is_number, cells)):
        return False
    is_count = name.endswith(("nodes", "buses"))
    return is_count or 2 * len(cells) <= len(graph.nodes) or _is_flag(graph, table, column)


def _may_own_data(graph: Graph, table: Table, column: int, targets: Collection[int]) -> bool:
    """Whether rows must not be dealt out in turn, since these numbers may say whose they are."""
    name = table.header[column]
    if is_plain_data(name) or is_time(name) or (table.numbered and column > 0):
        return False
    is_nodes = fits(graph, table, column, Rows.DATA)
    if not name or column in table.index:
        return is_nodes and (_repeats(table, column) or claim_of(name) > Claim.NONE)
    if claim_of(name) is Claim.NONE and not is_nodes:
        return False
    cells = cells_of(table, column)
    one_for_each = len(set(cells)) == len(graph.nodes) > 1
    if claim_of(name) is Claim.NONE:  # with two nodes, any yes or no has a value for each
        leads = not any(table.header[:column]) and cells == sorted(cells)
        is_dealt = one_for_each and _is_laid_out_as_owners(table, column, targets)
        return is_dealt and not name[-1].isdigit() and (len(graph.nodes) > 2 or leads)
    is_grouping = one_for_each and _repeats(table, column)
    return is_grouping or (is_nodes and not _is_flag(graph, table, column))


def _is_laid_out_as_owners(table: Table, column: int, targets: Collection[int]) -> bool:
    """Whether a column is the first or the last, and its values come in runs or in turn."""
    skipped = {*targets, *table.index}
    named = [k for k, name in enumerate(table.header) if name and k not in skipped]
    cells = cells_of(table, column)
    count = len(set(cells))
    is_regular = len(list(groupby(cells))) == count or cells[count:] == cells[:-count]
    return is_regular and column in (named[0], named[-1])


def _only_reading(
    graph: Graph, table: Table, free: Sequence[int], kind: Rows, has_features: bool
) -> int:
    """The column of nodes in a table of values whose names do not say which it is."""
    header, index = table.header, table.index
    free = [k for k in free if not is_time(header[k])]
    ids = [k for k in free if claim_of(header[k]) is Claim.ID and _has_node(graph, table, k)]
    nameless = [k for k in free if not header[k] and (k == 0 or k in index)]
    usual = ids[:1] or nameless[:1] or [k for k in free if k == 0 and table.numbered]
    # A column cannot hold the nodes if it is needed for the values.
    numeric = [k for k in free if header[k] and k not in index and _has_number(table, k)]
    needed = [] if has_features or len(numeric) != 1 else numeric
    # Where each node has a row already, few other columns could say whose they are.
    is_complete = kind is Rows.VALUES or any(
        are_all_nodes(graph, cells_of(table, k)) for k in usual
    )
    others = [
        k
        for k in free
        if k not in (*usual, *nameless, *needed)
        and (not is_complete or k == 0 or k in index or claim_of(header[k]) > Claim.NONE)
        and fits(graph, table, k, kind)
        and not (usual and set(cells_of(table, k)) == {"0"})
    ]
    if usual and (ids or table.numbered or not others or fits(graph, table, usual[0], kind)):
        key = usual[0]
        if not fits(graph, table, key, Rows.CURRENTS) and not table.numbered:
            raise _not_nodes(graph, table, key)
        if rivals := [
            k for k in others if k not in ids or not names_same_nodes(graph, table, k, key)
        ]:
            raise _rivals(table, [key, *rivals])
        if key in nameless and kind is Rows.CURRENTS and _only_counts(graph, table, key):
            raise _doubt(table, key, "only the rows' numbers")
        return key
    if len(others) > 1:
        raise _rivals(table, others)
    if others and kind is Rows.CURRENTS:  # any few numbers could be nodes
        raise _doubt(table, others[0], "values")
    if others:
        return others[0]
    raise InputError(
        f"{table.source}: none of the columns {listed(filter(None, header))} says whose row it "
        "is. Add one called 'node', or name it with --node-column"
    )


def _has_node(graph: Graph, table: Table, column: int) -> bool:
    return any(nodes_in(graph, row.cells[column]) for row in table.rows)


def _has_number(table: Table, column: int) -> bool:
    return any(is_number(row.cells[column]) for row in table.rows)


def _repeats(table: Table, column: int) -> bool:
    return len(set(cells_of(table, column))) < len(table.rows)


def _is_flag(graph: Graph, table: Table, column: int) -> bool:
    """Whether a column has only 0 and 1, in a graph that has other nodes too."""
    return len(graph.nodes) > 2 and set(cells_of(table, column)) <= {"0", "1"}


def _only_counts(graph: Graph, table: Table, column: int) -> bool:
    """Whether an index is the default 0, 1, ... and does not reach all the nodes."""
    is_short = len(table.rows) < len(graph.nodes)
    return is_short and not table.has_own_index and counts_up(cells_of(table, column), [0])


def _rivals(table: Table, columns: Sequence[int]) -> InputError:
    names = listed(flag_name(table, k) for k in columns)
    return InputError(
        f"{table.source}: each of the columns {names} could say whose row it is. Name the one "
        "that does with --node-column"
    )


def _doubt(table: Table, column: int, other_reading: str) -> InputError:
    name = flag_name(table, column)
    way_out = "leave it out with --ignore"
    if table.header[column] and column not in table.index:
        way_out += ", or name it among the --features"
    return InputError(
        f"{table.source}: the column {name!r} could hold nodes or {other_reading}. If it says "
        f"whose row it is, name it with --node-column. If not, {way_out}"
    )


def _not_nodes(graph: Graph, table: Table, column: int) -> InputError:
    """The refusal of a column that should hold nodes, at its first cell that is none."""
    row = next(
        (row for row in table.rows if not _could_name(row.cells[column], graph)), table.rows[0]
    )
    cause = "it is no node"
    try:
        node_in(graph, row, column)
    except InputError as error:
        cause = str(error).rstrip("?")
    return InputError(
        f"{table.place(row)}, column {flag_name(table, column)!r}: {cause}. "
        "If that column does not say whose row it is, name another with --node-column, or name it "
        "in --ignore or --features"
    )
