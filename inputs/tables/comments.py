"""Tell comments from rows whose first id starts with a comment's mark, as the hashtag #ml does."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

from ..errors import InputError, quoted
from .numerals import is_number

Cells = tuple[str, ...]
# A spreadsheet's error, such as #N/A, is a cell.
_COMMENT = re.compile(r"\s*+(?:%|//|#(?!N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!))")
_FIRST_COLUMN = re.compile("source|src|from", re.IGNORECASE)
_FLAGS = "; or give --format commented if such lines are comments, or --format edgelist if edges"


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment's mark."""
    return bool(_COMMENT.match(line))


def data_lines(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither empty nor marked as comments."""
    for number, line in enumerate(lines, 1):
        if line.strip(" \t,;") and not is_comment(line):
            yield number, line


def marked_rows(
    marked: Mapping[int, Cells], rows: Sequence[tuple[int, Cells]], is_csv: bool, format: str | None
) -> tuple[list[int], list[str]]:
    """Which of the `marked` lines are rows like the unmarked `rows`, and not comments; and notices.

    A line that could be either is refused, unless the graph's `format` settles it. That is None
    for a table that is no graph.
    """
    possible = {line: cells for line, cells in marked.items() if len(cells) > 1}
    if not possible:
        return [], []
    ids = {cell for _, cells in rows for cell in cells[:2]}
    marks = {cell[0] for cell in ids if is_comment(cell)}
    numbered = bool(ids) and all(map(is_number, ids))
    widths = {len(cells) for _, cells in rows}
    last = rows[-1][1] if rows else ()

    def is_row(line: int, cells: Cells) -> bool | None:
        first, second = cells[:2]
        word = first.lstrip("#%/")
        fits = not rows or len(cells) in widths
        if first in ids and fits:
            return True
        if not word[:1].strip():
            # A column of row numbers is often headed "#".
            is_on_top = bool(rows) and line + 1 == rows[0][0]
            return is_csv and first == "#" and all(cells) and fits and is_on_top
        if first in ids:
            return None
        is_switched_off = word in ids or (is_number(word) and any(map(is_number, last[:1])))
        if is_csv and rows and line > rows[0][0]:  # CSV has no comments, but people write them
            return True if fits and not is_switched_off else None
        weights = zip(cells[2:], last[2:], strict=False)
        if not fits or numbered or any(is_number(b) and not is_number(a) for a, b in weights):
            return False
        if not rows or first[0] in marks or is_comment(second):
            return None
        if format == "edgelist":
            return word in ids or line > rows[0][0] or not _FIRST_COLUMN.match(word)
        is_known = second in ids or (is_number(second) and any(map(is_number, last[1:2])))
        return None if is_known and not is_switched_off else False

    found, skipped = [], []
    for line, cells in possible.items():
        answer, word = is_row(line, cells), cells[0].lstrip("#%/")
        if answer is None and format not in ("edgelist", "commented"):
            raise InputError(
                f"line {line} could be a comment, or start with the id {quoted(cells[0])}; put a "
                f"space after the mark of a comment, or quote the id{_FLAGS if format else ''}"
            )
        if answer or (answer is None and format == "edgelist"):
            found.append(line)
        elif len(cells) in widths and word[:1].strip() and (word in ids or cells[1] in ids):
            skipped.append(line)
    if not skipped or format in (None, "commented"):
        return found, []
    return found, [f"Lines that look like edges, such as line {skipped[0]}, were read as comments."]
