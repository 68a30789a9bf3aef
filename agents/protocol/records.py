"""The rows of metrics that a job records at a node, until the operator collects them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

MAX_NUMBERS = 1_000_000
"""In one life of a node. Later rows are only counted."""
ADDED_NAMES = ("node", "epoch", "seconds", "bytes_sent")
"""What a result adds to the numbers of each row."""


class Row(NamedTuple):
    """One call of `node.record`."""

    time: float
    epoch: int
    bytes_sent: int
    numbers: Mapping[str, float]


class Rows(NamedTuple):
    """Some of a node's rows, in a report."""

    first: int
    """How many come before these."""
    rows: Sequence[Row]
    dropped: int
    """How many in all were beyond the limit."""

    @classmethod
    def decode(cls, encoded: Sequence[Any]) -> Rows:
        first, rows, dropped = encoded
        return cls(first, [Row(*row) for row in rows], dropped)


class Records:
    """The rows of one life of a node."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._numbers = self._dropped = 0

    def add(self, row: Row) -> None:
        self._numbers += len(row.numbers)
        if self._numbers <= MAX_NUMBERS:
            self.rows.append(row)
        else:
            self._dropped += 1

    def since(self, first: int) -> Rows | None:
        """The rows after so many; None if the node has never recorded one."""
        return Rows(first, self.rows[first:], self._dropped) if self.rows else None
