"""optimize(graph, X, y): arrays as scikit-learn takes them, made into one table."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from ....topologies import InputError
from ....topologies.tables.data_frames import (
    columns_of,
    has_index,
    is_frame,
    is_shuffled,
    named_index,
)
from ....topologies.tables.numerals import cell_text
from ....topologies.tables.text_files import is_file
from ..tables.columns import NODE


def table_and_target(data: Any, target: Any) -> tuple[Any, Any]:
    """The table and its target's name. If `target` is a name already, both are as they were."""
    if isinstance(target, str) or not isinstance(target, Sized) or not getattr(target, "ndim", 1):
        return data, target
    if is_file(data):
        raise InputError("with a file of data, the target must be the name of one of its columns")
    _check_aligned(data, target)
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
    owners = {key: nodes for key, nodes in named_index(data) if key.lower() == NODE}
    return owners | features | {name: values}, name


def _check_aligned(data: Any, target: Any) -> None:
    """Rows are paired by position, which pandas users may not expect of two shuffled indexes."""
    if has_index(data) and has_index(target) and is_shuffled(data, target):
        raise InputError(
            "X and y have the same index in different orders; pass y.loc[X.index] to pair "
            "them by index, or y.to_numpy() to pair them by position"
        )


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
