"""Messages are written for the command line. A Python caller gets them with keywords instead."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from .graph import InputError

P = ParamSpec("P")
T = TypeVar("T")

_SWITCHES = "force|intercept|unweighted|drop-missing|trace|no-repair|momentum"
_HYPHENATED = "weight-is|missing-weight|link-timeout|resistance-tol"
_OTHERS = (
    "algorithm|delay|jitter|set|"
    "backend|chaos|data|decimal|encoding|ends|faults?|features|format|ignore|l1|l2|loss|method|"
    "mixing|out|penalty|rate|repeats|seed|step|target|timeout|tol|values|weight"
)
_CHOICES = (
    "conductance|resistance|sum|max|point|comma|sim|process|docker|cg|accelerated|metropolis|"
    "tree-cg|laplacian|classic|logistic|squared|admm|dpga-w|extra|edgelist|csv|tsv|xlsx|matpower|"
    r"matrix|npy|npz|mtx|metis|graphml|gexf|gml|json|pajek|cp\d+|utf-\d+"
)
_FLAG = re.compile(
    # What is in quotes is the user's own text, or a command.
    r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"|`[^`]*`"""
    rf"|(?<![^\s(])--(?:(?P<switch>{_SWITCHES})|(?P<name>{_HYPHENATED}|{_OTHERS}))(?![\w-])"
    rf"(?(name)(?: (?P<choice>{_CHOICES})\b| (?P<number>\d[\d.e-]*\b)|(?: [A-Z]+\b)+)?)"
    rf"|^(?P<bare>{_HYPHENATED})(?= must)"
)


def in_keywords(message: str) -> str:
    """`give --weight-is resistance` becomes `give weight_is="resistance"`."""
    return _FLAG.sub(_keyword, message)


def _keyword(found: re.Match[str]) -> str:
    flag = found["switch"] or found["name"] or found["bare"]
    if not flag:
        return found[0]
    name = {"fault": "faults", "set": "parameters"}.get(flag, flag.replace("-", "_"))
    value = "True" if found["switch"] else found["number"]
    if found["choice"]:
        value = f'"{found["choice"]}"'
    return f"{name}={value}" if value else f"`{name}`"


def for_python(
    function: Callable[P, T], errors: tuple[type[Exception], ...] = (InputError,)
) -> Callable[P, T]:
    """The same function, with keywords in these errors."""

    @wraps(function)
    def reworded(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return function(*arguments, **options)
        except errors as error:
            error.args = (in_keywords(str(error)),)
            raise

    return reworded
