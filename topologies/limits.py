"""How much input is read. Each limit is far above what one process a node can run."""

from __future__ import annotations

from .graph import InputError

MAX_BYTES = 32 * 2**20  # of one file, after decompression
MAX_LINES = 1_000_000  # a line costs far more memory and time than its bytes
MAX_CELLS = 10_000_000  # of one table, for the same reason
MAX_NODES = 100_000
MAX_EDGES = 1_000_000
MAX_ID_LENGTH = 200
# The solvers square conductances, and the squares must stay well inside float64.
MIN_CONDUCTANCE = 1e-100
MAX_CONDUCTANCE = 1e100


def check_size(nodes: int = 0, edges: int = 0) -> None:
    for count, limit, what in (nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges"):
        if count > limit:
            raise InputError(f"the graph has more than {limit:,} {what}; use a smaller one")
