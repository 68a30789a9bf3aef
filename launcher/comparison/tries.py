"""What a user asks to try: its keywords, those keywords written as flags, and its label."""

from __future__ import annotations

import os
import shlex
from argparse import ArgumentParser
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple, NoReturn

from ...inputs.errors import InputError, naming
from ...inputs.options import Option, flag_of
from ..jobs.option_table import ALL_OPTIONS
from ..options import add_flags, given_flags
from ..text.formatting import distinct, printable
from .options import COMPARE_FLAGS, SAME_FOR_ALL_TRIALS

_TRY_FLAGS = (*COMPARE_FLAGS, Option("", "SPEC", keyword="graph"))
_BY_KEYWORD = {option.keyword: option for option in ALL_OPTIONS}
_REPEATED = {
    keyword: option
    for option in ALL_OPTIONS
    if option.kind == "repeated"
    for keyword in (option.keyword, option.python_name)
}
"""By keyword, the flag that gives one item of its list."""


class Try(NamedTuple):
    label: str
    flags: str
    options: Mapping[str, Any]


class _TryParser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _parse(text: str) -> dict[str, Any]:
    """The keywords that a string of flags stands for."""
    parser = _TryParser(add_help=False, allow_abbrev=False)
    add_flags(parser, _TRY_FLAGS)
    try:  # on Windows a backslash is part of a path
        words = shlex.split(text.replace("\\", "\\\\") if os.name == "nt" else text)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        examples = '"--method cg", "--graph ring:8" or "--set step=0.1"'
        raise InputError(f"{unknown[0]!r} is not a flag of a trial: write it like {examples}")
    return given_flags(arguments, _TRY_FLAGS)


def read_tries(tries: Any) -> list[Try]:
    """Read a list of tries, or a mapping from labels to them, and give each a label of its own."""
    if isinstance(tries, str | bytes) or not isinstance(tries, Iterable):
        raise InputError("tries must be a list, or a mapping from labels: put this one in a list")
    labelled = tries.items() if isinstance(tries, Mapping) else ((None, each) for each in tries)
    found: dict[str, Try] = {}
    for given_label, given in labelled:
        if isinstance(given, str):
            flags = given
        elif isinstance(given, Mapping) and all(isinstance(name, str) for name in given):
            off = [f"{name}=False" for name, value in given.items() if value is False]
            flags = " ".join([as_flags(given), *off]).strip()  # no flag undoes a shared one
        else:
            raise InputError(
                f"a try is a string of flags or a dict of keywords, not a {type(given).__name__}: "
                "write it as {'method': 'cg'} or {'algorithm': main}"
            )
        name = flags if given_label is None else str(given_label)
        label = distinct([*found, printable(name.strip()) or "(defaults)"])[-1]
        with naming(f"trial {label!r}"):
            options = _parse(given) if isinstance(given, str) else given
            if shared := next((name for name in options if name in SAME_FOR_ALL_TRIALS), None):
                raise InputError(f"{flag(shared)} is the same for all trials: give it outside them")
        found[label] = Try(label, flags, options)
    if not found:
        raise InputError("there is nothing to compare: give at least one try")
    return list(found.values())


def flag(keyword: str) -> str:
    return _BY_KEYWORD[keyword].flag if keyword in _BY_KEYWORD else flag_of(keyword)


def as_flags(options: Mapping[str, Any]) -> str:
    """Keywords written as flags, for people to read. An object that no flag gives is named."""
    return " ".join(word for name, value in options.items() for word in _words(name, value))


def _words(name: str, value: Any) -> Iterator[str]:
    repeated = _REPEATED.get(name)
    if repeated and isinstance(value, Mapping):
        value = [f"{key}={describe(item)}" for key, item in value.items()]
    several = isinstance(value, list | tuple)
    if several and repeated:
        for item in value:
            yield from (repeated.flag, _quoted(item))
    elif several and name in _BY_KEYWORD and _BY_KEYWORD[name].kind == "pairs":
        for pair in value:
            yield from (flag(name), *map(_quoted, pair if isinstance(pair, Iterable) else [pair]))
    elif several and name in _BY_KEYWORD and _BY_KEYWORD[name].kind in ("pair", "list"):
        yield from (flag(name), *map(_quoted, value))
    elif value is True:
        yield flag(name)
    elif value is not None and value is not False:
        yield from (flag(name), _quoted(value))


def _quoted(value: Any) -> str:
    text = describe(value)
    return shlex.quote(text) if isinstance(value, str | os.PathLike) else text


def describe(value: Any) -> str:
    """A value for a label: text and numbers as they are, a function by name, or else its type."""
    if isinstance(value, str | os.PathLike | Number):
        return str(value)
    kind = f"<{type(value).__name__}>"
    return getattr(value, "__name__", kind) if callable(value) else kind
