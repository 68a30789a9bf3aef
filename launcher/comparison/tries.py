"""What a user asks to try: its keywords, the same as flags, and its label."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Number
from typing import Any, NamedTuple

from ...topologies import InputError
from ..cluster.planning import Reading
from ..text.names import printable

OF_THE_STUDY = (
    *Reading.__annotations__,
    *("seed", "seeds", "fault", "faults", "chaos", "backend", "out", "force", "json", "progress"),
)
"""The options that no single trial may set."""


class Try(NamedTuple):
    label: str
    flags: str
    options: Mapping[str, Any]


def read_tries(tries: Any, parse: Callable[[str], Mapping[str, Any]]) -> list[Try]:
    """From a list of tries, or a mapping from labels to them. `parse` reads a string of flags."""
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
        label = name = printable(name.strip()) or "(defaults)"
        copies = 1
        while label in found:
            copies += 1
            label = f"{name} ({copies})"
        try:
            options = parse(given) if isinstance(given, str) else given
            if shared := next((name for name in options if name in OF_THE_STUDY), None):
                raise InputError(f"{flag(shared)} is the same for all trials: give it outside them")
        except InputError as error:
            raise InputError(f"trial {label!r}: {error}") from None
        found[label] = Try(label, flags, options)
    if not found:
        raise InputError("there is nothing to compare: give at least one try")
    return list(found.values())


def flag(keyword: str) -> str:
    return "--set" if keyword == "parameters" else "--" + keyword.replace("_", "-")


def as_flags(options: Mapping[str, Any]) -> str:
    """For people to read. An object that no flag could give is only named."""
    return " ".join(word for name, value in options.items() for word in _words(name, value))


def _words(name: str, value: Any) -> Iterator[str]:
    if name == "parameters" and isinstance(value, Mapping):
        value = [f"{key}={describe(item)}" for key, item in value.items()]
    several = isinstance(value, list | tuple)
    if several and name in ("parameters", "fault", "faults"):
        for item in value:
            yield from (flag("fault" if name == "faults" else name), _quoted(item))
    elif several and name in ("ends", "features", "ignore"):
        yield from (flag(name), *map(_quoted, value))
    elif value is True:
        yield flag(name)
    elif value is not None and value is not False:
        yield from (flag(name), _quoted(value))


def _quoted(value: Any) -> str:
    text = describe(value)
    return shlex.quote(text) if isinstance(value, str | os.PathLike) else text


def describe(value: Any) -> str:
    if isinstance(value, str | os.PathLike | Number):
        return str(value)
    return str(value.__name__) if callable(value) and hasattr(value, "__name__") else _kind(value)


def _kind(value: Any) -> str:
    return f"<{type(value).__name__}>"
