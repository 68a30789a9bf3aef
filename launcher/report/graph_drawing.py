"""The report's drawing of the graph, with edges coloured by resistance or flow, and lost parts
marked. The live page uses its pieces too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from math import exp, inf, log, sqrt
from typing import Any
from xml.etree.ElementTree import Element

from ..cluster.saved_run import SavedRun
from ..jobs.presentation import EdgeTable
from ..text.formatting import printable
from .colours import colour
from .graph_layout import layout, own_layout
from .markup import bound_text, caption, card, legend, number, shortened, tag
from .svg_chart import Point, thinned

WIDTH, HEIGHT, MARGIN = 560, 400, 24
MAX_DRAWN_EDGES = 10_000
MAX_DRAWN_NODES = 5_000
MAX_NAMED_NODES = 60
"""With more nodes than this, their names appear only as the reader zooms in."""
SHADES = 48
ROUGH = 0.05
"""The relative error above which resistances get a warning, as it would show in the colours."""


class Scale:
    """The colour scale of a drawing: it maps a resistance to its share of the colour bar."""

    def __init__(self, resistances: Sequence[float], tol: float) -> None:
        self.low, self.high = min(resistances), max(resistances)
        self.logarithmic = self.low > 0 and self.high > 8 * self.low
        # The edges of a ring differ only by the solver's error, which must not look like a pattern.
        self.flat = self.high - self.low <= abs(self.high) * min(max(2 * tol, 1e-4), 0.05)

    def share(self, resistance: float) -> float:
        if self.flat:
            return 0.5
        warp = log if self.logarithmic else float
        return (warp(resistance) - warp(self.low)) / (warp(self.high) - warp(self.low))

    def at(self, share: float) -> float:
        if self.logarithmic:
            return exp(log(self.low) + share * (log(self.high) - log(self.low)))
        return self.low + share * (self.high - self.low)


def place_nodes(
    nodes: Sequence[str], pairs: Iterable[Sequence[str]], coordinates: Mapping[str, Point]
) -> dict[str, Point]:
    index = {node: k for k, node in enumerate(nodes)}
    ends = [(index[u], index[v]) for u, v in pairs]
    given = {index[node]: point for node, point in coordinates.items() if node in index}
    box = WIDTH - 2 * MARGIN, HEIGHT - 2 * MARGIN
    places = own_layout(len(nodes), ends, given, *box)
    places = layout(len(nodes), ends, *box) if places is None else places
    return {node: (x, y) for node, (x, y) in zip(nodes, (places + MARGIN).tolist(), strict=True)}


def node_radius(nodes: int) -> float:
    return min(max(36 / sqrt(nodes + 1), 1.6), 5.0)


def edge_width(edges: int, share: float) -> float:
    return min(max(14 / sqrt(edges + 1), 0.6), 1.5) * (1 + 2 * share)


def cross(radius: float, **attributes: object) -> Element:
    arm = max(radius, 3.5)
    path = f"M{-arm:.1f} {-arm:.1f}L{arm:.1f} {arm:.1f}m0 {-2 * arm:.1f}L{-arm:.1f} {arm:.1f}"
    return tag("path", d=path, **attributes)


def node_label(text: str, x: float, radius: float, below: bool = False) -> Element:
    """The text beside a node at `x`, on the side that has room."""
    side = 1 if x < 0.8 * WIDTH else -1
    return tag(
        "text",
        shortened(printable(text), 16),
        x=side * (radius + 2),
        y=radius + 7 if below else -radius,
        class_="end" if side < 0 else None,
    )


def zoom_buttons() -> Element:
    buttons = (
        tag("button", sign, type="button", data_zoom=factor, aria_label=meaning)
        for sign, factor, meaning in (("+", 2, "Zoom in"), ("−", 0.5, "Zoom out"), ("Fit", 0, None))
    )
    return tag("div", *buttons, class_="zoom scripted")


def network_card(saved: SavedRun) -> Element:
    result, nodes = saved.result, saved.every_node
    index = {node: k for k, node in enumerate(nodes)}
    pairs = [*((edge["u"], edge["v"]) for edge in result["edges"]), *result["lost_edges"]]
    spots = place_nodes(nodes, pairs, saved.coordinates())
    table = saved.presentation.edge_table(result)
    known = [abs(own) for own, *_ in table.rows if own is not None]
    scale = Scale(known, result["tol"]) if known else None
    drawing = tag(
        "svg",
        _edges(saved, table, spots, index, scale),
        _nodes(saved, spots),
        viewBox=f"0 0 {WIDTH} {HEIGHT}",
        role="img",
        aria_label=f"The graph, with edges coloured by {table.quantity}",
        id="drawing",
        class_="named" if len(nodes) <= MAX_NAMED_NODES else None,
        data_most_named=MAX_NAMED_NODES,
    )
    keys = [
        ("lost-node", "lost node") if result["lost_nodes"] else None,
        ("lost-edge", "lost edge") if result["lost_edges"] else None,
        ("unknown", f"{table.quantity} not known") if len(known) < len(result["edges"]) else None,
    ]
    most = max(len(result["edges"]), len(result["lost_edges"]))
    return card(
        "network",
        table.title if scale else "The graph",
        zoom_buttons(),
        rough_warning(saved),
        drawing,
        tag(
            "div",
            colour_bar(scale, table.quantity) if scale else None,
            legend(filter(None, keys)),
            class_="row",
        ),
        caption(
            f"Darker, thicker edges have the higher {table.quantity}."
            if scale and not scale.flat
            else "",
            f"Only the {MAX_DRAWN_EDGES:,} highest are drawn." if most > MAX_DRAWN_EDGES else "",
            f"Of the nodes, {MAX_DRAWN_NODES:,} are." if len(nodes) > MAX_DRAWN_NODES else "",
            "Click a node to pick out its edges, here and in the table.",
        ),
    )


def rough_warning(saved: SavedRun) -> Element | None:
    """A warning to stand beside resistances that are too far from converged to go by."""
    result = saved.result
    bound = (result["resistance_phase"] or result)["error_bound"]
    if all(edge["resistance"] is None for edge in result["edges"]):
        return None
    if error := result.get("standard_error"):
        text = f"These resistances are estimates, each with a standard error of {error:.1%}."
        return tag("p", text, class_="warning")
    if bound is not None and bound <= ROUGH:
        return None
    size = "is not known" if bound is None else f"may reach {bound_text(bound)}"
    return tag("p", f"These resistances are rough: their relative error {size}.", class_="warning")


def _edges(
    saved: SavedRun,
    table: EdgeTable,
    spots: dict[str, Point],
    index: dict[str, int],
    scale: Scale | None,
) -> Element:
    def line(u: str, v: str, about: str, **look: Any) -> Element:
        (x1, y1), (x2, y2) = spots[u], spots[v]
        tip = tag("title", f"{saved.name(u)} – {saved.name(v)}: {about}")
        ends = f"{index[u]} {index[v]}"
        return tag("line", tip, x1=x1, y1=y1, x2=x2, y2=y2, data_ends=ends, **look)

    edges = saved.result["edges"]
    valued = [(edge["u"], edge["v"], row[0]) for edge, row in zip(edges, table.rows, strict=True)]
    ordered = sorted(valued, key=lambda edge: -inf if edge[2] is None else abs(edge[2]))
    shades = [colour(k / SHADES) for k in range(SHADES + 1)]
    lines = []
    for u, v, value in ordered[-MAX_DRAWN_EDGES:]:  # the highest last, and so on top
        if scale is None or value is None:
            lines.append(line(u, v, f"{table.quantity} not known", class_="edge unknown"))
        else:
            share = scale.share(abs(value))
            width = edge_width(len(edges), share)
            look = {"stroke": shades[round(share * SHADES)], "stroke_width": width}
            lines.append(line(u, v, f"{table.quantity} {number(value, 6)}", class_="edge", **look))
    lost = saved.result["lost_edges"][:MAX_DRAWN_EDGES]
    return tag("g", *lines, *(line(u, v, "lost", class_="lost-edge") for u, v in lost))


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


def colour_bar(scale: Scale, quantity: str = "resistance") -> Element:
    if scale.flat:
        return caption(f"Every edge has a {quantity} of about {number(scale.at(0.5))}.")
    digits = 3 if scale.high - scale.low > 0.05 * abs(scale.high) else 6
    cells = (
        tag("rect", x=5 * k, width=5.5, height=9, fill=colour(k / (SHADES - 1)), class_=f"s{k}")
        for k in range(SHADES)
    )
    marks = (
        tag("text", number(scale.at(share), digits), x=5 * SHADES * share, y=23, class_=side)
        for share, side in ((0.0, "start"), (0.5, "middle"), (1.0, "end"))
    )
    kind = tag("text", "log scale", x=5 * SHADES + 8, y=9) if scale.logarithmic else None
    return tag("svg", *cells, *marks, kind, viewBox="0 0 305 27", id="colour-bar")
