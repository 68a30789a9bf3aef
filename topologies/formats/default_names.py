"""The default names that R and pandas write for rows and columns: V1, V2 and 0, 1."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...inputs.tables.header_detection import counts_up
from ...inputs.tables.numerals import is_number, whole_number
from ...inputs.tables.sheets import SPACES, Row, Sheet
from .edge_tables import header_or_edge_error


def are_default_names(names: Sequence[str]) -> bool:
    return counts_up(names, [0]) or any(counts_up(names, [1], prefix) for prefix in "VX")


def without_default_names(sheet: Sheet, *, may_be_edge: bool) -> Sheet | None:
    """The sheet without its header of default names or its row numbers, and with a notice.

    None if it has no such header. A first row "0,1" that could be a header or an edge is refused,
    unless `may_be_edge` makes it an edge.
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
            is_header = sheet.bold_top
            if not is_header and _may_be_header(header, rows, sheet.separator):
                raise header_or_edge_error(sheet.rows[0])
    else:
        is_header = are_default_names(names) and not any(
            re.fullmatch(r"[VX]\d+", end) for end in ends
        )
    if not is_header:
        return None
    body = replace(sheet, rows=tuple(rows), notices=(notice,), bold_top=False)
    if not has_side:
        return body
    if all(whole_number(row.cells[0]) is not None for row in rows):
        return without_first_column(body)
    return None


def _may_be_header(first: Sequence[str], rows: Sequence[Row], separator: str) -> bool:
    """Whether a first row "0,1" or "0,1,2" above numbers could be pandas' header.

    "0,1" is an ordinary edge if node 0 has others, and the pair does not come again.
    """
    pairs = [row.cells[:2] for row in rows]
    if len(first) > 2 or ("0", "1") in pairs:
        return True
    # A list with tabs is seldom from pandas, and often a path that starts at 0.
    starts_path = separator == "\t" and sum("1" in pair for pair in pairs) == 1
    return len(pairs) > 1 and not starts_path and not any("0" in pair for pair in pairs)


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
