"""What --values and --data share: choosing columns, and reading their cells."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....inputs.errors import InputError, quoted
from ....inputs.tables.data_frames import column_name
from ....inputs.tables.numerals import cell_text, is_missing, is_number, readings
from ....inputs.tables.sheets import Row
from ....inputs.tables.table import Table, folded
from ....topologies import Graph
from ...options import ColumnOptions
from ...text.formatting import listed
from ...text.node_lookup import find_node, nodes_called

INDEX = "index"
"""What flags call an index, or a first column, that has no name."""
TRUTH = {"true": 1.0, "false": 0.0}
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "mean", "average")
_LONG_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{16,}")


@dataclass(frozen=True)
class TableOptions(ColumnOptions):
    """How to read the table of --values or --data: its columns, and its text as the graph's."""

    encoding: str | None = None
    decimal: str | None = None
    may_lack: Collection[str] = ()
    """Names that are given for another table, and need not be in this one."""


def check_column_options(columns: ColumnOptions, keywords: Collection[str]) -> None:
    """Refuse an option for columns, if the keywords that were given include no table for it."""
    if columns.drop_missing and "data" not in keywords:
        raise InputError(
            "--drop-missing leaves out rows of --data, and there is none: leave it out"
        )
    given = {
        "--features": columns.features,
        "--ignore": columns.ignore,
        "--node-column": columns.node_column,
    }
    for flag, names in given.items():
        if names is not None and "values" not in keywords and "data" not in keywords:
            raise InputError(
                f"{flag} names columns of --values or --data, and there is neither: leave it "
                "out; a graph's columns are chosen by --ends and --weight"
            )


def named_columns(table: Table, given: Any, options: TableOptions) -> list[int]:
    """The columns that a flag names."""
    names = [n for n in column_names(given) if has_column(table, n) or n not in options.may_lack]
    return [
        table.header.index("") if _is_nameless(table, name) else table.column(name)
        for name in names
    ]


def flagged_columns(table: Table, options: TableOptions) -> list[int]:
    """The columns whose use --features or --ignore has settled."""
    names = column_names(options.features) + column_names(options.ignore)
    return named_columns(table, names, options)


def has_column(table: Table, name: str) -> bool:
    return table.find(name) is not None or _is_nameless(table, name)


def _is_nameless(table: Table, name: str) -> bool:
    return column_name(name) in (INDEX, "") and "" in table.header and table.find(name) is None


def flag_name(table: Table, column: int) -> str:
    """What a flag calls this column."""
    return table.header[column] or INDEX


def choose_columns(
    table: Table, reserved: Collection[int | None], options: TableOptions
) -> list[int]:
    """The columns of --features, or else all with a name; less --ignore and `reserved`."""
    ignored = named_columns(table, options.ignore, options)
    if options.features is not None:
        columns = [table.column(name) for name in column_names(options.features)]
        if not columns:
            raise InputError("--features names no column: name one, or leave it out")
        for k in columns:
            if k in reserved or k in ignored or columns.count(k) > 1:
                why = "it has another use" if k in reserved else "it is named twice"
                raise InputError(f"--features cannot take {table.header[k]!r}: {why}")
        return columns
    taken = {*reserved, *ignored, *table.index}
    columns = [k for k in range(len(table.header)) if k not in taken]
    for k in columns:
        if not table.header[k] and not _names_rows(table, k):
            raise InputError(
                f"{table.source}: the column {k + 1} has numbers but no name. Give it one, or "
                "choose the other columns with --features"
            )
    columns = [k for k in columns if table.header[k]]
    counts = Counter(table.header[k] for k in columns)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{table.source} repeats the column {listed(repeated)}: rename one")
    return columns


def _names_rows(table: Table, column: int) -> bool:
    """Whether a column without a name is the row numbers or the row names of R or pandas."""
    cells = cells_of(table, column)
    is_whole = all(map(is_whole_number, cells))
    is_key = is_whole and (column == 0 or len(set(cells)) == len(cells) > 1)
    return is_key or not all(is_number(cell) or is_missing(cell) for cell in cells)


def refuse_total(table: Table, reserved: Sequence[int | None]) -> None:
    last = table.rows[-1]
    for k, cell in enumerate(last.cells):
        if k not in reserved and folded(cell) in _TOTALS and cells_of(table, k).count(cell) == 1:
            raise InputError(
                f"{table.place(last)} is marked {quoted(cell)}, so it could "
                "sum up the other rows. Delete it; or if it is a row like them, change that word"
            )


def is_whole_number(cell: str) -> bool:
    return any(number.is_integer() for number in readings(cell).values())


def column_names(given: Any) -> list[str]:
    if given is None:
        return []
    one = isinstance(given, str) or not isinstance(given, Iterable)
    return [str(name) for name in ([given] if one else given)]


def cells_of(table: Table, column: int) -> list[str]:
    return [row.cells[column] for row in table.rows]


def is_truth(cells: Iterable[str]) -> bool:
    return all(cell.lower() in TRUTH for cell in cells)


def numbers_in(table: Table, column: int, if_missing: str) -> list[float]:
    """A column's cells as numbers. `if_missing` is the advice for an empty cell."""
    cells = filled_cells(table, column, if_missing)
    if is_truth(cells):
        return [TRUTH[cell.lower()] for cell in cells]
    return [table.number(row, column) for row in table.rows]


def rounded_columns(table: Table, columns: Iterable[int]) -> Iterator[str]:
    """A notice for each of these columns in which float64 rounds a whole number."""
    for k in columns:
        what = f"{table.source}: the column {table.header[k]!r}"
        yield from _rounding_notices(what, cells_of(table, k))


def rounded_entries(what: str, given: object, array: NDArray[Any]) -> list[str]:
    """A notice if making `array` from the nested lists `given` has rounded a whole number."""
    if array.dtype.kind not in "fc" or not (large := abs(array) >= 2**53).any():
        return []
    return _rounding_notices(what, map(str, np.array(given, dtype=object)[large]))


def _rounding_notices(what: str, cells: Iterable[str]) -> list[str]:
    """A notice if float64 changes a whole number among the cells, such as a long id or a time in
    nanoseconds. Two of them could then become equal."""
    for cell in filter(_LONG_WHOLE_NUMBER.fullmatch, cells):
        if Decimal(cell) != float(cell):
            return [
                f"{what} has whole numbers that float64 rounds: {cell} becomes {float(cell):.0f}. "
                "If their last digits matter, subtract a common offset, or number them anew."
            ]
    return []


def filled_cells(table: Table, column: int, if_missing: str) -> Sequence[str]:
    for row in table.rows:
        if is_missing(row.cells[column]):
            raise table.fault(row, column, f"the value is missing; {if_missing}")
    return cells_of(table, column)


def node_in(graph: Graph, row: Row, column: int) -> str:
    cell = row.cells[column]
    if not cell:
        raise InputError(f"it is empty; use one of {listed(graph.nodes)}")
    return find_node(graph, _node_name(graph, cell))


def nodes_in(graph: Graph, cell: str) -> list[str]:
    """The nodes that a cell may mean. It raises nothing."""
    return nodes_called(graph, _node_name(graph, cell))


def _node_name(graph: Graph, cell: str) -> str:
    if "," not in cell or nodes_called(graph, cell):
        return cell
    numbers = set(readings(cell).values())
    return cell_text(numbers.pop()) if len(numbers) == 1 else cell  # "3,0", from a spreadsheet
