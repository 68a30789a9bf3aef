"""Checking stored JSON against its type, so that a damaged file is named and not misread.

A type is a TypedDict, a list, a dict with text keys, a Literal, `X | None`, or a plain type.
`float` stands for any finite number. Keys that a TypedDict does not name are let through.
"""

from __future__ import annotations

import json
from functools import cache
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NotRequired,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

LARGEST = 1e305
"""Above all that a run records, and far enough below overflow to build an axis round it."""
Count = Annotated[int, "from 0 to 2**64"]

T = TypeVar("T")


def checked(value: object, kind: type[T]) -> T:
    """The value as this type, or a ValueError that names the first field that does not fit.

    An absent field that may be None is filled in with None, in place.
    """
    _check(value, kind, "")
    return cast(T, value)


def _check(value: object, hint: Any, where: str) -> None:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is NotRequired:
        _check(value, arguments[0], where)
    elif origin in (Union, UnionType):
        if value is not None:
            (kind,) = set(arguments) - {NoneType}
            _check(value, kind, where)
    elif origin is dict and isinstance(value, dict):
        for key, item in value.items():
            _check(item, arguments[1], f"{where}[{key[:40]!r}]")
    elif origin is list and isinstance(value, list):
        for index, item in enumerate(value):
            _check(item, arguments[0], f"{where}[{index}]")
    elif is_typeddict(hint) and isinstance(value, dict):
        for key, inner in _hints(hint).items():
            _check(value.setdefault(key, None), inner, f"{where}.{key}")
    elif not _fits(value, hint):
        problem = "is missing" if value is None else f"cannot be {json.dumps(value)[:40]}"
        raise ValueError(f"{where.lstrip('.') or 'it'} {problem}")


def _fits(value: Any, hint: object) -> bool:
    if hint is float:
        return type(value) in (int, float) and abs(value) <= LARGEST
    if hint is Count:
        return type(value) is int and 0 <= value < 2**64
    if get_origin(hint) is Literal:
        return isinstance(value, str) and value in get_args(hint)
    return hint is object or type(value) is hint


@cache
def _hints(typed_dict: Any) -> dict[str, object]:
    return get_type_hints(typed_dict, include_extras=True)
