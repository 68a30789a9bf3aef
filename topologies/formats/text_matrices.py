"""Matrices in text, with names along the top, down the side, both or neither."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from ...inputs.errors import InputError, quoted
from ...inputs.limits import check_cells
from ...inputs.tables.header_detection import counts_up
from ...inputs.tables.numerals import Notation, is_infinite, is_number, readings
from ...inputs.tables.sheets import SPACES, Row, Sheet
from ...inputs.tables.table import HEADER_SEARCH_ROWS, folded, title_notice
from ..rules.matrices import Entry, check_nonzero_count, from_entries, numbered_ids
from ..rules.raw import Options, RawGraph
from .default_names import are_default_names
from .edge_tables import end_columns

_ID = re.compile("(?:node|row|bus)?(?:id|index|number|no|nr|#)")


class MatrixLayout(NamedTuple):
    """Where a sheet has a square matrix: the names on top and down the side, and the numbers."""

    first: Row
    """The matrix's first row, of names or numbers. Any rows above it are a title."""
    top: Sequence[str] | None
    side: Sequence[str] | None
    body: Sequence[Row]
    may_be_list: bool = False
    """Whether a list of edges could have such names too, so that only the numbers can tell."""


def find_layout(sheet: Sheet) -> MatrixLayout | None:
    """The layout in which a sheet's rows form a square of numbers, or None if they do not."""
    if not sheet.rows:
        return None
    plain = _square_layout(sheet)
    if plain and plain.top and plain.side:
        return plain
    start = next((k for k, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]) if row.filled > 1), 0)
    rows = sheet.rows[start:]
    if not 1 < len(rows) <= len(rows[0].cells) + 1:
        return plain
    check_cells(max(len(row.cells) for row in rows) * len(rows))
    columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))

    def layout_of(chosen: Sequence[Sequence[str]]) -> MatrixLayout | None:
        if not chosen:
            return None
        cut = map(Row, (row.line for row in rows), zip(*chosen, strict=True))
        return _square_layout(replace(sheet, rows=(*sheet.rows[:start], *cut)))

    if layout := layout_of(_names_first(columns)) or plain:
        return layout
    if len(columns) - 1 == len(rows) == len({c for c in columns[-1] if c and not is_number(c)}):
        layout = layout_of([columns[-1], *columns[:-1]])  # names last, and no header
        return layout and layout._replace(may_be_list=True)
    layout = layout_of(_without_remarks(columns))
    return layout if layout and layout.top and _is_symmetric(layout.body) else None


def _names_first(columns: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """A matrix's column of names and then its entries, without columns of ids or remarks.

    The names are in the column whose cells are those of the header. Empty if there is none.
    """
    tops = {column[0].casefold() for column in columns if column[0]}
    for at, side in enumerate(columns):
        names = {cell.casefold() for cell in side[1:]}
        if not 1 < len(set(side[1:])) == len(side) - 1:
            continue
        if not names <= tops or side[0].casefold() in names:
            continue
        entries = [column for column in columns if column[0].casefold() in names]
        # A column of numbers may be that of a node whose row is lost, unless it is set apart.
        near = columns[at + 1 :] if columns.index(entries[0]) > at else columns
        others = [c for c in near if c is not side and c[0].casefold() not in names]
        if not any(_holds_numbers(c) and not _ID.fullmatch(folded(c[0])) for c in others):
            return [side, *entries]
    return []


def _without_remarks(columns: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """The entries of a matrix with names on top only, without row numbers or remarks after them."""
    columns = [c for c in columns if not (_ID.fullmatch(folded(c[0])) and counts_up(c[1:]))]
    n = len(columns[0]) - 1 if columns else 0
    entries, remarks = columns[:n], columns[n:]
    tops = {folded(column[0]) for column in entries}
    if len(entries) < n or end_columns([column[0] for column in columns]):
        return []
    # A column that holds some of the names may be the rows' own, with one that differs.
    if any(_holds_numbers(c) or 2 * len(tops & set(map(folded, c[1:]))) > n for c in remarks):
        return []
    return entries


def _holds_numbers(column: Sequence[str]) -> bool:
    return any(column[1:]) and all(map(is_number, filter(None, column[1:])))


def _is_symmetric(body: Sequence[Row]) -> bool:
    numbers = {cell: _value(cell) for row in body for cell in set(row.cells)}
    values = [tuple(map(numbers.get, row.cells)) for row in body]
    return values == list(zip(*values, strict=True))


def _value(cell: str) -> float:
    return max(readings(cell).values(), default=0)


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
        body = tuple(Row(line, cells[has_side:]) for line, cells in body)
        if not _are_numbers(body):
            continue
        if top and side:
            if layout := _with_both_names(rows[0], side, body):
                return layout
            if _is_framed(rows):
                return None
        elif not (top and (len(top) != width or "" in top)) and not (
            side and all(map(is_number, side))
        ):
            return MatrixLayout(rows[0], top, side, body)
    return None


def _are_numbers(body: Sequence[Row]) -> bool:
    return all(not cell or is_number(cell) for row in body for cell in set(row.cells))


def _with_both_names(first: Row, side: Sequence[str], body: Sequence[Row]) -> MatrixLayout | None:
    """The layout if the names on top and down the side agree, or some only count the nodes."""
    has_corner = len(first.cells) > len(side)
    corner, top = first.cells[0] if has_corner else "", _spelled_as(side, first.cells[has_corner:])
    if is_number(corner) or len(top) != len(side):
        return None
    is_default = are_default_names(top) and all(side) and len(set(side)) == len(side)
    if sorted(top) == sorted(side):
        if is_default and top != tuple(side) and _is_symmetric(body):
            by_name = sorted(zip(map(top.index, side), body, strict=True))
            top = top if _is_symmetric([row for _, row in by_name]) else tuple(side)
        return None if _are_entries(side) else MatrixLayout(first, top, side, body)
    if is_default and (not corner or len(side) > 2):
        may_be_list = bool(first.cells[0]) or any(map(is_number, side))
        return MatrixLayout(first, side, side, body, may_be_list)
    # Words above row numbers may head a table of edges, which is looked for first.
    if counts_up(side) and len(set(filter(is_number, top))) == len(top) and not first.cells[0]:
        is_bare = side[0] == "1" and not any(row.cells[i] for i, row in enumerate(body))
        return None if is_bare else MatrixLayout(first, top, top, body)
    return None


def _is_framed(rows: Sequence[Row]) -> bool:
    """Whether a square's first row and column are names, by the gap in its corner alone."""
    top, side = rows[0].cells[1:], [row.cells[0] for row in rows[1:]]
    return (
        not rows[0].cells[0]
        and not (_are_entries(top) or _are_entries(side))
        and any(row.cells[i] for i, row in enumerate(rows))
    )


def has_unlike_names(sheet: Sheet) -> bool:
    """Whether a square with names that differ is a matrix: it is symmetric, or most agree."""
    (_, (corner, *top)), *rows = sheet.rows
    if len(rows) < 3 or any(len(row.cells) != len(sheet.rows) for row in sheet.rows):
        return False
    side, body = [row.cells[0] for row in rows], [Row(line, cells[1:]) for line, cells in rows]
    if is_number(corner) or counts_up(side) or not _are_numbers(body):
        return False
    shared = {name for name in set(top) & set(side) if not is_number(name)}
    return 2 * len(shared) > len(top) or _is_symmetric(body)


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
    if layout.may_be_list:
        layout = layout._replace(top=None, side=None)
    if layout.top and layout.side and not (len(layout.first.cells) > n and layout.first.cells[0]):
        return True  # the empty corner
    if n > 4:
        return True
    values = [list(map(_value, row.cells)) for row in layout.body]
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
    if (
        layout.top
        and layout.top[-1] != layout.first.cells[-1]
        and are_default_names(layout.first.cells[-len(nodes) :])
    ):
        raw.notices.append(f"Line {layout.first.line} only numbers the columns, and was skipped.")
    elif layout.top and all(map(is_number, layout.top)):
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
    if len(sheet.rows) == width and not is_number(sheet.rows[0].cells[0]):
        side = [row.cells[0] for row in sheet.rows[1:]]
        top = _spelled_as(side, sheet.rows[0].cells[1:])
        rows, columns = set(side), set(top)
        odd_row = next((row for row in sheet.rows[1:] if row.cells[0] not in columns), None)
        odd_column = next((name for name in top if name not in rows), None)
        if odd_row and odd_column is not None:
            return (
                f"line {odd_row.line}: the row {quoted(odd_row.cells[0])} has no column, and the "
                f"column {quoted(odd_column)} no row; give a matrix's rows and columns the same "
                "names"
            )
    return (
        f"a matrix must be square, with the same names on rows and columns if it has any; "
        f"this has {len(sheet.rows)} rows of {width} cells"
    )
