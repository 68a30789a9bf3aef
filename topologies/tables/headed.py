"""Tables with a header: edges, node values, data rows, host addresses."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from .. import limits
from ..graph import InputError
from .numerals import DECIMALS, Notation
from .sheets import SPACES, Row, Sheet, parse_sheet
from .text import FilePath, naming, quoted, read_text

HEADER_SEARCH_ROWS = 50  # how long a title above the header may be


def folded(name: str) -> str:
    """A name without case, spaces and joiners: "From Bus" is "from_bus"."""
    return re.sub(r"[\s_.:-]", "", name.casefold())


def listed(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(map(quoted, every[:20])) + (", ..." if len(every) > 20 else "")


def find_name(name: str, names: Sequence[str]) -> int | None:
    """Where `name` is: as spelled if possible, else in any letter case."""
    matches = [i for i, other in enumerate(names) if other == name] or [
        i for i, other in enumerate(names) if folded(other) == folded(name)
    ]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {quoted(name)}; rename all but one")
    return matches[0] if matches else None


def check_choice(flag: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {quoted(value)}")


@dataclass(frozen=True)
class Table:
    source: str
    """The file's name, for messages."""
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    """Each has as many cells as the header."""
    decimal: str | None = None
    point_is_usual: bool = True
    notices: tuple[str, ...] = ()
    _notations: dict[int, Notation] = field(default_factory=dict, repr=False, compare=False)

    def find(self, name: str) -> int | None:
        """The index of the column with this name in any letter case, or None."""
        with naming(self.source):
            return find_name(name, self.header)

    def column(self, name: str) -> int:
        """Like `find`, but the column must be there."""
        index = self.find(name)
        if index is None:
            raise InputError(f"{self.source}: {_no_column([name], self.header)}")
        return index

    def number(self, row: Row, column: int) -> float:
        """The finite number in a cell."""
        if column not in self._notations:
            cells = (other.cells[column] for other in self.rows)
            self._notations[column] = Notation.of(cells, self.decimal, self.point_is_usual)
        try:
            return self._notations[column].number(row.cells[column])
        except InputError as error:
            place = f"line {row.line}, column {quoted(self.header[column])}"
            raise InputError(f"{self.source}: {place}: {error}") from None


def read_table(
    path: FilePath,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    required: Sequence[str] = (),
) -> Table:
    """Read a table. Its header is the first row that has all the `required` columns.

    Without `required`, it is the first row that is as full as most rows are.
    """
    check_choice("--decimal", decimal, DECIMALS)
    text = read_text(path, encoding)
    with naming(path):
        sheet = parse_sheet(text)
        header = find_header(sheet, required)
        rows = rows_under(header, sheet)
    used = [i for i, name in enumerate(header.cells) if name or any(r.cells[i] for r in rows)]
    names = tuple(header.cells[i] for i in used)
    rows = tuple(Row(line, tuple(cells[i] for i in used)) for line, cells in rows)
    notices = (*sheet.notices, *title_notice(sheet, header))
    return Table(str(path), names, rows, decimal, sheet.point_is_usual, notices)


def find_header(sheet: Sheet, required: Sequence[str] = ()) -> Row:
    if not sheet.rows:
        raise InputError("it is empty")
    top = sheet.rows[:HEADER_SEARCH_ROWS]
    usual = Counter(row.filled for row in reversed(top)).most_common(1)[0][0]
    # A header may leave out the name of one column, as pandas does for its index.
    likely = next(row for row in top if row.filled >= max(usual - 1, min(usual, 2)))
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
    """The first candidate that is as wide as the table; a title may use the same words."""
    widths = Counter(len(row.cells) for row in sheet.rows[-HEADER_SEARCH_ROWS:])
    width = widths.most_common(1)[0][0]
    return next((row for row in candidates if len(row.cells) == width), candidates[0])


def rows_under(header: Row, sheet: Sheet) -> tuple[Row, ...]:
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
    return f"there is no column {listed(names)}; the header has {listed(header)}"
