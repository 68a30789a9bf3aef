"""Cut text into rows of cells, finding the separator. What the rows mean is decided elsewhere."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from .. import limits
from ..errors import InputError
from .comments import data_lines, is_comment, marked_rows
from .formula_guard import unguarded
from .numerals import NumberCell, is_missing, is_number, required_decimal_marks

SPACES = " "  # stands for any run of spaces and tabs
_SEPARATORS = "\t;,|"  # a tie goes to the first, because cells often hold commas
_SAMPLE_LINES = 200
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    """A row of cells, with its line in the file or its position in a data frame."""

    line: int
    cells: tuple[str, ...]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Sheet:
    """Rows of cells from a text, a workbook or a data frame, before any is taken for a header."""

    rows: tuple[Row, ...]
    """The rows of trimmed cells, without empty rows, comments, or empty columns at the sides."""
    comments: tuple[Row, ...]
    """The comments above the first row, cut into cells after their mark."""
    separator: str
    notices: tuple[str, ...] = ()
    ends_empty: bool = False
    """Whether an empty column was dropped from the right."""
    is_frame: bool = False
    """Whether the rows are a data frame's, which have no line numbers, titles or comments."""
    is_workbook: bool = False
    """Whether the rows are a workbook's, which has no separator to show where it was written."""
    bold_top: bool = False
    """Whether a workbook sets its first row apart in bold."""

    @property
    def unit(self) -> str:
        """What a row is called in a message."""
        return "row" if self.is_frame else "line"

    @cached_property
    def point_is_usual(self) -> bool:
        """Whether 1.234 is likely to have a decimal point.

        False where the file comes from a place that writes a thousand as 1.000. A workbook may
        come from anywhere, so there only its other texts can show a decimal point.
        """
        if self.is_workbook:
            texts = (c for row in self.rows for c in row.cells if not isinstance(c, NumberCell))
            return required_decimal_marks(texts) == {"point"}
        cells = (cell for row in self.rows for cell in row.cells if "," in cell)
        return self.separator != ";" and "comma" not in required_decimal_marks(cells)


def parse_sheet(text: str, format: str | None = None) -> Sheet:
    """Cut a text into cells. `format` is the --format of a graph, and None for any other table."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?[,; ]*', lines[0], re.IGNORECASE):  # Excel's
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines)
    marks = {separator, "\t"} if separator == SPACES else {separator}
    limits.check_cells(sum(map(text.count, marks)))
    rows: list[Row] = []
    marked: dict[int, tuple[str, ...]] = {}
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if is_comment(line):
            # The quotation marks of a comment need not close.
            split_as = line if line.count('"') % 2 == 0 else line.replace('"', "")
            marked[number] = _split_record(number, split_as, iter(()), separator)
        elif any(cells := _split_record(number, line, numbered, separator)):
            rows.append(Row(number, cells))
    found, notices = marked_rows(marked, rows, separator != SPACES, format)
    if found:
        rows = sorted(rows + [Row(number, marked[number]) for number in found])
    comments = [
        Row(number, _split(lines[number - 1].lstrip().lstrip("#%/"), separator))
        for number in marked
        if not rows or number < rows[0].line
    ]
    if separator != SPACES and "'" in text:
        rows = [Row(line, tuple(map(unguarded, cells))) for line, cells in rows]
    if _has_row_names(rows, lines):
        rows[0] = Row(rows[0].line, ("", *rows[0].cells))
    ends_empty = not any(row.cells[-1] for row in rows)
    return Sheet(_without_margins(rows), tuple(comments), separator, tuple(notices), ends_empty)


def sheet_of(rows: Sequence[Row]) -> Sheet:
    """A Sheet of rows that are already cut into cells, and not empty. Pads them to one width."""
    width = max(len(row.cells) for row in rows)
    limits.check_cells(width * len(rows))
    padded = [Row(line, cells + ("",) * (width - len(cells))) for line, cells in rows]
    return Sheet(_without_margins(padded), (), ",")


def _has_row_names(rows: Sequence[Row], lines: Sequence[str]) -> bool:
    """Whether each row starts with a quoted name that has no header, as in R's write.table."""
    return (
        len(rows) > 1
        and lines[rows[0].line - 1].rstrip().endswith('"')
        and all(len(row.cells) == len(rows[0].cells) + 1 for row in rows[1:])
        and all(lines[row.line - 1].startswith('"') for row in rows)
        and len({row.cells[0] for row in rows[1:]}) == len(rows) - 1
        # Beside a weight with a decimal comma, the ends of an edge may be quoted too.
        and not all(
            re.search(r'",\d+,\d+$', lines[row.line - 1]) and not row.cells[0].isdigit()
            for row in rows[1:]
        )
    )


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    sample = [line[:10_000] for _, line in islice(data_lines(lines), _SAMPLE_LINES)]
    sample = sample or [line[:10_000] for line in lines[:_SAMPLE_LINES]]
    bare = [re.sub(r'"[^"]*"', '"x"', line) for line in sample]
    scores = {}
    for mark in _SEPARATORS:
        holding = [line for line in bare if mark in line and line.strip().strip(mark)]
        if holding and not _is_incidental(mark, holding):
            widths = Counter(line.count(mark) for line in holding)
            to_the_end = len(holding) > 1 and holding == bare[-len(holding) :]
            if 2 * len(holding) >= len(bare) or to_the_end:
                scores[mark] = max(widths.values()) + len(holding)
    return max(scores, key=scores.__getitem__, default=SPACES)


def _is_incidental(mark: str, lines: list[str]) -> bool:
    """Whether `mark` is there for another reason than to separate the cells."""
    words = [_split(line, SPACES) for line in lines]
    if mark == "\t":
        padding = all("\t" not in re.sub(r"[,;]\t+", "", line.strip()) for line in lines)
        mixed_with_spaces = all(
            line.strip().count("\t") <= 1 and len(row) > 2 and all(map(is_number, row[2:]))
            for line, row in zip(lines, words, strict=True)
        )
        # Columns of numbers set out with spaces, and then a tab before a name.
        aligned = all(_is_aligned(line) for line in lines)
        return padding or mixed_with_spaces or aligned
    # A decimal comma, as in "a b 2,5", or a mark inside a comment at the end of a line.
    return all(
        (len(row) > 2 or not any(mark in word for word in row))
        and all(is_number(word) and word[-1] != mark for word in row if mark in word)
        for row in words
    )


def _is_aligned(line: str) -> bool:
    """Whether a line has several numbers set out with spaces before its first tab."""
    before, _, name = line.strip().partition("\t")
    words = before.split()
    # Fewer words may be one cell, such as 1 234 567.
    several = len(words) > 3 or (len(words) > 1 and name.startswith('"') and not is_number(before))
    return several and all(is_number(word) or is_missing(word) for word in words)


def _split(line: str, separator: str) -> tuple[str, ...]:
    if separator != SPACES:
        return tuple(cell.strip() for cell in line.split(separator))
    if '"' not in line and "#" not in line:
        return tuple(line.split())
    cells: list[str] = []
    for inside, word in _WORD.findall(line):
        if word == "#" or (word.startswith("#") and len(cells) >= 2):
            break
        cells.append(word or inside.strip())
    return tuple(cells)


def _split_record(
    number: int, line: str, rest: Iterator[tuple[int, str]], separator: str
) -> tuple[str, ...]:
    """The cells of one row. A quoted cell may go on into the `rest` of the lines."""
    if separator == SPACES or '"' not in line:
        return _split(line, separator)
    more = (text + "\n" for text in chain([line], (text for _, text in rest)))
    open_quote = line.count('"') % 2 == 1
    try:
        cells = next(
            csv.reader(more, delimiter=separator, skipinitialspace=True, strict=open_quote)
        )
    except csv.Error:
        raise InputError(f"line {number} opens a quotation mark and does not close it") from None
    return tuple(cell.strip() for cell in cells)


def _without_margins(rows: list[Row]) -> tuple[Row, ...]:
    left, right = limits.MAX_CELLS, 0
    for row in rows:
        if left == 0 and right >= len(row.cells):
            continue
        used = [i for i, cell in enumerate(row.cells) if cell]
        left, right = min(left, used[0]), max(right, used[-1] + 1)
    if left == 0 and all(len(row.cells) <= right for row in rows):
        return tuple(rows)
    return tuple(Row(line, cells[left:right]) for line, cells in rows)
