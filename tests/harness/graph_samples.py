"""One graph in every format, written by NetworkX, NumPy and SciPy."""

import bz2
import io
import json
import lzma
import tarfile
import zipfile

import networkx as nx
import numpy as np
import openpyxl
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


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    return _saved(book.save)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method, 1)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def tarred(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


PACKINGS = {
    "bz2": lambda name, data: bz2.compress(data),
    "xz": lambda name, data: lzma.compress(data, preset=0),
    "zip": lambda name, data: zipped({f"g/{name}": data, "__MACOSX/._g": b"", "README": b"Hi"}),
    "tar": lambda name, data: tarred({name: data}),
    "tar.bz2": lambda name, data: bz2.compress(tarred({name: data})),
}


def resistance(graph, u, v):
    """By NetworkX, within the component."""
    judge = nx.Graph()
    judge.add_weighted_edges_from(graph.edges)
    part = judge.subgraph(nx.node_connected_component(judge, u))
    return nx.resistance_distance(part, u, v, weight="weight", invert_weight=False)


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
