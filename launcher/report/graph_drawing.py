"""The report's drawing of the graph, with edges coloured by resistance, flow or loading, and lost
parts marked."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ..cluster.keeping.saved_run import SavedRun
from ..jobs.presentation import EdgeTable
from ..jobs.shown_flows import Ends, FlowMap
from .flow_drawing import FlowDrawing, circuit_fact, flow_text, overload_labels
from .graph_parts import (
    HEIGHT,
    MAX_NAMED_NODES,
    SHADES,
    WIDTH,
    Scale,
    colour,
    colour_bar,
    cross,
    edge_width,
    node_label,
    node_radius,
    place_nodes,
    zoom_buttons,
)
from .markup import bound_text, caption, card, legend, number, tag
from .svg_chart import Point, thinned

MAX_DRAWN_EDGES = 10_000
MAX_DRAWN_NODES = 5_000
ROUGH = 0.05
"""The error bound above which the edges get a warning, as it would show in their colours."""


class _Line(NamedTuple):
    ends: Ends
    about: str
    look: str
    """Its CSS classes."""
    shade: int | None = None
    width: float | None = None


class _LiveEdges(NamedTuple):
    """The live edges as they are drawn, and what explains them."""

    lines: list[_Line]
    """The highest last, and so on top."""
    colour_bar: Element | None
    caption: str
    keys: list[tuple[str, str]]
    marks: Element | None = None
    labels: Element | None = None


def network_card(saved: SavedRun, table: EdgeTable) -> Element:
    result, nodes = saved.result, saved.every_node
    index = {node: k for k, node in enumerate(nodes)}
    pairs = [*((edge["u"], edge["v"]) for edge in result["edges"]), *result["lost_edges"]]
    spots = place_nodes(nodes, pairs, saved.coordinates())
    live = _by_flow(saved, table.flows, spots, index) if table.flows else _by_value(saved, table)
    lost = [_Line((u, v), "lost", "lost-edge") for u, v in result["lost_edges"][:MAX_DRAWN_EDGES]]
    drawing = tag(
        "svg",
        tag("g", *(_line(saved, line, spots, index) for line in (*live.lines, *lost))),
        live.marks,
        _nodes(saved, spots),
        live.labels,
        viewBox=f"0 0 {WIDTH} {HEIGHT}",
        role="img",
        aria_label=f"The graph, with edges coloured by {table.quantity}",
        id="drawing",
        class_="named" if len(nodes) <= MAX_NAMED_NODES else None,
        data_most_named=MAX_NAMED_NODES,
    )
    is_any_unknown = any(own is None for own, *_ in table.rows)
    keys = [
        *live.keys,
        ("lost-node", "lost node") if result["lost_nodes"] else None,
        ("lost-edge", "lost edge") if result["lost_edges"] else None,
        ("unknown", f"{table.quantity} not known") if is_any_unknown else None,
    ]
    most = max(len(result["edges"]), len(result["lost_edges"]))
    return card(
        "network",
        "The graph" if live.colour_bar is None else table.title,
        zoom_buttons(),
        rough_warning(saved),
        drawing,
        tag("div", live.colour_bar, legend(filter(None, keys)), class_="row"),
        caption(
            live.caption,
            f"Only the {MAX_DRAWN_EDGES:,} highest are drawn." if most > MAX_DRAWN_EDGES else "",
            f"Of the nodes, {MAX_DRAWN_NODES:,} are." if len(nodes) > MAX_DRAWN_NODES else "",
            "Click a node to pick out its edges, here and in the tables.",
        ),
    )


def rough_warning(saved: SavedRun) -> Element | None:
    """A warning to stand beside resistances or flows that are too far from converged to go by."""
    result = saved.result
    bound = (result["resistance_phase"] or result)["error_bound"]
    if (bound or 0) > ROUGH and any(edge.get("flows") for edge in result["edges"]):
        text = f"These flows are rough: their error bound is {bound_text(bound)}."
        return tag("p", text, class_="warning")
    if all(edge["resistance"] is None for edge in result["edges"]):
        return None
    if error := result.get("standard_error"):
        text = f"These resistances are estimates, each with a standard error of {error:.1%}."
        return tag("p", text, class_="warning")
    if bound is not None and bound <= ROUGH:
        return None
    size = "is not known" if bound is None else f"may reach {bound_text(bound)}"
    return tag("p", f"These resistances are rough: their relative error {size}.", class_="warning")


def _by_value(saved: SavedRun, table: EdgeTable) -> _LiveEdges:
    edges, quantity = saved.result["edges"], table.quantity
    values = {(e["u"], e["v"]): row[0] for e, row in zip(edges, table.rows, strict=True)}
    known = [value for value in values.values() if value is not None]
    scale = Scale(known, saved.result["tol"]) if known else None
    ordered = sorted(values.items(), key=lambda item: -inf if item[1] is None else item[1])
    lines = []
    for ends, value in ordered[-MAX_DRAWN_EDGES:]:
        if scale is None or value is None:
            lines.append(_Line(ends, f"{quantity} not known", "edge unknown"))
        else:
            share, about = scale.share(value), f"{quantity} {number(value, 6)}"
            width = edge_width(len(edges), share)
            lines.append(_Line(ends, about, "edge", round(share * SHADES), width))
    if scale is None:
        return _LiveEdges(lines, None, "", [])
    remark = "" if scale.flat else f"Darker, thicker edges have the higher {quantity}."
    return _LiveEdges(lines, colour_bar(scale, quantity), remark, [])


def _by_flow(
    saved: SavedRun, flows: FlowMap, spots: Mapping[str, Point], index: Mapping[str, int]
) -> _LiveEdges:
    labels, unit = saved.result["labels"], flows.terms.unit
    drawing = FlowDrawing(flows.edges.values(), unit, len(flows.edges))
    drawn = dict(sorted(flows.edges.items(), key=lambda item: item[1].rank)[-MAX_DRAWN_EDGES:])
    lines = []
    for ends, flow in drawn.items():
        about = f"flow {flow_text(labels, ends, flow, unit)}"
        for circuit in flow.circuits:
            about += "\n" + ": ".join(circuit_fact(labels, circuit, unit))
        if flow.amount is None:
            lines.append(_Line(ends, about, "edge unknown"))
        else:
            shade = drawing.shade(flow)
            look = "edge unrated" if shade is None else "edge"
            lines.append(_Line(ends, about, look, shade, drawing.width(flow)))
    marks = drawing.marks(drawn, spots, index), overload_labels(drawn, spots, index)
    return _LiveEdges(lines, drawing.colour_bar(), drawing.caption(), drawing.keys(), *marks)


def _line(
    saved: SavedRun, line: _Line, spots: Mapping[str, Point], index: Mapping[str, int]
) -> Element:
    u, v = line.ends
    (x1, y1), (x2, y2) = spots[u], spots[v]
    return tag(
        "line",
        tag("title", f"{saved.name(u)} – {saved.name(v)}: {line.about}"),
        x1=x1,
        y1=y1,
        x2=x2,
        y2=y2,
        data_ends=f"{index[u]} {index[v]}",
        class_=line.look,
        stroke=None if line.shade is None else colour(line.shade / SHADES),
        stroke_width=line.width,
    )


def _nodes(saved: SavedRun, spots: dict[str, Point]) -> Element:
    lost, labels = set(saved.result["lost_nodes"]), saved.result["labels"]
    radius = node_radius(len(spots))
    marks = []
    every = sorted(enumerate(spots), key=lambda item: item[1] not in lost)
    drawn = [*every[: len(lost)], *thinned(every[len(lost) :], max(MAX_DRAWN_NODES - len(lost), 2))]
    for k, node in sorted(drawn[:MAX_DRAWN_NODES]):
        x, y = spots[node]
        shape = cross(radius) if node in lost else tag("circle", r=radius)
        name = node_label(labels.get(node, node), x, radius)
        marks.append(
            tag(
                "g",
                tag("title", saved.name(node) + (": lost" if node in lost else "")),
                tag("g", shape, name),
                transform=f"translate({x:.2f} {y:.2f})",
                class_="node lost-node" if node in lost else "node",
                data_node=k,
            )
        )
    return tag("g", *marks)
