"""Graphs from files, generators, NetworkX and matrices."""

from .graph import Edge, Graph, InputError
from .loading import load

__all__ = ["Edge", "Graph", "InputError", "load"]
