"""One graph in every format, written by NetworkX, NumPy and SciPy."""

import io
import json

import networkx as nx
import numpy as np
import scipy.io
from scipy import sparse


def _saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def _matrix(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float)


def _sparse(layout):
    return lambda g: _saved(lambda file: sparse.save_npz(file, _matrix(g).asformat(layout)))


def _market(form, symmetry):
    return lambda g: _saved(
        lambda file: scipy.io.mmwrite(file, form(g), symmetry=symmetry, precision=17)
    )


TEXT = {
    "graphml": lambda g: _saved(lambda file: nx.write_graphml_xml(g, file)),
    "gexf": lambda g: _saved(lambda file: nx.write_gexf(g, file)),
    "gml": lambda g: _saved(lambda file: nx.write_gml(g, file)),
    "net": lambda g: _saved(lambda file: nx.write_pajek(g, file)),
    "json": lambda g: json.dumps(
        nx.node_link_data(g, edges="links"), indent=1, ensure_ascii=False
    ).encode(),
    "mtx": _market(_matrix, "symmetric"),
    "general.mtx": _market(_matrix, "general"),
    "laplacian.mtx": _market(nx.laplacian_matrix, "symmetric"),
    "array.mtx": _market(nx.to_numpy_array, "symmetric"),
    "general-array.mtx": _market(nx.to_numpy_array, "general"),
}
BINARY = {
    "npy": lambda g: _saved(lambda file: np.save(file, nx.to_numpy_array(g))),
    "big-endian.npy": lambda g: _saved(
        lambda file: np.save(file, nx.to_numpy_array(g).astype(">f8", order="F"))
    ),
    "npz": lambda g: _saved(lambda file: np.savez_compressed(file, nx.to_numpy_array(g))),
    **{f"{layout}.npz": _sparse(layout) for layout in ("csr", "csc", "coo", "bsr", "dia")},
}
WRITERS = TEXT | BINARY


def sample():
    """A path with names that need escaping, and an isolated node."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([("Zürich", "a & <b>", 2.5), ("a & <b>", "#c", 1e-3)])
    graph.add_node("alone")
    return graph


def by_position(graph):
    index = {node: k for k, node in enumerate(graph.nodes)}
    return {tuple(sorted((index[u], index[v]))): value for u, v, value in graph.edges}


def conductances(graph):
    return {" ".join(sorted((u, v))): conductance for u, v, conductance in graph.edges}
