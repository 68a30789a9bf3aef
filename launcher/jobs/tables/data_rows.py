"""The rows that a model is fitted to: read, checked and dealt to the nodes that own them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ....agents.jobs.inputs import Inputs
from ....agents.jobs.optimize.problem import MAX_FEATURES, MAX_VALUE
from ....inputs.errors import InputError, naming, quoted
from ....inputs.tables.numerals import is_missing, is_number
from ....inputs.tables.table import Table
from ....topologies import Graph
from ...text.formatting import counted, listed
from ...text.node_lookup import check_one_naming
from .columns import (
    TableOptions,
    cells_of,
    choose_columns,
    filled_cells,
    is_truth,
    is_whole_number,
    node_in,
    numbers_in,
    refuse_total,
    rounded_columns,
)
from .frames import as_table
from .headings import is_id
from .owners import Rows, node_column
from .sources import opened

_IF_MISSING = "fill it in, or give --drop-missing to leave out such rows"


@dataclass(frozen=True)
class DataRows:
    features: list[str]
    inputs: dict[str, Inputs]
    """For each node, its own "rows" and "targets"."""
    notices: list[str]


def deal_rows(
    graph: Graph, data: Any, target: str, labelled: bool, options: TableOptions
) -> DataRows:
    """Give each node its rows of --data. A `labelled` target's two classes become −1 and 1."""
    table = as_table(opened(data, target, options), "data")
    goal, notices = table.column(target), list(table.notices)
    table, columns, owners = owned_rows(graph, table, goal, options, notices)
    if options.features is None:
        _refuse_ids(table, columns)
    answers = cells_of(table, goal)
    if not labelled and _holds_no_number(answers) and len(set(map(str.casefold, answers))) == 2:
        cause = f"{quoted(table.rows[0].cells[goal])} is not a number"
        raise table.fault(table.rows[0], goal, f"{cause}; for two classes, give --loss logistic")
    targets = _labels(table, goal, notices) if labelled else bounded_numbers(table, goal)
    values = [bounded_numbers(table, k) for k in columns]
    notices += rounded_columns(table, [*columns, goal])
    features = [table.header[k] for k in columns]
    inputs: dict[str, Inputs] = {v: {"rows": [], "targets": []} for v in graph.nodes}
    for owner, value, *row in zip(owners, targets, *values, strict=True):
        inputs[owner]["rows"].append(row)
        inputs[owner]["targets"].append(value)
    return DataRows(features, inputs, notices)


def owned_rows(
    graph: Graph, table: Table, goal: int | None, options: TableOptions, notices: list[str]
) -> tuple[Table, list[int], list[str]]:
    """The table of the rows that are kept, its columns of features, and each row's node."""
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its header: add some")
    goals = [] if goal is None else [goal]
    key = node_column(graph, table, options, Rows.DATA, goals, notices)
    if key in goals:
        raise InputError("the node column cannot be the --target: name the column to predict")
    columns = choose_columns(table, (key, goal), options)
    _check_features(table, columns, MAX_FEATURES if goals else None)
    if options.drop_missing:
        table = _complete_rows(table, key, columns + goals, notices)
    refuse_total(table, (key, goal))
    return table, columns, _owners(graph, table, key, notices)


def _refuse_ids(table: Table, columns: Sequence[int]) -> None:
    for k in columns:
        if is_id(name := table.header[k]) and all(map(is_whole_number, cells_of(table, k))):
            raise InputError(
                f"{table.source}: the column {name!r} could be an id or a feature. Leave it out "
                "with --ignore, or name it among the --features"
            )


def _check_features(table: Table, columns: list[int], most: int | None) -> None:
    if most and len(columns) > most:
        raise InputError(
            f"{table.source} has {len(columns):,} features, and the nodes' messages hold at "
            f"most {MAX_FEATURES}: choose some with --features"
        )
    if wordy := [k for k in columns if _holds_no_number(cells_of(table, k))]:
        names = listed((table.header[k] for k in wordy), 20)
        raise InputError(
            f"{table.source} has no numbers in the column{'s' * (len(wordy) > 1)} {names} "
            f"({table.unit} {table.rows[0].line}, column {quoted(table.header[wordy[0]])}, has "
            f"{quoted(table.rows[0].cells[wordy[0]])}): leave out columns with --ignore, "
            "or choose the others with --features"
        )


def _holds_no_number(cells: Sequence[str]) -> bool:
    if any(is_number(cell) and not is_missing(cell) for cell in cells):
        return False
    filled = [cell for cell in cells if not is_missing(cell)]
    return not filled or not is_truth(filled)


def _complete_rows(table: Table, key: int | None, used: list[int], notices: list[str]) -> Table:
    rows = tuple(
        row
        for row in table.rows
        if (key is None or row.cells[key]) and not any(is_missing(row.cells[k]) for k in used)
    )
    if not rows:
        raise InputError(
            f"{table.source}: every row has a missing cell; leave out such columns with --ignore"
        )
    dropped = f"{len(table.rows) - len(rows):,} of {counted(len(table.rows), 'row')}"
    notices.append(f"{table.source}: left out {dropped}, for missing cells.")
    return replace(table, rows=rows)


def _owners(graph: Graph, table: Table, key: int | None, notices: list[str]) -> list[str]:
    if key is None:
        notices.append(
            f"{table.source} has no node column, so its {counted(len(table.rows), 'row')} "
            "are dealt out to the nodes in turn."
        )
        return [graph.nodes[k % len(graph.nodes)] for k in range(len(table.rows))]
    with naming(table.source):
        check_one_naming(graph, cells_of(table, key))
    owners: dict[str, str] = {}
    for row in table.rows:
        if row.cells[key] not in owners:
            try:
                owners[row.cells[key]] = node_in(graph, row, key)
            except InputError as error:
                raise table.fault(row, key, error) from None
    return [owners[cell] for cell in cells_of(table, key)]


def bounded_numbers(table: Table, column: int) -> list[float]:
    numbers = numbers_in(table, column, _IF_MISSING)
    for row, number in zip(table.rows, numbers, strict=True):
        if abs(number) > MAX_VALUE:
            raise table.fault(row, column, f"it is beyond ±{MAX_VALUE:g}; change the unit")
    return numbers


def _labels(table: Table, column: int, notices: list[str]) -> list[float]:
    """A column of two classes as −1 and 1. The greater label is positive, as in scikit-learn."""
    cells = filled_cells(table, column, _IF_MISSING)
    labels: Sequence[Any]
    not_numbers: InputError | None = None
    try:
        labels = bounded_numbers(table, column)
    except InputError as error:
        labels, not_numbers = [cell.casefold() for cell in cells], error
    spelled = {label: quoted(cell) for label, cell in zip(labels, cells, strict=True)}
    classes = sorted(label for label, _ in Counter(labels).most_common(2))
    names = " and ".join(spelled[label] for label in classes)
    for row, label in zip(table.rows, labels, strict=True):
        if label not in classes:
            cause = f"{spelled[label]} is a third label beside {names}"
            raise table.fault(row, column, f"{cause}; --loss logistic takes two, as 0 and 1")
    if not_numbers and any(map(is_number, classes)):  # a slip, not a class of its own
        raise not_numbers
    if set(classes) <= {0, 1} or set(classes) <= {-1, 1}:
        return [1.0 if label == 1 else -1.0 for label in labels]
    if len(classes) == 1:
        raise table.fault(table.rows[0], column, f"every label is {names}; use 0 and 1")
    notices.append(f"Of the labels {names}, {spelled[classes[1]]} is the positive class.")
    return [1.0 if label == classes[1] else -1.0 for label in labels]
