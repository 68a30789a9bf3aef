"""The pieces of a drawing of the graph that the report and the live page share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from math import exp, log, sqrt
from xml.etree.ElementTree import Element

import numpy as np

from ..text.formatting import printable, shortened
from .graph_layout import layout, own_layout
from .markup import caption, number, tag
from .svg_chart import Point

WIDTH, HEIGHT, MARGIN = 560, 400, 24
MAX_NAMED_NODES = 60
"""With more nodes than this, their names appear only as the reader zooms in."""
SHADES = 48


# Samples of viridis, reversed and without its palest end, which vanishes on white. Lightness
# falls all the way, so the order survives any colour blindness, and a grey printer.
_STOPS = np.array([(160, 218, 57), (74, 193, 109), (31, 161, 135), (39, 127, 142),
                   (54, 92, 141), (70, 50, 126), (68, 1, 84)])  # fmt: skip
# On a dark page it runs the other way, and lacks the darkest end.
_ON_DARK = np.array([(62, 104, 160), *_STOPS[3::-1], (253, 231, 37)])


@cache
def colour(share: float, on_dark: bool = False) -> str:
    """The colour for a share from 0 to 1. The higher the share, the more it stands out: on a light
    page it is light at 0 and dark at 1."""
    stops = _ON_DARK if on_dark else _STOPS
    places = np.linspace(0, 1, len(stops))
    return "#" + "".join(f"{round(np.interp(share, places, part)):02x}" for part in stops.T)


class Scale:
    """The colour scale of a drawing: it maps a value to its share of the colour bar."""

    def __init__(self, values: Sequence[float], tol: float) -> None:
        self.low, self.high = min(values), max(values)
        self.logarithmic = self.low > 0 and self.high > 8 * self.low
        # The edges of a ring differ only by the solver's error, which must not look like a pattern.
        self.flat = self.high - self.low <= abs(self.high) * min(max(2 * tol, 1e-4), 0.05)

    def share(self, value: float) -> float:
        if self.flat:
            return 0.5
        warp = log if self.logarithmic else float
        return (warp(value) - warp(self.low)) / (warp(self.high) - warp(self.low))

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


def colour_bar(scale: Scale, quantity: str, suffix: str = "", note: str = "") -> Element:
    """`suffix` follows each number, and `note` stands beside the bar."""
    if scale.flat:
        return caption(f"Every edge has a {quantity} of about {number(scale.at(0.5))}.")
    digits = 3 if scale.high - scale.low > 0.05 * abs(scale.high) else 6
    cells = (
        tag("rect", x=5 * k, width=5.5, height=9, fill=colour(k / (SHADES - 1)), class_=f"s{k}")
        for k in range(SHADES)
    )
    marks = (
        tag(
            "text",
            number(scale.at(share), digits) + suffix,
            x=5 * SHADES * share,
            y=23,
            class_=side,
        )
        for share, side in ((0.0, "start"), (0.5, "middle"), (1.0, "end"))
    )
    note = "log scale" if scale.logarithmic else note
    kind = tag("text", note, x=5 * SHADES + 8, y=9) if note else None
    return tag("svg", *cells, *marks, kind, viewBox="0 0 305 27", id="colour-bar")
