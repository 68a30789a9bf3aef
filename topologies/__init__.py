"""Graphs from files, generators, NetworkX and matrices."""

from . import loading
from .graph import Edge, Graph, InputError
from .options import for_python, options_in
from .reading_options import ReadingOptions

load = for_python(loading.load, options_in(ReadingOptions))

__all__ = ["Edge", "Graph", "InputError", "load"]
