"""How ohmesh refuses an input, and how it says what it has assumed."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from traceback import walk_stack


class InputError(ValueError):
    """Input that ohmesh cannot use. The message names the cause and the fix."""


class Notice(UserWarning):
    """What ohmesh has assumed or left out, or that a run has failed or has not converged."""


def give_notice(text: str) -> None:
    """Warn of a Notice, at the user's own line that has called ohmesh."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    ours = takewhile(lambda name: name.startswith(("ohmesh.", "contextlib", "weakref")), modules)
    warnings.warn(text, Notice, stacklevel=1 + len(list(ours)))


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 node" or "1,200 nodes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` and a colon in front of the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def quoted(value: object) -> str:
    """A value as a message shows it: short, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted_list(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(map(quoted, every[:20])) + (", ..." if len(every) > 20 else "")


def check_choice(flag: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {quoted(value)}")
