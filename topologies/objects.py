"""Graphs that are already in Python: NetworkX and igraph graphs, matrices, tables, power grids."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from numbers import Real
from typing import Any

from ..inputs.errors import InputError
from ..inputs.limits import MAX_EDGES, check_size
from ..inputs.tables.data_frames import is_frame
from .formats.edge_frames import read_edge_frame, read_edge_tuples, read_edge_view
from .formats.edge_tables import end_columns, ends_by_position
from .graph import Graph
from .rules.coordinates import set_coordinates
from .rules.matrices import dense_entries, from_entries, matrix_size, numbered_ids, sparse_entries
from .rules.raw import Options, RawEdge, RawGraph

_EDGES_ADVICE = "for edges, pass a list of tuples such as [(0, 1), (1, 2)], or a data frame"


def from_object(source: Any, options: Options, fuse: bool) -> RawGraph:
    """`fuse` makes one node of the buses that a closed switch joins, as a power flow does."""
    # Told by their methods and class names, so that their libraries are never imported here.
    if _is_instance(source, "igraph", "Graph"):
        return _from_igraph(source)
    if _is_instance(source, "pandapower", "pandapowerNet"):
        from .formats.pandapower_nets import read_pandapower

        return read_pandapower(source, fuse and not options.zero_resistance)
    if _is_instance(source, "pypsa", "Network"):
        from .formats.pypsa_networks import read_pypsa

        return read_pypsa(source)
    if hasattr(source, "is_multigraph"):
        return _from_networkx(source, options)
    if type(source).__module__.startswith("networkx.") and "Edge" in type(source).__name__:
        return read_edge_view(source, options)
    if hasattr(source, "tocoo"):
        return from_entries(_numbered(source), sparse_entries(source), options)
    if _is_case(source):
        from .formats.matpower import read_case

        return read_case(source)
    if is_table(source) and (options.ends is not None or not _is_matrix_frame(source)):
        return read_edge_frame(source, options)
    if isinstance(source, Iterator):
        source = list(islice(source, MAX_EDGES + 1))
    if isinstance(source, list | tuple) and _are_edges(source):
        return read_edge_tuples(source, options)
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        return _from_array(source, options)
    raise InputError(
        f"cannot read a graph from a value of type {type(source).__name__}; give a path, "
        "a generator such as 'ring:12', a NetworkX or igraph graph, a square matrix, a data frame "
        "of edges, a list of tuples, or a grid of PYPOWER, pandapower or PyPSA"
    )


def _is_instance(source: object, library: str, name: str) -> bool:
    classes = type(source).__mro__
    return any((c.__module__.partition(".")[0], c.__name__) == (library, name) for c in classes)


def is_table(source: object) -> bool:
    return is_frame(source) or (type(source) is dict and not _is_case(source))


def _is_case(source: object) -> bool:
    """Whether `source` is a PYPOWER case: a mapping with tables of buses and branches."""
    return isinstance(source, Mapping) and "branch" in source and "bus" in source


def _is_matrix_frame(source: Any) -> bool:
    """Whether a data frame is a square of numbers, and its columns are not an edge table's."""
    if not is_frame(source):
        return False
    names = [str(name) for name in source.columns]
    if len(source) != len(names):
        return False
    if names == [str(name) for name in getattr(source, "index", ())] and names[:1] != ["0"]:
        return True
    if end_columns(names) or (len(names) == 3 and ends_by_position(names)):
        return False
    return not any(isinstance(cell, str) for name in source.columns for cell in source[name][:1])


def _are_edges(rows: Sequence[Any]) -> bool:
    """Whether `rows` are edge tuples and not the rows of a matrix.

    Tuples are edges, unless they form a Laplacian or a symmetric matrix with a zero diagonal.
    """
    if not rows or not all(isinstance(row, tuple) for row in rows):
        return False
    n = len(rows)
    if hasattr(rows[0], "_fields") or any(len(row) != n for row in rows):
        return True
    if n not in (2, 3):
        return False
    if not all(isinstance(cell, Real) for row in rows for cell in row):
        return True
    off = [(rows[i][j], rows[j][i]) for i in range(n) for j in range(n) if i != j]
    laplacian = all(a <= 0 for a, _ in off) and any(a < 0 for a, _ in off)
    hollow = all(a == b for a, b in off) and not any(rows[i][i] for i in range(n))
    return not (laplacian or hollow)


def from_graph(graph: Graph) -> RawGraph:
    """Turn a Graph back into a RawGraph, so that the options can reinterpret its weights."""
    edges = [RawEdge(u, v, {"weight": conductance}) for u, v, conductance in graph.edges]
    raw = RawGraph(edges, list(graph.nodes), dict(graph.labels), notices=list(graph.notices))
    raw.positions = dict(graph._coordinates)
    return raw


def _from_networkx(graph: Any, options: Options) -> RawGraph:
    check_size(len(graph), graph.number_of_edges())
    ids = {key: str(key) for key in graph}
    edges = [
        RawEdge(ids[u], ids[v], {str(name): value for name, value in attributes.items()})
        for u, v, attributes in graph.edges(data=True)
    ]
    labels = {ids[key]: str(label) for key, label in graph.nodes(data="label") if label is not None}
    raw = RawGraph(edges, list(ids.values()), labels, graph.is_directed(), states_direction=True)
    for key, attributes in graph.nodes(data=True):
        set_coordinates(raw, ids[key], attributes)
    if isinstance(defaults := graph.graph.get("edge_default"), dict):  # left by read_graphml
        raw.defaults = {str(name): value for name, value in defaults.items()}
    keys = (key for _, _, key in graph.edges(keys=True)) if graph.is_multigraph() else ()
    is_grid = any(isinstance(key, tuple) and key[:1] in (("line",), ("trafo",)) for key in keys)
    if is_grid and options.weight is None and not options.unweighted:
        raise InputError(
            "this graph seems to be from pandapower, whose 'weight' is kilometres and whose "
            "'x_pu' leaves out the tap ratios; pass the net itself, or give --weight or "
            "--unweighted"
        )
    return raw


def _from_igraph(graph: Any) -> RawGraph:
    """Read igraph's own edge list. Its `to_networkx` merges parallel edges with an equal "key"."""
    check_size(graph.vcount(), graph.ecount())
    ids = numbered_ids(graph.vcount(), first=0)
    for attribute in "name", "_nx_name":  # the latter is left by from_networkx, and wins
        names = graph.vs[attribute] if attribute in graph.vs.attributes() else [None]
        if None not in names and len(set(map(str, names))) == len(ids):
            ids = list(map(str, names))
    raw = RawGraph(nodes=ids, directed=graph.is_directed(), states_direction=True)
    for node, vertex in zip(ids, graph.vs, strict=True):
        attributes = vertex.attributes()
        labels = (attributes.get(name) for name in ("label", "name"))
        if (label := next((str(text) for text in labels if text is not None), node)) != node:
            raw.labels[node] = label
        set_coordinates(raw, node, attributes)
    for (u, v), edge in zip(graph.get_edgelist(), graph.es, strict=True):
        given = {k: value for k, value in edge.attributes().items() if k != "_nx_multiedge_key"}
        raw.edges.append(RawEdge(ids[u], ids[v], given))
    return raw


def _numbered(matrix: Any) -> list[str]:
    if matrix.shape == (0,):
        return []
    return numbered_ids(matrix_size(matrix.shape, matrix.dtype, _EDGES_ADVICE), first=0)


def _from_array(source: Any, options: Options) -> RawGraph:
    import numpy

    try:
        matrix = numpy.ma.filled(source, 0) if numpy.ma.isMA(source) else source
        matrix = numpy.asarray(matrix)
        if matrix.dtype == object:  # fractions, decimals, very large integers
            matrix = matrix.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a matrix must have rows of equal length that hold numbers") from None
    nodes = _numbered(matrix)
    if hasattr(source, "columns"):  # a data frame
        nodes = [str(name) for name in source.columns]
        index = [str(name) for name in getattr(source, "index", nodes)]
        if index != nodes and index != _numbered(matrix):
            raise InputError("the rows and columns must have the same names in the same order")
        if (
            len(nodes) in (2, 3)
            and not options.repeats
            and not numpy.allclose(matrix, matrix.T, equal_nan=True)
        ):
            raise InputError(
                "this data frame could be a matrix that is not symmetric, or a table of edges; "
                "give --repeats for a matrix, or name the two columns of --ends"
            )
    advice = f"; or, {_EDGES_ADVICE}" if len(nodes) in (2, 3) else ""
    return from_entries(nodes, dense_entries(matrix), options, asymmetry_advice=advice)
