"""What a program has done to a definition since it was made. Its source would not bring that."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

_DATA = (int, float, complex, str, list, tuple, dict, set, np.ndarray, type(None))


def changed_names(live: Mapping[str, Any], body: list[ast.stmt]) -> Iterator[str]:
    """The data in a class or module that its body does not bind, or binds to another literal."""
    every = [node for statement in body for node in ast.walk(statement)]
    bound = Counter(n.id for n in every if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    bound.update(node.asname or node.name for node in every if isinstance(node, ast.alias))
    literals = dict(_literals(body))
    for name, value in live.items():
        if name.startswith("_") or not (type(value) in _DATA or isinstance(value, np.generic)):
            continue
        fixed = bound[name] == 1 and name in literals and not _may_grow(name, literals[name], every)
        if not (bound[name] or bound["*"]) or (fixed and repr(literals[name]) != repr(value)):
            yield name


def _literals(body: list[ast.stmt]) -> Iterator[tuple[str, Any]]:
    for statement in body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                with suppress(ValueError, TypeError):
                    yield name, ast.literal_eval(value or ast.Name(name))


def _may_grow(name: str, literal: Any, every: list[ast.AST]) -> bool:
    """Whether a literal is a list, dict or set that the source itself goes on to use."""
    uses = sum(isinstance(node, ast.Name) and node.id == name for node in every)
    return isinstance(literal, list | dict | set) and uses > 1
