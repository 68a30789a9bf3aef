"""Adjacency and Laplacian matrices, wherever their entries come from."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...inputs.errors import InputError, quoted
from ...inputs.limits import check_size
from ...inputs.tables.numerals import whole_number
from ..graph import Edge, Graph
from .raw import Options, PositionalWeight, RawEdge, RawGraph
from .repeats import MIRROR_TOLERANCE

_NOT_ZERO = re.compile("[^eE1-9]*+[1-9]")
_ROW_SUM_TOLERANCE = 1e-5  # files often round to six digits
_COARSE_TOLERANCE = 0.01  # and some to three
_ROUNDOFF = 1e-12  # of the largest entry: no greater entry is taken for a rounding error
_ROUNDOFF_MARGIN = 10  # an entry this close to a known rounding error cannot be told from 0
_ROUNDOFF_SPREAD = 1000  # how far the rounding errors of one matrix may differ in size


class Entry(NamedTuple):
    """One entry of a matrix, with indices from 0, and its line if it comes from a text file."""

    row: int
    column: int
    value: float
    line: int | None = None

    def place(self, nodes: Sequence[str]) -> str:
        """How a message points to this entry: its two nodes, and its line if it has one."""
        ends = f"({quoted(nodes[self.row])}, {quoted(nodes[self.column])})"
        return ends if self.line is None else f"{ends} on line {self.line}"


OffDiagonal = dict[tuple[int, int], Entry]
"""A matrix's nonzero entries off the diagonal, by row and column."""


class _RowSum(NamedTuple):
    """A row's entry on the diagonal, and the degree that the rest of a Laplacian's row implies."""

    diagonal: float
    degree: float

    @property
    def is_zero(self) -> bool:
        return math.isclose(self.diagonal, self.degree, rel_tol=_ROW_SUM_TOLERANCE)


def numbered_ids(count: int, first: int = 1) -> list[str]:
    """Ids for nodes that have none. Those of a file count from 1."""
    check_size(count)
    return [str(i + first) for i in range(count)]


def matrix_size(shape: tuple[int, ...], kind: Any, advice: str) -> int:
    """The rows of a square matrix of real numbers, from its shape and its NumPy type. `advice` says
    how to give edges, since other arrays are often lists of them."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"a matrix must be square, but this has shape {shape}; {advice}")
    if kind.kind not in "biuf":
        raise InputError(f"a matrix must hold real numbers, not {kind.name}; {advice}")
    return shape[0]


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
    off: OffDiagonal = {}
    for entry in entries:
        if entry.value == 0 or (entry.value == math.inf and options.weight_is == "resistance"):
            continue
        if entry.row == entry.column:
            diagonal[entry.row] = entry
        else:
            off[entry.row, entry.column] = entry
            check_size(edges=len(off) // 2)

    for entry in off.values():
        if not math.isfinite(entry.value):
            raise InputError(
                f"entry {entry.place(nodes)} is {entry.value}; it must be a finite number"
            )

    notices = _drop_roundoff(nodes, off, options)
    rows = _row_sums(len(nodes), diagonal, off.values())
    laplacian = _is_laplacian(nodes, rows, off, options)
    if laplacian and options.weight_is == "resistance":
        raise InputError("a Laplacian holds conductances; leave out --weight-is resistance")
    kind = "Laplacian" if laplacian else "adjacency matrix"
    raw = RawGraph(nodes=list(nodes), directed=False, notices=notices)
    raw.unnamed_weight = PositionalWeight(name, f"the entries of the {kind}")
    symmetric = _is_symmetric(nodes, off, options, asymmetry_advice)
    for i, j, value, line in off.values():
        if i < j or not symmetric:
            weight = -value if laplacian else value
            raw.edges.append(RawEdge(nodes[i], nodes[j], {name: weight}, line))
    if laplacian:
        raw.notices += _diagonal_notices(nodes, rows, symmetric, options)
    else:
        raw.edges += [RawEdge(nodes[i], nodes[i], {}, e.line) for i, e in diagonal.items()]
        dominant = sum(row.diagonal >= row.degree > 0 for row in rows)
        if 2 * dominant > len(rows) and options.negative == "drop" and not options.weight_is:
            raise InputError(
                "with both signs, this could be an adjacency matrix or a grounded Laplacian; give "
                "--weight-is conductance if its entries are the weights, or else negate it"
            )
    if options.zero_resistance is not None and options.weight_is == "resistance":
        raw.notices.append("A 0 in a matrix is no edge, so --zero-resistance changed nothing.")
    if options.repeats in ("min", "mean") and any((j, i) not in off for i, j in off):
        raw.notices.append("A 0 in a matrix is no edge, so an entry opposite a 0 was kept whole.")
    return raw


def _is_mirrored(entry: Entry, off: OffDiagonal) -> bool:
    mirror = off.get((entry.column, entry.row))
    return mirror is not None and math.isclose(entry.value, mirror.value, rel_tol=MIRROR_TOLERANCE)


def _drop_roundoff(nodes: Sequence[str], off: OffDiagonal, options: Options) -> list[str]:
    """Remove a computed matrix's rounding errors from `off`, and return a notice of them.

    A tiny entry may be a weak link. Only one that no edge could be, for its sign or for want of a
    mirror image, shows that there are rounding errors, and how large they are.
    """
    limit = _ROUNDOFF * max((abs(entry.value) for entry in off.values()), default=0)
    tiny = [entry for entry in off.values() if abs(entry.value) <= limit]
    signs = {entry.value > 0 for entry in off.values() if abs(entry.value) > limit}
    errors = [
        abs(entry.value)
        for entry in tiny
        if (entry.value > 0) not in signs or not (options.repeats or _is_mirrored(entry, off))
    ]
    if not errors:
        return []
    # An entry well above the errors may be a weak link. With --negative, it is taken for one.
    certain = _ROUNDOFF_MARGIN * max(errors)
    limit = certain if options.negative else _ROUNDOFF_SPREAD * max(errors)
    dropped = [off.pop(entry[:2]) for entry in tiny if abs(entry.value) <= limit]
    _check_no_bridge(nodes, off, [entry for entry in dropped if abs(entry.value) > certain])
    largest = max(dropped, key=lambda entry: abs(entry.value))
    return [
        f"Took {len(dropped)} of the matrix's entries for rounding errors, and read them as 0. "
        f"The largest is {largest.value:.3g}, at {largest.place(nodes)}."
    ]


def _check_no_bridge(nodes: Sequence[str], off: OffDiagonal, doubtful: Sequence[Entry]) -> None:
    """Refuse a tiny entry that decides whether two nodes are connected at all."""
    edges = tuple(Edge(nodes[i], nodes[j], 1.0) for i, j in off) if doubtful else ()
    components = Graph(tuple(nodes), edges).components()
    part = {node: k for k, own in enumerate(components) for node in own}
    for entry in doubtful:
        if part[nodes[entry.row]] != part[nodes[entry.column]]:
            raise InputError(
                f"entry {entry.place(nodes)}, {entry.value:.3g}, could be a weak link or a "
                "rounding error like others in the matrix; round the matrix, or give "
                "--negative drop to keep the link"
            )


def _row_sums(count: int, diagonal: dict[int, Entry], off: Iterable[Entry]) -> list[_RowSum]:
    degrees = [0.0] * count
    for entry in off:
        degrees[entry.row] -= entry.value
    return [_RowSum(diagonal[i].value if i in diagonal else 0.0, d) for i, d in enumerate(degrees)]


def _is_laplacian(
    nodes: Sequence[str], rows: Sequence[_RowSum], off: OffDiagonal, options: Options
) -> bool:
    """Whether a matrix is a Laplacian, and not an adjacency matrix. One that is neither is refused.

    With both signs off the diagonal, it is the Laplacian of a graph with negative weights if most
    rows sum to zero.
    """
    if not any(entry.value < 0 for entry in off.values()):
        return False
    starts, ends = {i for i, _ in off}, {j for _, j in off}
    if any(entry.value > 0 for entry in off.values()):
        return 2 * sum(rows[i].diagonal > 0 and rows[i].is_zero for i in starts) > len(starts)
    # In a directed graph's Laplacian, a node that edges only enter or only leave may have a 0.
    wrong = [i for i in starts | ends if not rows[i].diagonal > 0]
    if len(wrong) < len(starts | ends):
        wrong = [i for i in wrong if i in starts and i in ends]
    if wrong and options.negative is None and not options.unweighted:
        value = rows[min(wrong)].diagonal
        raise InputError(
            "the entries off the diagonal are negative, but no Laplacian has a zero diagonal or a "
            f"negative one, and node {quoted(nodes[min(wrong)])} has {value:g} there; convert "
            "levels such as dBm to positive weights, or give --negative absolute if the entries' "
            "sizes are the weights, or --unweighted"
        )
    return not wrong


def _is_symmetric(nodes: Sequence[str], off: OffDiagonal, options: Options, advice: str) -> bool:
    """Whether the off-diagonal entries are symmetric. Without --repeats, asymmetry is refused."""
    odd = next((entry for entry in off.values() if not _is_mirrored(entry, off)), None)
    if odd is None or options.repeats:
        return odd is None
    i, j, value, line = odd
    u, v = quoted(nodes[i]), quoted(nodes[j])
    if line is not None and len(nodes) < 4:
        advice = "; or --format edgelist if the rows are edges" + advice
    mirror = off[j, i].value if (j, i) in off else 0.0
    raise InputError(
        f"the matrix is not symmetric: entry {odd.place(nodes)} is {value:.15g} but "
        f"({v}, {u}) is {mirror:.15g}; give --repeats sum to add the two, "
        "or --repeats max to keep the larger conductance (or min, mean or mirror)" + advice
    )


def _diagonal_notices(
    nodes: Sequence[str], rows: Sequence[_RowSum], symmetric: bool, options: Options
) -> list[str]:
    """Notices of a Laplacian's diagonal that is not the degrees. A normalized one is refused."""
    short = [i for i, row in enumerate(rows) if row.degree > row.diagonal * (1 + _COARSE_TOLERANCE)]
    ones = all(abs(row.diagonal - 1) < _ROW_SUM_TOLERANCE for row in rows if row.degree)
    is_odd = not symmetric or any(row.degree > 1 and not row.is_zero for row in rows)
    if ones and is_odd and not options.unweighted and options.weight_is is None:
        raise InputError(
            "this looks like a normalized Laplacian, whose entries are not the weights: its "
            "diagonal is 1, and not the nodes' degrees; save the adjacency matrix or the plain "
            "Laplacian, or give --unweighted, or --weight-is conductance if they are the weights"
        )
    if short:
        return [
            f"The matrix was read as a Laplacian and its diagonal ignored, though {len(short)} of "
            f"its rows sum to less than zero, starting at node {quoted(nodes[short[0]])}."
        ]
    if grounded := [node for node, row in zip(nodes, rows, strict=True) if not row.is_zero]:
        return [
            f"The diagonal was ignored, though the Laplacian is grounded: {len(grounded)} of its "
            f"rows do not sum to zero, starting at node {quoted(grounded[0])}."
        ]
    return []
