"""Shared code for the formats that declare their nodes, and then refer to them in edges.

These are GraphML, GEXF, GML, Pajek, node-link JSON and MATPOWER.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ...inputs.errors import InputError, quoted
from ...inputs.limits import check_size
from ...inputs.tables.numerals import is_blank, parse_literal
from ..rules.raw import CONFLICT, RawEdge, RawGraph


def set_attribute(attributes: dict[str, object], name: str, value: object) -> None:
    """Set an attribute, or mark it as CONFLICT if it already has another value.

    A conflict is refused only later, and only if that attribute is the weight.
    """
    earlier = attributes.setdefault(name, value)
    if earlier is not value and parse_literal(earlier) != parse_literal(value):
        attributes[name] = CONFLICT


@dataclass
class DeclaredGraph(RawGraph):
    """A file that states its direction, and writes its numbers with a decimal point."""

    directed: bool = False
    states_direction: bool = True
    has_literals: bool = True

    def add_node(self, node: object, line: int) -> str:
        if not isinstance(node, str) or not node:
            raise InputError(f"line {line}: a node must have one id")
        self.nodes.append(node)
        check_size(len(self.nodes))
        return node

    def add_edge(self, fields: dict[str, object], line: int) -> None:
        """Add an edge from the "source" to the "target" of `fields`. The rest are attributes."""
        u, v = fields.pop("source", None), fields.pop("target", None)
        if not (isinstance(u, str) and isinstance(v, str)):
            raise InputError(f"line {line}: an edge must have one source and one target")
        self.edges.append(RawEdge(u, v, fields, line))
        check_size(edges=len(self.edges))

    def set_label(self, node: str, attributes: Mapping[str, object]) -> None:
        named = {name.lower(): value for name, value in attributes.items()}
        for label in named.get("label"), named.get("name"):
            if isinstance(label, str | int | float) and not is_blank(label):
                if (text := str(label).strip()) != node:
                    self.labels[node] = text
                return


def check_ends(raw: RawGraph) -> None:
    """Refuse an edge to a node that is not declared, unless the file declares no nodes at all."""
    known = set(raw.nodes)
    for edge in raw.edges if known else ():
        for end in edge.u, edge.v:
            if end not in known:
                raise InputError(
                    f"{edge.place}: no node has the id {quoted(end)}; add it or correct the edge"
                )


def second_graph_error(line: int) -> InputError:
    return InputError(f"line {line} starts a second graph; save each in a file of its own")
