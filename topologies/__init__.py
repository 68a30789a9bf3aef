"""Graphs from files, generators, NetworkX and matrices."""

from . import loading
from .graph import Edge, Graph, InputError, Notice
from .options import for_python, giving_notices, options_in
from .reading_options import ReadingOptions

_OPTIONS = options_in(ReadingOptions)
load = for_python(giving_notices(loading.load, _OPTIONS), _OPTIONS)

__all__ = ["Edge", "Graph", "InputError", "Notice", "load"]
