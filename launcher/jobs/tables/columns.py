"""What --values and --data share: opening a file or a frame, choosing columns, finding nodes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....topologies import Graph, InputError
from ....topologies.tables.data_frames import columns_of, frame_sheet, named_index
from ....topologies.tables.numerals import cell_text, is_missing, is_number, readings
from ....topologies.tables.sheets import Row
from ....topologies.tables.table import Table, folded, read_table, table_of
from ....topologies.tables.text_files import is_file, naming
from ...options import ColumnOptions
from ...text.formatting import listed
from ...text.node_lookup import find_node

NODE = "node"
TRUTH = {"true": 1.0, "false": 0.0}
_LONG_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{16,}")
_NODE_NAME = re.compile(r"(nodes?|bus|vertex)(?:i|id|name|number|no)?|id|name|label")
_ID_NAME = re.compile(
    r"(?i:id|idx|index|key|no\.?|nr\.?|obs|rownames?|row|#|\.\.\.1|.*[\s_.-](?:id|no|nr|number))"
    r"|.*[a-z](?:Id|ID)"
)


@dataclass(frozen=True)
class TableOptions(ColumnOptions):
    """How to read the table of --values or --data: its columns, and its text as the graph's."""

    encoding: str | None = None
    decimal: str | None = None


def check_column_options(columns: ColumnOptions, keywords: Collection[str]) -> None:
    """Refuse an option for columns, if the keywords that were given include no table for it."""
    if columns.drop_missing and "data" not in keywords:
        raise InputError(
            "--drop-missing leaves out rows of --data, and there is none: leave it out"
        )
    for flag, names in ("--features", columns.features), ("--ignore", columns.ignore):
        if names is not None and "values" not in keywords and "data" not in keywords:
            raise InputError(
                f"{flag} names columns of --values or --data, and there is neither: leave it "
                "out; a graph's columns are chosen by --ends and --weight"
            )


def open_table(source: Any, name: str, expected: str, options: TableOptions) -> Table:
    """The table in a file, or in the object given as keyword `name`. `expected` is a column."""
    decimal = options.decimal
    if is_file(source):
        return read_table(source, encoding=options.encoding, decimal=decimal, expected=[expected])
    try:
        index = [column for column in named_index(source) if folded(column[0]) == NODE]
        columns = index + columns_of(source)
    except TypeError:
        raise InputError(
            f"{name} must be the path of a table, a data frame, or a mapping from each column's "
            "name to its values"
        ) from None
    with naming(name):
        sheet = frame_sheet(columns)
        return table_of(name, sheet, sheet.rows[0], decimal)


def choose_columns(
    table: Table, reserved: Collection[int | None], options: TableOptions, notices: list[str]
) -> list[int]:
    """The columns of --features, or else all with a name; less --ignore and `reserved`."""
    ignored = [table.column(name) for name in column_names(options.ignore)]
    if options.features is not None:
        columns = [table.column(name) for name in column_names(options.features)]
        if not columns:
            raise InputError("--features names no column: name one, or leave it out")
        for k in columns:
            if k in reserved or k in ignored or columns.count(k) > 1:
                why = "it has another use" if k in reserved else "it is named twice"
                raise InputError(f"--features cannot take {table.header[k]!r}: {why}")
        return columns
    columns = [k for k in range(len(table.header)) if k not in {*reserved, *ignored}]
    # A column without a name is a row number that some program added.
    notices += [
        f"{table.source}: left out the column {k + 1}, which has no name."
        for k in columns
        if not table.header[k]
    ]
    columns = [k for k in columns if table.header[k]]
    counts = Counter(table.header[k] for k in columns)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{table.source} repeats the column {listed(repeated)}: rename one")
    return columns


def node_column(table: Table, options: TableOptions) -> int | None:
    key = table.find(NODE)
    return None if key in [table.column(name) for name in column_names(options.ignore)] else key


def likely_node_columns(table: Table, options: TableOptions) -> list[int]:
    """The columns that may hold nodes if none is "node": those named like "bus", then those like
    "id", then the first."""
    named = column_names(options.ignore) + column_names(options.features)
    taken = {table.column(name) for name in named}
    alike = [k for k, name in enumerate(table.header) if _NODE_NAME.fullmatch(folded(name))]
    alike.sort(key=lambda k: not is_node_name(table.header[k]))
    return [k for k in dict.fromkeys([*alike, 0]) if k not in taken and len(table.header) > 1]


def is_node_name(name: str) -> bool:
    """Whether a header says that its column holds nodes, as "bus" does and "id" does not."""
    match = _NODE_NAME.fullmatch(folded(name))
    return bool(match and match[1])


def nodes_named(graph: Graph, table: Table, column: int) -> set[str]:
    """The nodes that a column's filled cells name; or none, if any cell names no node."""
    rows = {row.cells[column]: row for row in table.rows if row.cells[column]}
    with suppress(InputError):
        return {node_in(graph, row, column) for row in rows.values()}
    return set()


def node_column_notice(table: Table, column: int) -> str:
    name = repr(table.header[column]) if table.header[column] else column + 1
    return f"{table.source}: the column {name} was read as the nodes."


def with_column(table: Table, name: str, values: Iterable[Any]) -> Table:
    pairs = zip(table.rows, map(cell_text, values), strict=True)
    rows = tuple(Row(line, (*cells, cell)) for (line, cells), cell in pairs)
    return replace(table, header=(*table.header, name), rows=rows)


def has_only_numbers(table: Table, column: int) -> bool:
    return all(is_number(cell) or is_missing(cell) for cell in cells_of(table, column))


def column_names(given: Any) -> list[str]:
    if given is None:
        return []
    one = isinstance(given, str) or not isinstance(given, Iterable)
    return [str(name) for name in ([given] if one else given)]


def cells_of(table: Table, column: int) -> list[str]:
    return [row.cells[column] for row in table.rows]


def is_truth(cells: Iterable[str]) -> bool:
    return all(cell.lower() in TRUTH for cell in cells)


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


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
    try:
        return find_node(graph, cell)
    except InputError:
        numbers = set(readings(cell).values())
        if "," not in cell or len(numbers) != 1:
            raise
        return find_node(graph, cell_text(numbers.pop()))  # "3,0", from a spreadsheet
