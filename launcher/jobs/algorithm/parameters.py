"""The keywords of a user's `main`, from --set or from Python, as JSON."""

from __future__ import annotations

import ast
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.job import ARRAY, TUPLE
from ....topologies import Graph, InputError
from .sources import defaults_of

MAX_BYTES = 200_000
Json = str | int | float | list["Json"] | dict[str, "Json"] | None


def read_parameters(given: Any) -> dict[str, Json]:
    """The keywords for `main`, from a mapping or from a list of NAME=VALUE."""
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        given = dict(map(_setting, given))
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("parameters must be a mapping from the names of main's keywords")
    plain = {name: _plain(name, value) for name, value in given.items()}
    if len(text := json.dumps(plain)) > MAX_BYTES:
        raise InputError(
            f"the parameters take more than {MAX_BYTES:,} bytes, and every node is given all of "
            "them: give each its own share, with --values or --data"
        )
    as_sent: dict[str, Json] = json.loads(text)  # so that the simulator too gets an enum's value
    return as_sent


def merge_parameters(shared: Any, own: Any) -> object:
    """A comparison's shared parameters, with a trial's own added to them."""
    first, second = (p if isinstance(p, Mapping) else read_parameters(p) for p in (shared, own))
    return {**first, **second}


def coerce_parameters(
    parameters: dict[str, Json], given: Any, main: ast.AsyncFunctionDef | None, graph: Graph
) -> dict[str, Json]:
    """Give each parameter the type that `main` expects of it.

    The text "false" would be true, and the number 2 would never be the node "2". So a keyword
    whose default is a truth value gets one, and a keyword that stands for an id gets text.
    """
    if main is None:
        return parameters
    texts = given if isinstance(given, Mapping) else dict(map(_split, given))
    defaults = {k: d.value for k, d in defaults_of(main).items() if isinstance(d, ast.Constant)}
    ids = {k for k, value in defaults.items() if type(value) is str and value in graph.neighbours}
    for node in ast.walk(main):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            if any(getattr(side, "attr", "") in ("id", "neighbours", "members") for side in sides):
                ids.update(side.id for side in sides if isinstance(side, ast.Name))
    meant = dict(parameters)
    for name, value in parameters.items():
        if type(defaults.get(name)) is bool and type(value) is str:
            meant[name] = {"true": True, "false": False}.get(value.lower(), value)
        elif name in ids and type(value) in (int, float):
            meant[name] = str(texts[name])
    return meant


def with_plain_arrays(value: Any) -> Any:
    """Parameters as a result shows them: an array or a tuple is a plain list."""
    if isinstance(value, dict) and TUPLE in value:
        value = value[TUPLE]
    if isinstance(value, dict):
        return (
            value[ARRAY] if ARRAY in value else {k: with_plain_arrays(v) for k, v in value.items()}
        )
    return [with_plain_arrays(item) for item in value] if isinstance(value, list) else value


def _split(text: str) -> tuple[str, str]:
    name, equals, value = map(str.strip, text.partition("="))
    if not equals or not name.isidentifier():
        raise InputError(f"write --set as NAME=VALUE, such as step=0.1, not {text!r}")
    return name, value


def _setting(text: str) -> tuple[str, Any]:
    name, value = _split(text)
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, value


def _plain(name: str, value: object) -> Json:
    if isinstance(value, np.ndarray) and value.ndim:
        return {ARRAY: _plain(name, value.tolist())}
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        items = [_plain(name, item) for item in value]
        return {TUPLE: items} if isinstance(value, tuple) else items
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(name, item) for key, item in value.items()}
    if isinstance(value, float) and not np.isfinite(value):
        raise InputError(f"the parameter {name!r} must be finite: use a large number")
    if value is not None and not isinstance(value, str | int | float):
        raise InputError(
            f"the parameter {name!r} holds a {type(value).__name__}: give numbers, text, arrays, "
            "lists, or dicts whose keys are text"
        )
    return value
