"""GML: keys and values in nested brackets.

NetworkX's reader refuses repeated labels and parallel edges, and misreads 1e-3.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...inputs import limits
from ...inputs.errors import InputError, quoted
from ..rules.coordinates import set_coordinates
from ..rules.raw import Document, RawGraph
from .declared_nodes import DeclaredGraph, check_ends, second_graph_error, set_attribute

_GAP = r"(?:\s++|#[^\n]*+)*+"
# GML has no escapes, but Gephi writes \". At the end of a line it is the end of "C:\".
_STRING = r'"(?:[^"\\]++|\\"(?![ \t]*+(?:\n|\]|\Z))|\\)*+"'
_ITEM = re.compile(
    rf'{_GAP}(?:(?P<key>[^\W\d][\w.:-]*+){_GAP}(?P<value>\[|{_STRING}|[^\s\[\]"]++)'
    r"|(?P<close>\])|(?P<bad>\S[^\n]{0,60})|\Z)"
)
_ENTITY = re.compile(r"&#?\w{1,32};")
_STRUCTURE = ("graph", "node", "edge", "id", "source", "target", "directed")


class _Block(NamedTuple):
    """A GML block, `key [ ... ]`, with the fields that have been read in it."""

    key: str
    line: int
    fields: dict[str, object]


def read(document: Document) -> RawGraph:
    raw = DeclaredGraph()
    stack = [_Block("", 1, {})]
    limits.check_elements(document.text.count("["))
    limits.check_size(edges=sum(map(document.text.count, ("edge [", "edge["))))  # before parsing
    for key, value, line in _items(document.text):
        if key is None:
            if len(stack) == 1:
                raise InputError(f"line {line} has a ] that closes nothing; remove it")
            block = stack.pop()
            if len(stack) == 1 or (len(stack) == 2 and stack[1].key == "graph"):
                _close_block(raw, block)
            elif block.key == "graphics" and stack[-1].key == "node":
                stack[-1].fields["graphics"] = block.fields
        elif key == "pos" and value is not None and stack[-1].key == "node":
            # NetworkX writes a pair as the same key twice.
            stack[-1].fields[key] = f"{stack[-1].fields.get(key, '')} {value}"[:200]
        elif value is not None:
            set_attribute(stack[-1].fields, key, value)
        else:
            _check_nesting(key, line, stack)
            # So that a block is not taken for no weight.
            set_attribute(stack[-1].fields, key, ["..."])
            stack.append(_Block(key, line, {}))
            limits.check_depth(len(stack) - 1)
    if len(stack) > 1:
        raise InputError(f"the [ on line {stack[-1].line} is never closed; is the file cut off?")
    if "graph" not in stack[0].fields:
        raise InputError("there is no graph [ ... ]; if this is not GML, give its --format")
    check_ends(raw)
    return raw


def _items(text: str) -> Iterator[tuple[str | None, str | None, int]]:
    """Tokenize GML as (key, value, line). A block opens with no value and closes with no key."""
    line, counted = 1, 0
    for count, match in enumerate(_ITEM.finditer(text)):
        key, value, close, bad = match.groups()
        if not match.lastgroup:
            return
        if not count % 4096:
            limits.check_elements(count // 2)
        start = match.start("key" if key else match.lastgroup)
        line, counted = line + text.count("\n", counted, start), start
        if bad:
            raise InputError(
                f"line {line}: {quoted(bad)} is not a key with a value; "
                "is a quotation mark missing, or the file cut off?"
            )
        if close:
            yield None, None, line
            continue
        if key.lower() in _STRUCTURE:
            key = key.lower()
        if value.startswith('"'):
            value = value[1:-1].replace('\\"', '"')
            yield key, _ENTITY.sub(lambda entity: html.unescape(entity[0]), value), line
        else:
            yield key, None if value == "[" else value, line


def _check_nesting(key: str, line: int, stack: list[_Block]) -> None:
    if key == "graph" and len(stack) == 1 and "graph" in stack[0].fields:
        raise second_graph_error(line)
    above = stack[-1].key
    in_graph = above == "graph" and len(stack) == 2
    if key in ("node", "edge") and not in_graph and above in ("", "graph", "node", "edge"):
        raise InputError(f"line {line}: this {key} is not directly in the graph; check the [ ]")


def _close_block(raw: DeclaredGraph, block: _Block) -> None:
    key, line, fields = block
    if key in ("graph", "edge"):
        raw.directed |= str(fields.pop("directed", "")).lower() in ("1", "true")
    if key == "node":
        node = raw.add_node(fields.get("id"), line)
        raw.set_label(node, fields)
        if isinstance(graphics := fields.get("graphics"), dict):
            set_coordinates(raw, node, graphics, y_down=True)
        set_coordinates(raw, node, fields)
    elif key == "edge":
        fields.pop("id", None)
        raw.add_edge(fields, line)
