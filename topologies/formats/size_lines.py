"""Lists and matrices that start with their size: "n", "n m", "n n m", or n and m on two lines.

Such a line is believed if the rest of the file agrees with it and it makes no sense as an edge or
a node. If it makes sense either way, it is refused.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...inputs.errors import InputError
from ...inputs.limits import check_size
from ...inputs.tables.numerals import whole_number
from ...inputs.tables.sheets import Row, Sheet
from ..rules.raw import Options
from .text_matrices import find_layout, is_matrix


class Sizes(NamedTuple):
    """What the line of sizes at the top of a file tells about the rest."""

    rows: int
    """How many rows at the top state the sizes."""
    shape: str | None
    """"matrix" or "edgelist", if the sizes show which the rest is."""
    nodes: list[str]
    """All the nodes, if they are numbered, so that those without an edge are kept."""
    notice: str


def find_sizes(sheet: Sheet, shape: str | None, options: Options) -> Sizes | None:
    """The sizes at the top of a sheet. `shape` is what --format says of it, if anything."""
    first, count = sheet.rows[0], 1
    numbers = _numbers(first)
    if len(sheet.rows) > 2 and len(numbers) == 1 and len(more := _numbers(sheet.rows[1])) == 1:
        numbers, count = numbers + more, 2
    rest = sheet.rows[count:]
    if not rest or not 0 < len(numbers) < 4:
        if shape == "sized":
            raise InputError(f"line {first.line} is no line of sizes; leave out --format sized")
        return None
    if shape != "sized" and any(row.filled < 2 for row in rest):
        return None
    n = numbers[0]
    notice = f"Line {first.line} was read as the size of the graph."
    if shape != "edgelist" and numbers in ([len(rest)], [len(rest)] * 2):
        layout = find_layout(replace(sheet, rows=rest))
        if layout and len(layout.body) == n and (shape == "matrix" or is_matrix(layout)):
            return Sizes(count, "matrix", [], notice)
    if shape == "matrix":
        return None
    if len(rest[0].cells) > 4 and shape is None:  # too wide for a list: perhaps a damaged matrix
        return Sizes(count, None, [], notice) if numbers in ([len(rest)], [len(rest)] * 2) else None

    ids = {cell for row in rest for cell in row.cells[:2]}
    lacks_weight = first.filled == 2 and options.missing_weight is not None
    may_be_edge = first.filled == rest[0].filled or lacks_weight
    if shape != "sized":
        if may_be_edge and shape == "edgelist":
            return None
        is_size = _is_size(numbers, ids, rest, may_be_edge)
        if is_size is None and shape != "edgelist":
            raise InputError(
                f"line {first.line} could be the size of the graph or a part of it; give "
                "--format sized for a size, or --format edgelist for an edge or a node"
            )
        if not is_size:
            return None
    counts_edges = n == len(rest) and numbers[1:] in ([], [len(ids)]) and n != len(ids)
    nodes = [] if counts_edges or not _are_numbered(ids, n) else _numbered(ids, n)
    if len(nodes) > len(ids):
        notice += f" {n - len(ids)} of its {n} nodes, numbered from {nodes[0]}, have no edge."
    return Sizes(count, "edgelist", nodes, notice)


def _is_size(
    numbers: list[int], ids: set[str], rest: Sequence[Row], may_be_edge: bool
) -> bool | None:
    """Whether the `numbers` above a list are its size. None if they could as well be part of it."""
    n, exact = numbers[0], numbers[0] == len(ids)
    fits = exact or _are_numbered(ids, n)
    if len(numbers) == 1:  # otherwise it is a node without edges
        if exact or (n == len(rest) and n != len(ids) + 1) or (fits and str(n) in ids):
            return True
        if not fits:
            return False
        return True if {*ids, str(n)} == set(_numbered(ids, n)) else None
    is_square = numbers[1:-1] == [n]
    m = numbers[2] if is_square else numbers[1]
    agrees = fits and (m == len(rest) or (2 * m == len(rest) and _mirrored(rest)))
    if not may_be_edge or is_square:  # as an edge, it would lack a weight or be a self-loop
        return agrees
    # As an edge, it would touch no other, or lead to a node far beyond the others' numbers.
    is_stray = str(m) not in ids and (str(n) not in ids or m > n + 1)
    if len(numbers) == 3:
        return None if agrees and exact and is_stray else False
    if agrees and exact and (is_stray or n == m):
        return True
    is_reversed = (n, m) == (len(rest), len(ids)) and str(n) not in ids
    is_cut_off = exact and is_stray and m > len(rest)
    if len(rest) > 1 and (agrees or is_reversed or is_cut_off):
        return None
    return None if agrees and exact else False


def _numbers(row: Row) -> list[int]:
    numbers = [whole_number(cell) for cell in row.cells[: row.filled]]
    return [] if None in numbers else [number or 0 for number in numbers]


def _mirrored(rows: Sequence[Row]) -> bool:
    pairs = {row.cells[:2] for row in rows}
    return all(pair[::-1] in pairs for pair in pairs)


def _are_numbered(ids: set[str], n: int) -> bool:
    """Whether `ids` are among n numbers that count from 0 or from 1."""
    end = n if "0" in ids else n + 1
    return all((k := whole_number(node)) is not None and k < end and str(k) == node for node in ids)


def _numbered(ids: set[str], n: int) -> list[str]:
    check_size(n)
    first = 0 if "0" in ids else 1
    return [str(k) for k in range(first, first + n)]
