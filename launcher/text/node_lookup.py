"""Finding the node that a user means: by its id, its label, or a number spelled another way."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches
from unicodedata import normalize

from ...inputs.errors import InputError
from ...topologies import Graph
from ...topologies.graph import NAMES
from .formatting import listed, printable

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]{1,3})?")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")  # how a tuple prints one: (np.int64(1), 2)


def nodes_called(graph: Graph, name: object) -> list[str]:
    """The nodes that have this id or label, or else one of equal value. An id may be given as
    ohmesh prints it, with its invisible characters spelled out."""
    by_id, by_label = _matches(graph, str(name))
    if graph._names == "label":
        return by_label or by_id
    # A label that several nodes bear, such as a class, names none of them.
    is_rival = graph._names is None and len(by_label) == 1 and by_label[0] not in by_id
    return by_id + by_label if is_rival else by_id or by_label


def check_one_naming(graph: Graph, names: Iterable[object]) -> None:
    """Refuse a list in which --names settles one name, while another fits only the other way."""
    if graph._names is None or not graph.labels:
        return
    other = "id" if graph._names == "label" else "label"
    settled = stray = None
    for text in dict.fromkeys(map(str, names)):
        by_id, by_label = _plain_matches(graph, text)
        own, rival = (by_label, by_id) if other == "id" else (by_id, by_label)
        if len(rival) == 1 and own and own != rival:
            settled = settled or text
        elif len(rival) == 1 and not own and rival[0] in graph.labels:
            stray = stray or text
    if settled and stray:
        raise InputError(
            f"these nodes seem to be named by {other}: {stray!r} is no node's {graph._names}, and "
            f"{settled!r} could be either. Give --names {other}, or write "
            f"{other + ':' + stray!r} if only that one is"
        )


def unmistakable(graph: Graph, node: str) -> str:
    """A name that finds this node, whatever --names says."""
    return f"id:{node}" if set(_matches(graph, node)[1]) - {node} else node


def _matches(graph: Graph, text: str) -> tuple[list[str], list[str]]:
    """The nodes that a name fits by their ids, and those that it fits by their labels."""
    found = _plain_matches(graph, text)
    kind, _, rest = text.partition(":")
    if any(found) or kind not in NAMES:
        return found
    by_id, by_label = _plain_matches(graph, rest)
    return (by_id, []) if kind == "id" else ([], by_label)


def _plain_matches(graph: Graph, text: str) -> tuple[list[str], list[str]]:
    if text in graph.neighbours and not graph.labels:
        return [text], []
    ids, labels, id_values, label_values = _indexes(graph)
    plain = _plain(text)
    found = [text] if text in graph.neighbours else ids.get(plain, []), labels.get(plain, [])
    if not any(found):
        found = id_values.get(_value(plain), []), label_values.get(_value(plain), [])
    return found


def find_node(graph: Graph, name: object) -> str:
    """The id of the one node that has this id or label. Raises InputError, with a hint, if there is
    none or there are several."""
    text, found = str(name), nodes_called(graph, name)
    if len(found) == 1:
        return found[0]
    by_id, by_label = _matches(graph, text)
    if by_id and len(found) > len(by_id) and found != by_label:
        raise InputError(
            f"{text!r} is the id of one node, and the label of the node {found[-1]!r}: say which "
            f"you mean with --names id or --names label, or write {'id:' + text!r} or "
            f"{'label:' + text!r}"
        )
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
    """A graph's nodes by id, by label and by the numeric value of each. The indexes are made once,
    and kept on the graph as a cached property would be."""
    if "_indexes" not in vars(graph):
        ids = [(_plain(node), node) for node in graph.nodes]
        labels = [(_plain(label), node) for node, label in graph.labels.items()]
        if graph._grid:
            ids += graph._grid.fused.items()
        values = [[(_value(text), node) for text, node in names] for names in (ids, labels)]
        ids += [(_plain(printable(v)), v) for v in graph.nodes if not v.isprintable()]
        vars(graph)["_indexes"] = _grouped(ids), _grouped(labels), *map(_grouped, values)
    indexes: tuple[dict[object, list[str]], ...] = vars(graph)["_indexes"]
    return indexes


def _grouped(pairs: Iterable[tuple[object, str]]) -> dict[object, list[str]]:
    groups: dict[object, list[str]] = {}
    for key, node in pairs:
        if key is not None:
            groups.setdefault(key, []).append(node)
    return groups
