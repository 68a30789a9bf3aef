"""Which variables from outside a function travel with it: small, plain values that it only reads.

Every node is given each of them, so anything as large as a graph or a table is refused. No message
here shows a value, which may be a secret.
"""

from __future__ import annotations

import ast
from itertools import chain, islice
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.codec import InvalidValue, pack
from ....inputs.errors import InputError
from .definitions import Definition

MOST_ITEMS = 64
"""At all levels of one constant. A key is an item too."""
MOST_BYTES = 2_000
_SCALARS = (int, float, complex, str, bytes, bool, type(None))
_CHANGING_METHODS = {
    *("append", "clear", "extend", "insert", "pop", "popitem"),
    *("remove", "reverse", "setdefault", "sort", "update"),
}


def why_not_constant(value: object) -> str:
    """What this value is, if it may not travel. Otherwise empty."""
    items: list[Any] = [value]
    for item in items:  # which grows by the contents of each container
        kind = type(item)
        if kind in (tuple, list, dict):
            contents = chain(item, item.values()) if kind is dict else item
            items += islice(contents, MOST_ITEMS + 1)
        elif kind not in _SCALARS and not isinstance(item, np.number | np.bool_):
            return kind.__name__
        if len(items) - 1 > MOST_ITEMS:
            return f"over {MOST_ITEMS} items"
    try:
        return f"over {MOST_BYTES:,} bytes" if pack(value).payload > MOST_BYTES else ""
    except InvalidValue as error:
        return str(error)


def check_use_of_constant(name: str, value: object, user: Definition, is_assigned: bool) -> None:
    """Refuse code for which a copy of a constant is not as good as the caller's own object."""
    if is_assigned or _is_changed(name, user.node):
        raise InputError(
            f"{user.name} changes {name!r}, of which each node has only a copy: keep state in "
            "node.memory, and report with node.record or node.settled"
        )
    is_unique = value is None or isinstance(value, bool)
    if not is_unique and _is_compared_by_identity(name, user.node):
        raise InputError(f"{user.name} compares {name!r} by `is`, and nodes get a copy: write ==")


def _is_changed(name: str, definition: ast.AST) -> bool:
    """Whether code plainly writes into this list or dict, as if its caller would see that."""
    for node in ast.walk(definition):
        match node:
            case ast.Subscript(target, ctx=ast.Store() | ast.Del()):
                pass
            case ast.Attribute(target, method) if method in _CHANGING_METHODS:
                pass
            case _:
                continue
        while isinstance(target, ast.Subscript):
            target = target.value
        if isinstance(target, ast.Name) and target.id == name:
            return True
    return False


def _is_compared_by_identity(name: str, definition: ast.AST) -> bool:
    """Whether code asks if something other than a literal, such as None, `is` this variable."""
    for node in ast.walk(definition):
        match node:
            case ast.Compare(left, [ast.Is() | ast.IsNot()], [right]):
                has_literal = isinstance(left, ast.Constant) or isinstance(right, ast.Constant)
                if not has_literal and name in (ast.unparse(left), ast.unparse(right)):
                    return True
    return False
