"""Flows as the report and the live page show them: their shades and widths, arrowheads and
overloads, and their words in tooltips and details."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import atan2, degrees, dist, floor
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..jobs.shown_flows import CircuitFlow, Ends, Flow
from ..text.formatting import display, printable, shortened
from .graph_parts import SHADES, Scale, colour, colour_bar, edge_width
from .markup import number, tag
from .svg_chart import Point

MOST_LABELS = 12
"""How many overloads have their loading written beside them."""
ARROW_AT = 0.56
"""How far along its edge an arrowhead is. In the middle, those of crossing edges would meet."""
ARROW_SHARE = 0.45
"""The most of its edge's length that an arrowhead may take."""

Spots = Mapping[str, Point]


class _Placed(NamedTuple):
    """An edge on the page, from where its flow starts to where it ends."""

    flow: Flow
    start: Point
    end: Point
    indices: str
    """Those of its nodes, by which a click picks it out."""


class FlowDrawing:
    """The look of the flows in one drawing. An edge's width shows its flow, from 0. So does its
    shade, unless circuits have ratings: then the shade shows its loading, from 0 to 100%."""

    def __init__(self, flows: Iterable[Flow], unit: str, edges: int) -> None:
        known = [flow for flow in flows if flow.amount is not None]
        self._unit, self._edges = unit, edges
        self._sizes = Scale([0.0, *(flow.size for flow in known)], 0.0)
        self.is_empty = not known
        self.is_rated = any(flow.loading is not None for flow in known)
        self._keys = {
            ("overload", "overloaded"): any(flow.is_overload for flow in known),
            ("unrated", "no rating"): self.is_rated and any(f.loading is None for f in known),
        }

    def shade(self, flow: Flow) -> int | None:
        """From 0 to SHADES. None for an edge that has no rating, among some that have."""
        if not self.is_rated:
            return self.thickness(flow)
        return None if flow.loading is None else round(min(flow.loading, 1.0) * SHADES)

    def thickness(self, flow: Flow) -> int:
        """From 0 to SHADES."""
        return round(self._sizes.share(flow.size) * SHADES)

    def width(self, flow: Flow) -> float:
        return edge_width(self._edges, self.thickness(flow) / SHADES)

    def colour_bar(self) -> Element | None:
        if self.is_rated:
            return colour_bar(Scale([0.0, 100.0], 0.0), "loading", "%", note="loading")
        return None if self.is_empty else colour_bar(self._sizes, "flow", note=self._unit or "flow")

    def keys(self) -> list[tuple[str, str]]:
        """The entries that the legend needs for these flows."""
        return [key for key, is_needed in self._keys.items() if is_needed]

    def caption(self) -> str:
        if self.is_empty or self._sizes.flat:
            return ""
        arrows = "An arrowhead shows where a flow goes, if the bound can tell it from 0."
        if not self.is_rated:
            return f"An edge's colour and thickness show its flow. {arrows}"
        return (
            "An edge has the colour of its most loaded circuit. Thicker edges carry more, up to "
            f"{number(self._sizes.high)}\N{NO-BREAK SPACE}{self._unit}. {arrows}"
        )

    def marks(self, flows: Mapping[Ends, Flow], spots: Spots, index: Mapping[str, int]) -> Element:
        """What lies on top of the edges: the arrowheads, and the rim of each overload."""
        placed = _placed(flows, spots, index)
        rims = (self._rim(edge) for edge in placed if edge.flow.is_overload)
        arrows = (self._arrow(edge) for edge in placed if edge.flow.direction)
        return tag("g", *rims, *arrows, class_="flow-marks")

    def _rim(self, edge: _Placed) -> Element:
        path = "M{:.2f} {:.2f}L{:.2f} {:.2f}".format(*edge.start, *edge.end)
        width = max(self.width(edge.flow), 3.5)
        rim, core = (tag("path", d=path, stroke_width=own) for own in (width + 3, width))
        return tag("g", rim, core, class_="overload", data_ends=edge.indices)

    def _arrow(self, edge: _Placed) -> Element:
        """It shrinks to fit a short edge, and is then `small`, which lets it grow with the zoom."""
        flow, start, end, _ = edge
        full = 16.0 if flow.is_overload else 5.5 + 2 * self.width(flow)
        length = min(full, ARROW_SHARE * dist(start, end))
        turn = degrees(atan2(end[1] - start[1], end[0] - start[0]))
        shade = self.shade(flow)
        look = ["arrow", "overload" if flow.is_overload else shade_class(shade)]
        if length < 0.8 * full:
            look.append("small")
        half, side = length / 2, 0.48 * length
        return tag(
            "g",
            tag("path", d=f"M{half:.2f} 0L{-half:.2f} {side:.2f}V{-side:.2f}z"),
            transform=f"{_moved(start, end, ARROW_AT)} rotate({turn:.0f})",
            fill=None if shade is None else colour(shade / SHADES),
            class_=" ".join(look),
            data_ends=edge.indices,
        )


def overload_labels(flows: Mapping[Ends, Flow], spots: Spots, index: Mapping[str, int]) -> Element:
    """What lies on top of the nodes too: the loading of the worst overloads."""
    overloads = {ends: flow for ends, flow in flows.items() if flow.is_overload}
    worst = _placed(overloads, spots, index)[-MOST_LABELS:]
    return tag("g", *map(_label, worst), class_="flow-marks")


def _placed(flows: Mapping[Ends, Flow], spots: Spots, index: Mapping[str, int]) -> list[_Placed]:
    """The highest last, and so on top."""
    placed = []
    for (u, v), flow in sorted(flows.items(), key=lambda item: item[1].rank):
        start, end = (v, u) if flow.direction < 0 else (u, v)
        placed.append(_Placed(flow, spots[start], spots[end], f"{index[u]} {index[v]}"))
    return placed


def _label(edge: _Placed) -> Element:
    """Above a level edge, clear of its nodes' names; or to the right of a steep one."""
    flow, start, end, indices = edge
    across, down = end[0] - start[0], end[1] - start[1]
    is_level = abs(across) > 2 * abs(down)
    x, y = (0, -16) if is_level else (11, -2 if across * down > 0 else 11)
    text = tag("text", percent(flow.loading or 0), x=x, y=y, class_="middle" if is_level else None)
    return tag("g", text, transform=_moved(start, end, 0.5), class_="loading", data_ends=indices)


def _moved(start: Point, end: Point, share: float) -> str:
    x, y = (a + share * (b - a) for a, b in zip(start, end, strict=True))
    return f"translate({x:.2f} {y:.2f})"


def shade_class(shade: int | None) -> str:
    return "unrated" if shade is None else f"s{shade}"


def percent(loading: float) -> str:
    """A loading in whole per cent; near 100% in tenths, on its own side of the rating."""
    if abs(loading - 1) >= 0.01:
        return f"{100 * loading:,.0f}%"
    tenths = max(round(1000 * loading), 1001) if loading > 1 else floor(1000 * loading)
    return f"{tenths / 10:.1f}%"


def flow_text(labels: Mapping[str, str], ends: Ends, flow: Flow, unit: str) -> str:
    """Such as "214.2 MW from 21 to 15, loaded to 43%"."""
    if flow.amount is None:
        return "not known"
    text = f"{number(flow.size, 6)} {unit}".strip()
    if flow.direction:
        start, end = (display(labels, node) for node in ends[:: flow.direction])
        text += f" from {start} to {end}"
    elif flow.size:
        text += ", which the bound cannot tell from 0"
    if flow.loading is not None:
        text += f", {'overloaded' if flow.is_overload else 'loaded'} to {percent(flow.loading)}"
    return text


def circuit_fact(labels: Mapping[str, str], circuit: CircuitFlow, unit: str) -> tuple[str, str]:
    """What a circuit is called, and what it carries."""
    called = f"Row {circuit.row}"
    if circuit.name:
        called += f" ({shortened(printable(circuit.name), 40)})"
    if not circuit.in_service:
        return called, "out of service"
    return called, flow_text(labels, circuit.buses, circuit.flow, unit)
