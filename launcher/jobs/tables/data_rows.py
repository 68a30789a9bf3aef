"""The rows that a model is fitted to: read, checked and dealt to the nodes that own them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....agents.jobs.inputs import Inputs
from ....agents.jobs.optimize.problem import MAX_FEATURES, MAX_VALUE
from ....topologies import Graph, InputError
from ....topologies.tables.data_frames import named_index
from ....topologies.tables.numerals import is_missing, is_number
from ....topologies.tables.table import Table, folded
from ....topologies.tables.text_files import quoted
from ...text.formatting import counted, listed
from .columns import (
    NODE,
    TableOptions,
    cells_of,
    choose_columns,
    filled_cells,
    has_only_numbers,
    is_id_name,
    is_node_name,
    is_truth,
    likely_node_columns,
    node_column,
    node_column_notice,
    node_in,
    nodes_named,
    numbers_in,
    open_table,
    rounded_columns,
    with_column,
)

_IF_MISSING = "fill it in, or give --drop-missing to leave out such rows"
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "mean", "average")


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
    table = open_table(data, "data", target, options)
    key, goal = node_column(table, options), table.column(target)
    if key == goal:
        raise InputError("the node column cannot be the --target: name the column to predict")
    notices = list(table.notices)
    if key is None and table.find(NODE) is None:
        table, key = _other_node_column(graph, table, data, goal, options, notices)
    columns = choose_columns(table, (key, goal), options, notices)
    _check_features(table, columns)
    if options.drop_missing:
        table = _complete_rows(table, key, [*columns, goal], notices)
    owners = _owners(graph, table, key, notices)
    answers = cells_of(table, goal)
    if not labelled and _holds_no_number(answers) and len(set(map(str.casefold, answers))) == 2:
        cause = f"{quoted(table.rows[0].cells[goal])} is not a number"
        raise table.fault(table.rows[0], goal, f"{cause}; for two classes, give --loss logistic")
    targets = _labels(table, goal, notices) if labelled else _numbers(table, goal)
    values = [_numbers(table, k) for k in columns]
    notices += rounded_columns(table, [*columns, goal])
    features = [table.header[k] for k in columns]
    if options.features is None:
        notices += _row_ids(features, values)
    if any(
        folded(cell) in _TOTALS
        for k, cell in enumerate(table.rows[-1].cells)
        if k not in (key, goal)
    ):
        place = f"{table.unit} {table.rows[-1].line}"
        notices.append(f"{table.source}: {place} looks like a total, but is fitted as a row.")
    inputs: dict[str, Inputs] = {v: {"rows": [], "targets": []} for v in graph.nodes}
    for owner, value, *row in zip(owners, targets, *values, strict=True):
        inputs[owner]["rows"].append(row)
        inputs[owner]["targets"].append(value)
    return DataRows(features, inputs, notices)


def deal_columns(
    graph: Graph,
    data: Any,
    arrays: Mapping[str, NDArray[Any]],
    options: TableOptions,
    notices: list[str],
) -> dict[str, dict[str, list[float] | NDArray[Any]]]:
    """For each node, its own rows by column, when none is a target. A column that is among the
    `arrays` is checked as any other, and its rows are then taken from there, with their type."""
    table = open_table(data, "data", NODE, options)
    key = node_column(table, options)
    notices += table.notices
    if key is None and table.find(NODE) is None:
        table, key = _other_node_column(graph, table, data, None, options, notices)
    columns = choose_columns(table, (key,), options, notices)
    _check_features(table, columns, most=None)
    if options.drop_missing:
        table = _complete_rows(table, key, columns, notices)
    places: dict[str, list[int]] = {node: [] for node in graph.nodes}
    for place, owner in enumerate(_owners(graph, table, key, notices)):
        places[owner].append(place)
    lines = np.array([row.line for row in table.rows])  # which count an object's rows from 0
    dealt: dict[str, dict[str, list[float] | NDArray[Any]]] = {node: {} for node in graph.nodes}
    for k in columns:
        name, numbers = table.header[k], _numbers(table, k)
        for node, own in places.items():
            is_array = name in arrays
            dealt[node][name] = arrays[name][lines[own]] if is_array else [numbers[i] for i in own]
    notices += rounded_columns(table, [k for k in columns if table.header[k] not in arrays])
    return dealt


def _other_node_column(
    graph: Graph,
    table: Table,
    source: Any,
    goal: int | None,
    options: TableOptions,
    notices: list[str],
) -> tuple[Table, int | None]:
    """Find the rows' owners in a table with no column "node".

    Rows share nodes, so a column of numbers counts only under a name like "bus".
    """
    for k in likely_node_columns(table, options):
        name = table.header[k]
        if k == goal or not name:
            continue
        nodes = nodes_named(graph, table, k)
        words = not has_only_numbers(table, k) and not is_truth(cells_of(table, k))
        if nodes and (is_node_name(name) or words):
            notices.append(node_column_notice(table, k))
            return table, k
        every = len(nodes) == len(graph.nodes) > 2 and not table.numbered
        if options.features is None and (is_node_name(name) or every):
            why = "" if nodes else ", since not all its cells are nodes"
            use = "passed on as data" if goal is None else "fitted as a feature"
            notices.append(
                f"The column {name!r} is {use}{why}. If it says whose row it is, call it 'node'."
            )
    for name, values in named_index(source):
        indexed, k = with_column(table, name, values), len(table.header)
        if is_node_name(name) and nodes_named(graph, indexed, k):
            notices.append(node_column_notice(indexed, k))
            return indexed, k
    return table, None


def _check_features(table: Table, columns: list[int], most: int | None = MAX_FEATURES) -> None:
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its header: add some")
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
    owners: dict[str, str] = {}
    for row in table.rows:
        if row.cells[key] not in owners:
            try:
                owners[row.cells[key]] = node_in(graph, row, key)
            except InputError as error:
                raise table.fault(row, key, error) from None
    return [owners[cell] for cell in cells_of(table, key)]


def _numbers(table: Table, column: int) -> list[float]:
    numbers = numbers_in(table, column, _IF_MISSING)
    for row, number in zip(table.rows, numbers, strict=True):
        if abs(number) > MAX_VALUE:
            raise table.fault(row, column, f"it is beyond ±{MAX_VALUE:g}; change the unit")
    return numbers


def _row_ids(features: list[str], values: list[list[float]]) -> Iterator[str]:
    for name, numbers in zip(features, values, strict=True):
        steps = [b - a for a, b in pairwise(numbers)]
        # Rows may have been dropped from a count.
        counts = len(steps) > 2 and min(steps) >= 1 and steps.count(1) >= 0.9 * len(steps)
        if (counts or is_id_name(name)) and all(map(float.is_integer, numbers)):
            yield (
                f"The column {name!r} looks like a row id, but is fitted as a feature. "
                "If it is one, leave it out with --ignore."
            )


def _labels(table: Table, column: int, notices: list[str]) -> list[float]:
    """A column of two classes as −1 and 1. The greater label is positive, as in scikit-learn."""
    cells = filled_cells(table, column, _IF_MISSING)
    labels: Sequence[Any]
    not_numbers: InputError | None = None
    try:
        labels = _numbers(table, column)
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
