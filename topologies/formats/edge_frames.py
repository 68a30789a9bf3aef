"""Edges that are in Python already: a data frame, a mapping of columns, a list of tuples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...inputs.errors import InputError, quoted
from ...inputs.limits import check_size
from ...inputs.tables.data_frames import columns_of, frame_sheet, named_index
from ...inputs.tables.header_detection import counts_up
from ...inputs.tables.numerals import cell_text
from ...inputs.tables.sheets import Row
from ..rules.raw import Options, PositionalWeight, RawEdge, RawGraph
from .edge_tables import end_columns, read_edge_table
from .text_matrices import find_layout, is_matrix, read_matrix


def read_edge_frame(source: Any, options: Options) -> RawGraph:
    check_size(edges=len(source))
    try:
        columns = columns_of(source)
    except TypeError:
        columns = []
    names = [name for name, _ in columns]
    # A dict from each node to its neighbours has the same shape as a dict of columns.
    if not columns or (isinstance(source, dict) and not (options.ends or end_columns(names))):
        raise InputError(
            "a table of edges needs columns such as 'source' and 'target', or --ends; "
            "for a dict of each node's neighbours, pass networkx.Graph(neighbours)"
        )
    if options.ends is not None or not end_columns(names):
        columns = named_index(source) + columns
    sheet = frame_sheet(columns)
    header = sheet.rows[0]
    if options.ends is None and not end_columns(header.cells):
        layout = find_layout(sheet)
        if layout and layout.top and layout.side and is_matrix(layout):
            return read_matrix(sheet, layout, options)
        if len(names) == 3 and counts_up(header.cells):  # made from tuples, with no names given
            header = Row(header.line, ("source", "target", "weight"))
            sheet = replace(sheet, rows=(header, *sheet.rows[1:]))
    return read_edge_table(sheet, header, options.ends)


def read_edge_view(view: Any, options: Options) -> RawGraph:
    """Read NetworkX's G.edges or G.edges(data=...). A multigraph's keys are not weights."""
    keyed = "Multi" in type(view).__name__ and getattr(view, "keys", False)
    check_size(edges=len(view))
    rows = [edge[:2] + edge[3:] if keyed else edge for edge in view]
    raw = read_edge_tuples(rows, options) if rows else RawGraph()
    if isinstance(view, Mapping) and any("weight" in data for data in view.values()):
        raw.notices.append("G.edges leaves out the weights; pass the graph itself to use them.")
    return raw


def read_edge_tuples(rows: Sequence[tuple[Any, ...]], options: Options) -> RawGraph:
    """Read edges given as (u, v), (u, v, weight), (u, v, attributes) or named tuples."""
    check_size(edges=len(rows))
    fields = getattr(rows[0], "_fields", ())
    if end_columns(fields) and all(len(row) == len(fields) for row in rows):
        return read_edge_frame(dict(zip(fields, zip(*rows, strict=True), strict=True)), options)
    if "Index" in fields:
        raise InputError("these tuples start with a data frame's index; pass the frame itself")
    raw = RawGraph(unnamed_weight=PositionalWeight("weight", "the third item of each tuple"))
    ids: dict[object, str] = {}  # as in NetworkX, 1 and 1.0 are one node
    for k, row in enumerate(rows):
        try:
            if len(row) not in (2, 3) or not all(map(cell_text, row[:2])):
                raise TypeError
            u, v = (ids.setdefault(end, str(end)) for end in row[:2])
        except TypeError:
            raise InputError(
                f"item {k} of the list is {quoted(row)}; an edge is (u, v) or (u, v, weight), "
                "and a matrix must be square"
            ) from None
        given = row[2] if row[2:] and isinstance(row[2], Mapping) else None
        attributes = dict(zip(["weight"], row[2:], strict=False)) if given is None else given
        raw.edges.append(RawEdge(u, v, {str(name): value for name, value in attributes.items()}))
    raw.nodes = list(ids.values())
    return raw
