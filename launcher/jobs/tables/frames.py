"""Data frames and dicts of columns as tables, with their index."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

from ....inputs.errors import InputError, naming, quoted
from ....inputs.tables.data_frames import Column, columns_of, frame_sheet, has_index, is_frame
from ....inputs.tables.table import Table


def as_table(source: Any, name: str, index: Any = None) -> Table:
    """A table, a data frame or a mapping of columns, as a table. `index` is for a mapping that has
    none of its own."""
    if isinstance(source, Table):
        return source
    if isinstance(source, Mapping):
        source = aligned(source)
        index = first_index(source) if index is None else index
    elif has_index(source):
        index = source.index
    try:
        columns = columns_of(source)
        levels = _levels(index, [own for own, _ in columns])
        with naming(name):
            header, *rows = frame_sheet(columns + levels).rows
    except TypeError:
        raise InputError(
            f"{name} must have named columns: give a text table, a workbook, an .npz file, a data "
            "frame, or a mapping from each column's name to its values"
        ) from None
    across = getattr(source, "columns", None)
    return Table(
        name,
        header.cells,
        tuple(rows),
        unit="row",
        index=range(len(columns), len(header.cells)),
        has_own_index=not is_default(index),
        has_own_header=not is_default(across),
        header_name=str(getattr(across, "name", None) or ""),
    )


def is_default(labels: Any) -> bool:
    return (getattr(labels, "start", None), getattr(labels, "step", None)) == (0, 1)


def _levels(index: Any, taken: list[str]) -> list[Column]:
    """An index as columns. One with several levels is there whole too, as nodes may be tuples."""
    if index is None:
        return []
    if index.nlevels == 1:
        name = "" if index.name is None else str(index.name).strip()
        return [("" if name in taken else name, list(index))]
    names = [f"level_{k}" if name is None else str(name) for k, name in enumerate(index.names)]
    levels = [(name, list(index.get_level_values(k))) for k, name in enumerate(names)]
    return [("", list(index)), *(level for level in levels if level[0] not in taken)]


def first_index(columns: Mapping[Any, Any]) -> Any:
    """The index of the first series or frame among the columns, or None."""
    return next((own.index for own in columns.values() if has_index(own)), None)


def aligned(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    """The columns, with each series or frame among them in the order of the first."""
    labelled = [name for name, own in columns.items() if has_index(own)]
    plain = [
        name for name, own in columns.items() if isinstance(own, Sized) and name not in labelled
    ]
    result, has_frame = dict(columns), any(map(is_frame, columns.values()))
    for name in labelled[1:]:
        both = f"the columns {quoted(labelled[0])} and {quoted(name)}"
        result[name] = in_order_of(columns[labelled[0]].index, columns[name], both, has_frame)
        if plain and result[name] is not columns[name]:
            raise InputError(
                f"{both} have their labels in different orders, and {quoted(plain[0])} could "
                "follow either: make it a series too"
            )
    return result


def in_order_of(index: Any, rows: Any, both: str, may_be_reset: bool) -> Any:
    """A series or a frame, with its rows paired by label with those of `index`. If `may_be_reset`,
    a default index may have replaced the labels, as happens when X passes through an array."""
    if rows.index.equals(index):
        return rows
    if index.is_unique and len(index) == len(rows) and set(index) == set(rows.index):
        if may_be_reset and (is_default(index) or is_default(rows.index)):
            raise InputError(
                f"of the indexes of {both}, one is pandas' default and the other is shuffled. Pair "
                "their rows by position with .to_numpy(), or by label as in y.loc[X.index]"
            )
        return rows.iloc[rows.index.get_indexer(index)]
    cause = "have different labels" if set(index) != set(rows.index) else "repeat some labels"
    raise InputError(
        f"the indexes of {both} {cause}, so their rows cannot be paired by label. Give them the "
        "same index, or pair them by position with .to_numpy()"
    )
