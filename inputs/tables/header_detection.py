"""Header detection: whether a table starts with names, a line of sizes, or its first data."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import InputError
from .numerals import is_missing, is_number, whole_number
from .sheets import Row


def counts_up(cells: Sequence[str], starts: Sequence[int] = (0, 1), prefix: str = "") -> bool:
    """Whether the cells are 0, 1, 2, ... or the like, as programs name rows and columns."""
    return bool(cells) and any(
        all(cell == f"{prefix}{k}" for k, cell in enumerate(cells, start)) for start in starts
    )


def starts_with_sizes(rows: Sequence[Row]) -> bool:
    """Whether the first row counts the rows and features, as "150,4,setosa,..." does for iris."""
    if len(rows) < 3 or len(rows[0].cells) < 2:
        return False
    count, features = map(whole_number, rows[0].cells[:2])
    width = len(rows[-1].cells)
    is_data = len(rows[0].cells) == width and all(
        is_number(top) == is_number(cell) or is_missing(top) or is_missing(cell)
        for top, cell in zip(rows[0].cells, rows[-1].cells, strict=True)
    )
    has_header = not any(map(is_number, rows[1].cells))
    return count == len(rows) - 1 - has_header and features in (width - 1, width) and not is_data


def lacks_corner(rows: Sequence[Row]) -> bool:
    """Whether the header has no cell above the rows' own names, as R's write.table leaves it."""
    if len(rows) < 3 or any(map(is_number, rows[0].cells)) or rows[0].filled < 2:
        return False
    names = {row.cells[0] for row in rows[1:]}
    return (
        all(len(row.cells) == len(rows[0].cells) + 1 for row in rows[1:])
        and len(names) == len(rows) - 1
        and any(map(is_number, rows[1].cells[1:]))  # or the second row is the header
        and (all(map(str.isdigit, names)) or not any(map(is_number, names)))
    )


def is_data(first: Row, below: Sequence[Row], wanted: str) -> bool:
    """Whether the row `first` is data like the rows below it, and not a header.

    `wanted` is a name that a header should have, or else the number of a column.
    """
    rows = [row.cells for row in below if len(row.cells) == len(first.cells)]
    columns = [
        [cell for cell in column if not is_missing(cell)] for column in zip(*rows, strict=True)
    ]
    if not columns:
        return all(map(is_number, first.cells))
    tops = [
        top
        for top, column in zip(first.cells, columns, strict=True)
        if 2 * sum(map(is_number, column)) > len(column)
    ]
    numbers = [top for top in tops if is_number(top)]
    words = [top for top in tops if not is_number(top) and not is_missing(top)]
    if len(numbers) <= len(words) or (words and counts_up(numbers)):
        return False
    return not _numbers_are_names(first, columns, wanted)


def _numbers_are_names(first: Row, columns: Sequence[Sequence[str]], wanted: str) -> bool:
    """Whether a first row of numbers names the columns, as pandas' 0, 1, 2 or years do."""
    cells, width = first.cells, len(first.cells)
    if not cells[0] and counts_up(cells[1:]):
        return True
    if wanted in cells and not 0 < (whole_number(wanted) or 0) <= width:  # no column's number
        numbers = [whole_number(cell) or 0 for cell in cells if is_number(cell)]
        return counts_up(cells) or (numbers == sorted(set(numbers)) and numbers[0] > width)
    pointed = [["." in cell or "," in cell for cell in column] for column in columns if column]
    is_unlike = any(map(all, pointed))  # as 2 is above 2.5 and 3.0
    if counts_up(cells, [0]) and wanted != str(width):
        if width > 3 or (width == 3 and any(map(any, pointed))):
            return True
        is_doubtful = width == 3 or is_unlike
    else:
        is_doubtful = counts_up(cells, [1]) and width > 2 and is_unlike
    if is_doubtful:
        raise InputError(
            f"line {first.line} could number the columns, or be the first row of data. Write the "
            "columns' names in its place, or on a line above it"
        )
    return False
