"""Checking stored JSON against its type, so that a damaged file is named and not misread.

A type is a TypedDict, a list, a dict with text keys, a Literal, `X | None`, or a plain type.
`float` stands for any finite number. Keys that a TypedDict does not name are let through.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from functools import cache, partial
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
"""The largest number allowed: above all that a run records, and far enough below overflow to build
an axis round it."""
Count = Annotated[int, "from 0 to 2**64"]

T = TypeVar("T")
_Checker = Callable[[Any], bool]
"""Says whether a value fits. For a part of a list or an object that does not, it raises."""


def checked(value: object, kind: type[T]) -> T:
    """The value as this type, or a ValueError that names the first field that does not fit.

    An absent field that may be None is filled in with None, in place.
    """
    hint: Any = kind
    try:
        if not _checker(hint)(value):
            raise _Mismatch(value)
    except _Mismatch as mismatch:
        wrong = mismatch.value
        problem = "is missing" if wrong is None else f"cannot be {json.dumps(wrong)[:40]}"
        raise ValueError(f"{mismatch.path.lstrip('.') or 'it'} {problem}") from None
    return cast(T, value)


class _Mismatch(Exception):
    """A value that does not fit its type. Each enclosing list or object adds to its path."""

    def __init__(self, value: object) -> None:
        self.value, self.path = value, ""


@cache
def _checker(hint: Any) -> _Checker:
    """The function that checks values of a type. Reading a type costs more than checking a value,
    so it is done once, and not for each of a result's edges."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is NotRequired:
        return _checker(arguments[0])
    if origin in (Union, UnionType):
        (kind,) = set(arguments) - {NoneType}
        fits = _checker(kind)
        return lambda value: value is None or fits(value)
    if origin in (dict, list):
        return partial(_check_items, origin, _checker(arguments[-1]))
    if is_typeddict(hint):
        hints = get_type_hints(hint, include_extras=True)
        return partial(_check_fields, {key: _checker(inner) for key, inner in hints.items()})
    if origin is Literal:
        return lambda value: value in arguments
    if hint is float:
        return lambda value: type(value) in (int, float) and abs(value) <= LARGEST
    if hint == Count:
        return lambda value: type(value) is int and 0 <= value < 2**64
    return lambda value: type(value) is hint or hint in (object, Any)


def _check_items(kind: type, fits: _Checker, value: object) -> bool:
    if not isinstance(value, kind):
        return False
    items: Callable[[Any], Any] = dict.items if kind is dict else enumerate
    for key, item in items(value):
        try:
            if not fits(item):
                raise _Mismatch(item)
        except _Mismatch as mismatch:
            place = repr(key[:40]) if kind is dict else key
            mismatch.path = f"[{place}]{mismatch.path}"
            raise
    return True


def _check_fields(checks: Mapping[str, _Checker], value: object) -> bool:
    if not isinstance(value, dict):
        return False
    for key, fits in checks.items():
        try:
            if not fits(value.setdefault(key, None)):
                raise _Mismatch(value[key])
        except _Mismatch as mismatch:
            mismatch.path = f".{key}{mismatch.path}"
            raise
    return True
