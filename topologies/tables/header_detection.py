"""Header detection: whether a table starts with names, a line of sizes, or its first data."""

from __future__ import annotations

from collections.abc import Sequence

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
    is_data = [*map(is_number, rows[0].cells)] == [*map(is_number, rows[-1].cells)]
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


def is_data(first: Row, below: Sequence[Row], wanted: Sequence[str]) -> bool:
    """Whether the row `first` is data like the rows below it, and not a header.

    `wanted` are names that a header should have.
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


def _numbers_are_names(first: Row, columns: Sequence[Sequence[str]], wanted: Sequence[str]) -> bool:
    """Whether a first row of numbers names the columns, as pandas' 0, 1, 2 or years do."""
    has_wanted = set(wanted) <= set(first.cells)
    if not first.cells[0] and counts_up(first.cells[1:]):
        return True
    if counts_up(first.cells):
        unlike = any(whole_number(cell) is None for column in columns for cell in column)
        as_pandas = first.cells[0] == "0" and len(first.cells) > 2
        return has_wanted + unlike + as_pandas > 1
    # Years, say: the wanted name is there, and cannot be the number of a column.
    numbers = [whole_number(cell) or 0 for cell in first.cells if is_number(cell)]
    rising = numbers == sorted(set(numbers)) and numbers[0] > len(first.cells)
    return has_wanted and rising
