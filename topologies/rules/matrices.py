"""Adjacency and Laplacian matrices, wherever their entries come from."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ..graph import InputError
from ..limits import check_size
from ..tables.numerals import whole_number
from ..tables.text_files import quoted
from .raw import Options, PositionalWeight, RawEdge, RawGraph

_NOT_ZERO = re.compile("[^eE1-9]*+[1-9]")
_SYMMETRY_TOLERANCE = 1e-12  # forgives the rounding of a computed matrix, and no more
_ROW_SUM_TOLERANCE = 1e-5  # files often round to six digits


class Entry(NamedTuple):
    """One entry of a matrix, with indices from 0, and its line if it comes from a text file."""

    row: int
    column: int
    value: float
    line: int | None = None


def numbered_ids(count: int, first: int = 1) -> list[str]:
    """Ids for nodes that have none. Those of a file count from 1."""
    check_size(count)
    return [str(i + first) for i in range(count)]


def node_index(word: str, count: int, line: int) -> int:
    """The index from 0 of the node that a file numbers from 1."""
    if 1 <= (whole_number(word) or 0) <= count:
        return int(word) - 1
    raise InputError(f"line {line}: {quoted(word)} is not a node's number, from 1 to {count}")


def check_nonzero_count(rows: Iterable[Iterable[str]], n: int, copies: int = 2) -> None:
    """Refuse a dense text matrix with too many edges, before its numbers are parsed.

    Each edge fills `copies` cells.
    """
    filled = 0
    for row in rows:
        filled += sum(1 for cell in row if cell != "0" and _NOT_ZERO.match(cell))
        check_size(edges=(filled - n) // copies)


def dense_entries(matrix: Any) -> Iterator[Entry]:
    """The nonzero entries of a square NumPy array of real numbers."""
    check_size(edges=(int((matrix != 0).sum()) - len(matrix)) // 2)
    return (
        Entry(i, int(j), float(row[j])) for i, row in enumerate(matrix) for j in row.nonzero()[0]
    )


def sparse_entries(source: Any) -> Iterator[Entry]:
    """The nonzero entries of a square SciPy sparse matrix of real numbers."""
    matrix = source.astype(float).tocoo(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    check_size(edges=(matrix.nnz - matrix.shape[0]) // 2)
    return map(Entry, matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist())


def from_entries(
    nodes: Sequence[str],
    entries: Iterable[Entry],
    options: Options,
    name: str = "entry",
    *,
    asymmetry_advice: str = "",
) -> RawGraph:
    """The graph of a square matrix, from both its triangles. Each position comes at most once.

    `name` is the edge attribute that gets the entries. `asymmetry_advice` ends the refusal of a
    matrix that is not symmetric.
    """
    check_size(len(nodes))
    diagonal: dict[int, Entry] = {}
    off: dict[tuple[int, int], Entry] = {}
    for entry in entries:
        if entry.value == 0:
            continue
        if entry.row == entry.column:
            diagonal[entry.row] = entry
        else:
            off[entry.row, entry.column] = entry
            check_size(edges=len(off) // 2)

    laplacian = bool(off) and not any(entry.value > 0 for entry in off.values())
    if laplacian and options.weight_is == "resistance":
        raise InputError("a Laplacian holds conductances; leave out --weight-is resistance")
    kind = "Laplacian" if laplacian else "adjacency matrix"
    raw = RawGraph(nodes=list(nodes), directed=False)
    raw.unnamed_weight = PositionalWeight(name, f"the entries of the {kind}")
    symmetric = _is_symmetric(nodes, off, options, asymmetry_advice)
    for i, j, value, line in off.values():
        if i < j or not symmetric:
            weight = -value if laplacian else value
            raw.edges.append(RawEdge(nodes[i], nodes[j], {name: weight}, line))
    if laplacian:
        raw.notices += _grounding_notice(nodes, diagonal, off.values())
    else:
        raw.edges += [RawEdge(nodes[i], nodes[i], {}, e.line) for i, e in diagonal.items()]
    return raw


def _is_symmetric(
    nodes: Sequence[str], off: dict[tuple[int, int], Entry], options: Options, advice: str
) -> bool:
    """Whether the off-diagonal entries are symmetric. Without --repeats, asymmetry is refused."""
    for i, j, value, line in off.values():
        u, v = quoted(nodes[i]), quoted(nodes[j])
        place = "" if line is None else f" on line {line}"
        if not math.isfinite(value):
            raise InputError(f"entry ({u}, {v}){place} is {value}; it must be a finite number")
        mirror = off[j, i].value if (j, i) in off else 0.0
        if math.isfinite(mirror) and not math.isclose(value, mirror, rel_tol=_SYMMETRY_TOLERANCE):
            if options.repeats:
                return False
            raise InputError(
                f"the matrix is not symmetric: entry ({u}, {v}){place} is {value:.15g} but "
                f"({v}, {u}) is {mirror:.15g}; give --repeats sum to add the two, "
                "or --repeats max to keep the larger conductance"
                + "; or --format edgelist if the rows are edges"
                * (line is not None and len(nodes) < 4)
                + advice
            )
    return True


def _grounding_notice(
    nodes: Sequence[str], diagonal: dict[int, Entry], off: Iterable[Entry]
) -> list[str]:
    degrees = [0.0] * len(nodes)
    for entry in off:
        degrees[entry.row] -= entry.value
    grounded = [
        node
        for i, (node, degree) in enumerate(zip(nodes, degrees, strict=True))
        if not math.isclose(
            diagonal[i].value if i in diagonal else 0.0, degree, rel_tol=_ROW_SUM_TOLERANCE
        )
    ]
    if not grounded:
        return []
    return [
        f"The diagonal was ignored, though the Laplacian is grounded: {len(grounded)} of its "
        f"rows do not sum to zero, starting at node {quoted(grounded[0])}."
    ]
