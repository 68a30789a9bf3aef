"""Limits on the size of input. Each is far above what can be run with one process a node."""

from __future__ import annotations

from .errors import InputError

MAX_BYTES = 32 * 2**20  # of one file, after decompression
MAX_LINES = 1_000_000  # a line costs far more memory and time than its bytes
MAX_CELLS = 10_000_000  # of one table, for the same reason
MAX_ELEMENTS = 2_000_000  # XML elements, GML blocks, or JSON objects and lists
MAX_DEPTH = 100  # of their nesting
MAX_NODES = 100_000
MAX_EDGES = 1_000_000
MAX_ID_LENGTH = 200
MAX_SHIFT_DEGREES = 1e6
# The solvers square conductances, and the squares must stay well inside float64.
MIN_CONDUCTANCE = 1e-100
MAX_CONDUCTANCE = 1e100


def check_size(nodes: int = 0, edges: int = 0) -> None:
    for count, limit, what in (nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges"):
        if count > limit:
            raise InputError(f"the graph has more than the limit of {limit:,} {what}")


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(f"it holds more than the limit of {MAX_BYTES >> 20} MiB")


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells")


def check_elements(count: int) -> None:
    if count > MAX_ELEMENTS:
        raise InputError(
            f"it has more than the limit of {MAX_ELEMENTS:,} elements, or twice as many "
            "attributes; export it with only the ids and weights"
        )


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
