"""Does reading grow in proportion? CPU time and peak memory at ten times the size, by format.

    python benchmarks/reading.py

A ratio of 10 is proportion, and 100 is a square. The exit status is 1 if one is above 15.
"""

from __future__ import annotations

import bz2
import gc
import gzip
import io
import json
import lzma
import sys
import time
import tracemalloc
import zipfile
from collections.abc import Callable
from math import sqrt
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import openpyxl
from ohmesh.topologies import load
from scipy import sparse

EDGES = 600
MOST = 15

Edges = list[tuple[int, int, float]]


def band(n: int, count: int) -> Edges:
    """Nodes 1 to n in a ring, each joined to the next few."""
    random = Random(0)
    return [
        (k % n + 1, (k % n + 1 + k // n) % n + 1, round(random.uniform(1, 9), 4))
        for k in range(count)
    ]


def text(head: str, node: str, middle: str, edge: str, tail: str = "") -> Callable[[int], bytes]:
    def write(count: int) -> bytes:
        n = count // 3
        nodes = "".join(node.format(k + 1) for k in range(n))
        edges = "".join(edge.format(*fields) for fields in band(n, count))
        return (head.format(n=n, m=count) + nodes + middle + edges + tail).encode()

    return write


def node_link(count: int) -> bytes:
    edges = [{"source": u, "target": v, "weight": w} for u, v, w in band(count // 3, count)]
    return json.dumps(
        {"nodes": [{"id": k + 1} for k in range(count // 3)], "edges": edges}
    ).encode()


def matrix(save: Callable[[Any, Any], None], *, dense: bool = True) -> Callable[[int], bytes]:
    """A dense file is ten times as large when it has √10 times the nodes."""

    def write(count: int) -> bytes:
        n = round(sqrt(8 * count)) if dense else count // 3
        u, v, w = map(np.array, zip(*band(n, count), strict=True))
        half = sparse.coo_array((w, (u - 1, v - 1)), shape=(n, n))
        save(file := io.BytesIO(), (half + half.T).toarray() if dense else half + half.T)
        return file.getvalue()

    return write


def metis(count: int) -> bytes:
    lines: list[list[str]] = [[] for _ in range(count // 3)]
    for u, v, w in band(len(lines), count):
        lines[u - 1].append(f"{v} {round(w)}")
        lines[v - 1].append(f"{u} {round(w)}")
    return "\n".join([f"{len(lines)} {count} 1", *map(" ".join, lines)]).encode()


def workbook(count: int) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    for row in [("source", "target", "weight"), *band(count // 3, count)]:
        page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(count: int) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges.txt", edge_list(count))
    return file.getvalue()


edge_list = text("", "", "", "{} {} {}\n")
WRITERS = {
    "edge list": edge_list,
    "edge list, gzipped": lambda count: gzip.compress(edge_list(count)),
    "edge list, bz2": lambda count: bz2.compress(edge_list(count)),
    "edge list, xz": lambda count: lzma.compress(edge_list(count), preset=0),
    "edge list, zip": zipped,
    "list with sizes": text("{n} {m}\n", "", "", "{} {} {}\n"),
    "list with arrows": text("", "", "", "{} -> {} {}\n"),
    "NetworkX list": text("", "", "", "{} {} {{'weight': {}}}\n"),
    "CSV table": text("source,target,weight\n", "", "", "{},{},{}\n"),
    "table with status": text("fbus,tbus,weight,status,parallel\n", "", "", "{},{},{},1,2\n"),
    "workbook": workbook,
    "MATPOWER": text(
        "mpc.bus = [\n", "{} 1;\n", "];\nmpc.branch = [\n", "{} {} 0 {} 0 0 0 0 0 0 1;\n", "];"
    ),
    "METIS": metis,
    "text matrix": matrix(lambda file, array: np.savetxt(file, array, "%g")),
    ".npy": matrix(np.save),
    ".npz, dense": matrix(np.savez_compressed),
    ".npz, sparse": matrix(sparse.save_npz, dense=False),
    "Matrix Market": text(
        "%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {m}\n", "", "", "{} {} {}\n"
    ),
    "GraphML": text(
        '<graphml><key id="w" for="edge" attr.name="weight"/><graph>\n',
        '<node id="{}"/>\n',
        "",
        '<edge source="{}" target="{}"><data key="w">{}</data></edge>\n',
        "</graph></graphml>",
    ),
    "GEXF": text(
        "<gexf><graph><nodes>\n",
        '<node id="{}"/>\n',
        "</nodes><edges>\n",
        '<edge source="{}" target="{}" weight="{}"/>\n',
        "</edges></graph></gexf>",
    ),
    "GML": text(
        "graph [\n", "node [ id {} ]\n", "", "edge [ source {} target {} value {} ]\n", "]"
    ),
    "Pajek": text("*Vertices {n}\n", '{0} "n{0}"\n', "*Edges\n", "{} {} {}\n"),
    "JSON": node_link,
}


def cpu_seconds(path: Path, repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        load(path)
    return (time.process_time() - start) / repeats


def peak_bytes(path: Path, edges: int) -> int:
    gc.collect()  # empties the free lists, whose objects would not be counted
    tracemalloc.start()
    graph = load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(graph.edges) == edges
    return peak


def main() -> int:
    print(f"From {EDGES:,} to {10 * EDGES:,} edges; ms and MB are for the larger.")
    print(f"{'format':20}", *(f"{word:>9}" for word in ("time ×", "memory ×", "CPU ms", "peak MB")))
    worst = 0.0
    with TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        for name, write in WRITERS.items():
            small.write_bytes(write(EDGES))
            large.write_bytes(write(10 * EDGES))
            load(small)  # imports the reader
            gc.freeze()  # or only the larger file would pay for collections over SciPy
            # In turns, so that a busy spell slows both.
            times = [(cpu_seconds(small, 3), cpu_seconds(large, 1)) for _ in range(2)]
            short, long = map(min, zip(*times, strict=True))
            low, high = peak_bytes(small, EDGES), peak_bytes(large, 10 * EDGES)
            worst = max(worst, long / short, high / low)
            figures = long / short, high / low, long * 1e3, high / 1e6
            print(f"{name:20}", *(f"{figure:9.1f}" for figure in figures), flush=True)
    return int(worst > MOST)


if __name__ == "__main__":
    sys.exit(main())
