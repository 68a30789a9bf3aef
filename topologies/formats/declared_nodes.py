"""Shared code for the formats that declare their nodes, and then refer to them in edges.

These are GraphML, GEXF, GML, Pajek, node-link JSON and MATPOWER.
"""

from __future__ import annotations

from collections.abc import Mapping

from ...inputs.errors import InputError
from ...inputs.limits import check_size
from ...inputs.tables.numerals import is_blank, parse_literal
from ...inputs.tables.text_files import quoted
from ..rules.raw import CONFLICT, RawEdge, RawGraph


def new_raw_graph() -> RawGraph:
    return RawGraph(directed=False, states_direction=True, has_literals=True)


def set_attribute(attributes: dict[str, object], name: str, value: object) -> None:
    """Set an attribute, or mark it as CONFLICT if it already has another value.

    A conflict is refused only later, and only if that attribute is the weight.
    """
    earlier = attributes.setdefault(name, value)
    if earlier is not value and parse_literal(earlier) != parse_literal(value):
        attributes[name] = CONFLICT


def add_node(raw: RawGraph, node: object, line: int) -> str:
    if not isinstance(node, str) or not node:
        raise InputError(f"line {line}: a node must have one id")
    raw.nodes.append(node)
    check_size(len(raw.nodes))
    return node


def add_edge(raw: RawGraph, fields: dict[str, object], line: int) -> None:
    """Add the edge from the "source" to the "target" in `fields`. The rest are its attributes."""
    u, v = fields.pop("source", None), fields.pop("target", None)
    if not (isinstance(u, str) and isinstance(v, str)):
        raise InputError(f"line {line}: an edge must have one source and one target")
    raw.edges.append(RawEdge(u, v, fields, line))
    check_size(edges=len(raw.edges))


def set_label(raw: RawGraph, node: str, attributes: Mapping[str, object]) -> None:
    named = {name.lower(): value for name, value in attributes.items()}
    for label in named.get("label"), named.get("name"):
        if isinstance(label, str | int | float) and not is_blank(label):
            if (text := str(label).strip()) != node:
                raw.labels[node] = text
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
