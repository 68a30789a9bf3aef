"""optimize(graph, X, y): arrays as scikit-learn takes them, made into one table."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from ....inputs.errors import InputError
from ....inputs.tables.data_frames import columns_of, has_index, is_frame
from ....inputs.tables.numerals import cell_text
from ....inputs.tables.text_files import is_file
from ..tables.frames import aligned, as_table, first_index, in_order_of, is_default


def table_and_target(data: Any, target: Any) -> tuple[Any, Any]:
    """The table and its target's name. If `target` is a name already, both are as they were."""
    if isinstance(target, str) or not isinstance(target, Sized) or not getattr(target, "ndim", 1):
        return data, target
    if is_file(data):
        raise InputError("with a file of data, the target must be the name of one of its columns")
    data = aligned(data) if isinstance(data, Mapping) else data
    index = first_index(data if isinstance(data, Mapping) else {"X": data})
    if index is not None and has_index(target) and not _go_by_position(index, target.index):
        target = in_order_of(index, target, "X and y", may_be_reset=True)
    elif index is None and has_index(target):
        index = target.index
    features, targets = _columns(data, "X"), _columns(target, "y")
    if len(targets) != 1:
        raise InputError(f"y has {len(targets)} columns; give one value for each row")
    ((name, values),) = targets.items()
    if name in features and [*map(cell_text, features[name])] != [*map(cell_text, values)]:
        name = f"{name} (target)"
    for column in features.values():
        if len(column) != len(values):
            raise InputError(
                f"X has {len(column):,} rows and y has {len(values):,}; give one y for each row"
            )
    return as_table(features | {name: values}, "data", index), name


def _go_by_position(one: Any, other: Any) -> bool:
    """Whether one index only counts the rows, and the other has none of its labels."""
    is_apart = {*one, *map(str, one)}.isdisjoint({*other, *map(str, other)})
    return is_apart and (is_default(one) or is_default(other))


def _columns(source: Any, called: str) -> dict[str, list[Any]]:
    try:
        if is_frame(source) or isinstance(source, Mapping):
            columns = columns_of(source)
            if len(dict(columns)) < len(columns):
                raise InputError(f"two columns of {called} have the same name; rename one")
            return dict(columns)
        dense = source.toarray() if hasattr(source, "toarray") else source
        array = dense if np.ma.isMA(dense) else np.asarray(dense)
        if array.ndim not in (1, 2):
            raise TypeError
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{called} must be an array of one or two dimensions, a series or a data frame"
        ) from None
    if array.ndim == 1 and isinstance(name := getattr(source, "name", None), str) and name:
        return {name: list(array)}
    parts = [array] if array.ndim == 1 else list(array.T)
    if called == "y" and len(parts) == 1:
        return {"y": list(parts[0])}
    return {f"x{k}": list(part) for k, part in enumerate(parts, 1)}
