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
_Checker = Callable[[object], None]


def checked(value: object, kind: type[T]) -> T:
    """The value as this type, or a ValueError that names the first field that does not fit.

    An absent field that may be None is filled in with None, in place.
    """
    hint: Any = kind
    try:
        _checker(hint)(value)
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
        return partial(_check_optional, _checker(kind))
    if origin is dict:
        return partial(_check_dict, _checker(arguments[1]))
    if origin is list:
        return partial(_check_list, _checker(arguments[0]))
    if is_typeddict(hint):
        hints = get_type_hints(hint, include_extras=True)
        return partial(_check_fields, {key: _checker(inner) for key, inner in hints.items()})
    if origin is Literal:
        return partial(_check_choice, arguments)
    if hint is float:
        return _check_number
    return _check_count if hint == Count else partial(_check_type, hint)


def _check_optional(check: _Checker, value: object) -> None:
    if value is not None:
        check(value)


def _check_dict(check: _Checker, value: object) -> None:
    if not isinstance(value, dict):
        raise _Mismatch(value)
    for key, item in value.items():
        try:
            check(item)
        except _Mismatch as mismatch:
            mismatch.path = f"[{key[:40]!r}]{mismatch.path}"
            raise


def _check_list(check: _Checker, value: object) -> None:
    if not isinstance(value, list):
        raise _Mismatch(value)
    for index, item in enumerate(value):
        try:
            check(item)
        except _Mismatch as mismatch:
            mismatch.path = f"[{index}]{mismatch.path}"
            raise


def _check_fields(checks: Mapping[str, _Checker], value: object) -> None:
    if not isinstance(value, dict):
        raise _Mismatch(value)
    for key, check in checks.items():
        try:
            check(value.setdefault(key, None))
        except _Mismatch as mismatch:
            mismatch.path = f".{key}{mismatch.path}"
            raise


def _check_choice(choices: tuple[str, ...], value: object) -> None:
    if value not in choices:
        raise _Mismatch(value)


def _check_number(value: Any) -> None:
    if not (type(value) in (int, float) and abs(value) <= LARGEST):
        raise _Mismatch(value)


def _check_count(value: object) -> None:
    if not (type(value) is int and 0 <= value < 2**64):
        raise _Mismatch(value)


def _check_type(kind: type, value: object) -> None:
    if type(value) is not kind and kind not in (object, Any):
        raise _Mismatch(value)
