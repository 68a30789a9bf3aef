"""A table of a power grid's branches: its rows are circuits, though it is no whole case."""

from __future__ import annotations

from dataclasses import replace

from ..graph import Circuit, Grid
from ..tables.numerals import cell_text, readings
from ..tables.table import folded
from .raw import Options, RawGraph
from .weights import REACTANCE_NAMES, attribute_names

_SHIFTS = ("shift", "angle", "phaseshift", "shiftdegree", "shiftdeg", "shiftangle")


def with_circuits(raw: RawGraph, options: Options) -> RawGraph:
    """Number the edges as circuits, if their weights are reactances."""
    if folded(options.weight or "") not in REACTANCE_NAMES:
        return raw
    column = next((name for name in attribute_names(raw) if folded(name) in _SHIFTS), "")
    circuits = []
    for edge in raw.edges:
        shifts = readings(cell_text(edge.attributes.get(column))).values()
        circuits.append(Circuit(edge.u, edge.v, next(iter(shifts), 0.0)))
    refusal = "it is only a table of branches; give a whole case"
    edges = [edge._replace(row=row) for row, edge in enumerate(raw.edges, 1)]
    return replace(raw, edges=edges, grid=Grid(tuple(circuits), base_mva=None, refusal=refusal))
