"""Refuse rows that were read as edges, where their ids show that they may be something else.

`--format edgelist` says that they are edges, and turns these checks off.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

from ...inputs.errors import InputError, quoted
from ...inputs.tables.header_detection import counts_up
from ...inputs.tables.numerals import is_missing, is_number, whole_number
from ..graph import Edge, Graph
from ..rules.raw import RawEdge, RawGraph

_MISSING = re.compile(r"NA|#?N/A|<NA>|NaN|nan|null|NULL|None|#[A-Z/0]+[!?]")
_FLOAT = re.compile(r"\d+\.0+|\d+(?:\.\d+)?[eE]\+\d\d")  # as pandas writes 7, and R 100000
_FRACTION = re.compile(r"-?\d*[.,]0*[1-9]\d*(?:[eE][+-]?\d+)?")
_SUMMARY = ("total", "sum", "count", "nodes", "vertices", "edges", "links", "rows")


def check_ids(raw: RawGraph) -> None:
    """Refuse an id that may stand for a missing one, or be another's second spelling."""
    ids = dict.fromkeys(end for edge in raw.edges for end in (edge.u, edge.v))
    for node in ids:
        if _MISSING.fullmatch(node) and not (node == "NA" and _are_codes(ids)):
            edge = next(edge for edge in raw.edges if node in (edge.u, edge.v))
            raise InputError(
                f"{edge.place}: {quoted(node)} could be a node or mark a missing one; remove such "
                "rows, or give --format edgelist if it is a node"
            )
        if (other := _respelled(node)) != node and other in ids:
            raise InputError(
                f"the ids {other!a} and {node!a} could be one node or two; spell them alike and "
                "save the file in one encoding, or give --format edgelist if they are two"
            )


def _are_codes(ids: Iterable[str]) -> bool:
    """Whether other ids are two capitals too, as the codes of countries are."""
    return any(node != "NA" and re.fullmatch("[A-Z]{2}", node) for node in ids)


def _respelled(node: str) -> str:
    """An id as it was before a program made it a float, split its accents or garbled them."""
    if node.isascii():
        return f"{Decimal(node).normalize():f}" if _FLOAT.fullmatch(node) else node
    try:
        return node.encode("cp1252").decode()
    except UnicodeError:
        return unicodedata.normalize("NFC", node)


def check_list(raw: RawGraph) -> None:
    """Refuse a list without a header whose lines may not be edges."""
    edges = raw.edges
    for edge in edges[:1] + edges[-1:]:
        for word, number in (edge.u, edge.v), (edge.v, edge.u):
            is_summary = word.lower().rstrip(":") in _SUMMARY and is_number(number)
            if is_summary and sum(word in (other.u, other.v) for other in edges) == 1:
                raise _refusal(f"{edge.place} could be a count or a total; remove it")
    starts = [edge.u for edge in edges]
    if len(edges) < 3 or len(set(starts)) < len(starts):
        return
    ends = [(edge.u, edge.v) for edge in edges]
    thirds = [str(next(iter(edge.attributes.values()), "")) for edge in edges]
    is_counted = counts_up(starts) and all(thirds)
    if is_counted and _is_index(ends, thirds):
        raise _refusal(
            "the first column counts the rows, as an index does; give --format indexed to skip it"
        )
    has_fractions = all(is_number(u) and is_number(v) for u, v in ends) and any(
        _FRACTION.fullmatch(end) for pair in ends for end in pair
    )
    if len(edges) > 3 and (has_fractions or is_counted) and _parts(ends) >= 0.8 * len(edges):
        raise _refusal(
            "few of the lines share a node, so they could be coordinates or readings; write one "
            "edge a line"
        )
    if len(edges) > 3 and _are_neighbours(edges, thirds):
        raise _refusal("each line could be a node with its two neighbours; write one edge a line")


def _refusal(doubt: str) -> InputError:
    return InputError(f"{doubt}, or give --format edgelist if each line starts with two nodes")


def _is_index(ends: Sequence[tuple[str, str]], thirds: Sequence[str]) -> bool:
    """Whether the second and third columns make a sounder graph than the first and second.

    The first ends of paths, rings and trees count up too.
    """
    shifted = [(v, third) for (_, v), third in zip(ends, thirds, strict=True)]
    cells = {cell for pair in shifted for cell in pair}
    if not any(is_number(cell) or is_missing(cell) for cell in cells):
        return True
    if any(whole_number(cell.removesuffix(".0")) is None for cell in cells):
        return False
    if len({cell.endswith(".0") for cell in cells}) > 1 or len(set(thirds)) == 1:
        return False
    if not _is_simple(shifted):
        return False
    return _parts(shifted) < _parts(ends) or (_parts(shifted) == 1 and not _is_simple(ends))


def _is_simple(pairs: Sequence[tuple[str, str]]) -> bool:
    return len({frozenset(pair) for pair in pairs if pair[0] != pair[1]}) == len(pairs)


def _parts(pairs: Sequence[tuple[str, str]]) -> int:
    nodes = tuple({end for pair in pairs for end in pair})
    return len(Graph(nodes, tuple(Edge(u, v, 1.0) for u, v in pairs)).components())


def _are_neighbours(edges: Sequence[RawEdge], thirds: Sequence[str]) -> bool:
    listed = {edge.u: (edge.v, third) for edge, third in zip(edges, thirds, strict=True)}
    return all(u in listed.get(v, ()) for u, others in listed.items() for v in others)
