"""The default names that R and pandas write for rows and columns: V1, V2 and 0, 1."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..tables.header_detection import counts_up
from ..tables.numerals import NumberCell, is_number, whole_number
from ..tables.sheets import SPACES, Row, Sheet

_MIN_FRACTIONAL_WEIGHTS = 10  # weights with a fraction, under one without


def without_default_names(sheet: Sheet, *, may_be_edge: bool) -> Sheet | None:
    """The sheet without its header of default names or its row numbers, and with a notice.

    None if it has no such header. With `may_be_edge`, a first row "0,1" that could be a header or
    an edge is taken for an edge.
    """
    (line, header), *rows = sheet.rows
    notice = f"Line {line} only numbers the columns, and was skipped."
    has_side = not header[0]
    names = header[has_side:]
    if len(names) < 2 or not rows or any(len(row.cells) != len(header) for row in rows):
        return None
    ends = [cell for row in rows for cell in row.cells[has_side : has_side + 2]]
    if counts_up(names, [0]):
        is_header = has_side or all(whole_number(end) is None for end in ends)
        if not is_header and sheet.separator != SPACES and not may_be_edge:
            is_header = sheet.bold_top or _is_no_edge(header, rows)
            notice = (
                f"Line {line} looks like pandas' numbers for the columns, and was skipped. "
                "If it is an edge, give --format edgelist."
            )
    else:
        is_header = any(counts_up(names, [1], prefix) for prefix in "VX") and not any(
            re.fullmatch(r"[VX]\d+", end) for end in ends
        )
    if not is_header:
        return None
    body = replace(sheet, rows=tuple(rows), notices=(notice,), bold_top=False)
    if not has_side:
        return body
    if all(whole_number(row.cells[0]) is not None for row in rows):
        return without_first_column(body)
    return body if len(rows) == len(names) else None  # a matrix with names down the side


def _is_no_edge(header: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether a first row "0,1" or "0,1,2" is unlikely to be an edge.

    It is if it would be the only pair to repeat, or have the only weight without a point.
    """
    pairs = {row.cells[:2] for row in rows}
    if len(pairs) == len(rows) > 1 and ("0", "1") in pairs:
        return True
    weights = [row.cells[2] for row in rows if len(header) == 3]
    if len(weights) < 3 or not all(map(is_number, weights)):
        return False
    whole = [weight for weight in weights if whole_number(weight) is not None]
    zero_is_node = any("0" in pair for pair in pairs)
    if whole:  # a workbook does not tell 4.0 from 4
        return (
            isinstance(whole[0], NumberCell) and 2 * len(whole) < len(weights) and not zero_is_node
        )
    return (
        not zero_is_node
        or isinstance(weights[0], NumberCell)  # a workbook is seldom typed without a header
        or not pairs.isdisjoint([("0", "1"), ("1", "0")])
        or len(weights) >= _MIN_FRACTIONAL_WEIGHTS
        or any(weight.endswith((".0", ",0")) for weight in weights)  # so 2 would be 2.0
    )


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
