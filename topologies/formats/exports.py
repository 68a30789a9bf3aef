"""The names that R and pandas give to rows and columns that have none: V1, V2 and 0, 1."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..tables.headerless import counts_up
from ..tables.numerals import is_number, whole_number
from ..tables.sheets import SPACES, Row, Sheet


def without_default_names(sheet: Sheet, *, may_be_edge: bool) -> Sheet | None:
    """The rows under such a header, less their own numbers. None if the header is another.

    With `may_be_edge`, doubt about a first row "0,1" goes that way.
    """
    (_, header), *rows = sheet.rows
    has_side = not header[0]
    names = header[has_side:]
    if len(names) < 2 or not rows or any(len(row.cells) != len(header) for row in rows):
        return None
    ends = [cell for row in rows for cell in row.cells[has_side : has_side + 2]]
    if counts_up(names, [0]):
        is_header = (
            has_side
            or all(whole_number(end) is None for end in ends)
            or (sheet.separator != SPACES and not may_be_edge and _is_no_edge(header, rows))
        )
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


def _is_no_edge(header: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether "0,1,2" would be the only pair to repeat, or the only weight without a point."""
    pairs = {row.cells[:2] for row in rows}
    if len(pairs) == len(rows) > 1 and ("0", "1") in pairs:
        return True
    weights = [row.cells[2] for row in rows if len(header) == 3]
    return len(weights) > 2 and all(is_number(w) and whole_number(w) is None for w in weights)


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
