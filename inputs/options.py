"""`Option`: one declaration that gives a flag, a Python keyword, and their names in messages.

A table of options is a dataclass whose fields are annotated with an Option each:

    @dataclass(frozen=True)
    class FaultOptions:
        GROUP = "faults"
        chaos: Annotated[float | None, Option("random faults", "SECONDS", type=float)] = None

That is all there is to `--chaos SECONDS`, to `chaos=0.5`, and to `FaultOptions.chaos`.

Messages are written with flags. `in_keywords` rewords them for a caller from Python.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, partial, wraps
from typing import Any, Literal, ParamSpec, TypeVar, get_type_hints

from .errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str | tuple[str, str] | None = None
    _: KW_ONLY
    kind: Literal["value", "switch", "pair", "pairs", "list", "repeated", "python-only"] = "value"
    """A "list" is `--ignore a b`, "repeated" is `--set a=1 --set b=2`, and "pairs" is both a
    "pair" and repeated."""
    type: Callable[[str], object] | None = None
    """Converts the command line's text."""
    choices: Sequence[str] = ()
    """The command line lists them, and refuses any other value."""
    value_pattern: str = ""
    """A regular expression for values that messages suggest, where `choices` has none."""
    keyword: str = ""
    """In a table, the name of its field."""
    unusual_flag: str = ""
    """Its flag, if that is not the keyword with hyphens."""
    group: str = ""
    """Its heading in --help. By default, the GROUP of its table."""
    python_alternative: str = ""
    """Another option's keyword, which a caller from Python should use in place of this one."""
    needs: str = ""
    """The keyword of an option without which this one is of no use."""
    is_table: bool = False
    """Whether it gives a table, which may be a pipe that can be read only once."""
    merge: Callable[[Any, Any], object] | None = None
    """Combines a comparison's shared value with a trial's own. By default the trial's wins."""

    @property
    def flag(self) -> str:
        return self.unusual_flag or flag_of(self.keyword)

    @property
    def python_name(self) -> str:
        """The keyword that messages recommend."""
        return self.python_alternative or self.keyword


def flag_of(keyword: str) -> str:
    """The usual flag for a keyword: --link-timeout for link_timeout."""
    return "--" + keyword.replace("_", "-")


@cache
def options_in(table: type) -> tuple[Option, ...]:
    """The options that a dataclass declares, in order, with their keywords and groups filled in."""
    found = []
    for keyword, hint in get_type_hints(table, include_extras=True).items():
        (option,) = hint.__metadata__
        group = option.group or getattr(table, "GROUP", "")
        found.append(replace(option, keyword=keyword, group=group))
    return tuple(found)


def keywords_in(table: type) -> list[str]:
    return [option.keyword for option in options_in(table)]


def pick(table: type[T], given: Mapping[str, Any]) -> T:
    """A table's share of a user's keywords. One that is missing or None gets its default."""
    return table(**{k: given[k] for k in keywords_in(table) if given.get(k) is not None})


def in_keywords(message: str, options: Iterable[Option]) -> str:
    """Reword these options' flags: `--weight-is resistance` becomes `weight_is="resistance"`."""
    by_flag = defaultdict(list)  # jobs may share a flag, each with its own values
    for option in options:
        by_flag[option.flag].append(option)
    return _MENTION.sub(partial(_reworded, by_flag), message)


_MENTION = re.compile(
    # What is in quotes is the user's own text, or a command.
    r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"|`[^`]*`"""
    r"|\n +.*ohmesh .*"  # so is an indented line of a script
    r"|(?<![^\s(])(?P<flag>--[\w-]+)"
    r"(?P<after> (?P<number>\d[\d.e-]*\b)|(?P<metavar>(?: [A-Z]+\b(?!=))+)| (?P<word>[a-z][\w-]*))?"
    r"|^(?P<bare>\w+(?:-\w+)+)(?= must)"  # as in "link-timeout must be a number"
)


def _reworded(by_flag: Mapping[str, Sequence[Option]], found: re.Match[str]) -> str:
    flag = f"--{found['bare']}" if found["bare"] else found["flag"]
    if not (options := by_flag.get(flag)):
        return found[0]
    keyword, after, word = options[0].python_name, found["after"] or "", found["word"]
    if options[0].kind == "switch":
        return f"{keyword}=True{after}"
    if found["number"]:
        return f"{keyword}={found['number']}"
    if word and any(word in o.choices or re.fullmatch(o.value_pattern, word) for o in options):
        return f'{keyword}="{word}"'
    return f"`{keyword}`" + ("" if found["metavar"] else after)


def for_python(
    function: Callable[P, T],
    options: Sequence[Option],
    errors: tuple[type[Exception], ...] = (InputError,),
) -> Callable[P, T]:
    """Wrap a function so that its errors name these options by keyword, and not by flag."""

    @wraps(function)
    def reworded(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except errors as error:
            error.args = (in_keywords(str(error), options),)
            raise

    return reworded
