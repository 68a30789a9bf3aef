"""The rows that a model is fitted to: read, checked and dealt to the nodes that own them."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...agents.jobs.optimize.problem import MAX_FEATURES, MAX_VALUE
from ...topologies import Graph, InputError
from ...topologies.tables.headed import Table, read_table
from ...topologies.tables.numerals import Notation, is_blank, is_number
from ...topologies.tables.sheets import Row
from ...topologies.tables.text import quoted
from ..text.names import counted, listed

_TRUTH = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class DataRows:
    features: list[str]
    inputs: dict[str, dict[str, list[Any]]]
    """For each node, its own "rows" and "targets"."""
    notices: list[str]


def deal_rows(
    graph: Graph, data: Any, target: str, labelled: bool, table_options: Mapping[str, Any]
) -> DataRows:
    """`labelled` says that the target has two classes, which become −1 and 1."""
    if isinstance(data, str | os.PathLike):
        cells = _Cells(read_table(data, required=[target], **table_options), "line")
    else:
        cells = _Cells(_as_table(data), "row")
    table = cells.table
    key, goal = table.find("node"), table.column(target)
    if key == goal:
        raise InputError("the node column cannot be the --target: name the column to predict")
    # A column without a name is a row number that some program added.
    columns = [k for k, name in enumerate(table.header) if name and k not in (key, goal)]
    features = [table.header[k] for k in columns]
    _check_shape(table, features)
    notices = list(table.notices)
    if "" in table.header:
        notices.append(f"A column of {table.source} has no name, and is left out.")
    if key is None:
        owners = [graph.nodes[k % len(graph.nodes)] for k in range(len(table.rows))]
        notices.append(
            f"{table.source} has no node column, so its {counted(len(owners), 'row')} "
            "are dealt out to the nodes in turn."
        )
    else:
        owners = cells.nodes(key, graph)
    targets = cells.labels(goal, notices) if labelled else cells.numbers(goal)
    values = [cells.numbers(k) for k in columns]
    inputs: dict[str, dict[str, list[Any]]] = {v: {"rows": [], "targets": []} for v in graph.nodes}
    for owner, value, *row in zip(owners, targets, *values, strict=True):
        inputs[owner]["rows"].append(row)
        inputs[owner]["targets"].append(value)
    return DataRows(features, inputs, notices)


def _check_shape(table: Table, features: list[str]) -> None:
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its header: add some")
    if len(features) > MAX_FEATURES:
        raise InputError(
            f"{table.source} has {len(features):,} features, and the nodes' messages hold at "
            f"most {MAX_FEATURES}: remove some columns"
        )
    if repeated := [name for name, count in Counter(features).items() if count > 1]:
        raise InputError(f"{table.source} repeats the column {listed(repeated)}: rename one")


def _as_table(data: Any) -> Table:
    """A mapping of columns, or a data frame. Floats are kept as they are, not as text."""
    try:
        pairs = [(str(name), _column(values)) for name, values in data.items()]
    except (AttributeError, TypeError):
        raise InputError(
            "data must be the path of a table, a data frame, or a mapping from each column's "
            "name to its values"
        ) from None
    for name, values in pairs:
        if len(values) != len(pairs[0][1]):
            raise InputError(
                f"data has {counted(len(values), 'value')} for {name!r} and "
                f"{len(pairs[0][1]):,} for {pairs[0][0]!r}: give each column equally many"
            )
    rows = enumerate(zip(*(values for _, values in pairs), strict=True))
    return Table("data", tuple(name for name, _ in pairs), tuple(Row(*row) for row in rows))


def _column(values: Any) -> list[Any]:
    if isinstance(values, str | bytes | set | Mapping):
        raise TypeError
    return list(values)


def _text(cell: Any) -> str:
    """A cell as a name. A data frame may have turned node 3 into 3.0."""
    return cell.strip() if isinstance(cell, str) else str(cell).removesuffix(".0")


@dataclass(frozen=True)
class _Cells:
    """A table's columns, as what each must be. A fault is named with its place."""

    table: Table
    unit: str

    def _fault(self, row: Row, column: int, cause: object) -> InputError:
        place = f"{self.unit} {row.line}, column {quoted(self.table.header[column])}"
        return InputError(f"{self.table.source}: {place}: {cause}")

    def _filled(self, column: int) -> Sequence[Any]:
        cells = [row.cells[column] for row in self.table.rows]
        for row, cell in zip(self.table.rows, cells, strict=True):
            if is_blank(cell) or str(cell).lower() in ("nan", "<na>", "?"):
                raise self._fault(row, column, "the value is missing; fill it in or drop the row")
        return cells

    def nodes(self, column: int, graph: Graph) -> list[str]:
        owners = []
        for row in self.table.rows:
            cell = row.cells[column]
            node = str(cell) if str(cell) in graph.neighbours else _text(cell).removesuffix(".0")
            if node not in graph.neighbours:
                cause = f"the graph has no node {quoted(str(cell))}" if node else "it is empty"
                raise self._fault(row, column, f"{cause}; use one of {listed(graph.nodes)}")
            owners.append(node)
        return owners

    def numbers(self, column: int) -> list[float]:
        table, cells = self.table, self._filled(column)
        if all(isinstance(cell, str) and cell.lower() in _TRUTH for cell in cells):
            return [_TRUTH[cell.lower()] for cell in cells]
        notation = Notation.of(cells, table.decimal, table.point_is_usual)
        numbers = []
        for row, cell in zip(table.rows, cells, strict=True):
            try:
                numbers.append(notation.number(cell))
            except InputError as error:
                raise self._fault(row, column, error) from None
            if abs(numbers[-1]) > MAX_VALUE:
                raise self._fault(row, column, f"it is beyond ±{MAX_VALUE:g}; change the unit")
        return numbers

    def labels(self, column: int, notices: list[str]) -> list[float]:
        """The greater of the two labels is the positive class, as in scikit-learn."""
        cells = self._filled(column)
        labels: Sequence[Any]
        not_numbers: InputError | None = None
        try:
            labels = self.numbers(column)
        except InputError as error:
            labels, not_numbers = [_text(cell).casefold() for cell in cells], error
        spelled = {label: quoted(_text(cell)) for label, cell in zip(labels, cells, strict=True)}
        classes = sorted(label for label, _ in Counter(labels).most_common(2))
        names = " and ".join(spelled[label] for label in classes)
        for row, label in zip(self.table.rows, labels, strict=True):
            if label not in classes:
                cause = f"{spelled[label]} is a third label beside {names}"
                raise self._fault(row, column, f"{cause}; --loss logistic takes two, as 0 and 1")
        if not_numbers and any(map(is_number, classes)):  # a slip, not a class of its own
            raise not_numbers
        if set(classes) <= {0, 1} or set(classes) <= {-1, 1}:
            return [1.0 if label == 1 else -1.0 for label in labels]
        if len(classes) == 1:
            raise self._fault(self.table.rows[0], column, f"every label is {names}; use 0 and 1")
        notices.append(f"Of the labels {names}, {spelled[classes[1]]} is the positive class.")
        return [1.0 if label == classes[1] else -1.0 for label in labels]
