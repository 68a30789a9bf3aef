"""An algorithm's --data, whose arrays keep their types and may have more axes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....agents.jobs.algorithm.codec import InvalidValue, to_text
from ....agents.jobs.algorithm.widening import check_plain
from ....inputs.errors import InputError, quoted
from ....inputs.tables.data_frames import is_frame
from ....inputs.tables.table import folded
from ....inputs.tables.text_files import is_file, source_name
from ....topologies import Graph
from .columns import TableOptions, column_names, rounded_columns, rounded_entries
from .data_rows import bounded_numbers, owned_rows
from .frames import aligned, as_table, first_index
from .headings import NODE
from .sources import opened


def deal_arrays(
    graph: Graph, data: Any, options: TableOptions, notices: list[str]
) -> dict[str, dict[str, list[float] | str]]:
    """For each node, its own rows by column. A column that keeps its type is packed as text.

    The rows' numbers stand in for one that a table cannot hold, and are dealt out like any other.
    """
    source, data = data, opened(data, NODE, options)
    if is_file(source) and isinstance(data, np.ndarray):
        data = {Path(source_name(source)).stem: data}
    wide: dict[str, NDArray[Any]] = {}
    index = None
    if isinstance(data, Mapping):
        _refuse_shards(graph, data)
        data = aligned(_without_unwanted(data, options))
        index = first_index(data)
        data = {k: _stand_in(str(k).strip(), column, wide, notices) for k, column in data.items()}
    table = as_table(data, "data", index)
    arrays = dict(_typed_columns(data)) | wide
    notices += table.notices
    table, columns, owners = owned_rows(graph, table, None, options, notices)
    places: dict[str, list[int]] = {node: [] for node in graph.nodes}
    for place, owner in enumerate(owners):
        places[owner].append(place)
    lines = np.array([row.line for row in table.rows])  # which count an object's rows from 0
    dealt: dict[str, dict[str, list[float] | str]] = {node: {} for node in graph.nodes}
    for k in columns:
        name, numbers = table.header[k], bounded_numbers(table, k)  # which checks an array too
        for node, own in places.items():
            if name in arrays:
                dealt[node][name] = _packed(name, arrays[name][lines[own]])
            else:
                dealt[node][name] = [numbers[i] for i in own]
    notices += rounded_columns(table, [k for k in columns if table.header[k] not in arrays])
    return dealt


def _typed_columns(data: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The columns of a mapping or a frame that have a numeric type of their own, as arrays. A
    list of Python's numbers has none."""
    if not (isinstance(data, Mapping) or is_frame(data)):
        return
    for name in data if isinstance(data, Mapping) else data.columns:
        try:
            column = data[name]
            if nullable := getattr(getattr(column, "dtype", None), "numpy_dtype", None):
                # A missing cell would make floats of all the others. Its row is never dealt out.
                column = column.to_numpy(nullable, na_value=0)
            array = np.asarray(column)
        except (ValueError, TypeError, RuntimeError):
            continue  # the table says what is wrong with it
        if array.ndim != 1 or array.dtype.kind not in "biuf":
            continue
        if hasattr(column, "__array__") or all(type(x) is array.dtype.type for x in column):
            yield str(name).strip(), array


def _refuse_shards(graph: Graph, data: Mapping[Any, Any]) -> None:
    """Refuse a mapping from nodes to their own data, which would be read as columns."""
    if all(str(name) in graph.neighbours for name in data) and any(
        isinstance(own, Mapping) or getattr(own, "ndim", 1) > 1 for own in data.values()
    ):
        raise InputError(
            "the keys of data are nodes, and must name columns: join the nodes' rows, and say "
            'whose each is, as in {"X": images, "node": owners}'
        )


def _without_unwanted(data: Mapping[Any, Any], options: TableOptions) -> dict[Any, Any]:
    """The columns, with blanks for each that is not chosen. So its length does not matter, as when
    a file has a test set too."""
    features, ignored = (
        {folded(name) for name in column_names(own)} for own in (options.features, options.ignore)
    )
    is_wanted = {
        name: (key := folded(str(name))) not in ignored and (not features or key in features)
        for name in data
    }
    if all(is_wanted.values()) or not any(is_wanted.values()):
        return dict(data)
    sizes = {
        k: len(x) if np.iterable(x) and isinstance(x, Sized) else None for k, x in data.items()
    }
    rows = next(sizes[name] for name in data if is_wanted[name])
    owners = NODE, folded(str(options.node_column))
    odd = [
        k for k in data if not is_wanted[k] and sizes[k] != rows and folded(str(k)) not in owners
    ]
    return {**data, **{name: [""] * rows for name in odd if rows is not None}}


def _stand_in(name: str, column: Any, wide: dict[str, NDArray[Any]], notices: list[str]) -> Any:
    """The column itself; or if it has more axes or is complex, its rows' numbers. It then goes in
    `wide`."""
    first = column[0] if isinstance(column, list | tuple) and column else None
    if getattr(column, "ndim", 1) == 0:
        raise InputError(f"data: {quoted(name)} is one value, not a column: make it a parameter")
    is_nested = isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0
    is_complex = getattr(getattr(column, "dtype", None), "kind", "") == "c"
    if not (is_nested or is_complex) and getattr(column, "ndim", 1) == 1:
        return column
    if name.lower() == NODE:
        raise InputError("data: the column 'node' must have just one node for each row")
    try:
        check_plain(column, may_have_labels=True)
        array = wide[name] = np.asarray(column)
    except InvalidValue as error:
        raise InputError(f"data: the column {quoted(name)} is {error}") from None
    except (ValueError, TypeError, RuntimeError):
        raise InputError(
            f"data: the column {quoted(name)} is no array: give rows of one shape, in NumPy"
        ) from None
    if array.dtype.kind not in "biufc" or not array.ndim:
        raise InputError(f"data: the column {quoted(name)} must be a dense array of numbers")
    if not isinstance(column, np.ndarray):
        notices += rounded_entries(f"data: the column {quoted(name)}", column, array)
    return range(len(array))


def _packed(name: str, rows: NDArray[Any]) -> str:
    try:
        return to_text(rows)
    except InvalidValue as error:
        raise InputError(f"data: a node's rows of {quoted(name)} are {error}") from None
