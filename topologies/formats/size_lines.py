"""Lists and matrices that start with their size: "n", "n m", "n n m", or n and m on two lines.

Such a line is believed only if the rest of the file agrees with it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..limits import check_size
from ..tables.numerals import whole_number
from ..tables.sheets import Row, Sheet
from .text_matrices import find_layout, is_matrix


class Sizes(NamedTuple):
    """What the line of sizes at the top of a file tells about the rest."""

    rows: int
    """How many rows at the top state the sizes."""
    shape: str | None
    """"edgelist" or "matrix", if the sizes show which the rest is."""
    nodes: list[str]
    """All the nodes, if they are numbered, so that those without an edge are kept."""
    notice: str


def find_sizes(sheet: Sheet, shape: str | None) -> Sizes | None:
    first, count = sheet.rows[0], 1
    numbers = _numbers(first)
    if len(sheet.rows) > 2 and len(numbers) == 1 and len(more := _numbers(sheet.rows[1])) == 1:
        numbers, count = numbers + more, 2
    rest = sheet.rows[count:]
    if not rest or not numbers or len(numbers) > 3 or any(row.filled < 2 for row in rest):
        return None
    n = numbers[0]
    notice = f"Line {first.line} was read as the size of the graph."
    if shape != "edgelist" and numbers in ([len(rest)], [len(rest)] * 2):
        layout = find_layout(replace(sheet, rows=rest))
        if layout and len(layout.body) == n and (shape == "matrix" or is_matrix(layout)):
            return Sizes(count, "matrix", [], notice)
    may_be_edge = first.filled == rest[0].filled and len(numbers) == 2
    if shape == "matrix" or (may_be_edge and shape == "edgelist"):
        return None
    if len(numbers) > 1 and len(rest) not in (numbers[-1], 2 * numbers[-1]):
        return None
    if len(numbers) == 3 and numbers[1] != n:
        return None

    if len(rest[0].cells) > 4 and shape is None:  # too wide for a list: perhaps a damaged matrix
        return Sizes(count, None, [], notice) if n == len(rest) else None
    ids = {cell for row in rest for cell in row.cells[:2]}
    if len(numbers) > 1 and len(rest) != numbers[-1] and not _mirrored(rest):
        return None
    if numbers == [len(rest)] and len(ids) != n:  # the number of edges
        return Sizes(count, "edgelist", [], notice)
    # The first edge of a small list can agree with the rest by chance, but seldom so closely.
    near = len(ids) >= (0.8 * n if may_be_edge else 0.5 * n if len(numbers) == 1 else 0)
    nodes = _numbered(ids, n) if near else []
    if (not nodes and len(ids) != n) or (may_be_edge and len(rest) < 2):
        return None
    if len(nodes) > len(ids):
        notice += f" {n - len(ids)} of its {n} nodes, numbered from {nodes[0]}, have no edge."
    if may_be_edge:
        notice += " If it is an edge, give --format edgelist."
    return Sizes(count, "edgelist", nodes, notice)


def _numbers(row: Row) -> list[int]:
    numbers = [whole_number(cell) for cell in row.cells[: row.filled]]
    return [] if None in numbers else [number or 0 for number in numbers]


def _mirrored(rows: Sequence[Row]) -> bool:
    pairs = {row.cells[:2] for row in rows}
    return all(pair[::-1] in pairs for pair in pairs)


def _numbered(ids: set[str], n: int) -> list[str]:
    """All n ids, counted from 0 or from 1, if `ids` are among them. Otherwise none."""
    first = 0 if "0" in ids else 1
    numbers = [whole_number(node) for node in ids]
    if any(k is None or k >= first + n for k in numbers) or ids != set(map(str, numbers)):
        return []
    check_size(n)
    return [str(k) for k in range(first, first + n)]
