"""Graphs from files, generators, NetworkX and matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec

from ..inputs.errors import InputError, Notice, give_notice
from ..inputs.options import Option, for_python, in_keywords, options_in
from . import loading
from .graph import Edge, Graph
from .loading import ReadingOptions

__all__ = ["Edge", "Graph", "InputError", "Notice", "load"]

P = ParamSpec("P")


def _giving_notices(read: Callable[P, Graph], options: Sequence[Option]) -> Callable[P, Graph]:
    """Wrap a function so that it warns of its graph's notices, with these options as keywords."""

    @wraps(read)
    def warning(*arguments: P.args, **keywords: P.kwargs) -> Graph:
        graph = read(*arguments, **keywords)
        for notice in graph.notices:
            give_notice(in_keywords(notice, options))
        return graph

    return warning


_OPTIONS = options_in(ReadingOptions)
load = for_python(_giving_notices(loading.load, _OPTIONS), _OPTIONS)
