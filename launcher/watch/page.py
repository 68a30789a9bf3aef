"""The live page before its first frame: the nodes in their places, the controls, empty cards."""

from __future__ import annotations

from collections.abc import Mapping
from secrets import token_hex
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...topologies import Graph
from .. import report
from ..cluster.operating.operator import Operator
from ..jobs.registry import JOBS
from ..jobs.shown_flows import FlowTerms
from ..report.graph_parts import (
    HEIGHT,
    MAX_NAMED_NODES,
    SHADES,
    WIDTH,
    colour,
    cross,
    edge_width,
    node_label,
    node_radius,
    place_nodes,
    zoom_buttons,
)
from ..report.markup import Child, caption, card, document, legend, packaged, policy_for, tag
from ..report.svg_chart import Point
from ..text.formatting import display, printable, shortened

_NODE_KEYS = (
    ("dot-key done", "finished"),
    ("dot-key", "at work"),
    ("paused", "paused"),
    ("lost-node", "dead"),
    ("dot-key unreachable", "unreachable"),
    ("dot-key failed", "failed"),
)


class Page(NamedTuple):
    """The live page's HTML, with what the server must know to serve it."""

    html: bytes
    policy: str
    """The Content-Security-Policy. The browser then refuses any other script, any frame, and any
    request but to this server."""
    stamp: str
    """A random id that the page sends with each request. It tells a page that was left open from an
    earlier server, and so has another graph."""
    spots: Mapping[str, Point]
    """The nodes' places. They are laid out once, so that nothing moves as nodes come and go."""


def page(operator: Operator) -> Page:
    graph, job = operator.plan.graph, JOBS[operator.plan.settings.job]
    shown = job.presentation_for(bool(operator.plan.sketch))
    spots = place_nodes(graph.nodes, [edge[:2] for edge in graph.edges], graph._coordinates)
    flows = shown.flow_terms(operator.plan)
    style = packaged(report.__name__, "page.css") + packaged(__package__, "watch.css")
    style += _shades(graph)
    script = packaged(report.__name__, "viewport.js")
    script += packaged(__package__, "graph.js", "watch.js")
    policy = policy_for(style, script)
    policy += "; connect-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    title = printable(operator.folder.path.resolve().name)
    header = tag(
        "header",
        tag(
            "h1",
            tag("bdi", printable(shown.heading(operator.plan))),
            ": ",
            tag("bdi", title),
        ),
        tag("div", tag("p", "Asking the nodes…", id="verdict"), data_part="verdict", role="status"),
        tag("p", data_part="last-fault", id="last-fault"),
        tag("p", id="trouble", class_="warning", role="alert", hidden=""),
        tag("noscript", tag("p", "This page needs JavaScript.", class_="warning")),
    )
    left = tag(
        "div",
        _network(graph, spots, flows),
        card("components", "Components", _slot("components")),
        card("faults", "Faults and recovery", _slot("faults", scrolls="Faults")),
        class_="column",
    )
    rate = tag("h2", "Messages a second: ", tag("span", data_part="rate-now"))
    right = tag(
        "div",
        _selection(graph, is_tall=flows is not None),
        card("error", f"{shown.measure.name.capitalize()} over time", _slot("error")),
        tag("section", rate, _slot("rate"), id="rate", class_="card"),
        card("events", "Events", _slot("events", scrolls="Events")),
        class_="column",
    )
    main = tag("main", header, tag("div", left, right, id="columns"))
    stamp = token_hex(8)
    body = tag("body", main, tag("script", script), class_="live", data_stamp=stamp)
    return Page(document(f"{title} · ohmesh watch", style, body), policy, stamp, spots)


def _shades(graph: Graph) -> str:
    """The report's colours and widths as classes, so that a dark page can have its own."""
    shares = list(enumerate(k / SHADES for k in range(SHADES + 1)))
    light = "".join(f".s{k}{{--shade:{colour(s)}}}" for k, s in shares)
    for kind in "sw":  # a shade has a width too, unless the edge has one of its own
        light += "".join(
            f".{kind}{k}{{--width:{edge_width(len(graph.edges), s):.2f}px}}" for k, s in shares
        )
    dark = "".join(f".s{k}{{--shade:{colour(s, on_dark=True)}}}" for k, s in shares)
    return f"{light}@media (prefers-color-scheme: dark){{{dark}}}"


def _slot(part: str, scrolls: str | None = None) -> Element:
    """An empty element that the script fills with the frame's part of this name."""
    if scrolls is None:
        return tag("div", data_part=part)
    return tag("div", data_part=part, class_="log", tabindex=0, role="group", aria_label=scrolls)


def _network(graph: Graph, spots: Mapping[str, Point], flows: FlowTerms | None) -> Element:
    """The card with the graph."""
    radius = 1.2 * node_radius(len(spots))
    bar = max(radius, 3.5)
    bars = f"M{-bar / 2:.1f} {-bar:.1f}v{2 * bar:.1f}m{bar:.1f} 0v{-2 * bar:.1f}"
    nodes = (
        tag(
            "g",
            tag("title", display(graph.labels, node)),
            tag(
                "g",
                tag("circle", r=radius + min(radius, 4.0), class_="halo"),
                tag("circle", r=radius, class_="body"),
                cross(radius, class_="cross"),
                tag("path", d=bars, class_="bars"),
                node_label(graph.labels.get(node, node), x, radius),
                node_label("", x, radius, below=True),
            ),
            transform=f"translate({x:.2f} {y:.2f})",
            class_="node busy",
            data_node=k,
        )
        for k, (node, (x, y)) in enumerate(spots.items())
    )
    drawing = tag(
        "svg",
        tag("g", id="lines"),
        tag("g", data_part="marks"),
        tag("line", id="chosen-edge", hidden=""),
        tag("g", *nodes),
        tag("g", data_part="overloads"),
        viewBox=f"0 0 {WIDTH} {HEIGHT}",
        id="drawing",
        tabindex=0,
        role="application",
        aria_label="The graph. The arrow keys select a node, and E its edges in turn",
        data_most_named=MAX_NAMED_NODES,
    )
    edge_keys = (
        ("stale", "stale flow" if flows else "stale resistance"),
        ("unknown", "not known" if flows else "none yet"),
        ("lost-edge", "cut or lost"),
    )
    return card(
        "network",
        flows.title if flows else "The graph",
        zoom_buttons(),
        drawing,
        tag("div", _slot("scale"), legend((*_NODE_KEYS, *edge_keys)), class_="row"),
        _slot("edge-caption"),
        _slot("shading"),
    )


def _selection(graph: Graph, is_tall: bool) -> Element:
    """The card with the selected node's or edge's numbers, and the buttons for faults."""

    def button(action: str, text: str = "") -> Element:
        return tag("button", text or action.capitalize(), type="button", data_action=action)

    def form(action: str, label: str, value: str, text: str) -> Element:
        box = tag("input", name="amount", value=value, inputmode="decimal", autocomplete="off")
        submit = tag("button", text)
        return tag("form", tag("label", label, box), submit, data_action=action, class_="controls")

    def controls(*children: Child) -> Element:
        return tag("div", *children, class_="controls")

    names = (shortened(display(graph.labels, node), 60) for node in graph.nodes)
    options = (tag("option", name, value=k) for k, name in enumerate(names))
    unit = "Weight, as a resistance" if graph._weight_source.is_resistance else "Weight"
    return tag(
        "section",
        tag(
            "div",
            tag("h2", "Nothing selected", id="selected", aria_live="polite"),
            tag("select", tag("option", "Node…", value=""), *options, aria_label="Select a node"),
            class_="row",
        ),
        tag(
            "div",
            caption("Click a node or an edge to see its numbers, or to inject a fault."),
            caption(
                "By keyboard: Tab to the graph. The arrows select a node, E its edges in turn, and",
                "Enter goes to the buttons. + and − zoom, and Escape lets go.",
            ),
            data_for="nothing",
        ),
        tag(
            "div",
            controls(*map(button, ("kill", "restart", "pause", "resume"))),
            form("slow", "Delay in seconds", "0.05", "Slow"),
            data_for="node",
            hidden="",
        ),
        tag(
            "div",
            controls(*map(button, ("cut", "heal", "unlink", "link"))),
            form("link", unit, "", "Reweigh"),
            tag("div", id="removable", class_="controls"),
            data_for="edge",
            hidden="",
        ),
        tag("p", id="outcome", role="status"),
        tag("dl", id="facts"),
        tag("div", id="related", class_="controls"),
        id="selection",
        class_="card tall" if is_tall else "card",
    )
