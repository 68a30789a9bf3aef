"""The parts of a frame that show the edges: by their resistances, or by their flows."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil, isfinite, log10
from typing import NamedTuple

from ...agents.jobs.resistances.sketch import standard_error
from ..jobs.shown_flows import Ends, Flow
from ..model.fault_state import as_conductance
from ..report.flow_drawing import FlowDrawing, circuit_fact, flow_text, overload_labels, shade_class
from ..report.graph_parts import SHADES, Scale, colour_bar
from ..report.markup import bound_text, caption, legend, number, tag
from ..report.svg_chart import Point
from .view_model import EdgeView, ViewModel

_WORKING = ("up", "joining")
_STATES = {
    "up": "working",
    "joining": "waiting for its ends",
    "lost": "lost with one of its ends",
    "down": "down, though nobody cut it",
}


class _Row(NamedTuple):
    """One edge, as graph.js takes it."""

    u: int
    v: int
    look: str
    """Its CSS classes."""
    weight: str
    """In the graph's own unit."""
    facts: list[tuple[str, str]]
    removable: list[int]
    """The rows of the circuits that may be taken out one by one."""


class EdgeParts:
    """Draws the edges of one live page."""

    def __init__(self, model: ViewModel, spots: Mapping[str, Point]) -> None:
        self._model, self._plan, self._spots = model, model.plan, spots
        self._index = {node: k for k, node in enumerate(self._plan.graph.nodes)}
        self._digits = min(max(ceil(-log10(self._plan.settings.tol)) + 2, 6), 15)
        """How many digits of a resistance are shown."""
        self._drawn: object = None

    def changed(self) -> dict[str, object]:
        """The parts, or none if the edges are as in the last frame."""
        shown = [
            (e.state, e.conductance, e.resistance, e.bound, e.flow, e.current)
            for e in self._model.edges.values()
        ]
        if shown == self._drawn:
            return {}
        self._drawn, terms = shown, self._model.flow_terms
        return self._by_flow(terms.unit) if terms else self._by_resistance()

    def _row(self, ends: Ends, edge: EdgeView, look: str, facts: list[tuple[str, str]]) -> _Row:
        """`look` is for an edge that works."""
        if edge.state not in _WORKING:
            look = "unlinked" if edge.state == "unlinked" else f"lost-edge {edge.state}"
        weight = f"{as_conductance(self._plan.graph, edge.conductance):.12g}"
        facts = [("State", _STATES.get(edge.state, edge.state)), ("Weight", weight), *facts]
        circuits = edge.flow.circuits if edge.flow else ()
        removable = [c.row for c in circuits if c.in_service and len(circuits) > 1]
        return _Row(self._index[ends[0]], self._index[ends[1]], look, weight, facts, removable)

    def _by_resistance(self) -> dict[str, object]:
        edges = self._model.edges
        drawn = [edge for edge in edges.values() if edge.state in _WORKING]
        known = [edge.resistance for edge in drawn if edge.resistance is not None]
        scale = Scale(known, self._plan.settings.tol) if known else None
        rows = []
        for ends, edge in edges.items():
            look = "unknown"
            if scale and edge.resistance is not None:
                shade = round(scale.share(edge.resistance) * SHADES)
                look = f"{'certified' if edge.current else 'stale'} s{shade}"
            rows.append(self._row(ends, edge, look, [("Resistance", self._resistance(edge))]))
        bar = colour_bar(scale, "resistance") if scale else None
        return {"edges": rows, "scale": tag("div", bar)}

    def _resistance(self, edge: EdgeView) -> str:
        """The number, and whether it is certified or stale."""
        if edge.resistance is None:
            return "not known"
        worth = "stale: it was certified for an earlier graph"
        if edge.current:  # the bound is for the number as it is printed
            bound = edge.bound + (1 + edge.bound) * 5 * 10.0**-self._digits
            worth = f"certified within a relative {bound_text(bound)}"
        if sketch := self._plan.sketch:
            worth = f"an estimate, with a standard error of {standard_error(sketch):.0%}"
            worth = worth if edge.current else "stale: it was estimated for an earlier graph"
        return f"{number(edge.resistance, self._digits)} ({worth})"

    def _by_flow(self, unit: str) -> dict[str, object]:
        """A stale flow keeps its shade, but has no arrowhead and is no overload."""
        edges = self._model.edges
        flows = {ends: edge.flow for ends, edge in edges.items() if edge.flow}
        drawing = FlowDrawing(flows.values(), unit, len(self._plan.graph.edges))
        rows = []
        for ends, edge in edges.items():
            look, facts = "unknown", [("Flow", "none")]
            if flow := edge.flow:
                facts = self._flow_facts(ends, flow, edge.current, unit)
                if flow.amount is not None:
                    shade, thickness = shade_class(drawing.shade(flow)), drawing.thickness(flow)
                    look = f"{'current' if edge.current else 'stale'} {shade} w{thickness}"
            rows.append(self._row(ends, edge, look, facts))
        current = {ends: flow for ends, flow in flows.items() if edges[ends].current}
        return {
            "edges": rows,
            "scale": tag("div", drawing.colour_bar(), legend(drawing.keys())),
            "marks": drawing.marks(current, self._spots, self._index),
            "overloads": overload_labels(current, self._spots, self._index),
            "edge-caption": caption(drawing.caption()),
        }

    def _flow_facts(
        self, ends: Ends, flow: Flow, is_current: bool, unit: str
    ) -> list[tuple[str, str]]:
        labels = self._plan.graph.labels
        text = flow_text(labels, ends, flow._replace(loading=None), unit)
        if flow.amount is not None and not is_current:
            text += " (stale: it is for an earlier graph)"
        elif flow.amount is not None and isfinite(flow.error):
            rounding = 5e-6 * flow.size  # the bound is for the six digits that are printed
            text += f" (within {bound_text(flow.error + rounding)} {unit}".rstrip() + ")"
        return [("Flow", text), *(circuit_fact(labels, own, unit) for own in flow.circuits)]
