"""The report's table of a power grid's circuits."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ..cluster.keeping.saved_run import SavedRun
from ..jobs.shown_flows import CircuitFlow, FlowMap
from ..text.formatting import printable
from .graph_drawing import rough_warning
from .markup import caption, card
from .tables import Cell, sortable_table

LOADING = "Loading (%)"


def circuits_card(saved: SavedRun, flows: FlowMap) -> Element:
    circuits, index = flows.circuits, {node: k for k, node in enumerate(saved.every_node)}
    columns: dict[str, Sequence[Cell]] = {
        "Row": [str(c.row) for c in circuits],
        "Name": [printable(c.name) for c in circuits],
        "u": [saved.name(c.buses[0]) for c in circuits],
        "v": [saved.name(c.buses[1]) for c in circuits],
        "State": [_state(c) for c in circuits],
        f"Flow ({flows.terms.unit})": [c.flow.amount if c.in_service else None for c in circuits],
        LOADING: [_percent(c) for c in circuits],
    }
    for optional in ("Name", LOADING):
        if set(columns[optional]) <= {"", None}:
            del columns[optional]
    rows = [
        [*cells, circuit.flow.is_overload, *map(index.get, circuit.ends)]
        for circuit, *cells in zip(circuits, *columns.values(), strict=True)
    ]
    order = "The largest flows come first."
    if LOADING in columns:
        order = "The most loaded come first. Loading is the flow as a share of the rating."
    return card(
        "circuits",
        "Circuits",
        rough_warning(saved),
        sortable_table(list(columns), rows),
        caption(order, "A flow goes from u to v, and a negative one the other way."),
    )


def _state(circuit: CircuitFlow) -> str:
    if not circuit.in_service:
        return "out of service"
    return "overloaded" if circuit.flow.is_overload else "in service"


def _percent(circuit: CircuitFlow) -> float | None:
    loading = circuit.flow.loading
    return 100 * loading if circuit.in_service and loading is not None else None
