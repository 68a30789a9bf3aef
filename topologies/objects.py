"""Graphs that are already in Python: NetworkX graphs, arrays, nested lists, sparse matrices."""

from __future__ import annotations

from typing import Any

from .graph import Graph, InputError
from .limits import check_size
from .rules.matrices import dense_entries, from_entries, numbered, sparse_entries
from .rules.raw import Options, RawEdge, RawGraph


def from_object(source: Any, options: Options) -> RawGraph:
    # Told by their methods, so that NetworkX and SciPy are never imported here.
    if hasattr(source, "is_multigraph"):
        return _from_networkx(source)
    if hasattr(source, "tocoo"):
        _check_real(source)
        return from_entries(_numbered(source.shape), sparse_entries(source), options)
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        return _from_array(source, options)
    raise InputError(
        f"cannot read a graph from a value of type {type(source).__name__}; give a path, "
        "a generator such as 'ring:12', a NetworkX graph or a square matrix"
    )


def from_graph(graph: Graph) -> RawGraph:
    """A finished graph, opened again so that the options can reinterpret its weights."""
    edges = [RawEdge(u, v, {"weight": conductance}) for u, v, conductance in graph.edges]
    return RawGraph(edges, list(graph.nodes), dict(graph.labels), notices=list(graph.notices))


def _from_networkx(graph: Any) -> RawGraph:
    check_size(len(graph), graph.number_of_edges())
    ids = {key: str(key) for key in graph}
    edges = [
        RawEdge(ids[u], ids[v], {str(name): value for name, value in attributes.items()})
        for u, v, attributes in graph.edges(data=True)
    ]
    labels = {ids[key]: str(label) for key, label in graph.nodes(data="label") if label is not None}
    raw = RawGraph(edges, list(ids.values()), labels, directed=graph.is_directed())
    if isinstance(defaults := graph.graph.get("edge_default"), dict):  # left by read_graphml
        raw.defaults = {str(name): value for name, value in defaults.items()}
    return raw


def _numbered(shape: tuple[int, ...]) -> list[str]:
    if shape == (0,):
        return []
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"a matrix must be square, but this has shape {shape}; "
            "for a list of edges, pass networkx.Graph(edges)"
        )
    return numbered(shape[0], first=0)


def _check_real(matrix: Any) -> None:
    if matrix.dtype.kind not in "biuf":
        raise InputError(
            f"a matrix must hold real numbers, not {matrix.dtype.name}; "
            "for a list of edges, pass networkx.Graph(edges)"
        )


def _from_array(source: Any, options: Options) -> RawGraph:
    import numpy

    try:
        matrix = numpy.ma.filled(source, 0) if numpy.ma.isMA(source) else source
        matrix = numpy.asarray(matrix)
        if matrix.dtype == object:  # fractions, decimals, very large integers
            matrix = matrix.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a matrix must have rows of equal length that hold numbers") from None
    nodes = _numbered(matrix.shape)
    _check_real(matrix)
    if hasattr(source, "columns"):  # a data frame
        nodes = [str(name) for name in source.columns]
        index = [str(name) for name in getattr(source, "index", nodes)]
        if index != nodes and index != _numbered(matrix.shape):
            raise InputError("the rows and columns must have the same names in the same order")
    return from_entries(nodes, dense_entries(matrix), options)
