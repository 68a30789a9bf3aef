"""GEXF, Gephi's format, in any version."""

from __future__ import annotations

from ..rules.coordinates import set_coordinates
from ..rules.raw import Document, RawGraph
from .declared_nodes import DeclaredGraph, check_ends, second_graph_error, set_attribute
from .xml_walk import Element, walk

_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")
_STRUCTURE = ("id", "type", *_TIMES)


def read(document: Document) -> RawGraph:
    reader = _Reader()
    walk(document, "gexf", reader.enter, reader.leave)
    raw = reader.raw
    check_ends(raw)
    # Where no edge has a weight, the default must not hide an attribute such as "resistance".
    if any("weight" in edge.attributes for edge in raw.edges):
        raw.defaults.setdefault("weight", 1)
    if reader.dynamic:
        raw.notices.append("The graph changes over time; the edges of all times were read as one.")
    return raw


class _Reader:
    """The XML visitor that gathers a GEXF document into `raw`."""

    def __init__(self) -> None:
        self.raw = DeclaredGraph()
        self.titles: dict[str, str] = {}  # of the edges' attributes, by id
        self.node_titles: dict[str, str] = {}
        self.edge_type: str | None = None
        self.dynamic = False

    def enter(self, element: Element, parent: Element) -> None:
        if element.tag == "graph":
            if self.edge_type is not None:
                raise second_graph_error(element.line)
            self.edge_type = element.attributes.get("defaultedgetype", "undirected")
        elif element.tag == "node":
            node = self.raw.add_node(element.attributes.get("id"), element.line)
            self.raw.set_label(node, element.attributes)
        elif element.tag in ("spell", "slice"):
            self.dynamic = True

    def leave(self, element: Element, parent: Element) -> None:
        tag, attributes = element.tag, element.attributes
        if tag == "default":
            parent.data["default"] = element.text
        elif tag == "attribute" and parent.attributes.get("class", "").lower() == "edge":
            key = attributes.get("id", "")
            title = attributes.get("title") or key
            title = self.titles[key] = "weight" if title.lower() == "weight" else title
            if "default" in element.data:
                set_attribute(self.raw.defaults, title, element.data["default"])
        elif tag == "attribute":
            self.node_titles[attributes.get("id", "")] = attributes.get("title", "")
        elif tag == "attvalue" and parent.parent and parent.parent.tag == "node":
            key = attributes.get("for", attributes.get("id", ""))
            parent.parent.data[self.node_titles.get(key) or key] = attributes.get("value")
        elif tag == "position" and parent.tag == "node":
            parent.data["pos"] = attributes.get("x"), attributes.get("y")
        elif tag == "node":
            set_coordinates(self.raw, attributes["id"], element.data)
        elif tag == "attvalue" and parent.parent and parent.parent.tag == "edge":
            key = attributes.get("for", attributes.get("id", ""))
            set_attribute(parent.parent.data, self.titles.get(key, key), attributes.get("value"))
        elif tag == "edge":
            kind = attributes.get("type", self.edge_type or "")
            self.raw.directed |= kind.lower() == "directed"
            self.dynamic |= not attributes.keys().isdisjoint(_TIMES)
            for name, value in attributes.items():
                if name not in _STRUCTURE:
                    set_attribute(element.data, name, value)
            ends = {name: attributes.get(name) for name in ("source", "target")}
            self.raw.add_edge({**element.data, **ends}, element.line)
