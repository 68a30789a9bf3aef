"""The names that R and pandas give to rows and columns that have none: V1, V2 and 0, 1."""

from __future__ import annotations

import re
from dataclasses import replace

from ..tables.headerless import counts_up
from ..tables.numerals import is_number, whole_number
from ..tables.sheets import Row, Sheet


def without_default_names(sheet: Sheet) -> Sheet | None:
    """The rows under such a header, less their own numbers. None if the header is another."""
    (_, header), *rows = sheet.rows
    has_side = not header[0]
    names = header[has_side:]
    if len(names) < 2 or not rows or any(len(row.cells) != len(header) for row in rows):
        return None
    ends = [cell for row in rows for cell in row.cells[has_side : has_side + 2]]
    if counts_up(names, [0]):
        # Above whole numbers, "0,1" is more likely an edge.
        is_header = has_side or all(whole_number(end) is None for end in ends)
    else:
        is_header = any(counts_up(names, [1], prefix) for prefix in "VX") and not any(
            re.fullmatch(r"[VX]\d+", end) for end in ends
        )
    if not is_header:
        return None
    body = replace(sheet, rows=tuple(rows))
    if not has_side:
        return body
    if all(whole_number(row.cells[0]) is not None for row in rows):
        return without_first_column(body)
    return body if len(rows) == len(names) else None  # a matrix with names down the side


def has_row_numbers(sheet: Sheet) -> bool:
    """Whether a header of words leaves the first column, of whole numbers, without a name."""
    (_, header), *rows = sheet.rows
    return (
        len(header) > 2
        and not header[0]
        and all(name and not is_number(name) for name in header[1:])
        and all(whole_number(row.cells[0]) is not None for row in rows)
    )


def without_first_column(sheet: Sheet) -> Sheet:
    return replace(sheet, rows=tuple(Row(line, cells[1:]) for line, cells in sheet.rows))
