"""The rows of `node.record`, and the lines that they make on a chart."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple, cast

import numpy as np

from ...agents.protocol.records import ADDED_NAMES
from ...agents.protocol.wire import Vector
from ...inputs.errors import InputError
from ..backends import has_virtual_time
from ..text.formatting import listed, printable

Record = dict[str, object]
"""The numbers of one row by name, and those of ADDED_NAMES."""
_NOT_NUMBERS = ("node", "trial", "phase", "root")


class Line(NamedTuple):
    x: Vector
    y: Vector


def names_in(rows: Iterable[Mapping[str, object]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def recorded_names(rows: Iterable[Record]) -> list[str]:
    """The names that the algorithm itself gave."""
    return [name for name in names_in(rows) if name not in ADDED_NAMES]


def axis_name(name: str, backend: str) -> str:
    return "virtual seconds" if name == "seconds" and has_virtual_time(backend) else printable(name)


def lines_by(key: str, rows: Iterable[Mapping[str, object]], x: str, y: str) -> dict[str, Line]:
    """For each value of `key`, the line through the rows that have both names. A y that was not
    finite is a NaN, and so a gap."""
    points: dict[str, list[tuple[object, object]]] = {}
    for row in rows:
        if row.get(x) is not None and y in row:
            points.setdefault(str(row[key]), []).append((row[x], row[y]))
    return {name: Line(*np.array(own, dtype=float).T) for name, own in points.items()}


def mean_line(lines: Sequence[Line]) -> Line:
    """The mean of the nodes' lines in one epoch: of their k-th rows. But if they have not equally
    many, and x only rises as time does, each point has every node's latest y by then."""
    if len({len(line.x) for line in lines}) > 1 and all((np.diff(x) >= 0).all() for x, _ in lines):
        x = np.unique(np.concatenate([line.x for line in lines]))
        x = x[x >= max(line.x[0] for line in lines)]
        y = sum(line.y[np.searchsorted(line.x, x, "right") - 1] / len(lines) for line in lines)
        return Line(x, cast(Vector, y))
    shortest = min(len(line.x) for line in lines)
    return Line(*np.mean([(line.x[:shortest], line.y[:shortest]) for line in lines], axis=0))


def rows_to_plot(
    records: Sequence[Record], history: Sequence[Mapping[str, object]], x: str, y: str
) -> Sequence[Mapping[str, object]]:
    """The records, or else the checkpoints: whichever have rows with both these numbers."""
    known = [k for k in names_in([*records, *history]) if k not in _NOT_NUMBERS]
    for name in (y, x):
        if name not in known:
            close = get_close_matches(str(name), known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"there is {listed(known, 20)}"
            hint = hint if known else "add rows with node.record(loss=x)"
            raise InputError(f"no numbers were recorded as {name!r}: {hint}")
    for rows in (records, history):
        if any(row.get(x) is not None and row.get(y) is not None for row in rows):
            return rows
    raise InputError(f"no row has numbers for both {y!r} and {x!r}: give them to one node.record")
