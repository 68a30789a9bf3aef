"""Finding the node that a user means: by its id, its label, or a number spelled another way."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches
from unicodedata import normalize

from ...topologies import Graph, InputError
from .formatting import listed, printable

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]{1,3})?")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")  # how a tuple prints one: (np.int64(1), 2)


def nodes_called(graph: Graph, name: object) -> list[str]:
    """The node with this id; or else those with this label, or with an id of equal value. An id
    may be given as ohmesh prints it, with its invisible characters spelled out."""
    text = str(name)
    if text in graph.neighbours:
        return [text]
    by_id, by_label, by_value = _indexes(graph)
    plain = _plain(text)
    return by_id.get(plain) or by_label.get(plain) or by_value.get(_value(plain), [])


def find_node(graph: Graph, name: object) -> str:
    """The id of the one node that has this id or label. Raises InputError, with a hint, if there is
    none or there are several."""
    text, found = str(name), nodes_called(graph, name)
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"{text!r} fits several ids"
        if _plain(graph.labels.get(found[0], "")) == _plain(text):
            cause = f"the label {text!r} is on several nodes"
        raise InputError(f"{cause}: use an id ({listed(found)})")
    close = get_close_matches(text, [*graph.nodes, *graph.labels.values()], n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"its nodes are {listed(graph.nodes)}"
    raise InputError(f"the graph has no node {text!r}: {hint}")


def _plain(text: str) -> str:
    text = normalize("NFC", text.strip())  # an accent may be stored as part of its letter, or apart
    return _NUMPY_SCALAR.sub(r"\1", text) if text.startswith("(") else text


def _value(text: str) -> Decimal | float | None:
    """The number that a name spells, if any. Whole numbers are exact, since long ids may differ
    only beyond a float's digits."""
    if not _NUMBER.fullmatch(text):
        return None
    number = Decimal(text)
    return number if number == number.to_integral_value() else float(number)


def _indexes(graph: Graph) -> tuple[dict[object, list[str]], ...]:
    """A graph's nodes by id, by label and by numeric value. The indexes are made once, and kept on
    the graph as a cached property would be."""
    if "_indexes" not in vars(graph):
        ids = [(_plain(node), node) for node in graph.nodes]
        labels = [(_plain(label), node) for node, label in graph.labels.items()]
        values = [(_value(text), node) for text, node in ids]
        ids += [(_plain(printable(v)), v) for v in graph.nodes if not v.isprintable()]
        vars(graph)["_indexes"] = _grouped(ids), _grouped(labels), _grouped(values)
    indexes: tuple[dict[object, list[str]], ...] = vars(graph)["_indexes"]
    return indexes


def _grouped(pairs: Iterable[tuple[object, str]]) -> dict[object, list[str]]:
    groups: dict[object, list[str]] = {}
    for key, node in pairs:
        if key is not None:
            groups.setdefault(key, []).append(node)
    return groups
