"""The keywords of a user's `main`, from --set or from Python, as JSON."""

from __future__ import annotations

import ast
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.job import ARRAY
from ....topologies import InputError

MAX_BYTES = 200_000


def read_parameters(given: Any) -> dict[str, Any]:
    """From a mapping, or from a list of NAME=VALUE."""
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        given = dict(map(_setting, given))
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("parameters must be a mapping from the names of main's keywords")
    plain = {name: _plain(name, value) for name, value in given.items()}
    if len(json.dumps(plain)) > MAX_BYTES:
        raise InputError(
            f"the parameters take more than {MAX_BYTES:,} bytes, and every node is given all of "
            "them: give each its own share, with --values or --data"
        )
    return plain


def with_switches(parameters: dict[str, Any], defaults: Mapping[str, ast.expr]) -> dict[str, Any]:
    """The text "false" would be true. So it is a truth value where the default is one."""
    truth = {"true": True, "false": False}
    switches = {name for name, value in defaults.items() if ast.unparse(value).lower() in truth}
    return {
        name: truth.get(value.lower(), value) if name in switches and type(value) is str else value
        for name, value in parameters.items()
    }


def as_given(value: Any) -> Any:
    """For a result, in which an array is a list."""
    if isinstance(value, dict):
        return value[ARRAY] if ARRAY in value else {k: as_given(v) for k, v in value.items()}
    return [as_given(item) for item in value] if isinstance(value, list) else value


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = map(str.strip, text.partition("="))
    if not equals or not name.isidentifier():
        raise InputError(f"write --set as NAME=VALUE, such as step=0.1, not {text!r}")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, value


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim:
        return {ARRAY: _plain(name, value.tolist())}
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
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
