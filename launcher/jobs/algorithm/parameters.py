"""The keywords of a user's `main`, from --set or from Python, as JSON."""

from __future__ import annotations

import ast
import json
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from math import isfinite
from typing import Any, cast

import numpy as np

from ....agents.jobs.algorithm.codec import InvalidValue
from ....agents.jobs.algorithm.parameters import ARRAY, PACKED, SHAPE, TUPLE, to_text
from ....topologies import Graph, InputError
from .sources import defaults_of

MAX_BYTES = 200_000
"""Up to this size, parameters are plain JSON among the settings. Beyond it the larger ones are
packed, and a result only describes those."""
SMALL_BYTES = 2000
MOST_LISTED = MAX_BYTES // 3
"""An array of more numbers cannot fit in MAX_BYTES."""
Json = str | int | float | list["Json"] | dict[str, "Json"] | None


def read_parameters(given: Any) -> dict[str, Json]:
    """The keywords for `main`, from a mapping or from a list of NAME=VALUE. Large arrays are still
    arrays, for `pack_large`."""
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        given = dict(map(_setting, given))
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("parameters must be a mapping from the names of main's keywords")
    return {name: _plain(name, value) for name, value in given.items()}


def pack_large(parameters: dict[str, Json], given: Any) -> tuple[dict[str, Json], dict[str, str]]:
    """The parameters as JSON, with a digest in place of each large one; and those, by digest."""
    texts = {k: None if _has_array(value) else json.dumps(value) for k, value in parameters.items()}
    plain: dict[str, Json] = {}
    packed: dict[str, str] = {}
    is_small = all(texts.values()) and len(json.dumps(parameters)) <= MAX_BYTES
    for name, text in texts.items():
        value = given[name] if isinstance(given, Mapping) else parameters[name]
        if text and (is_small or len(text) <= SMALL_BYTES):
            plain[name] = parameters[name]
            continue
        try:
            text = to_text(_plain(name, value, most_listed=0))
        except InvalidValue as error:
            raise InputError(f"the parameter {name!r} is {error}") from None
        packed[digest := sha256(text.encode()).hexdigest()] = text
        what = f"array of the shape {value.shape}" if isinstance(value, np.ndarray) else "value"
        plain[name] = {PACKED: digest, "what": f"<a large {what}>"}
    return plain, packed


def _has_array(value: object) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return isinstance(value, np.ndarray) or any(map(_has_array, items))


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
    if isinstance(value, dict) and PACKED in value:
        return value["what"]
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


def _plain(name: str, value: object, most_listed: int = MOST_LISTED) -> Json:
    """A parameter in plain types, but for arrays of more than so many numbers."""
    if isinstance(value, np.ndarray) and value.ndim:
        is_real = value.dtype.kind in "biuf" and value.itemsize <= 8 and type(value) is np.ndarray
        if is_real and value.size > most_listed and np.isfinite(value).all():
            return cast(Json, value)
        listed = {ARRAY: _plain(name, value.tolist())}
        return listed if value.size else listed | {SHAPE: list(value.shape)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        items = [_plain(name, item, most_listed) for item in value]
        return {TUPLE: items} if isinstance(value, tuple) else items
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {str.__str__(k): _plain(name, item, most_listed) for k, item in value.items()}
    if isinstance(value, float) and not isfinite(value):
        fix = "use a large number" if value == value else "fill in its NaNs"
        raise InputError(f"the parameter {name!r} must be finite: {fix}")
    if isinstance(value, Mapping):
        key = next(key for key in value if not isinstance(key, str))
        raise InputError(
            f"the parameter {name!r} has the key {key!r}: give dicts whose keys are text"
        )
    if value is None or type(value) in (str, int, float, bool):
        return cast(Json, value)
    if not isinstance(value, str | int | float):
        raise InputError(
            f"the parameter {name!r} holds a {type(value).__name__}: give numbers, text, arrays, "
            "lists, or dicts whose keys are text"
        )
    return cast(Json, json.loads(json.dumps(value)))  # an enum's value
