"""Checking JSON against the shape that it should have.

A shape is a type (int is a count, float any finite number), a set of choices, a list of one
shape, a dict of fields, a Maybe or a ByName. Fields that are not named are let through.
"""

from __future__ import annotations

import json
from typing import Any, NamedTuple

LARGEST = 1e305
"""Above all that a run records, and far enough below overflow to build an axis round it."""


class Maybe(NamedTuple):
    """A field that may be null or absent."""

    shape: object


class ByName(NamedTuple):
    """An object with any keys, and values of one shape."""

    shape: object


def check_shape(value: Any, shape: Any, where: str) -> None:
    """Raise a ValueError that names the first field out of shape. Absent Maybes become None."""
    if isinstance(shape, Maybe):
        if value is not None:
            check_shape(value, shape.shape, where)
    elif isinstance(shape, ByName) and isinstance(value, dict):
        for key, item in value.items():
            check_shape(item, shape.shape, f"{where}[{key[:40]!r}]")
    elif isinstance(shape, dict) and isinstance(value, dict):
        for key, inner in shape.items():
            check_shape(value.setdefault(key, None), inner, f"{where}.{key}")
    elif isinstance(shape, list) and isinstance(value, list):
        for index, item in enumerate(value):
            check_shape(item, shape[0], f"{where}[{index}]")
    elif not _fits(value, shape):
        problem = "is missing" if value is None else f"cannot be {json.dumps(value)[:40]}"
        raise ValueError(f"{where.lstrip('.') or 'it'} {problem}")


def _fits(value: Any, shape: object) -> bool:
    if shape is float:
        return type(value) in (int, float) and abs(value) <= LARGEST
    if shape is int:
        return type(value) is int and 0 <= value < 2**64
    if isinstance(shape, set):
        return isinstance(value, str) and value in shape
    return type(value) is shape
