"""Read a table with named columns: edges, node values, data rows, host addresses."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .. import limits
from ..errors import InputError, naming, quoted, quoted_list
from .archives import ZIP
from .header_detection import is_data, lacks_corner, starts_with_sizes
from .numerals import Notation, is_number
from .sheets import SPACES, Row, Sheet, parse_sheet
from .text_files import File, decode, read_content, source_name
from .unsupported import refuse_text

HEADER_SEARCH_ROWS = 50  # how long a title above the header may be


def folded(name: str) -> str:
    """A name without case, spaces and joiners, so that "From Bus" matches "from_bus"."""
    return re.sub(r"[\s_.:-]", "", name.casefold())


def find_name(name: str, names: Sequence[str]) -> int | None:
    """The index of `name` in `names`: as spelled if possible, else as `folded`.

    None if it is absent. A name that matches twice is refused.
    """
    matches = [i for i, other in enumerate(names) if other == name] or [
        i for i, other in enumerate(names) if folded(other) == folded(name)
    ]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {quoted(name)}; rename all but one")
    return matches[0] if matches else None


@dataclass(frozen=True)
class Table:
    """A table's header and rows of text, with the means to read its cells as numbers."""

    source: str
    """The file's name, for messages."""
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    """The rows under the header, each with as many cells as the header."""
    decimal: str | None = None
    point_is_usual: bool = True
    notices: tuple[str, ...] = ()
    unit: str = "line"
    """What a row is called in a message."""
    numbered: bool = False
    """Whether the file has no header, so that the columns are named 1, 2, ..."""
    index: range = range(0)
    """The columns that hold a data frame's index. They come last."""
    has_own_index: bool = False
    """Whether that index is other than pandas' default."""
    has_own_header: bool = True
    header_name: str = ""
    """What a frame's columns are called together, as "Bus" in PyPSA's time series."""
    _notations: dict[int, Notation] = field(default_factory=dict, repr=False, compare=False)

    def find(self, name: str) -> int | None:
        """The index of the column with this name in any letter case, or None."""
        with naming(self.source):
            return find_name(name, self.header)

    def column(self, name: str) -> int:
        """The index of the column with this name in any letter case. A missing one is refused."""
        index = self.find(name)
        if index is None and self.numbered:
            raise InputError(
                f"{self.source}: there is no column {quoted(name)}, since the table has no header; "
                f"add one, or give a column's number, from 1 to {len(self.header)}"
            )
        if index is None:
            raise InputError(f"{self.source}: {_no_column([name], self.header)}")
        return index

    def place(self, row: Row) -> str:
        """How a message points to a row."""
        return f"{self.source}: {self.unit} {row.line}"

    def fault(self, row: Row, column: int, cause: object) -> InputError:
        """An InputError that names the file, row and column of a bad cell."""
        return InputError(f"{self.place(row)}, column {quoted(self.header[column])}: {cause}")

    def number(self, row: Row, column: int) -> float:
        """The finite number in a cell."""
        if column not in self._notations:
            cells = (other.cells[column] for other in self.rows)
            self._notations[column] = Notation.of(cells, self.decimal, self.point_is_usual)
        try:
            return self._notations[column].number(row.cells[column])
        except InputError as error:
            raise self.fault(row, column, error) from None


def read_table(path: File, *, encoding: str | None = None, required: Sequence[str] = ()) -> Table:
    """Read a table. Its header is the first row that has all the `required` columns.

    Without `required`, it is the first row that is as full as most rows are.
    """
    source = source_name(path)
    with naming(source):
        sheet = read_sheet(read_content(path).data, encoding, required)
        return table_of(source, sheet, find_header(sheet, required), None)


def table_in(
    source: str, sheet: Sheet, decimal: str | None, expected: str, has_header: bool | None = None
) -> Table:
    """The table in a sheet that may have no header. The column `expected` marks one, if it is
    there. `has_header` settles what the first row is, if the caller knows."""
    if starts_with_sizes(sheet.rows):
        notice = f"Line {sheet.rows[0].line} gives the table's size, and was skipped."
        sheet = replace(sheet, rows=sheet.rows[1:], notices=(*sheet.notices, notice))
    if sheet.separator in (SPACES, "\t") and lacks_corner(sheet.rows):
        (line, names), *rows = sheet.rows
        sheet = replace(sheet, rows=(Row(line, ("", *names)), *rows))
    if header := _header_with_names(sheet, [expected]):
        return table_of(source, sheet, header, decimal)
    first = find_header(sheet)
    if has_header is None:
        below = [row for row in sheet.rows[: 2 * HEADER_SEARCH_ROWS] if row.line > first.line]
        has_header = not is_data(first, below, expected)
    return (table_of if has_header else _numbered)(source, sheet, first, decimal)


def table_of(source: str, sheet: Sheet, header: Row, decimal: str | None) -> Table:
    rows = rows_under(header, sheet)
    used = [i for i, name in enumerate(header.cells) if name or any(r.cells[i] for r in rows)]
    names = tuple(str(header.cells[i]) for i in used)
    if len(used) < len(header.cells):
        rows = tuple(Row(line, tuple(cells[i] for i in used)) for line, cells in rows)
    notices = (*sheet.notices, *title_notice(sheet, header))
    return Table(source, names, rows, decimal, sheet.point_is_usual, notices, sheet.unit)


def read_sheet(data: bytes, encoding: str | None, names: Sequence[str]) -> Sheet:
    """The cells of a text, or of the sheet of a workbook that has the columns `names`."""
    if data.startswith(b"\x93NUMPY"):
        raise InputError("this is a NumPy array, which has no named columns; save it as CSV")
    if data.startswith(ZIP):
        from .workbooks import read_workbook

        return read_workbook(data, lambda sheet: _header_with_names(sheet, names) is not None)
    text, notices = decode(data, encoding)
    refuse_text(text)
    sheet = parse_sheet(text)
    return replace(sheet, notices=(*notices, *sheet.notices))


def _header_with_names(sheet: Sheet, names: Sequence[str]) -> Row | None:
    """The header row that has all of `names`. None if they may as well be cells of data."""
    if any(map(is_number, names)):
        return None
    try:
        header = find_header(sheet, names)
    except InputError:
        return None
    if not any(map(is_number, header.cells)):
        return header
    wanted = set(map(folded, names))
    others = (row for row in sheet.rows if row.cells != header.cells and row.filled > 1)
    return None if any(wanted & set(map(folded, row.cells)) for row in others) else header


def _numbered(source: str, sheet: Sheet, first: Row, decimal: str | None) -> Table:
    # A first row with empty cells is data too, where a title has no number.
    rows = [row for row in sheet.rows if row.line >= first.line or any(map(is_number, row.cells))]
    width = len(first.cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells but line {first.line} has "
                f"{width}; correct it, and quote cells that hold the separator"
            )
    notices = (
        *sheet.notices,
        *title_notice(sheet, rows[0]),
        f"{source} has no header, so its columns are numbered from 1 to {width}.",
    )
    header = tuple(str(k + 1) for k in range(width))
    return Table(source, header, tuple(rows), decimal, sheet.point_is_usual, notices, numbered=True)


def find_header(sheet: Sheet, required: Sequence[str] = ()) -> Row:
    if not sheet.rows:
        raise InputError("it is empty")
    top = sheet.rows[:HEADER_SEARCH_ROWS]
    usual = Counter(row.filled for row in reversed(top)).most_common(1)[0][0]
    # A header may leave out the name of one column, as pandas does for its index.
    least = max(usual - 1, min(usual, 2))
    likely = next(
        row for row in top if row.filled >= least or (len(row.cells) == 2 and not row.cells[0])
    )
    if not required:
        return likely
    wanted = set(map(folded, required))
    matches = [row for row in (*top, *sheet.comments[-1:]) if wanted <= set(map(folded, row.cells))]
    if not matches:
        present = set(map(folded, likely.cells))
        absent = [name for name in required if folded(name) not in present]
        raise InputError(_no_column(absent, likely.cells))
    return best_header(matches, sheet)


def best_header(candidates: Sequence[Row], sheet: Sheet) -> Row:
    """The first candidate for a header that is as wide as the table.

    A title above it may use the same words.
    """
    widths = Counter(len(row.cells) for row in sheet.rows[-HEADER_SEARCH_ROWS:])
    width = widths.most_common(1)[0][0]
    return next((row for row in candidates if len(row.cells) == width), candidates[0])


def rows_under(header: Row, sheet: Sheet) -> tuple[Row, ...]:
    if sheet.is_frame:  # its rows are all data and all as long
        return sheet.rows[1:]
    width = max(i for i, cell in enumerate(header.cells, 1) if cell)
    limits.check_cells(len(header.cells) * len(sheet.rows))
    rows = []
    for line, cells in sheet.rows:
        if line <= header.line or cells == header.cells:  # joined files repeat their header
            continue
        # Between spaces, a short row does not show which of its cells is missing.
        short = sheet.separator == SPACES and len(cells) < width and width > 3
        if short or any(cells[width:]):
            raise InputError(
                f"line {line} has {len(cells)} cells but the header on line {header.line} has "
                f"{width}; name every column, and quote cells that hold the separator"
            )
        padding = ("",) * (len(header.cells) - len(cells))
        rows.append(Row(line, cells[: len(header.cells)] + padding))
    return tuple(rows)


def title_notice(sheet: Sheet, first: Row) -> list[str]:
    if sheet.rows[0].line >= first.line:
        return []
    return [f"The text above line {first.line} was skipped as a title."]


def _no_column(names: Sequence[str], header: Sequence[str]) -> str:
    return f"there is no column {quoted_list(names)}; the header has {quoted_list(header)}"
