"""Node-link JSON, as NetworkX and D3 write it, and its kin from Cytoscape, vis and Graphology."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

from ...inputs import limits
from ...inputs.errors import InputError, quoted, quoted_list
from ...inputs.tables.numerals import is_nan, parse_literal
from ...inputs.tables.table import find_name
from ..rules.coordinates import set_coordinates
from ..rules.raw import Document, RawEdge, RawGraph
from .declared_nodes import DeclaredGraph, check_ends
from .edge_tables import end_columns

Record = dict[str, Any]
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SHAPE = '{"nodes": [{"id": "a"}, ...], "edges": [{"source": "a", "target": "b"}, ...]}'


def read(document: Document) -> RawGraph:
    top = _graph_record(_parse(document.text))
    links, nodes = _list(top, "edges", "links"), _list(top, "nodes", "vertices")
    limits.check_size(len(nodes), len(links))
    raw = DeclaredGraph()
    # Without a word on it, the links are a list, in which "b a" may be the other half of "a b".
    raw.directed = str(top.get("directed")).lower() not in ("false", "0")
    raw.states_direction = "directed" in top
    edges = [_edge(link, k, document.options.ends) for k, link in enumerate(links, 1)]
    ends = [end for u, v, _ in edges for end in (u, v)]
    may_be_positions = all(type(end) is int and 0 <= end < len(nodes) for end in ends)

    records = [_flat(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    records = [_lowered(record) for record in records]
    key = _id_key(records, may_be_positions)
    for k, record in enumerate(records):
        raw.nodes.append(_id(record.get(key), f"node {k + 1} of the list") if key else str(k))
        raw.set_label(raw.nodes[-1], record)
        if isinstance(position := record.get("position"), dict):  # Cytoscape's
            set_coordinates(raw, raw.nodes[-1], position, y_down=True)
        set_coordinates(raw, raw.nodes[-1], record)
    for k, (u, v, attributes) in enumerate(edges, 1):
        place = f"an end of edge {k} of the list"
        raw.edges.append(RawEdge(_id(u, place), _id(v, place), attributes))
    if _are_positions(ends, raw.nodes, may_be_positions, document.format):
        raw.edges = [RawEdge(raw.nodes[u], raw.nodes[v], attributes) for u, v, attributes in edges]
        raw.notices.append("The edges' ends were read as positions in the list of nodes, from 0.")
    if records and key != "id":
        _check_other_key(raw, key, records[0])
    check_ends(raw)
    return raw


def _are_positions(ends: list[Any], ids: list[str], in_range: bool, format: str | None) -> bool:
    """Whether the edges' ends are positions in the list of nodes, as in early D3, and not ids."""
    if format == "d3":
        if not in_range:
            raise InputError("not every end is a position in 'nodes'; leave out --format d3")
        return True
    known = set(ids)
    if not in_range or known.issuperset(map(str, ends)):
        return False
    if known.isdisjoint(map(str, ends)):
        return True
    stray = next(end for end in ends if str(end) not in known)
    raise InputError(
        f"no node has the id {quoted(stray)}, though other ends of edges are ids; add that node, "
        "or give --format d3 if the ends are positions in 'nodes', from 0"
    )


def _parse(text: str) -> object:
    limits.check_cells(text.count(",") + text.count('"') // 2)
    brackets = _STRING.sub("", text).encode(errors="ignore").translate(None, _NOT_BRACKETS)
    limits.check_elements(brackets.count(b"[") + brackets.count(b"{"))
    limits.check_depth(max(accumulate(1 if b in b"[{" else -1 for b in brackets), default=0))
    try:
        # A number that a float cannot hold stays text, so that a refusal can quote it.
        return json.loads(text, parse_float=parse_literal, object_pairs_hook=_record, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: the JSON is damaged or cut off "
            f"({error.msg}); correct it or export the file again"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("an integer has thousands of digits; correct it") from None


def _record(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        for name, value in pairs:
            if record[name] is not value and record[name] != value:
                raise InputError(f"an object has two values for {quoted(name)}; remove one")
    return record


def _lowered(record: Record) -> Record:
    return {name.lower(): value for name, value in record.items()} | record


def _graph_record(top: object) -> Record:
    if isinstance(top, list) and all(isinstance(item, dict) for item in top):
        return {"edges": top}
    for _ in range(2):
        if not isinstance(top, dict):
            break
        record = _lowered(top)
        if record.get("_class") == "pandapowerNet":
            raise InputError(
                "this is a pandapower net; open it in Python with from_json, and pass that"
            )
        if "edges" in record or "links" in record:
            return record
        top = record.get("elements", record.get("graph"))
    raise InputError(f"this JSON is not in node-link form, which is {_SHAPE}")


def _list(top: Record, *names: str) -> list[Any]:
    found = [name for name in names if top.get(name)]
    if len(found) > 1 and top[found[0]] != top[found[1]]:
        raise InputError(f"it has both {found[0]!r} and {found[1]!r}; remove one")
    items = top[found[0]] if found else []
    if isinstance(items, dict) and "nodes" in names:  # JSON Graph Format keys its nodes by id
        return [(n if isinstance(n, dict) else {}) | {"id": key} for key, n in items.items()]
    if not isinstance(items, list):
        raise InputError(f"{found[0]!r} must be a list, as in {_SHAPE}")
    return items


def _flat(record: Record) -> Record:
    """A node's or edge's record, with the attributes that some programs nest one level down."""
    for name in "data", "attributes", "metadata", "properties":
        if isinstance(record.get(name), dict):
            record = record[name] | record
    return record


def _edge(link: object, k: int, ends: Sequence[str] | None) -> tuple[Any, Any, Record]:
    if not isinstance(link, dict):
        raise InputError(f"edge {k} of the list must be an object, as in {_SHAPE}")
    record = _flat(link)
    keys = _end_keys(tuple(record), tuple(ends or ()))
    if keys is None:
        raise InputError(
            f"edge {k} of the list has no source and target; "
            f"correct it, or name two of its keys ({quoted_list(record)}) with --ends"
        )
    u, v = record.pop(keys[0]), record.pop(keys[1])
    # A D3 simulation replaces each end with its node.
    u, v = (end.get("id", end.get("index")) if isinstance(end, dict) else end for end in (u, v))
    return u, v, record


@lru_cache(maxsize=16)
def _end_keys(keys: tuple[str, ...], ends: tuple[str, ...]) -> tuple[str, str] | None:
    u, v = (find_name(end, keys) for end in ends) if ends else end_columns(keys) or (None, None)
    return None if u is None or v is None or u == v else (keys[u], keys[v])


def _id_key(nodes: list[Record], may_be_positions: bool) -> str | None:
    """The key that holds the ids; None if nodes are known only by their positions."""
    # Beside positions a name is a label, and may repeat.
    for key in ("id", "key") if may_be_positions else ("id", "key", "name", "label"):
        if any(key in node for node in nodes):
            return key
    return None


def _check_other_key(raw: RawGraph, key: str | None, first: Record) -> None:
    """Refuse nodes without "id", if the edges do not refer to them by `key` or position either."""
    ends = {end for edge in raw.edges for end in (edge.u, edge.v)}
    unknown = ends.difference(raw.nodes)
    if unknown and (key is None or unknown == ends):
        raise InputError(
            "the nodes lack 'id', by which the edges refer to them; rename to 'id' the key that "
            f"holds it (the first node has {quoted_list(first) or 'no keys'})"
        )


def _id(value: object, place: str) -> str:
    was_empty = isinstance(value, float) and is_nan(value)  # as pandas leaves an empty cell
    if value is None or was_empty or isinstance(value, dict):
        raise InputError(f"{place} has no id; give it a text or a number")
    return str(_tupled(value))


def _tupled(value: object) -> object:
    """A JSON value with its lists as tuples, since NetworkX writes the node (0, 1) as a list."""
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
