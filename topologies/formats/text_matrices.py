"""Matrices in text, with names along the top, down the side, both or neither."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from ..graph import InputError
from ..limits import check_cells
from ..rules.matrices import Entry, check_nonzero_count, from_entries, numbered_ids
from ..rules.raw import Options, RawGraph
from ..tables.numerals import Notation, is_infinite, is_number, readings
from ..tables.sheets import SPACES, Row, Sheet
from ..tables.table import HEADER_SEARCH_ROWS, title_notice
from ..tables.text_files import quoted


class MatrixLayout(NamedTuple):
    """Where a sheet has a square matrix: the names on top and down the side, and the numbers."""

    first: Row
    """The matrix's first row, of names or numbers. Any rows above it are a title."""
    top: Sequence[str] | None
    side: Sequence[str] | None
    body: Sequence[Row]


def find_layout(sheet: Sheet) -> MatrixLayout | None:
    """The layout in which a sheet's rows form a square of numbers, or None if they do not."""
    if not sheet.rows:
        return None
    plain = _square_layout(sheet)
    if plain and plain.top and plain.side:
        return plain
    tidy = _names_first(sheet)
    return (_square_layout(tidy) if tidy else None) or plain


def _names_first(sheet: Sheet) -> Sheet | None:
    """A matrix with its column of names moved to the front, and no columns of remarks.

    The names are in the column whose cells are those of the header. None if there is none.
    """
    start = next((k for k, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]) if row.filled > 1), 0)
    header = sheet.rows[start].cells
    if not 2 < len(sheet.rows) - start <= len(header) + 1:
        return None
    width = max(len(row.cells) for row in sheet.rows[start:])
    check_cells(width * (len(sheet.rows) - start))
    columns = list(zip_longest(*(row.cells for row in sheet.rows[start:]), fillvalue=""))
    tops = {cell.casefold() for cell in header if cell}
    for side in columns:
        names = {cell.casefold() for cell in side[1:]}
        if len(set(side[1:])) < len(side) - 1 or not names <= tops or side[0].casefold() in names:
            continue
        entries = [column for column in columns if column[0].casefold() in names]
        others = [c for c in columns if c is not side and c[0].casefold() not in names]
        # A column of numbers may be that of a node whose row is lost.
        if not any(any(c[1:]) and all(map(is_number, filter(None, c[1:]))) for c in others):
            cells = zip(side, *entries, strict=True)
            rows = (Row(row.line, own) for row, own in zip(sheet.rows[start:], cells, strict=True))
            return replace(sheet, rows=(*sheet.rows[:start], *rows))
    return None


def _square_layout(sheet: Sheet) -> MatrixLayout | None:
    width, count = len(sheet.rows[-1].cells), len(sheet.rows)
    # The number of rows that each arrangement takes, and whether it has a top and a side.
    for height, has_top, has_side in (
        (width, True, True),
        (width + 1, True, False),
        (width, False, False),
        (width - 1, False, True),
    ):
        if not (0 < height <= count and count - height < HEADER_SEARCH_ROWS):
            continue
        title, rows = sheet.rows[: count - height], sheet.rows[count - height :]
        body = rows[has_top:]
        if not body or not all(_is_title(row, sheet, width) for row in title):
            continue
        if any(len(row.cells) != width for row in body):
            continue
        top = rows[0].cells if has_top else None
        side = [row.cells[0] for row in body] if has_side else None
        if top and side:
            corner = top[0] if len(top) == width else ""
            top = top[len(top) == width :]
            top = _spelled_as(side, top)
            if is_number(corner) or sorted(top) != sorted(side) or _are_entries(side):
                continue
        elif (top and (len(top) != width or "" in top)) or (side and all(map(is_number, side))):
            continue
        body = tuple(Row(line, cells[has_side:]) for line, cells in body)
        if all(not cell or is_number(cell) for row in body for cell in set(row.cells)):
            return MatrixLayout(rows[0], top, side, body)
    return None


def _spelled_as(side: Sequence[str], top: Sequence[str]) -> tuple[str, ...]:
    """The names on top, in the letter case that they have down the side."""
    exact, spelling = set(side), {name.casefold(): name for name in side}
    return tuple(name if name in exact else spelling.get(name.casefold(), name) for name in top)


def _are_entries(names: Sequence[str]) -> bool:
    """Whether what looks like a matrix's names is really its first column of entries.

    The first row of any symmetric matrix equals its first column, as names would.
    """
    distinct_integers = all(map(str.isdigit, names)) and len(set(names)) == len(names)
    return all(not name or is_number(name) for name in names) and not distinct_integers


def _is_title(row: Row, sheet: Sheet, width: int) -> bool:
    if sheet.separator == SPACES:
        return len(row.cells) != width and not any(map(is_number, row.cells[:1]))
    return (row.filled == 1 or len(row.cells) < width) and not is_number(row.cells[0])


def is_matrix(layout: MatrixLayout) -> bool:
    """Tell a matrix from an edge list that happens to be square, or refuse to guess."""
    n = len(layout.body)
    if layout.top and layout.side and not (len(layout.first.cells) > n and layout.first.cells[0]):
        return True  # the empty corner
    if n > 4:
        return True
    values = [
        [max(readings(cell).values(), default=0) for cell in row.cells] for row in layout.body
    ]
    off = [(values[i][j], values[j][i]) for i in range(n) for j in range(n) if i != j]
    symmetric = all(a == b for a, b in off)
    hollow = not any(values[i][i] for i in range(n))
    laplacian = all(a <= 0 for a, _ in off) and any(a < 0 for a, _ in off)
    if layout.top and layout.side:
        return n > 2 or (n == 2 and (symmetric or hollow))
    if layout.top or layout.side:
        return laplacian or (n > 2 and hollow and (symmetric or n > 3))
    if laplacian or (n > 2 and hollow) or (n == 4 and symmetric):
        return True
    if n == 4 or (symmetric and (n == 3 or (n == 2 and hollow))):
        raise InputError(
            f"these {n} rows of {n} numbers could be a matrix or a list of edges; "
            "give --format matrix or --format edgelist"
        )
    return False


def read_matrix(sheet: Sheet, layout: MatrixLayout | None, options: Options) -> RawGraph:
    if layout is None:
        raise InputError(_why_not_square(sheet))
    nodes = layout.side or layout.top or numbered_ids(len(layout.body))
    position = {node: i for i, node in enumerate(nodes)}
    columns = [position[name] for name in layout.top or nodes]
    check_nonzero_count((row.cells for row in layout.body), len(nodes))
    cells = (cell for row in layout.body for cell in set(row.cells))
    notation = Notation.of(cells, options.decimal, sheet.point_is_usual)

    def entries() -> Iterator[Entry]:
        zeros = {""}  # most cells, however the file spells them
        for i, (line, row) in enumerate(layout.body):
            for j, cell in zip(columns, row, strict=True):
                if cell not in zeros:
                    try:
                        is_open = options.weight_is == "resistance" and is_infinite(cell)
                        value = 0 if is_open else notation.number(cell)
                    except InputError as error:
                        place = f"line {line}, column {quoted(nodes[j])}"
                        raise InputError(f"{place}: {error}") from None
                    if not value:
                        zeros.add(cell)
                    yield Entry(i, j, value, line)

    if len(position) < len(nodes):
        twice = next(node for i, node in enumerate(nodes) if position[node] != i)
        raise InputError(f"two rows of the matrix are named {quoted(twice)}; rename one")
    raw = from_entries(nodes, entries(), options)
    raw.notices += title_notice(sheet, layout.first)
    if layout.top and all(map(is_number, layout.top)):
        raw.notices.append(f"The numbers on line {layout.first.line} were read as node ids.")
    if any("" in row.cells for row in layout.body):
        raw.notices.append("Empty cells of the matrix were read as 0.")
    return raw


def _why_not_square(sheet: Sheet) -> str:
    width = len(sheet.rows[0].cells)
    for line, cells in sheet.rows[1:]:
        if len(cells) != width:
            return f"line {line} of the matrix has {len(cells)} cells, not {width}"
        for cell in cells[1:]:
            if cell and not is_number(cell):
                return f"line {line}: {quoted(cell)} is not a number, so this is not a matrix"
    return (
        f"a matrix must be square, with the same names on rows and columns if it has any; "
        f"this has {len(sheet.rows)} rows of {width} cells"
    )
