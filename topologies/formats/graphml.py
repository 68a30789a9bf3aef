"""GraphML, as NetworkX, igraph, Gephi and yEd write it."""

from __future__ import annotations

from ...inputs.errors import InputError
from ..rules.coordinates import set_coordinates
from ..rules.raw import Document, RawGraph
from .declared_nodes import DeclaredGraph, check_ends, second_graph_error, set_attribute
from .xml_walk import Element, walk

_STRUCTURE = ("id", "directed", "sourceport", "targetport")
_FREE_FORM = ("data", "default")  # inside these, a program may keep any XML


def read(document: Document) -> RawGraph:
    reader = _Reader()
    walk(document, "graphml", reader.enter, reader.leave)
    check_ends(reader.raw)
    if reader.nested:
        reader.raw.notices.append("Nested graphs were flattened; each group is a node as well.")
    return reader.raw


class _Reader:
    """The XML visitor that gathers a GraphML document into `raw`."""

    def __init__(self) -> None:
        self.raw = DeclaredGraph()
        self.names: dict[str, str] = {}  # of the keys, by id
        self.node_names: dict[str, str] = {}
        self.undeclared: set[str] = set()
        self.has_graph = self.nested = False

    def enter(self, element: Element, parent: Element) -> None:
        tag, line = element.tag, element.line
        if tag == "graph" and parent.tag == "graphml":
            if self.has_graph:
                raise second_graph_error(line)
            self.has_graph = True
        elif tag == "graph" and parent.tag in ("node", "edge"):
            self.nested = True
        elif tag in ("node", "edge") and not element.above(*_FREE_FORM):
            if parent.tag != "graph":
                raise InputError(f"line {line}: <{tag}> must be directly inside <graph>")
            if tag == "node":
                self.raw.add_node(element.attributes.get("id"), line)
        elif tag == "hyperedge":
            raise InputError(f"line {line}: a hyperedge has no resistance; replace it with edges")
        elif tag in ("locator", "include") and not element.above(*_FREE_FORM):
            raise InputError(f"line {line} refers to another file, which is never fetched")

    def leave(self, element: Element, parent: Element) -> None:
        tag, attributes = element.tag, element.attributes
        if tag == "default":
            parent.data["default"] = element.text
        elif tag == "key" and parent.tag in ("graphml", "graph"):
            self._key(element)
        elif tag == "data" and parent.tag in ("node", "edge"):
            key = attributes.get("key", "")
            if key not in self.names:
                self.undeclared.add(key)
            name = self.node_names.get(key) if parent.tag == "node" else None
            set_attribute(parent.data, name or self.names.get(key, key), element.text)
        elif tag == "nodelabel" and element.text:  # yEd's, some levels below its node
            if owner := element.above("node"):
                owner.data.setdefault("label", element.text)
        elif tag == "geometry":  # yEd's too
            if (owner := element.above("node")) and not owner.above(*_FREE_FORM):
                set_coordinates(self.raw, owner.attributes["id"], attributes, y_down=True)
        elif tag == "node" and not element.above(*_FREE_FORM):
            self.raw.set_label(attributes["id"], attributes | element.data)
            set_coordinates(self.raw, attributes["id"], attributes | element.data)
        elif tag == "edge" and not element.above(*_FREE_FORM):
            usual = parent.attributes.get("edgedefault", "").lower() == "directed"
            self.raw.directed |= attributes.get("directed", str(usual)).lower() in ("true", "1")
            own = {name: value for name, value in attributes.items() if name not in _STRUCTURE}
            ends = {name: attributes.get(name) for name in ("source", "target")}
            self.raw.add_edge({**own, **element.data, **ends}, element.line)

    def _key(self, element: Element) -> None:
        attributes = element.attributes
        key = attributes.get("id", "")
        if key in self.undeclared:
            raise InputError(f"line {element.line}: a <key> must come before the <graph>; move it")
        name = attributes.get("attr.name") or key
        of_edges = attributes.get("for", "all").lower() in ("edge", "all")
        if of_edges or key not in self.names:  # some writers number nodes' and edges' keys apart
            self.names[key] = name
        if attributes.get("for", "").lower() == "node":
            self.node_names[key] = name
        if of_edges and "default" in element.data:
            set_attribute(self.raw.defaults, name, element.data["default"])
