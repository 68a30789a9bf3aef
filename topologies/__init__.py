"""Graphs from files, generators, NetworkX and matrices."""

from . import loading
from .graph import Edge, Graph, InputError
from .options import for_python

load = for_python(loading.load)

__all__ = ["Edge", "Graph", "InputError", "load"]
