"""Turn data frames and mappings of columns into the Sheet that a file of them would give.

They are recognised by their methods, so that pandas is never imported.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError, quoted
from .numerals import cell_text
from .sheets import Row, Sheet

Column = tuple[str, list[Any]]
_NAMELESS = re.compile(r"Unnamed: \d+")  # what pandas calls a column that had no name in its file


def is_frame(source: object) -> bool:
    return hasattr(source, "columns") and hasattr(source, "__getitem__")


def columns_of(source: Any) -> list[Column]:
    """The name and values of each column of a data frame or mapping. Else raises TypeError."""
    if hasattr(source, "items"):
        pairs = list(source.items())
    elif is_frame(source):
        pairs = [(name, source[name]) for name in source.columns]
    else:
        raise TypeError
    if any(isinstance(values, str | bytes | set | Mapping) for _, values in pairs):
        raise TypeError
    series = [
        (name, values) for name, values in pairs if not is_frame(source) and has_index(values)
    ]
    for name, values in series[1:]:
        first = series[0][1].index
        if not first.equals(values.index) and set(first) == set(values.index):
            raise InputError(
                f"the columns {quoted(series[0][0])} and {quoted(name)} have the same index in "
                "different orders; pass pandas.DataFrame(columns) to pair them by index"
            )
    return [(column_name(name), list(values)) for name, values in pairs]


def has_index(source: object) -> bool:
    return hasattr(getattr(source, "index", None), "equals")


def named_index(source: Any) -> list[Column]:
    """The levels of a frame's index that have a name of their own, as after set_index("node")."""
    index = getattr(source, "index", None)
    return [
        (column_name(name), list(index.get_level_values(level)))  # type: ignore[union-attr]
        for level, name in enumerate(getattr(index, "names", ()))
        if name is not None and name not in getattr(source, "columns", ())
    ]


def frame_sheet(columns: Sequence[Column]) -> Sheet:
    """A Sheet of these columns. Its first row is the header, and the others count from 0."""
    for name, values in columns:
        if len(values) != len(columns[0][1]):
            raise InputError(
                f"the column {quoted(name)} has {len(values):,} values and {quoted(columns[0][0])} "
                f"has {len(columns[0][1]):,}: give each column equally many"
            )
    cells = zip(*(map(cell_text, values) for _, values in columns), strict=True)
    header = Row(-1, tuple(name for name, _ in columns))
    return Sheet((header, *(Row(*row) for row in enumerate(cells))), (), ",", is_frame=True)


def column_name(name: object) -> str:
    return "" if _NAMELESS.fullmatch(str(name)) else str(name).strip()
