"""The values that the nodes start with: read, checked and dealt to their owners."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from math import fsum
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.codec import InvalidValue
from ....agents.jobs.algorithm.widening import check_plain
from ....agents.jobs.inputs import MAX_VALUE
from ....agents.protocol.links.link import node_order
from ....inputs.errors import InputError, naming
from ....inputs.tables.data_frames import has_index, is_frame
from ....inputs.tables.header_detection import counts_up
from ....inputs.tables.numerals import is_missing, is_number
from ....inputs.tables.sheets import Row
from ....inputs.tables.status import in_service, is_status, is_unrelated, may_be_status
from ....inputs.tables.table import Table
from ....inputs.tables.text_files import is_file, source_name
from ....topologies import Graph
from ...text.formatting import counted, listed
from ...text.node_lookup import check_one_naming, find_node, nodes_called
from .columns import (
    TableOptions,
    cells_of,
    choose_columns,
    column_names,
    flag_name,
    flagged_columns,
    has_column,
    is_whole_number,
    node_in,
    numbers_in,
    rounded_columns,
    rounded_entries,
)
from .frames import as_table
from .headings import NODE, Claim, claim_of, describes_units, is_id, is_time
from .orientation import HEADER, first_line_is_header, holds_times, nodes_across, transposed
from .owners import Rows, names_same_nodes, node_column
from .sources import opened

Values = dict[str, list[float]]
_WITH_UNIT = re.compile(r"[$€£]? ?([-+−]?\d[\d.,' ]*+)\D{0,12}")


def deal_values(
    graph: Graph, values: Any, options: TableOptions, all_nodes: bool = True
) -> tuple[list[str], Values, Sequence[str]]:
    """The names of the columns, each node's row, and notices. Unless `all_nodes`, the values are
    currents: a node may have no row, or several that add up."""
    name = source_name(values) if is_file(values) else "values"
    values = _opened(graph, values, options, all_nodes)
    if isinstance(values, Table):
        columns, starts, notices = _table_values(graph, values, options, all_nodes)
    elif any(own is not None for own in (options.features, options.ignore, options.node_column)):
        raise InputError(
            "--features, --ignore and --node-column choose columns, and these values are no table"
        )
    else:
        columns, starts, notices = _given_values(graph, values, name, all_nodes)
    if all_nodes and (missing := [node for node in graph.nodes if node not in starts]):
        raise InputError(f"no values are given for the nodes {listed(missing)}: add them")
    for node, start in starts.items():
        if not all(abs(value) <= MAX_VALUE for value in start):
            raise InputError(f"the values of node {node!r} must be finite, within ±{MAX_VALUE:g}")
    return columns, starts, notices


def beside_data(
    graph: Graph, values: Any, options: TableOptions
) -> tuple[Any, TableOptions, TableOptions]:
    """The values, their options, and those of the data that is given with them. --features is for
    the data. A name in --ignore or --node-column is for each table that has it."""
    values = _opened(graph, values, replace(options, node_column=None), True)
    ignored, key = column_names(options.ignore), column_names(options.node_column)
    names = []
    if isinstance(values, Table) and not values.numbered:
        names = [name for name in ignored + key if name == HEADER or has_column(values, name)]
    own = replace(
        options,
        features=None,
        ignore=[name for name in ignored if name in names] or None,
        node_column=next((name for name in key if name in names), None),
    )
    return values, own, replace(options, may_lack=names)


def _opened(graph: Graph, source: Any, options: TableOptions, all_nodes: bool) -> Any:
    """The values as a Table, if they have columns; or else as an array, or as they were given."""
    expected = NODE if options.node_column is None else str(options.node_column)
    values = opened(
        source,
        expected,
        options,
        lambda sheet: first_line_is_header(graph, sheet, options, all_nodes),
    )
    if isinstance(values, Mapping) and is_file(source) and len(values) == 1:
        (values,) = values.values()
    is_series = has_index(values) and not is_frame(values)
    if is_series and (options.node_column is not None or is_time(str(values.index.name))):
        values = values.to_frame("value")
    if is_frame(values) or (isinstance(values, Mapping) and _has_columns(graph, values)):
        return as_table(values, source_name(source) if is_file(source) else "values")
    return values.toarray() if hasattr(values, "toarray") else values


def _has_columns(graph: Graph, values: Mapping[Any, Any]) -> bool:
    """Whether the keys of a mapping name columns, and not nodes."""
    others = [str(key) for key in values if not nodes_called(graph, key)]
    is_claimed = any(claim_of(key) is Claim.NODE for key in others)
    is_table = is_claimed or len(others) == len(values) > 0
    return is_table and all(np.iterable(v) and not isinstance(v, Mapping) for v in values.values())


def _table_values(
    graph: Graph, table: Table, options: TableOptions, all_nodes: bool
) -> tuple[list[str], Values, Sequence[str]]:
    notices = list(table.notices)
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its header: add some")
    if len(table.header) == 1 and options.node_column != HEADER:
        raise InputError(f"{table.source} has no column of values, or none of nodes: give both")
    kind = Rows.VALUES if all_nodes else Rows.CURRENTS
    if nodes_across(graph, table, options, kind):
        notices.append(f"{table.source}: each column was read as a node, and each row as a case.")
        return *transposed(graph, table, options, notices), notices
    statuses = [] if all_nodes else _status_columns(table, options)
    units = [] if all_nodes else _unit_numbers(table)
    working = _in_service(table, statuses, notices)
    if working.rows and max(map(claim_of, table.header)) >= Claim.OWNER:
        table = working  # a unit that is out may be at a bus that the graph lacks
    key = node_column(graph, table, options, kind, statuses, notices)
    assert key is not None
    with naming(table.source):
        check_one_naming(graph, cells_of(table, key))
    rows: dict[str, list[Row]] = {}
    for row in working.rows:
        with naming(table.place(row)):
            own = rows.setdefault(node := node_in(graph, row, key), [])
            if own and all_nodes:
                raise InputError(f"node {node!r} is also on {table.unit} {own[0].line}; keep one")
            own.append(row)
    _refuse_sum_over_time(table, rows, key, options)
    columns = choose_columns(table, [key, *statuses], options)
    if options.features is None:
        columns = _without_ids(graph, table, _numeric_columns(table, columns, notices), key, units)
    if not columns:
        raise InputError(f"{table.source} has no column of values beside its nodes: add one")
    advice = "fill it in, or leave out the column with --ignore"
    numbers = zip(*(numbers_in(working, k, advice) for k in columns), strict=True)
    by_line = dict(zip((row.line for row in working.rows), numbers, strict=True))
    starts = {node: _total([by_line[row.line] for row in own]) for node, own in rows.items()}
    notices += [*_sum_notices(table.source, rows), *rounded_columns(working, columns)]
    return [table.header[k] for k in columns], starts, notices


def _total(rows: Sequence[Sequence[float]]) -> list[float]:
    if len(rows) == 1:
        return list(rows[0])
    try:
        return [fsum(column) for column in zip(*rows, strict=True)]
    except (OverflowError, ValueError):
        raise InputError(f"values must be finite, within ±{MAX_VALUE:g}") from None


def _status_columns(table: Table, options: TableOptions) -> list[int]:
    named = flagged_columns(table, options)
    for k, name in enumerate(table.header):
        if k not in named and may_be_status(name, cells_of(table, k)):
            raise InputError(
                f"{table.source}: the column {name!r} could say which units are in service. If so, "
                "call it 'in_service' or 'out_of_service', with 1 or 0 in each row. If not, name "
                "it in --ignore or --features"
            )
    return [
        k
        for k, name in enumerate(table.header)
        if k not in named and is_status(name) and not is_unrelated(name, cells_of(table, k))
    ]


def _in_service(table: Table, statuses: Sequence[int], notices: list[str]) -> Table:
    def works(row: Row, column: int) -> bool:
        try:
            return in_service(table.header[column], row.cells[column])
        except InputError as error:
            advice = "If it is no status, name it in --features or --ignore"
            raise table.fault(row, column, f"{error}. {advice}") from None

    rows = tuple(row for row in table.rows if all(works(row, k) for k in statuses))
    if out := len(table.rows) - len(rows):
        notices.append(f"{table.source}: left out {counted(out, 'row')}, as out of service.")
    return replace(table, rows=rows)


def _refuse_sum_over_time(
    table: Table, rows: Mapping[str, Sequence[Row]], key: int, options: TableOptions
) -> None:
    """A node's rows add up if they are its units, but not if they are its hours."""
    shared = {node: own for node, own in rows.items() if len(own) > 1}
    named = flagged_columns(table, options)
    recurring = _recurring_columns(table, rows, key) if len(shared) > 1 else []
    for k in range(len(table.header)) if shared else ():
        if k != key and k not in named and (k in recurring or holds_times(table, k)):
            for node, own in shared.items():
                if len({row.cells[k] for row in own}) > 1:
                    raise InputError(
                        f"{table.source}: the rows of node {node!r} differ in their "
                        f"{flag_name(table, k)!r}, so they could be cases, or units that add up. "
                        "Give each case a column, or add them up with --ignore and that name"
                    )


def _recurring_columns(table: Table, rows: Mapping[str, Sequence[Row]], key: int) -> list[int]:
    """The columns in which several nodes have the same few cells, as they would have cases. Units
    may be equally large, so numbers must be whole and recur at all nodes, while others do not."""
    sets = {
        k: Counter(frozenset(row.cells[k] for row in own) - {""} for own in rows.values())
        for k, name in enumerate(table.header)
        if k != key and name and not describes_units(name)
    }
    numeric = [k for k in sets if any(map(is_number, cells_of(table, k)))]
    is_varied = any(len(sets[k]) > 1 for k in numeric)
    return [
        k
        for k, counts in sets.items()
        for cells, count in counts.items()
        if len(cells) > 1 and count > 1
        if k not in numeric or (is_varied and len(counts) == 1 and all(map(is_whole_number, cells)))
    ]


def _sum_notices(source: str, rows: Mapping[str, Sized]) -> list[str]:
    shared = [node for node, own in rows.items() if len(own) > 1]
    return [f"{source}: added up the rows that share a node: {listed(shared)}."] if shared else []


def _unit_numbers(table: Table) -> list[int]:
    """The columns that may number the units. A "gen" or a "load" is power, unless it counts up."""
    return [
        k
        for k, name in enumerate(map(str.lower, table.header))
        if name in ("unit", "name")
        or (
            name in ("gen", "generator", "load")
            and len(table.rows) > 2
            and counts_up(cells_of(table, k))
        )
    ]


def _without_ids(
    graph: Graph, table: Table, columns: list[int], key: int, units: Sequence[int]
) -> list[int]:
    """The columns, less any that names the nodes again. One that may hold other ids is refused."""
    kept = []
    for k in columns:
        name = table.header[k]
        is_label = is_id(name) or claim_of(name) >= Claim.OWNER
        if is_label and names_same_nodes(graph, table, k, key) and len(columns) > 1:
            continue
        is_whole = all(map(is_whole_number, cells_of(table, k)))
        if (((is_label or k in units) and is_whole) or is_time(name)) and len(columns) > 1:
            raise InputError(
                f"{table.source}: the column {name!r} could hold values, or ids or times. Leave it "
                "out with --ignore, or name the columns of values with --features"
            )
        kept.append(k)
    return kept


def _numeric_columns(table: Table, columns: list[int], notices: list[str]) -> list[int]:
    """The columns with any number, or with cells like "5 kg". Remarks and dates are left out."""
    kept = []
    for k in columns:
        name, cells = table.header[k], [c for c in cells_of(table, k) if not is_missing(c)]
        if any(map(is_number, cells)) or (cells and all(map(_has_unit, cells))):
            kept.append(k)
        else:
            notices.append(f"{table.source}: left out the column {name!r}, which holds no number.")
    return kept


def _has_unit(cell: str) -> bool:
    match = _WITH_UNIT.fullmatch(cell)
    return bool(match and is_number(match[1]))


def _given_values(
    graph: Graph, values: Any, name: str, all_nodes: bool
) -> tuple[list[str], Values, Sequence[str]]:
    """A mapping from nodes, or a sequence in the order of the nodes, of numbers or vectors."""
    mapped = hasattr(values, "items")
    labels, given = _by_label([v for _, v in values.items()] if mapped else values)
    try:
        check_plain(given, may_have_labels=True)
        if np.iscomplexobj(given):
            raise InvalidValue("complex: give the real and the imaginary parts as two columns")
        array = np.array(given, dtype=float)
    except InvalidValue as error:
        raise InputError(f"{name} is {error}") from None
    except OverflowError:
        raise InputError(f"values must be within ±{MAX_VALUE:g}: change the unit") from None
    except (TypeError, ValueError):
        raise InputError("values must be numbers, and equally many at each node") from None
    with naming("values"):
        check_one_naming(graph, (v for v, _ in values.items()) if mapped else ())
        nodes = [find_node(graph, v) for v, _ in values.items()] if mapped else list(graph.nodes)
    if mapped and not nodes:
        raise InputError("values is empty: give numbers for the nodes, or leave it out")
    if not mapped and array.shape == (1, len(nodes)) and len(nodes) > 1:  # as a sparse vector is
        array = array[0]
    if array.ndim not in (1, 2) or len(array) != len(nodes) or not array.size:
        raise InputError(
            f"{name} needs a number or a vector for each of {len(graph.nodes)} nodes, and has the "
            f"shape {array.shape}"
        )
    if all_nodes and len(set(nodes)) < len(nodes):
        raise InputError(f"values repeats the node {max(nodes, key=nodes.count)!r}: keep one")
    rows: dict[str, list[list[float]]] = {}
    for node, row in zip(nodes, array.reshape(len(nodes), -1).tolist(), strict=True):
        rows.setdefault(node, []).append(row)
    width = array.size // len(nodes)
    columns = ["value"] if array.ndim == 1 else [f"value{k + 1}" for k in range(width)]
    notices = _sum_notices(name, rows) + rounded_entries(name, given, array)
    if name != "values" and nodes != (by_number := sorted(nodes, key=node_order)):
        if counts_up(by_number):
            raise InputError(
                f"{name}: its rows could follow the nodes' numbers, or their order in the graph, "
                f"{listed(nodes)}. Save it as a table with a column 'node'"
            )
        notices.append(f"{name}: its rows went to the nodes in the graph's order: {listed(nodes)}.")
    return labels or columns, {node: _total(own) for node, own in rows.items()}, notices


def _by_label(vectors: Any) -> tuple[list[str], Any]:
    """Dicts or series as lists in the order of the first, with its labels. Others as they are."""
    if not isinstance(vectors, list | tuple) or not any(hasattr(v, "items") for v in vectors):
        return [], vectors
    labelled = [[(str(k), x) for k, x in v.items()] for v in vectors if hasattr(v, "items")]
    labels = [label for label, _ in labelled[0]]
    for pairs in labelled:
        own = [label for label, _ in pairs]
        if len(set(own)) < len(own):
            raise InputError(f"values repeats the label {max(own, key=own.count)!r}: keep one")
        if odd := sorted(set(own) ^ set(labels)):
            raise InputError(f"values has {listed(odd)} at only some nodes: give all the same")
    rows = [[row[label] for label in labels] for row in map(dict, labelled)]
    if len(rows) < len(vectors):
        if any([label for label, _ in pairs] != labels for pairs in labelled):
            raise InputError("values has labels at only some nodes: give all the same")
        ordered = iter(rows)
        rows = [next(ordered) if hasattr(v, "items") else v for v in vectors]
    return [] if counts_up(labels, [0]) else labels, rows
