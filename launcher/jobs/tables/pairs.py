"""The pairs of nodes whose resistances are wanted: from a file, a data frame, or a list."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ....inputs.errors import InputError, naming
from ....inputs.tables.data_frames import columns_of, frame_sheet, is_frame, named_index
from ....inputs.tables.numerals import is_number
from ....inputs.tables.sheets import Row, Sheet
from ....inputs.tables.text_files import is_file, source_name
from ....topologies import Graph
from ....topologies.formats.edge_tables import end_columns
from ...text.node_lookup import check_one_naming, find_node
from .columns import TableOptions, node_in, nodes_in
from .sources import read_file

_TWO_COLUMNS = "give two columns of nodes, or call two of the columns source and target"


def read_pairs(graph: Graph, source: Any, options: TableOptions) -> list[list[str]]:
    """The ids of each pair's two nodes."""
    if is_file(source):
        name, source = source_name(source), read_file(source, "source", options)
        with naming(name):
            if isinstance(source, Sheet):
                return _sheet_pairs(graph, source)
            if getattr(source, "shape", ())[1:] != (2,):
                raise InputError("it must hold one array, with two columns of nodes")
    if is_frame(source):
        with naming("pairs"):
            columns = columns_of(source)
            index = [] if len(columns) == 2 else named_index(source)
            return _sheet_pairs(graph, frame_sheet(index + columns))
    listing = list(source) if _is_sequence(source) else [None]
    pairs = [_ends(pair) for pair in listing]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("pairs must be a list of pairs of nodes, such as [(0, 33)]")
    with naming("--pair"):
        check_one_naming(graph, (end for pair in pairs for end in pair))
        return [[find_node(graph, end) for end in pair] for pair in pairs]


def _is_sequence(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _ends(pair: Any) -> list[Any]:
    return list(pair) if _is_sequence(pair) else []


def _sheet_pairs(graph: Graph, sheet: Sheet) -> list[list[str]]:
    top = 1 if sheet.is_frame else _rows_above_pairs(graph, sheet.rows)
    if not (rows := sheet.rows[top:]):
        raise InputError(f"it has no pair of the graph's nodes: {_TWO_COLUMNS}")
    header = sheet.rows[top - 1].cells if top else ()
    width = max(len(header), 2) if len(header) == len(rows[0].cells) else 2
    named = [k for k, name in enumerate(header) if name]
    ends = end_columns(header) or (named if width > 2 else (0, 1))
    pairs = []
    for row in rows:
        if top and row.cells == header and not sheet.is_frame:  # joined files repeat their header
            continue
        with naming(f"{sheet.unit} {row.line}"):
            is_too_long = any(row.cells[len(header) if end_columns(header) else width :])
            if len(ends) != 2 or len(row.cells) <= max(ends) or is_too_long:
                raise InputError(f"it is not just a pair of nodes: {_TWO_COLUMNS}")
            pairs.append([node_in(graph, row, k) for k in ends])
    check_one_naming(graph, (row.cells[k] for row in rows for k in ends))
    return pairs


def _rows_above_pairs(graph: Graph, rows: Sequence[Row]) -> int:
    """How many rows are a title or a header. The first pair has a node, or only numbers."""
    for k, row in enumerate(rows):
        cells = [cell for cell in row.cells if cell]
        if len(row.cells) > 2 and (end_columns(row.cells) or row.cells == ("", "0", "1")):
            return k + 1
        if all(map(is_number, cells)) or any(nodes_in(graph, cell) for cell in cells):
            return k
        if len(cells) == 2 and all(below.filled == row.filled for below in rows[k + 1 : k + 2]):
            return k + 1
    return len(rows)
